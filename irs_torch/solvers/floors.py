"""Designs that a solver must not end under: its warm start, and one user served alone."""

from collections.abc import Callable

from irs_torch.numerics.samples import per_sample
from irs_torch.problems import Problem
from irs_torch.solvers import fused
from irs_torch.solvers.solution import Point, Solution
from irs_torch.surfaces.base import Surface


def not_under_start(
    solve: Callable[[Problem], Solution], problem: Problem, surface: Surface, backend: str = "auto"
) -> Solution:
    """``solve(problem)``, or the warm start as ``surface`` can take it, whichever is better."""
    if not problem.warm:
        return solve(problem)
    theta = problem.theta0
    if problem.has_phases and not surface.is_ideal:
        given = surface.project(theta.detach()) if problem.given is None else problem.given
        theta = surface.coefficients(surface.controls(given)).to(theta.dtype)
    start = fused.precoded(problem, theta, backend)
    if (precoder := problem.given_precoder) is not None:
        theta = problem.within_budget(theta, precoder := problem.within_power(precoder))
        pair = Solution._of(theta, precoder, problem.score(theta, precoder), None)
        start = per_sample(pair.se > start.se, pair, start)
    return better_of(start, solve(problem.around(start.theta, start.precoder)))


def better_of(start: Solution, found: Solution) -> Solution:
    """The design that was found from a start, or that start with the same history."""
    kept = start._replace(history=found.history).ending_at_its_rate()
    return per_sample(start.se > found.se, kept, found)


def not_under_one_user(problem: Problem, point: Point) -> Point:
    """The point, or else the best user served alone, if that is better."""
    theta, modes = problem.not_under_one_user(*point)
    return point if modes is point.modes else Point(theta, modes)
