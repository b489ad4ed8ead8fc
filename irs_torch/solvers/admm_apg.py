"""ADMM-APG (Li, Wang, Lian and Chen, arXiv:2510.26279), classical and unfolded."""

import math
from collections.abc import Collection
from contextlib import suppress
from typing import Any, Literal

import torch
from torch import Tensor, nn

from irs_torch.autodiff import constant_when_compiled, is_transformed, needs_gradient, readable
from irs_torch.channels.links import Channels
from irs_torch.checks import check_choice
from irs_torch.eigen import Spectrum
from irs_torch.problems import Problem
from irs_torch.samples import per_sample, take
from irs_torch.solvers import fused
from irs_torch.solvers.admm_state import ADMMState
from irs_torch.solvers.admm_updates import (
    Layer,
    ascent_from,
    move_theta,
    update_g,
    update_y,
    update_z,
)
from irs_torch.solvers.feedback import LINK_SIGNALS, SIGNALS, link_signals
from irs_torch.solvers.gradients import GradientMode, as_gradient_mode
from irs_torch.solvers.schedule import Domain, PerLayer, Schedule, nesterov_momentum
from irs_torch.solvers.solution import Solution
from irs_torch.solvers.starts import scattered_start
from irs_torch.solvers.trainable import ScheduledSolver

# What a guarded layer does to a sample's stride when its rate rises and falls.
_LONGER, _LONGEST, _SHORTER = 1.2, 1.5, 0.45
# The guarded layer that chooses whom to serve. An earlier one would drop users that θ can part.
_CHOICE_AT = 4
_ONE_USER = ("narrowband", "wideband")
_FEEDBACK = {
    "damping_feedback": LINK_SIGNALS,
    "tau_feedback": SIGNALS,
    "momentum_feedback": SIGNALS,
}
# The schedules that exist only with an option.
_NEEDS = {
    "equal_share": "scale_free",
    "relaxation": "scale_free",
    **dict.fromkeys(("damping", *_FEEDBACK), "adaptive"),
}


