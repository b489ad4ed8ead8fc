"""The three links of an IRS-aided MIMO channel."""

from __future__ import annotations

from typing import Any, NamedTuple

import torch
from torch import Tensor

from irs_torch.checks import HALF_PRECISION, as_tensor, broadcast_batch, check_finite
from irs_torch.linalg import select_samples, shared_matmul

_LAYOUTS = {"direct": "[..., Mr, Mt]", "to_irs": "[..., Mi, Mt]", "from_irs": "[..., Mr, Mi]"}


class Channels(NamedTuple):
    """A batch of channels H(θ) = direct + from_irs · diag(θ) · to_irs.

    Leading axes broadcast and may be absent, so a link common to the batch is stored once.

    Attributes:
        direct: transmitter to receiver, ``[..., Mr, Mt]``; the paper's H2. Zeros if blocked.
        to_irs: transmitter to surface, ``[..., Mi, Mt]``; the paper's Hm.
        from_irs: surface to receiver, ``[..., Mr, Mi]``; the paper's H1.
    """

    direct: Tensor
    to_irs: Tensor
    from_irs: Tensor

    @property
    def transmit_antennas(self) -> int:
        return self.direct.shape[-1]

    @property
    def receive_antennas(self) -> int:
        return self.direct.shape[-2]

    @property
    def elements(self) -> int:
        return self.to_irs.shape[-2]

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return broadcast_batch(
            direct=self.direct.shape[:-2],
            to_irs=self.to_irs.shape[:-2],
            from_irs=self.from_irs.shape[:-2],
        )

    def effective(self, theta: Tensor) -> Tensor:
        """H(θ), ``[..., Mr, Mt]``, for reflection coefficients ``[..., Mi]``."""
        return self.direct + shared_matmul(self.from_irs * theta.unsqueeze(-2), self.to_irs)

    def to(self, *args: Any, **kwargs: Any) -> Channels:
        """As ``Tensor.to`` on each link, except that a real dtype means its complex twin."""
        links = []
        for name, value in self._asdict().items():
            link = as_tensor(name, value)
            target = link.real.new_empty(0).to(*args, **kwargs)
            dtype = complex_dtype(target.dtype)
            links.append(link.to(target.device, dtype, kwargs.get("non_blocking", False)))
        return Channels(*links)

    def select(self, index: int | slice | Tensor) -> Channels:
        """The samples at ``index`` of the flattened batch. A common link stays common."""
        batch = self.batch_shape
        return Channels(*(select_samples(link, batch, index) for link in self))


def as_channels(channels: Any) -> Channels:
    """Checked complex tensors of one dtype, from tensors or arrays, real or complex."""
    if not isinstance(channels, tuple | list) or len(channels) != 3:
        raise ValueError(
            f"channels must be Channels(direct, to_irs, from_irs), got {type(channels).__name__}"
        )
    links = Channels(*map(as_tensor, _LAYOUTS, channels))
    _check_shapes(links)
    if not links.direct.device == links.to_irs.device == links.from_irs.device:
        found = ", ".join(f"{name} on {link.device}" for name, link in links._asdict().items())
        raise ValueError(f"the links must be on one device, got {found}")
    for name, link in zip(_LAYOUTS, links, strict=True):
        check_finite(name, link, sample_axes=2)
    if (
        links.direct.is_complex()
        and links.direct.dtype == links.to_irs.dtype == links.from_irs.dtype
    ):
        return links
    precisions = {complex_dtype(link.dtype) for link in links}
    dtype = torch.complex128 if torch.complex128 in precisions else torch.complex64
    return Channels(*(link if link.dtype == dtype else link.to(dtype) for link in links))


def complex_dtype(dtype: torch.dtype) -> torch.dtype:
    if dtype in HALF_PRECISION:
        raise ValueError(f"half precision ({dtype}) is not supported, use single or double")
    return torch.complex128 if dtype in (torch.float64, torch.complex128) else torch.complex64


def _check_shapes(links: Channels) -> None:
    for (name, layout), link in zip(_LAYOUTS.items(), links, strict=True):
        if link.ndim < 2 or 0 in link.shape[-2:]:
            raise ValueError(
                f"{name} must have shape {layout} with sizes of at least 1, got {list(link.shape)}"
            )
    receive, transmit = links.direct.shape[-2:]
    if links.to_irs.shape[-1] != transmit:
        raise ValueError(
            f"to_irs must have shape [..., Mi, Mt] with Mt = {transmit} as in direct, "
            f"got {list(links.to_irs.shape)}"
        )
    if links.from_irs.shape[-2:] != (receive, links.elements):
        raise ValueError(
            f"from_irs must have shape [..., Mr, Mi] with Mr = {receive} as in direct and "
            f"Mi = {links.elements} as in to_irs, got {list(links.from_irs.shape)}"
        )
    links.batch_shape  # noqa: B018 (raises if the batch axes do not broadcast)
