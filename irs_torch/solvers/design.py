"""The work around a solver's own in every call.

It keeps a warm start that the solver did not beat, rounds to a discrete surface's states, and lets
a surface help: with an easier problem that has the same optimum, and with simpler surfaces whose
designs it can copy.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, Protocol, cast

from torch import Tensor, nn

from irs_torch.checks import has_values
from irs_torch.numerics.samples import per_sample
from irs_torch.problems import Problem
from irs_torch.solvers.floors import better_of, not_under_start
from irs_torch.solvers.rounding import Rounding
from irs_torch.solvers.solution import Point, Solution
from irs_torch.surfaces.base import DiscreteSurface, Restated, Surface

Designs = dict[tuple[int, ...], Solution]


class Designer(Protocol):
    """What this module and the gradient modes ask of a solver. ``Solver`` documents each."""

    gradient: Any
    any_states: bool
    keeps_warm_start: bool
    optimises: bool
    implicit_steps: int

    @property
    def unrolls(self) -> bool: ...
    def solve(self, problem: Problem) -> Solution: ...
    def for_kind(self, kind: str) -> "Designer": ...
    def before_rounding(self) -> "Designer": ...
    def takes_population(self, problem: Problem) -> bool: ...
    def objective_pull(self, problem: Problem, theta: Tensor) -> Tensor: ...
    def parameters(self) -> Iterator[nn.Parameter]: ...
    def named_parameters(self) -> Iterator[tuple[str, nn.Parameter]]: ...
    def requires_grad_(self, requires_grad: bool) -> Any: ...


def design(solver: Designer, problem: Problem) -> Solution:
    if needs_rounding(solver, problem.surface):
        return rounded(solver, problem, cast(DiscreteSurface, problem.surface), Rounding())
    return _keeping_start(solver, partial(_with_help, solver), problem, problem.surface)


def rounded(solver: Designer, problem: Problem, states: DiscreteSurface, how: Rounding) -> Solution:
    """The solver's design, rounded. Bits and tables of states both take this route."""
    solve = partial(how.solve, partial(_with_help, solver), states=states, backend=_backend(solver))
    return _keeping_start(solver.before_rounding(), solve, problem, states)


def needs_rounding(solver: Designer, surface: Surface) -> bool:
    """Whether the solver's design is then rounded to states, which adds an entry to its history."""
    return isinstance(surface, DiscreteSurface) and not solver.any_states


def is_rounded(solver: Designer, surface: Surface) -> bool:
    """Whether the last entry of its history follows a rounding, to bits or to a table of states."""
    return solver.before_rounding() is not solver or needs_rounding(solver, surface)


def _keeping_start(
    solver: Designer, solve: Callable[[Problem], Solution], problem: Problem, surface: Surface
) -> Solution:
    if not (solver.keeps_warm_start and problem.warm):
        return solve(problem)
    return not_under_start(solve, problem, surface, _backend(solver))


def _backend(solver: Designer) -> str:
    return getattr(solver.before_rounding(), "backend", "auto")


def restated_for(solver: Designer, problem: Problem) -> Restated | None:
    """The easier problem. A reference gets none, nor does rounding, whose grid lies in θ itself."""
    if solver.optimises and solver.before_rounding() is solver:
        return problem.surface.restated(problem.channels)
    return None


def _with_help(solver: Designer, problem: Problem, known: Designs | None = None) -> Solution:
    """The best of the solver's usual run, and of runs from its designs for simpler surfaces.

    Where the channel is linear in θ, such a run is made only if that design is ahead.

    Args:
        known: the designs already made on these links, by the shape of their setting. Groups of
            two sizes may both hold groups of a third.
    """
    found, known = _solve_restated(solver, problem), {} if known is None else known
    if problem.warm or not solver.keeps_warm_start:
        return found
    for simpler in problem.surface.simpler(problem.channels):
        shared = known if simpler.links is problem.channels else {}
        if (name := simpler.surface.setting_set(simpler.links.elements).shape) not in shared:
            easier = problem.on(simpler.links, simpler.surface, None)
            shared[name] = _with_help(solver, easier, shared)
        simple = shared[name]
        is_tried = (simple.se > found.se) | (not problem.is_linear)
        if not has_values(is_tried) or is_tried.any():
            again = _from_design(solver, problem, simpler.outward(simple.theta), simple.precoder)
            found = per_sample(is_tried & (again.se > found.se), again, found)
    return found


def _from_design(solver: Designer, problem: Problem, theta: Tensor, precoder: Tensor) -> Solution:
    problem = problem.continued(theta, precoder)._replace(theta0=theta, warm=True)
    theta, modes = Point.at(problem, theta)
    return better_of(Solution.at(problem, theta, near=modes), _solve_restated(solver, problem))


def _solve_restated(solver: Designer, problem: Problem) -> Solution:
    if (easier := restated_for(solver, problem)) is None:
        return solver.solve(problem)
    start = easier.inward(problem.theta0) if problem.warm else None
    found = solver.solve(problem.on(easier.links, easier.surface, start))
    theta = easier.outward(found.theta)
    se = problem.score(theta, found.precoder).to(found.se.dtype)
    return found._replace(theta=theta, se=se).ending_at_its_rate()
