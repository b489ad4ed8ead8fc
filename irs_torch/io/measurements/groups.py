"""Elements that measurements cannot tell apart."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from irs_torch.channels.cascaded import CascadedChannels


class Groups(NamedTuple):
    """Elements that always switch together are one, and those that never switch are none.

    Attributes:
        of: each element's group, ``[Mi]``; -1 if it never switches.
        first: each group's first element.
    """

    of: Tensor
    first: Tensor

    @classmethod
    def found_in(cls, settings: Tensor) -> "Groups":
        known: dict[bytes, int] = {}
        columns = np.ascontiguousarray(settings.numpy().T) + 0.0  # -0.0 is 0.0
        of = [
            known.setdefault(each.tobytes(), len(known)) if (each != each[0]).any() else -1
            for each in columns
        ]
        return cls(torch.tensor(of), torch.tensor([of.index(n) for n in range(len(known))]))

    @classmethod
    def apart(cls, elements: int) -> "Groups":
        return cls(torch.arange(elements), torch.arange(elements))

    def spread(self, values: Tensor, kept: Tensor) -> Tensor:
        """Each element's value, from its group's; or from ``kept`` if it never switches."""
        of = self.of.to(values.device)
        return torch.where(of >= 0, values[..., of], kept.to(values))

    def joined(self, channels: CascadedChannels, kept: Tensor) -> CascadedChannels:
        """The groups' channels. An element that never switches joins the direct link."""
        members = (self.of == torch.arange(len(self.first))[:, None]).to(channels.cascade)
        still = torch.einsum("n,...nrt->...rt", kept * (self.of < 0), channels.cascade)
        cascade = torch.einsum("gn,...nrt->...grt", members, channels.cascade)
        return channels._replace(direct=channels.direct + still, cascade=cascade)

    def describe(self) -> str:
        still, parts = int((self.of < 0).sum()), []
        if (moving := len(self.of) - still) > len(self.first):
            parts.append(f"{moving} switch in {len(self.first)} groups, each taken as one element")
        if still:
            parts.append(f"{still} never switch, and keep their state as a part of the direct link")
        return "; ".join(parts)
