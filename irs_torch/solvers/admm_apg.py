"""ADMM-APG (Li, Wang, Lian and Chen, arXiv:2510.26279), classical and unfolded."""

from collections.abc import Collection
from typing import Any, Literal, NamedTuple

import torch
from torch import Tensor

from irs_torch.autodiff import needs_gradient, readable
from irs_torch.checks import check_choice
from irs_torch.linalg import Spectrum
from irs_torch.solvers import fused
from irs_torch.solvers.admm_updates import (
    Layer,
    received_covariance,
    update_g,
    update_theta,
    update_y,
    update_z,
)
from irs_torch.solvers.base import Solution
from irs_torch.solvers.gradients import GradientMode, as_gradient_mode
from irs_torch.solvers.problem import Problem
from irs_torch.solvers.schedule import Domain, PerLayer, Schedule, nesterov_momentum
from irs_torch.solvers.trainable import ScheduledSolver
from irs_torch.waterfilling import Modes

_SCALE_FREE_ONLY = ("equal_share", "relaxation")


class ADMMState(NamedTuple):
    """Algorithm 1's variables after an iteration: ``g``, ``y``, ``theta`` and ``z``.

    As in the paper, ``g`` is the precoder made for the previous θ. Y and Z are complex128.
    """

    theta: Tensor
    y: Tensor
    z: Tensor
    modes: Modes
    previous_theta: Tensor
    previous_modes: Modes
    layers: list[Layer]
    equal_share: Tensor | None = None
    has_dual: bool = True

    @property
    def g(self) -> Tensor:
        return self.previous_modes.precoder(self.equal_share).to(self.theta.dtype)


class ADMMAPG(ScheduledSolver[ADMMState]):
    """With its defaults, exactly Algorithm 1; with ``learn``, the same iterations as a network.

    Each schedule is one number, or one per iteration.

    Args:
        iterations: K.
        tau: τ, the inverse of the step on θ.
        rho: ρ, the penalty. The dual is rescaled wherever it changes.
        learn: the names of the schedules that become parameters.
        scale_free: step along −∇/|∇|, so that one schedule suits any size, gain and SNR.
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
    """

    def __init__(
        self,
        iterations: int = 100,
        tau: PerLayer = 1e-3,
        rho: PerLayer = 1.0,
        *,
        learn: Collection[str] = (),
        scale_free: bool = False,
        keep_best: bool = False,
        backend: Literal["auto", "torch", "fused"] = "auto",
        gradient: str | GradientMode = "unrolled",
        tolerance: float | None = None,
        momentum: PerLayer | None = None,
        dual_step: PerLayer | None = None,
        equal_share: PerLayer | None = None,
        relaxation: PerLayer | None = None,
    ) -> None:
        super().__init__(iterations, keep_best=keep_best, tolerance=tolerance)
        self.backend, self.scale_free = backend, bool(scale_free)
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
        for name, value in zip(_SCALE_FREE_ONLY, (equal_share, relaxation), strict=True):
            if not scale_free and (value is not None or name in self.learn):
                raise ValueError(f"{name} needs scale_free=True")
        self.schedule = Schedule(self.iterations, schedules, self.learn)

    def __setattr__(self, name: str, value: Any) -> None:
        if name == "backend":
            check_choice("backend", value, ("auto", "torch", "fused"))
        if name in ("learn", "scale_free") and "schedule" in self._modules:
            raise ValueError(f"{name} decides which schedules exist, so build a new solver with it")
        if name in _SCALE_FREE_ONLY and "schedule" in self._modules and not self.scale_free:
            raise ValueError(f"{name} needs scale_free=True")
        super().__setattr__(name, value)

    def arguments(self) -> dict[str, Any]:
        return super().arguments() | {"learn": list(self.learn), "scale_free": self.scale_free}

    def solve(self, problem: Problem) -> Solution:
        if self.backend != "torch":
            obstacle = fused.obstacle(problem, map(self.schedule.stored, self.schedule.domains))
            if obstacle is None:
                return fused.solve(
                    problem, self.layers(), self._has_dual(), self.keep_best, self.tolerance
                )
            if self.backend == "fused":
                raise ValueError(f'backend="fused" cannot run: {obstacle}')
            fused.warn_if_broken(obstacle)
        return super().solve(problem)

    def init(self, problem: Problem) -> ADMMState:
        theta, modes = problem.theta0, problem.modes(problem.theta0)
        schedules = self.layers(theta.device).values()
        layers = [Layer(*values) for values in zip(*schedules, strict=True)]
        y = received_covariance(modes.channel @ modes.beams())
        z = torch.zeros_like(y)
        return ADMMState(theta, y, z, modes, theta, modes, layers, None, self._has_dual())

    def step(self, problem: Problem, state: ADMMState, k: int) -> ADMMState:
        layer, modes = state.layers[k], state.modes
        g = update_g(modes, layer)
        if state.has_dual:
            rescaled_z = state.z * (state.layers[max(k - 1, 0)].rho / layer.rho)
            shifted = Spectrum.of(g.covariance - rescaled_z)
        else:  # S has the eigenvectors of H Hᴴ, which saves a decomposition.
            values = 1 + modes.gains * modes.blended(layer.equal_share)
            shifted = Spectrum(g.covariance, values, modes.gram.vectors)
        excess = update_y(shifted, layer)
        theta = update_theta(problem, state.theta, state.previous_theta, g, excess, layer)
        new_modes = problem.modes(theta)
        z = update_z(new_modes, g, excess, layer) if state.has_dual else state.z
        y = shifted.matrix + excess
        return ADMMState(
            theta,
            y,
            z,
            new_modes,
            state.theta,
            modes,
            state.layers,
            layer.equal_share,
            state.has_dual,
        )

    def extra_repr(self) -> str:
        return ", ".join(f"{name}={value}" for name, value in self.arguments().items() if value)

    def _has_dual(self) -> bool:
        """False where Z is known to stay zero."""
        stored = self.schedule.stored("dual_step")
        values = readable(stored)
        return needs_gradient(stored) or values is None or bool(values.any())


def _default(value: PerLayer | None, default: PerLayer) -> PerLayer:
    return default if value is None else value
