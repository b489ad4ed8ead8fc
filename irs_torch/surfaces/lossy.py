"""Elements whose amplitude depends on their phase."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import torch
from torch import Tensor
from torch.nn.functional import embedding

from irs_torch.checks import as_tensor, check_number
from irs_torch.numerics.autodiff import readable
from irs_torch.numerics.linalg import unit_phase
from irs_torch.surfaces.base import DiscreteSurface, Surface, as_phases, share_of_turn, turns
from irs_torch.surfaces.tabulated import TabulatedSurface

# The look-up table has this many directions, and finds each one's best ψ among this many phases.
_DIRECTIONS, _PHASES = 1024, 2048
# If the best ψ of two neighbouring directions differ by more radians than this, it jumps there.
_JUMP = 0.1
# Where the curve is nearly straight, a coefficient would move without bound.
_LARGEST_RADIUS = 4.0
# A control may pass an end of the range by this many radians, since ends are typed to a few digits.
_SLACK = 1e-3


@dataclass(frozen=True)
class LossySurface(Surface):
    """A surface whose elements lose more power at some phases than at others.

    θ = β(ψ) exp(jψ), with β = (1 − βmin) ((sin(ψ − φ) + 1) / 2)^α + βmin for the control ψ.

    This is the model of Abeywickrama, Zhang, Wu and Yuen, IEEE TCOM 68(9), 2020.

    Args:
        min_amplitude: βmin, the smallest magnitude, from 0 to 1.
        exponent: α, the steepness of the dip.
        offset: φ, in radians. The dip is at φ − π/2.
        phase_range: the lowest and highest ψ, in radians.

    Example:
        >>> from irs_torch import LossySurface, load_scenario, make_solver
        >>> channels = load_scenario("small").sample(8, seed=0)
        >>> surface = LossySurface(min_amplitude=0.2)
        >>> design = make_solver("lbfgs", iterations=5)(channels, power=10.0, surface=surface)
        >>> bool(design.theta.abs().min() < 1)  # some elements lose power
        True
    """

    min_amplitude: float = 0.2
    exponent: float = 1.6
    offset: float = 0.43 * math.pi
    phase_range: tuple[float, float] = (-math.pi, math.pi)

    _table: ClassVar[Tensor]  # each instance's own, but not a field

    def __post_init__(self) -> None:
        for name in ("min_amplitude", "exponent", "offset"):
            object.__setattr__(self, name, check_number(name, getattr(self, name)))
        if not 0 <= self.min_amplitude <= 1:
            raise ValueError(f"min_amplitude must be between 0 and 1, got {self.min_amplitude:g}")
        if self.exponent < 0:
            raise ValueError(f"exponent must not be negative, got {self.exponent:g}")
        if abs(self.offset) > math.tau + 1e-3:
            raise ValueError(f"offset must be in radians, within ±2π, got {self.offset:g}")
        object.__setattr__(self, "phase_range", _checked_range(self.phase_range))
        object.__setattr__(self, "_table", self._tabulate())

    @property
    def is_ideal(self) -> bool:
        is_lossless = self.min_amplitude == 1 or self.exponent == 0
        return is_lossless and self._is_whole_turn and self.has_usual_channel

    def project(self, direction: Tensor) -> Tensor:
        place = share_of_turn(direction) * _DIRECTIONS
        cell = place.detach().long().clamp(0, _DIRECTIONS - 1)
        first, change, jumps = embedding(cell, self._table.to(place)).unbind(-1)
        share = place - cell
        return self._at(first + change * torch.where(jumps > 0, share.detach().round(), share))

    def frame(self, theta: Tensor) -> tuple[Tensor, Tensor]:
        phase = self.controls(theta).double()
        before, at, after = (self._at(phase + shift) for shift in (-1e-3, 0.0, 1e-3))
        normal = unit_phase(-1j * (after - before), 1.0)
        bend = ((2 * at - before - after) * normal.conj()).real
        radius = (
            ((after - before).abs().square() / (4 * bend)).nan_to_num().clamp(0, _LARGEST_RADIUS)
        )
        if not self._is_whole_turn:  # at an end of the range, θ stays put as the direction turns
            low, high = self.phase_range
            radius = radius * ((phase > low + 1e-5) & (phase < high - 1e-5))
        return normal.to(theta.dtype), radius.to(theta.real.dtype)

    def controls(self, theta: Any) -> Tensor:
        """The phase ψ of each element, within ``phase_range``."""
        theta = as_tensor("theta", theta)
        phase = torch.where(theta == 0, self.offset - math.pi / 2, theta.angle())
        return self._nearest_turn(phase).clamp(*self.phase_range)

    def coefficients(self, controls: Any) -> Tensor:
        phases = as_phases(controls)
        if not self._is_whole_turn and (values := readable(phases)) is not None:
            (low, high), turned = self.phase_range, self._nearest_turn(values)
            if len(outside := values[(turned < low - _SLACK) | (turned > high + _SLACK)]):
                raise ValueError(
                    f"controls must lie in phase_range, from {low:g} to {high:g}; "
                    f"got {outside[0]:g}"
                )
        return self._at(phases)

    def spread(self, phases: Tensor) -> Tensor:
        low, high = self.phase_range
        return self._at(low + (high - low) * share_of_turn(phases))

    def on_grid(self, bits: int) -> DiscreteSurface:
        """ψ = 2π · control / 2^bits, or the middles of 2^bits equal parts of a shorter range."""
        if self._is_whole_turn:
            return TabulatedSurface(self._at(turns(2**bits).angle()))
        phases = torch.linspace(*self.phase_range, 2**bits + 1, dtype=torch.float64, device="cpu")
        return TabulatedSurface(self._at((phases[1:] + phases[:-1]) / 2))

    @property
    def _is_whole_turn(self) -> bool:
        return self.phase_range[1] - self.phase_range[0] > math.tau - 1e-3

    def _nearest_turn(self, phase: Tensor) -> Tensor:
        """The same angle, within half a turn of the range's middle."""
        middle = sum(self.phase_range) / 2
        return (phase - middle + math.pi) % math.tau - math.pi + middle

    def _at(self, phase: Tensor) -> Tensor:
        # The floor keeps the gradient finite at the dip when the exponent is under 1.
        height = (((phase - self.offset).sin() + 1) / 2).clamp_min(1e-30) ** self.exponent
        amplitude = (1 - self.min_amplitude) * height + self.min_amplitude
        return torch.complex(amplitude * phase.cos(), amplitude * phase.sin())

    def _tabulate(self) -> Tensor:
        """For each step between directions: the best ψ at its start, its change, and any jump."""
        low, high = self.phase_range
        if self._is_whole_turn:
            low, high = -math.pi, math.pi
        phases = torch.linspace(low, high, _PHASES, dtype=torch.float64, device="cpu")
        turned, gap = turns(_DIRECTIONS).conj(), (high - low) / (_PHASES - 1)
        best = phases[(turned.unsqueeze(-1) * self._at(phases)).real.argmax(-1)]
        before, at, after = ((turned * self._at(best + shift)).real for shift in (-gap, 0.0, gap))
        vertex = (after - before) / (2 * (2 * at - before - after).clamp_min(1e-300))
        best = best + gap * vertex.clamp(-1, 1)
        if self._is_whole_turn:
            change = (best.roll(-1) - best + math.pi) % math.tau - math.pi
        else:
            best = best.clamp(low, high)
            change = best.roll(-1) - best
        return torch.stack([best, change, (change.abs() > _JUMP).double()], -1)


def _checked_range(phase_range: Any) -> tuple[float, float]:
    if not hasattr(phase_range, "__len__") or len(phase_range) != 2:
        raise ValueError(f"phase_range must be (lowest, highest), got {phase_range!r:.40}")
    low, high = (check_number("each end of phase_range", end) for end in phase_range)
    if not 0 < high - low <= math.tau + 1e-2:
        raise ValueError(
            f"phase_range must rise by at most 2π, in radians; got ({low:g}, {high:g})"
        )
    return low, high
