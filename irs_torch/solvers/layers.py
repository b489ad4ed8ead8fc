"""One layer of :class:`ADMMAPG`: the paper's iteration, or one that a :class:`Step` has changed."""

from typing import NamedTuple, cast

import torch
from torch import Tensor

from irs_torch.numerics.eigen import Spectrum
from irs_torch.numerics.samples import aligned
from irs_torch.problems import Problem
from irs_torch.problems.waterfilling import Modes
from irs_torch.solvers.admm_state import ADMMState
from irs_torch.solvers.admm_updates import Layer, update_y
from irs_torch.solvers.algorithm1 import Variables, iteration, received_covariance
from irs_torch.solvers.guards import Guard
from irs_torch.solvers.scale_free import ScaleFreeStep
from irs_torch.solvers.steps import Step


class Layers(NamedTuple):
    """A problem, with the step and the guard that each layer applies to it."""

    problem: Problem
    rule: Step
    guard: Guard

    def first(self, constants: list[Layer], has_dual: bool) -> ADMMState:
        theta, modes, start = self.problem.placed(self.rule.start(self.problem))
        state = ADMMState(
            theta,
            modes,
            start,
            modes,
            constants,
            direction=None if self.problem.surface.is_ideal else start,
            stride=self.guard.first_stride(modes),
            settings=self.problem.setting_set,
        )
        return state._replace(duals=(y := state.y, torch.zeros_like(y))) if has_dual else state

    def next(self, state: ADMMState, k: int) -> ADMMState:
        if state.duals is None:
            return self._without_dual(state, k)
        layer = state.layers[k]
        # Z is the multiplier divided by ρ, so it is rescaled wherever ρ changes.
        z = state.z * aligned(state.layers[max(k - 1, 0)].rho / layer.rho, state.z)
        is_shared = not (layer.tau.ndim or layer.rho.ndim or layer.momentum.ndim)
        if type(self.rule) is Step and self.problem.surface.is_ideal and is_shared:
            moved, y, z = self._as_published(state, layer, z)
        else:
            moved, y, z = self._with_dual(state, k, z)
        return moved._replace(duals=(y, aligned(layer.dual_step, z) * z))

    def _as_published(
        self, state: ADMMState, layer: Layer, z: Tensor
    ) -> tuple[ADMMState, Tensor, Tensor]:
        now = Variables(state.theta, cast(Modes, state.modes), state.previous_theta, state.y, z)
        theta, modes, previous, y, z = iteration(self.problem, now, *layer[:3])
        return ADMMState(theta, modes, previous, state.modes, state.layers, layer), y, z

    def _with_dual(self, state: ADMMState, k: int, z: Tensor) -> tuple[ADMMState, Tensor, Tensor]:
        """The paper's G, Y and Z around another move of θ, or on another surface."""
        layer = self.rule.adapted(self.problem, state, state.layers[k])
        modes = cast(Modes, state.modes)
        g = modes.beams(layer.equal_share)
        s = received_covariance(hg := modes.channel @ g)
        shifted = Spectrum.of(s - z)
        e = update_y(shifted, layer, modes.floor(layer.equal_share, layer.damping))
        moved = self._moved(state, k, layer, 2 * e @ hg @ g.mH)
        return moved, shifted.matrix + e, e + (s - received_covariance(moved.modes.channel @ g))

    def _without_dual(self, state: ADMMState, k: int) -> ADMMState:
        """Z stays zero, and then G and Y together have one closed form."""
        is_scale_free = isinstance(self.rule, ScaleFreeStep)
        for _ in range(self.problem.steps_per_layer if is_scale_free else 1):
            layer = self.rule.adapted(self.problem, state, state.layers[k])
            moved = self._moved(state, k, layer, self.rule.ascent(state.modes, layer))
            state = self.guard.checked(self.problem, state, moved, k)
        return state

    def _moved(self, state: ADMMState, k: int, layer: Layer, ascent: Tensor) -> ADMMState:
        pull, _, aim = self.problem.bearing(ascent, state.theta, state.modes)
        descent = aim if aim is not None and isinstance(self.rule, ScaleFreeStep) else pull
        moved, near = self.rule.move(descent, state, layer), self.rule.carried(state.modes, layer)
        theta, modes, position = self.problem.placed(moved, near)
        past = state.position, state.modes, state.layers, state.layers[k], layer.damping
        direction = None if state.direction is None else position
        return ADMMState(theta, modes, *past, None, direction, state.stride, state.settings)
