"""How a solver is differentiated. No mode changes the values that it returns."""

from __future__ import annotations

import warnings
from abc import ABC, abstractmethod
from contextlib import nullcontext
from dataclasses import dataclass
from functools import partial
from typing import cast
from weakref import WeakSet

import torch
from torch import Tensor

from irs_torch.checks import check_choice, check_count, check_number
from irs_torch.numerics.autodiff import needs_gradient, with_gradient_of
from irs_torch.numerics.linalg import inverse_or_zero, squared_magnitude
from irs_torch.problems import Problem
from irs_torch.problems.aimed import AimedProblem
from irs_torch.solvers.design import Designer, design, restated_for
from irs_torch.solvers.optimum import follow_optimum
from irs_torch.solvers.perturbation import Perturbed
from irs_torch.solvers.solution import Solution
from irs_torch.surfaces.base import DiscreteSurface, Surface

# From this many iterations on, unrolled gradients were measured to be mostly noise.
DEEP = 10
# On a surface that needs more steps in a layer, the layers were measured to end off an optimum.
_RUGGED = 2

_warned: WeakSet[Designer] = WeakSet()


class GradientMode(ABC):
    """Solves a problem so that the solution carries a gradient of one kind."""

    @abstractmethod
    def solve(self, solver: Designer, problem: Problem) -> Solution: ...


@dataclass(frozen=True)
class UnrolledGradient(GradientMode):
    """The exact derivative of the iterations. Choose it to train a solver's own parameters.

    Its memory grows with the iterations, and where they are chaotic it says little of the trend.
    """

    def __str__(self) -> str:
        return "unrolled"

    def solve(self, solver: Designer, problem: Problem) -> Solution:
        depth = getattr(solver, "iterations", 0)
        if needs_gradient(*problem.inputs) and isinstance(depth, int) and depth >= DEEP:
            advice = (
                f"back-propagating to the inputs through {depth} unrolled iterations gives a "
                'noisy gradient; build the solver with gradient="implicit"'
            )
            problem = problem.map_inputs(lambda tensor: _warn_in_backward(tensor, solver, advice))
        return design(solver, problem)


@dataclass(frozen=True)
class ImplicitGradient(GradientMode):
    """Differentiates the optimum, not the iterations. Use it to train what feeds the solver.

    The solver runs with no graph, so time and memory do not grow with its iterations. The
    derivative of θ is a damped Neumann series (Geng and others, arXiv:2111.05177), cut short.

    Args:
        steps: terms of the series. More are less biased, but slower and noisier; a sample that is
            not at an optimum takes at most 3. With 0, θ is held fixed. By default the solver's
            ``implicit_steps``, which is 3 for those that maximise the rate.
    """

    steps: int | None = None

    def __post_init__(self) -> None:
        if self.steps is not None:
            check_count("steps", self.steps, minimum=0)

    def __str__(self) -> str:
        return "implicit"

    def solve(self, solver: Designer, problem: Problem) -> Solution:
        _refuse_parameters(solver)
        return self._in_the_inputs(solver, problem)

    def _in_the_inputs(self, solver: Designer, problem: Problem) -> Solution:
        if not needs_gradient(*problem.inputs, problem.theta0):
            # Only the smoothed mode gets here with parameters to train, and it keeps no graph.
            with torch.no_grad() if needs_gradient(*solver.parameters()) else nullcontext():
                return design(solver, problem)
        with torch.no_grad():
            found = design(solver, problem.detach())
        problem = problem.around(found.theta, found.precoder)
        usual = 0 if isinstance(problem.surface, DiscreteSurface) else solver.implicit_steps
        steps = usual if self.steps is None else self.steps
        theta = _followed(solver, problem, found.theta, steps)
        if needs_gradient(problem.theta0):
            advice = _advice_on_the_start(solver, problem.surface)
            theta = theta + 0 * _warn_in_backward(problem.theta0, solver, advice)
        near = rated = Solution.at(problem, theta)
        if steps and isinstance(problem, AimedProblem):
            # A search may stop on a narrow ridge, where θ's move would swamp the value's slope.
            rated = Solution.at(problem, found.theta)
        return found._replace(
            theta=with_gradient_of(found.theta, theta),
            precoder=with_gradient_of(found.precoder, _aligned(near.precoder, found.precoder)),
            se=with_gradient_of(found.se, rated.se),
        )


