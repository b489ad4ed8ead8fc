"""The contract of every solver, and the loop that the iterative ones share."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import chain
from typing import Any, ClassVar, Generic, Protocol, TypeVar

import torch
from torch import Tensor, nn
from torch.utils.checkpoint import checkpoint

from irs_torch.autodiff import (
    is_forward_mode,
    is_transformed,
    needs_gradient,
    readable,
    refuse_tangent,
)
from irs_torch.channels.links import Channels
from irs_torch.checks import check_count, check_number
from irs_torch.linalg import clip_samples, per_sample
from irs_torch.problems import Problem
from irs_torch.problems.waterfilling import Modes
from irs_torch.solvers.gradients import (
    SHORT,
    GradientMode,
    UnrolledGradient,
    as_gradient_mode,
    gradient_mode,
)
from irs_torch.solvers.solution import Point as Point
from irs_torch.solvers.solution import Solution
from irs_torch.surfaces.base import DiscreteSurface, Surface


class NotFiniteError(ValueError):
    """A solver's iterations left the range of their precision."""


class Solver(nn.Module, ABC):
    """The contract of every solver. A subclass implements :meth:`solve`.

    Attributes:
        channel_kinds: the kinds of channels that it solves; None for all. A solver that only uses
            the problem's ``modes`` and ``pull`` can say None.
        any_surface: whether it returns coefficients of ``problem.surface``. If not, it is refused
            continuous surfaces other than the ideal one.
        any_states: whether it is left to pick a discrete surface's states itself. If not, it
            designs for a circle that fits them, and the design is rounded.
        gradient: how a call is differentiated. Assign ``"unrolled"``, ``"implicit"`` or an
            :class:`ImplicitGradient`.
        unrolls: false where the iterations detach values, so that unrolling them would be wrong.
        implicit_steps: the default length of the implicit gradient's series.
    """

    channel_kinds: tuple[str, ...] | None = ("narrowband",)
    any_surface = any_states = False
    gradient: GradientMode | str = UnrolledGradient()
    unrolls: ClassVar[bool] = True
    implicit_steps: int = SHORT

    def __init__(self) -> None:
        # nn.Module's signature takes any option, which would hide a misspelt one.
        super().__init__()

    def __setattr__(self, name: str, value: Any) -> None:
        if name == "gradient" and isinstance(value, str | GradientMode):
            value = as_gradient_mode(value)
            if isinstance(value, UnrolledGradient) and not self.unrolls:
                raise ValueError(
                    f"{type(self).__name__} has no unrolled gradient, since its iterations detach "
                    'values; use gradient="implicit"'
                )
        super().__setattr__(name, value)

    def forward(
        self,
        channels: Channels,
        power: Tensor | float,
        noise: Tensor | float = 1.0,
        streams: int | None = None,
        theta0: Tensor | None = None,
        *,
        surface: Surface | None = None,
        weights: Tensor | Sequence[float] | None = None,
    ) -> Solution:
        """Design θ and G for each channel. dtype and device follow the channels.

        Args:
            power: P, linear; a float or a tensor that broadcasts with the batch.
            noise: σ², likewise and in the same unit.
            streams: Ms; by default min(Mt, Mr).
            theta0: a warm start ``[..., Mi]``: complex coefficients, not angles. Their magnitudes
                are ignored. By default ones.
            surface: the coefficients that an element can take; by default any of unit modulus.
            weights: of the users' rates, where there are several.
        """
        if is_forward_mode():
            for name, tensor in chain(self.named_parameters(), self.named_buffers()):
                refuse_tangent(name, tensor)
        problem = Problem.of(
            channels, power, noise, streams, theta0, surface=surface, weights=weights
        )
        check_suits(self, problem)
        try:
            solution = gradient_mode(self).solve(self, problem)
        except torch.linalg.LinAlgError as error:
            raise self._not_finite(problem) from error
        rates = readable(solution.se)
        if rates is not None and not math.isfinite(rates.sum().item()):
            raise self._not_finite(problem)
        return solution

    @abstractmethod
    def solve(self, problem: Problem) -> Solution: ...

    def for_kind(self, kind: str) -> "Solver":
        """The solver that does the work on that kind of channels, which is usually this one."""
        return self

    def objective_pull(self, problem: Problem, theta: Tensor) -> Tensor:
        """The gradient in θ of what this solver maximises, up to a positive factor per sample.

        The implicit gradient keeps θ aligned with it as the inputs change.
        """
        return problem.rate_pull(problem.modes(theta))

    def working_bytes(self, channels: Channels) -> int:
        """Roughly the memory that solving one such channel takes. Chunk sizes come from it."""
        return 4 * channels.entries * channels.direct.itemsize

    def _not_finite(self, problem: Problem) -> NotFiniteError:
        owner = type(self).__name__
        for name, tensor in chain(self.named_parameters(), self.named_buffers()):
            if (values := readable(tensor)) is not None and not values.isfinite().all():
                return NotFiniteError(f"{name} of {owner} holds NaN or infinity")
        is_single = problem.theta0.dtype == torch.complex64
        return NotFiniteError(
            f"{owner} overflowed or met NaN in {problem.theta0.dtype}; check that the power, the "
            f"noise and the gains are in the same units{', or use complex128' * is_single}"
        )