class ADMMAPG(ScheduledSolver[ADMMState]):
    """With its defaults, exactly Algorithm 1; with ``learn``, the same iterations as a network.

    Each schedule is one number, or one per iteration.

    Args:
        iterations: K.
        tau: τ, the inverse of the step on θ.
        rho: ρ, the penalty. The dual is rescaled wherever it changes.
        learn: the names of the schedules that become parameters.
        scale_free: step along −∇/|∇|, so that one schedule suits any size, gain and SNR.
        adaptive: scale-free only. Damp the weak modes, let each sample's own signals adjust its
            damping, τ and momentum, and start from scattered phases. The weights of the signals
            are the schedules ``damping_feedback``, ``tau_feedback`` and ``momentum_feedback``,
            which start at zero.
        guarded: scale-free only, with no dual. Undo a layer for each sample whose rate it lowers,
            and shorten that sample's later steps; lengthen those of the others.
        keep_best: return each sample's best iterate, not its last.
        backend: ``"torch"``; ``"fused"``, the compiled CPU kernel, which cannot be unrolled;
            or ``"auto"``, the kernel wherever it can run.
        gradient: ``"unrolled"`` to train the schedules, or ``"implicit"`` to train what makes the
            channels or the power.
        tolerance: stop a sample once an iteration changes its rate by no more than this fraction.
        momentum: tₖ; by default equation (13).
        dual_step: a factor on the new Z; by default 1, or 0 if scale-free.
        equal_share: scale-free only. The share of the power spread equally and not water-filled;
            by default 1 in the first two layers and 0 after.
        relaxation: scale-free only. κ in the step (−∇/|∇| − κθ)/τ; by default 0. At 1, a τ under
            1 carries θ past the aligned phase, which converges faster.
        damping: adaptive only. The share of the streams' typical SNR that is added to S − Z; by
            default it falls from 0.6 to 0.01.

    Attributes:
        stand_ins: by kind of channels, a solver that runs in place of this one. It is neither
            trained nor saved with it.
    """

    channel_kinds, any_surface, passes_nan_on, tries_one_user = _ONE_USER, True, True, True

    def __init__(
        self,
        iterations: int = 100,
        tau: PerLayer = 1e-3,
        rho: PerLayer = 1.0,
        *,
        learn: Collection[str] = (),
        scale_free: bool = False,
        adaptive: bool = False,
        guarded: bool = False,
        keep_best: bool = False,
        backend: Literal["auto", "torch", "fused"] = "auto",
        gradient: str | GradientMode = "unrolled",
        tolerance: float | None = None,
        momentum: PerLayer | None = None,
        dual_step: PerLayer | None = None,
        equal_share: PerLayer | None = None,
        relaxation: PerLayer | None = None,
        damping: PerLayer | None = None,
    ) -> None:
        super().__init__(iterations, keep_best=keep_best, tolerance=tolerance)
        self.stand_ins: dict[str, ADMMAPG] = {}
        self.backend, self.scale_free, self.adaptive = backend, bool(scale_free), bool(adaptive)
        self._is_guarded, self.keeps_warm_start = bool(guarded), bool(scale_free)
        if (adaptive or guarded) and not scale_free:
            raise ValueError(f"{'adaptive' if adaptive else 'guarded'} needs scale_free=True")
        self.gradient = as_gradient_mode(gradient)
        self.learn = (learn,) if isinstance(learn, str) else tuple(learn)
        schedules: dict[str, tuple[Domain, PerLayer]] = {
            "tau": ("positive", tau),
            "rho": ("positive", rho),
            "momentum": ("real", _default(momentum, nesterov_momentum(self.iterations))),
            "dual_step": ("real", _default(dual_step, float(not scale_free))),
        }
        if scale_free:
            first_two = [float(k < 2) for k in range(self.iterations)]
            schedules["equal_share"] = ("share", _default(equal_share, first_two))
            schedules["relaxation"] = ("real", _default(relaxation, 0.0))
        if adaptive:
            falling = torch.logspace(math.log10(0.6), -2, self.iterations, dtype=torch.float64)
            schedules["damping"] = ("positive", _default(damping, falling))
            schedules |= dict.fromkeys(_FEEDBACK, ("real", 0.0))
        given = {"equal_share": equal_share, "relaxation": relaxation, "damping": damping}
        for name in [*self.learn, *(name for name, value in given.items() if value is not None)]:
            self._check_exists(name)
        self.schedule = Schedule(self.iterations, schedules, self.learn, _FEEDBACK)
        if guarded and ("dual_step" in self.learn or self._has_dual()):
            raise ValueError("guarded needs dual_step=0, since undoing a layer would not undo Z")

    def __setattr__(self, name: str, value: Any) -> None:
        if name == "backend":
            check_choice("backend", value, ("auto", "torch", "fused"))
        if "schedule" in vars(self).get("_modules", ()) and type(self) is ADMMAPG:
            if name in ("learn", "guarded", *_NEEDS.values()):
                raise ValueError(f"{name} is fixed once the layers exist; build a solver with it")
            self._check_exists(name)
        super().__setattr__(name, value)
        if name in ("iterations", "keep_best", "tolerance", "backend"):
            for stand_in in vars(self).get("stand_ins", {}).values():
                setattr(stand_in, name, value)

    def takes_kind(self, kind: str) -> bool:
        """Y and Z belong to one user's log det."""
        if kind in _ONE_USER:
            return True
        solver = self.for_kind(kind)
        return solver.scale_free and not solver._has_dual()

    def for_kind(self, kind: str) -> "ADMMAPG":
        return self.stand_ins.get(kind, self)

    def _begin(self, problem: Problem) -> tuple[Problem, ADMMState]:
        if problem.kind in self.stand_ins:
            raise ValueError(f"to step through this kind, call for_kind({problem.kind!r}).iterate")
        return super()._begin(problem)

    def arguments(self) -> dict[str, Any]:
        own = {"learn": list(self.learn), "scale_free": self.scale_free}
        newer = {"adaptive": self._is_adaptive, "guarded": self._is_guarded}
        return super().arguments() | own | {name: True for name, is_on in newer.items() if is_on}

    def working_bytes(self, channels: Channels) -> int:
        duals = 12 * 16 * channels.receive_antennas**2 * math.prod(channels.inner_sizes.values())
        return super().working_bytes(channels) + duals * self._has_dual()

    def solve(self, problem: Problem) -> Solution:
        if problem.kind in self.stand_ins:
            return self.for_kind(problem.kind).solve(problem)
        has_dual = self._has_dual()
        if not self._runs_fused(problem, has_dual):
            return super().solve(problem)
        if self._is_adaptive:
            problem = problem._replace(theta0=self._start(problem))
        return fused.solve(
            problem, self.schedule, self.iterations, has_dual, self.keep_best, self.tolerance
        )

    def init(self, problem: Problem) -> ADMMState:
        start = self._start(problem)
        theta, direction = _on_surface(problem, start)
        modes, schedules = problem.modes(theta), self.layers(theta.device).values()
        layers = [Layer(*values) for values in zip(*schedules, strict=True)]
        state = ADMMState(theta, modes, start, modes, layers, direction=direction)
        if not self._has_dual():
            return state._replace(stride=torch.ones_like(modes.rate)) if self._is_guarded else state
        y = state.y
        return state._replace(duals=(y, torch.zeros_like(y)))

    def step(self, problem: Problem, state: ADMMState, k: int) -> ADMMState:
        layer, modes, duals = state.layers[k], state.modes, None
        signals = link_signals(modes, state.theta.shape[-1]) if self._is_adaptive else None
        damping = layer.damping_for(signals)
        if state.duals is None:  # S has the channel's own modes, so Y need not be formed.
            ascent = modes.ascent(layer.equal_share, damping, layer.rho)
        else:
            g = update_g(modes, layer)
            rescaled_z = state.z * (state.layers[max(k - 1, 0)].rho / layer.rho)
            shifted = Spectrum.of(g.covariance - rescaled_z)
            floor = None if damping is None else modes.floor(layer.equal_share, damping)
            excess = update_y(shifted, layer, floor)
            ascent = ascent_from(g, excess)
        now = state.theta if state.direction is None else state.direction
        moved = move_theta(
            problem.pull(ascent), now, state.previous_theta, layer, signals, state.stride
        )
        theta, direction = _on_surface(problem, moved)
        new_modes = problem.modes(theta, modes)
        if state.duals is not None:
            duals = shifted.matrix + excess, update_z(new_modes, g, excess, layer)
        stride = state.stride
        if stride is not None and k == _CHOICE_AT:
            new_modes = problem.reconsidered(new_modes)
        if stride is not None:  # an undone layer leaves θ equal to the previous, with no momentum
            rises = new_modes.rate >= modes.rate
            trial, before = (theta, new_modes, direction), (state.theta, modes, state.direction)
            theta, new_modes, direction = per_sample(rises, trial, before)
            stride = torch.where(rises, (_LONGER * stride).clamp_max(_LONGEST), _SHORTER * stride)
        return ADMMState(
            theta, new_modes, now, modes, state.layers, layer, damping, duals, direction, stride
        )

    def narrowed(self, state: ADMMState, index: Tensor) -> ADMMState | None:
        if type(state) is not ADMMState or type(self).step is not ADMMAPG.step:
            return None
        samples = take(state._replace(layers=[], layer=None), index)
        return samples._replace(layers=state.layers, layer=state.layer)

    def extra_repr(self) -> str:
        return ", ".join(f"{name}={value}" for name, value in self.arguments().items() if value)

    def _runs_fused(self, problem: Problem, has_dual: bool) -> bool:
        if self.backend == "torch" or (
            self.backend == "auto" and not fused.suits(problem, has_dual)
        ):
            return False
        obstacle = fused.obstacle(problem, map(self.schedule.stored, self.schedule.domains))
        if (type(self).init, type(self).step) != (ADMMAPG.init, ADMMAPG.step):
            obstacle = f"{type(self).__name__} has iterations of its own"
        if self._is_guarded:
            obstacle = 'it has no guarded layers; use backend="auto" or "torch"'
        if obstacle is None:
            return True
        if self.backend == "fused":
            raise ValueError(f'backend="fused" cannot run: {obstacle}')
        fused.warn_if_broken(obstacle)
        return False

    @property
    def _is_adaptive(self) -> bool:
        """A subclass may have an ``adaptive`` of its own, so the schedule is asked."""
        return "damping" in self.schedule.domains

    def _start(self, problem: Problem) -> Tensor:
        return scattered_start(problem) if self._is_adaptive else problem.theta0

    def _check_exists(self, schedule: str) -> None:
        if schedule in _NEEDS and not getattr(self, _NEEDS[schedule]):
            raise ValueError(f"{schedule} needs {_NEEDS[schedule]}=True")

    def _has_dual(self) -> bool:
        """False where Z is known to stay zero."""
        stored = self.schedule.stored("dual_step")
        if needs_gradient(stored):
            return True
        if torch.compiler.is_exporting() and not torch.compiler.is_dynamo_compiling():
            is_used = "dual_step" not in self.schedule.zeros
        else:
            is_used = _is_any_nonzero(stored)
        if torch.compiler.is_compiling() and not is_used:
            torch._assert_async(~stored.any(), "dual_step changed; assign it and compile again")
        return is_used


@constant_when_compiled
def _is_any_nonzero(values: Tensor) -> bool:
    """True also where that cannot be told."""
    if type(values) in (Tensor, nn.Parameter) and values.is_cpu and not is_transformed():
        with suppress(RuntimeError):  # under a mode that fakes tensors
            return any(values.tolist())
    answer = values.any() if torch.compiler.is_compiling() else readable(values.any())
    return answer is None or bool(answer.any())


def _on_surface(problem: Problem, direction: Tensor) -> tuple[Tensor, Tensor | None]:
    return problem.surface.project(direction), None if problem.surface.is_ideal else direction


def _default(value: PerLayer | None, default: PerLayer) -> PerLayer:
    return default if value is None else value
