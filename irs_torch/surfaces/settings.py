"""The sets of allowed settings, within which solvers move.

A solver's present point in the set is its position. Whatever shape a setting has, the solver holds
it as one flat vector. The pull is the gradient of the rate there.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import torch
from torch import Tensor

from irs_torch.numerics.linalg import (
    SOFTENING,
    inverse_or_zero,
    safe_sqrt,
    softened_magnitude,
    squared_magnitude,
    unit_phase,
)

# Several settings may be equally near to a point, so it is moved this far towards the present one.
_TIE_BREAK = 1e-6


@dataclass(frozen=True)
class SettingSet(ABC):
    """A set of settings. A subclass defines ``nearest`` and ``tangent``, and the rest follows.

    Attributes:
        shape: the shape of one setting.
        keeps_scale: whether a setting's size matters, so that :meth:`nearest` does not reset it.
        joint_axes: those of its axes along which the entries constrain each other.
    """

    shape: tuple[int, ...]
    axis_names: ClassVar[tuple[str, ...]] = ("Mi",)
    joint_axes: ClassVar[tuple[int, ...]] = (-1,)
    keeps_scale: ClassVar[bool] = False

    @abstractmethod
    def nearest(self, point: Tensor) -> Tensor:
        """The allowed setting that is nearest to any point ``[..., *shape]``."""

    @abstractmethod
    def tangent(self, setting: Tensor, step: Tensor) -> Tensor:
        """The part of a step that stays on the set."""

    @property
    def axes(self) -> dict[str, int]:
        return dict(zip(self.axis_names, self.shape, strict=True))

    def first(self, elements: int, like: Tensor) -> Tensor:
        """A plain, flat setting of the dtype and device of ``like``."""
        return like.new_ones(elements)

    def shaped(self, flat: Tensor) -> Tensor:
        return flat.unflatten(-1, self.shape) if len(self.shape) > 1 else flat

    def flat(self, shaped: Tensor) -> Tensor:
        return shaped.flatten(-len(self.shape))

    def position(self, point: Tensor, present: Tensor) -> Tensor:
        """:meth:`nearest` on flat vectors of any scale, in double precision."""
        wide = point.to(torch.complex128)
        wide = wide * inverse_or_zero(self._sizes(wide)) + _TIE_BREAK * present
        return self.flat(self.nearest(self.shaped(wide))).to(point.dtype)

    def heading(self, pull: Tensor, position: Tensor) -> Tensor:
        """The setting that a scale-free step aims at. What has no pull keeps its present value."""
        softening = SOFTENING * self.stiffness(pull, position).mean(-1, keepdim=True)
        return self.position(pull + softening * position, position)

    def slope(self, position: Tensor, pull: Tensor) -> Tensor:
        """The pull along the set, in real coordinates."""
        along = self.flat(self.tangent(self.shaped(position), self.shaped(pull)))
        return torch.cat([along.real, along.imag], -1)

    def moved(self, position: Tensor, move: Tensor) -> Tensor:
        """The position after a move in those coordinates."""
        return self.position(position + torch.complex(*move.chunk(2, -1)), position)

    def limited(self, move: Tensor) -> Tensor:
        """The move, shortened if the set has a limit beyond which the slope says nothing."""
        return move

    def stiffness(self, pull: Tensor, position: Tensor) -> Tensor:
        """For each entry, about how fast the slope falls as it moves."""
        ratio = self._sizes(pull.to(torch.complex128)) * inverse_or_zero(self._sizes(position))
        return ratio.to(position.real.dtype)

    def per_coordinate(self, per_entry: Tensor) -> Tensor:
        return torch.cat([per_entry, per_entry], -1)

    def _sizes(self, flat: Tensor) -> Tensor:
        """For each entry, the root mean square of those that it is joined with."""
        squares = squared_magnitude(self.shaped(flat))
        return self.flat(safe_sqrt(squares.mean(self.joint_axes, keepdim=True)).expand_as(squares))


class Phases(SettingSet):
    """Each element on the unit circle by itself. The coordinates are its angles."""

    def nearest(self, point: Tensor) -> Tensor:
        return unit_phase(point, 1.0)

    def tangent(self, setting: Tensor, step: Tensor) -> Tensor:
        return 1j * setting * self.slope(setting, step)

    def position(self, point: Tensor, present: Tensor) -> Tensor:
        return unit_phase(point, present)

    def heading(self, pull: Tensor, position: Tensor) -> Tensor:
        return pull * inverse_or_zero(softened_magnitude(pull))

    def slope(self, position: Tensor, pull: Tensor) -> Tensor:
        return (pull * position.conj()).imag

    def moved(self, position: Tensor, move: Tensor) -> Tensor:
        return self.nearest(position * torch.complex(move.cos(), move.sin()))

    def limited(self, move: Tensor) -> Tensor:
        return move.clamp(-math.pi / 2, math.pi / 2)

    def stiffness(self, pull: Tensor, position: Tensor) -> Tensor:
        return pull.abs()

    def per_coordinate(self, per_entry: Tensor) -> Tensor:
        return per_entry


PHASES = Phases((-1,))