def check_suits(solver: Solver, problem: Problem) -> None:
    """Refuse a kind of problem or of surface that the solver's method was not made for."""
    name, kinds = type(solver).__name__, solver.for_kind(problem.kind).channel_kinds
    if kinds is not None and problem.kind not in kinds:
        raise ValueError(
            f"{name} solves only {' and '.join(kinds)} channels; for {problem.kind} ones, use "
            f"{', '.join(problem.solver_names[:-1])} or {problem.solver_names[-1]}"
        )
    surface = problem.surface
    if not (solver.any_surface or surface.is_ideal or isinstance(surface, DiscreteSurface)):
        raise ValueError(
            f"{name} designs only for lossless elements or a table of states; "
            f"for a {type(surface).__name__}, use unfolded, lbfgs, admm-apg or ao"
        )


class Iterate(Protocol):
    """What the loop reads from a solver's state: the phases, and the water-filled modes there."""

    @property
    def theta(self) -> Tensor: ...
    @property
    def modes(self) -> Modes: ...


State = TypeVar("State", bound=Iterate)


class IterativeSolver(Solver, Generic[State]):
    """The shared loop. A subclass implements :meth:`init` and :meth:`step`.

    Args:
        iterations: K.
        keep_best: return each sample's best iterate, not its last.
        tolerance: stop a sample once an iteration changes its rate by no more than this fraction.
            Its history then repeats the last rate.

    Attributes:
        recompute: if set, keep only each iteration's state for the backward pass and redo the
            rest (gradient checkpointing).
        sample_clip: if set, the backward pass limits each sample's gradient at each iteration to
            this many times the batch's median, so that a few chaotic samples cannot rule it.
        patience: the iterations over which ``tolerance`` measures the change.
    """

    patience = 1

    def __init__(
        self, iterations: int, *, keep_best: bool = False, tolerance: float | None = None
    ) -> None:
        super().__init__()
        self.iterations = iterations
        self.keep_best, self.tolerance, self.recompute = keep_best, tolerance, False
        self.sample_clip: float | None = None

    def __setattr__(self, name: str, value: Any) -> None:
        if name == "iterations":
            value = check_count(name, value, minimum=0)
        elif name == "tolerance" and value is not None:
            value = check_number(name, value, positive=True)
        super().__setattr__(name, value)

    @abstractmethod
    def init(self, problem: Problem) -> State:
        """The state before the first iteration, such as ``Point.at(problem, problem.theta0)``."""

    @abstractmethod
    def step(self, problem: Problem, state: State, k: int) -> State:
        """The state after iteration ``k``, counted from 0."""

    def iterate(self, problem: Problem) -> Iterator[State]:
        """Yield the start, then the state after each iteration."""
        check_suits(self, problem)
        problem = problem if self.unrolls else problem.detach()
        state = self.init(problem)
        yield state
        for k in range(self.iterations):
            if self.recompute and torch.is_grad_enabled():
                state = checkpoint(self.step, problem, state, k, use_reentrant=False)
            else:
                state = self.step(problem, state, k)
            if self.sample_clip is not None and state.theta.requires_grad:
                state.theta.register_hook(partial(clip_samples, self.sample_clip))
            yield state

    def solve(self, problem: Problem) -> Solution:
        if not self.unrolls and needs_gradient(*problem.inputs, problem.theta0):
            return gradient_mode(self).solve(self, problem)
        states = self.iterate(problem)
        start = next(states)
        chosen, rates = Point(start.theta, start.modes), [start.modes.rate]
        best, running = rates[0], torch.ones_like(rates[0], dtype=torch.bool)
        for state in states:
            point, rate, taken = Point(state.theta, state.modes), state.modes.rate, running
            if self.tolerance is not None:
                rate = torch.where(running, rate, rates[-1])
                if len(rates) >= self.patience:
                    running = running & (
                        (rate - rates[-self.patience]).abs() > self.tolerance * rate
                    )
            if self.keep_best:
                taken, best = rate > best, torch.maximum(rate, best)
            is_last = not self.keep_best and self.tolerance is None
            chosen = point if is_last else per_sample(taken, point, chosen)
            rates.append(rate)
            if self.tolerance is not None and not is_transformed() and not running.any():
                break
        rates += rates[-1:] * (self.iterations + 1 - len(rates))
        solution = Solution.at(problem, chosen.theta, torch.stack(rates, -1), chosen.modes)
        return solution if self.keep_best else solution.ending_at_its_rate()

    def extra_repr(self) -> str:
        return f"iterations={self.iterations}"