@dataclass(frozen=True)
class SmoothedGradient(GradientMode):
    """Estimates the gradient in a solver's weights by comparing runs with perturbed weights.

    Choose it to train what has jumps, such as a guard, a choice of users or rounding. It keeps no
    graph. It is random, and follows ``torch.manual_seed``. Only ``se`` and ``history`` have this
    gradient. The channels and the power get the implicit one.

    Args:
        sigma: the size of the perturbations, in the units of the stored parameters.
        pairs: the number of pairs of perturbed runs on each channel.
        correlation: between the perturbations of neighbouring layers, which lie along each
            parameter's first axis. Near 1, it averages the gradient over them, which is far less
            noisy for a deep schedule.
    """

    sigma: float = 0.1
    pairs: int = 2
    correlation: float = 0.0

    def __post_init__(self) -> None:
        check_number("sigma", self.sigma, positive=True)
        check_count("pairs", self.pairs)
        if not 0 <= check_number("correlation", self.correlation) <= 1:
            raise ValueError(f"correlation must be between 0 and 1, got {self.correlation:g}")

    def __str__(self) -> str:
        return "smoothed"

    def solve(self, solver: Designer, problem: Problem) -> Solution:
        found = ImplicitGradient()._in_the_inputs(solver, problem)
        # A stand-in's result does not depend on these parameters, as under unrolling.
        has_weights = solver.for_kind(problem.kind) is solver
        if not (
            has_weights and needs_gradient(*solver.parameters()) and problem.batch_shape.numel()
        ):
            return found
        runs = Perturbed(
            cast(torch.nn.Module, solver), partial(design, solver), self.sigma, self.correlation
        )
        problem = problem.detach()
        with torch.no_grad():
            run = runs.in_one_call if solver.takes_population(problem) else runs.call_by_call
        slopes = run(problem, self.pairs)
        advice = (
            'with gradient="smoothed", only se and history have a gradient in the solver\'s '
            'parameters; for a loss on theta or the precoder, use gradient="unrolled"'
        )
        zero = _warn_in_backward(0 * slopes.moves.sum(), solver, advice).to(found.se.dtype)
        found = found._replace(theta=found.theta + zero, precoder=found.precoder + zero)
        return slopes.added_to(found, getattr(solver.before_rounding(), "sample_clip", None))


_MODES = {str(mode): mode for mode in (UnrolledGradient(), ImplicitGradient(), SmoothedGradient())}


def as_gradient_mode(mode: str | GradientMode) -> GradientMode:
    if isinstance(mode, GradientMode):
        return mode
    check_choice("gradient", mode, _MODES)
    return _MODES[mode]


def choose_gradient(solver: Designer, mode: str | GradientMode | None, *, learns: bool) -> None:
    """Set the mode. The implicit one cannot train weights, so it freezes them unless ``learns``."""
    if mode is not None:
        solver.gradient = as_gradient_mode(mode)
        if not (learns or isinstance(solver.gradient, UnrolledGradient | SmoothedGradient)):
            solver.requires_grad_(False)


def gradient_mode(solver: Designer) -> GradientMode:
    # A user's subclass may have a method or a tensor of its own under this name.
    if isinstance(mode := solver.gradient, GradientMode):
        return mode
    return as_gradient_mode(mode if isinstance(mode, str) else "unrolled")


def _followed(solver: Designer, problem: Problem, theta: Tensor, steps: int) -> Tensor:
    """θ with the derivative of the optimum, taken where the solver found it if that has angles."""
    worker = solver.before_rounding()
    if not (steps and problem.has_phases and (easier := restated_for(worker, problem))):
        return follow_optimum(solver.objective_pull, problem, theta, steps)
    inner = problem.on(easier.links, easier.surface, None)
    moved = easier.outward(
        follow_optimum(solver.objective_pull, inner, easier.inward(theta), steps)
    )
    if easier.surface.steps_per_layer > _RUGGED and worker.unrolls:
        advice = (
            f"{type(problem.surface).__name__} has sharp resonances here, where a fixed number of "
            "layers stops short of the optimum, so the implicit gradient of one channel may be far "
            "from its true slope; use lbfgs where that matters"
        )
        moved = _warn_in_backward(moved, solver, advice)
    return theta + (moved - moved.detach())


def _refuse_parameters(solver: Designer) -> None:
    if not torch.is_grad_enabled():
        return
    for name, parameter in solver.named_parameters():
        if needs_gradient(parameter):
            raise ValueError(
                f'{name} needs a gradient, which gradient="implicit" cannot give: train it with '
                'gradient="unrolled" or "smoothed", or freeze it with solver.requires_grad_(False)'
            )


def _advice_on_the_start(solver: Designer, surface: Surface) -> str:
    inner = solver.before_rounding()
    if not inner.unrolls:
        cause = 'it cannot be unrolled; to learn a start, use a solver that can, such as "unfolded"'
    elif inner is not solver or isinstance(surface, DiscreteSurface):
        cause = "its design is rounded to the surface's states"
    else:
        return 'the implicit gradient in theta0 is zero; to learn it, use gradient="unrolled"'
    return f"{type(inner).__name__} has no gradient in theta0, since {cause}"


def _aligned(precoder: Tensor, like: Tensor) -> Tensor:
    """The precoder with its streams mixed as in ``like``; equal modes leave that choice open."""
    fixed = precoder.detach()
    powers = squared_magnitude(fixed).sum(-2).unsqueeze(-1)
    return precoder + precoder @ (inverse_or_zero(powers) * (fixed.mH @ (like - fixed)))


def _warn_in_backward(tensor: Tensor, solver: Designer, advice: str) -> Tensor:
    """The same tensor. The first gradient that reaches one through this solver gives a warning."""
    if torch.compiler.is_compiling() or not tensor.requires_grad or solver in _warned:
        return tensor

    def warn(_: Tensor) -> None:
        if solver not in _warned:
            _warned.add(solver)
            warnings.warn(advice, stacklevel=2)

    watched = tensor.view_as(tensor)
    watched.register_hook(warn)
    return watched
