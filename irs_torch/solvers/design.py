"""The work around a solver's own in every call.

It keeps a warm start that the solver did not beat, rounds to a discrete surface's states, and lets
a surface replace the problem by an easier one with the same optimum.
"""

from collections.abc import Iterator
from functools import partial
from typing import Any, Protocol, cast

from torch import Tensor, nn

from irs_torch.problems import Problem
from irs_torch.solvers.floors import not_under_start
from irs_torch.solvers.rounding import Rounding
from irs_torch.solvers.solution import Solution
from irs_torch.surfaces.base import DiscreteSurface, Surface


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
    if solver.keeps_warm_start:
        return not_under_start(partial(_on_surface, solver), problem, problem.surface)
    return _on_surface(solver, problem)


def needs_rounding(solver: Designer, surface: Surface) -> bool:
    """Whether the solver's design is then rounded to states, which adds an entry to its history."""
    return isinstance(surface, DiscreteSurface) and not solver.any_states


def is_rounded(solver: Designer, surface: Surface) -> bool:
    """Whether the last entry of its history follows a rounding, to bits or to a table of states."""
    return solver.before_rounding() is not solver or needs_rounding(solver, surface)


def _on_surface(solver: Designer, problem: Problem) -> Solution:
    if needs_rounding(solver, problem.surface):
        return Rounding().solve(solver.solve, problem, cast(DiscreteSurface, problem.surface))
    if not solver.optimises or (easier := problem.surface.restated(problem.channels)) is None:
        return solver.solve(problem)
    start = easier.inward(problem.theta0) if problem.warm else None
    inner = problem.on(easier.links, easier.surface, start)
    found = solver.solve(inner)
    theta = easier.outward(found.theta)
    se = problem.score(theta, found.precoder).to(found.se.dtype)
    return found._replace(theta=theta, se=se).ending_at_its_rate()
