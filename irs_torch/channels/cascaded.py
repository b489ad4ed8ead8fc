"""Channels as pilots reveal them: a direct link, and one matrix for each element."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any, NoReturn, Self

import torch
from torch import Tensor

from irs_torch.channels.banded import BANDED
from irs_torch.channels.links import (
    KIND_AXES,
    Channels,
    MultiUserChannels,
    WidebandChannels,
    class_with,
    register,
)
from irs_torch.numerics.linalg import shared_matmul


class CascadedChannels(Channels):
    """A batch of channels H(θ) = direct + Σₙ θₙ · cascadeₙ.

    A passive surface has no receiver, so this is all that can be measured. An element's matrix may
    have any rank, so it need not be a product of two hops. The tuple is ``(direct, cascade)``.

    Attributes:
        direct: ``[..., Mr, Mt]``.
        cascade: what each element adds for a coefficient of 1, ``[..., Mi, Mr, Mt]``.
        kind: ``"narrowband"``, ``"wideband"``, ``"multi-user"`` or ``"wideband multi-user"``. After
            the batch, both links then have an axis of F subcarriers, one of U users, or both.
    """

    __slots__ = ()
    _fields = __match_args__ = ("direct", "cascade")  # type: ignore[assignment]

    def __new__(cls, direct: Tensor, cascade: Tensor, kind: str | None = None) -> Self:
        # The class carries the kind, so whatever rebuilds a named tuple from its fields keeps it.
        if kind is not None and kind not in tuple(KIND_AXES):
            raise ValueError(f"kind must be one of {', '.join(KIND_AXES)}, got {kind!r:.40}")
        chosen: Any = cls if kind is None else class_with(KIND_AXES[kind], has_hops=False)
        return tuple.__new__(chosen, (direct, cascade))

    @classmethod
    def _make(cls, iterable: Iterable[Any]) -> Self:  # type: ignore[override]
        return cls(*iterable)

    def _replace(self, **changes: Tensor) -> Self:
        return type(self)(**self._asdict() | changes)

    __replace__ = _replace

    def __repr__(self) -> str:
        links = f"direct={self.direct!r}, cascade={self.cascade!r}"
        return f"CascadedChannels({links}, kind={self.kind!r})"

    @property
    def cascade(self) -> Tensor:
        return self[1]

    @property
    def to_irs(self) -> NoReturn:
        raise ValueError("cascaded channels hold only direct and cascade, not the two hops")

    from_irs = to_irs

    @property
    def has_hops(self) -> bool:
        return False

    @property
    def layouts(self) -> tuple[tuple[str, ...], ...]:
        inner = super().layouts[0][:-2]
        return (*inner, "Mr", "Mt"), (*inner, "Mi", "Mr", "Mt")

    @property
    def elements(self) -> int:
        return self.cascade.shape[-3]

    def effective(self, theta: Tensor) -> Tensor:
        row = theta.to(torch.promote_types(theta.dtype, self.cascade.dtype)).unsqueeze(-2)
        reflected = _row_times(self.aligned(row), self.cascade.flatten(-2).to(row.dtype))
        return self.direct + reflected.unflatten(-1, self.cascade.shape[-2:])

    def pull(self, weights: Tensor) -> Tensor:
        """The adjoint of :meth:`effective`: tr(cascadeₙᴴ · M) for each n, for a gradient M."""
        inner = range(1, 1 + len(self.inner_axes))
        if common := [-2 - back for back in inner if self.cascade.shape[-3 - back] == 1]:
            weights = weights.sum(common, keepdim=True)
        # Working with the conjugate spares a conjugated copy of the cascade.
        row = weights.conj().resolve_conj().to(self.cascade.dtype).flatten(-2).unsqueeze(-2)
        paths = _row_times(row, self.cascade.flatten(-2).mT)
        return (paths.sum([-1 - back for back in inner]) if inner else paths).conj().resolve_conj()

    def path(self, element: int) -> Tensor:
        return self.cascade[..., element, :, :].to(torch.cdouble)

    def reached(self) -> Tensor:
        direct, cascade = self.direct.detach() != 0, (self.cascade.detach() != 0).any(-3)
        return self.by_user(direct).any(-1) | self.by_user(cascade).any(-1)

    def paths(self, gain: Tensor) -> Iterator[Tensor]:
        return (path.to(torch.cdouble) * gain for path in self.cascade.unbind(-3))

    def with_gain(self, gain: float) -> Self:
        return self._replace(cascade=self.cascade * gain)

    def cascaded(self) -> Self:
        return self

    def apart(self) -> Channels:
        return CascadedChannels(self.direct, self.cascade)


def _row_times(row: Tensor, matrices: Tensor) -> Tensor:
    """``row @ matrices`` as a vector. The row is repeated, so that the matrices are not copied."""
    if row.ndim <= matrices.ndim:
        row = row.expand(*torch.broadcast_shapes(row.shape[:-2], matrices.shape[:-2]), -1, -1)
    return shared_matmul(row, matrices).squeeze(-2)


def _twin(kind: type[Channels]) -> type[Channels]:
    """The cascaded class with those axes. This module holds it by name, so that it pickles."""
    name, fields = f"Cascaded{kind.__name__}", {"__slots__": (), "__module__": __name__}
    return globals().setdefault(name, type(name, (CascadedChannels, kind), fields))


register(CascadedChannels, *map(_twin, (WidebandChannels, MultiUserChannels, *BANDED)))
