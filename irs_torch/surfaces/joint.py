"""The base of surfaces whose setting is more than one phase for each element."""

from abc import abstractmethod
from typing import Any

import torch
from torch import Tensor

from irs_torch.checks import as_tensor
from irs_torch.surfaces.base import DiscreteSurface, Surface
from irs_torch.surfaces.settings import SettingSet


class JointSurface(Surface):
    """Solvers move its setting directly, within the set that :meth:`setting_set` gives."""

    @abstractmethod
    def setting_set(self, elements: int) -> SettingSet: ...

    def controls(self, theta: Any) -> Tensor:
        return as_tensor("theta", theta)

    def coefficients(self, controls: Any) -> Tensor:
        values = as_tensor("controls", controls)
        return values if values.is_complex() else torch.complex(values, torch.zeros_like(values))

    def on_grid(self, bits: int) -> DiscreteSurface:
        raise ValueError(
            f"bits are for elements that each take one phase, which those of "
            f"{type(self).__name__} do not; leave out the bits"
        )
