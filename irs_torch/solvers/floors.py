"""Designs that a solver must not end under: its warm start, and one user served alone."""

from collections.abc import Callable

from torch import Tensor

from irs_torch.numerics.linalg import squared_magnitude, unit_phase
from irs_torch.numerics.samples import aligned, per_sample, untied
from irs_torch.problems import MultiUserProblem, Problem
from irs_torch.problems.multi_user import CLEAR_GAIN
from irs_torch.solvers.solution import Point, Solution
from irs_torch.solvers.starts import scattered_phases
from irs_torch.surfaces.base import IDEAL, Surface

# How often θ is turned to one user's pull. Serving one user alone wins mostly under a line of
# sight, where a single turn already finds the best θ.
LONE_ALIGNMENTS = 2


def not_under_start(
    solve: Callable[[Problem], Solution], problem: Problem, surface: Surface
) -> Solution:
    """``solve(problem)``, or the warm start as ``surface`` can take it, whichever is better."""
    if not problem.warm:
        return solve(problem)
    theta = problem.theta0
    if problem.has_phases and not surface.is_ideal:
        given = surface.project(theta.detach()) if problem.given is None else problem.given
        theta = surface.coefficients(surface.controls(given)).to(theta.dtype)
    start = Solution.at(problem, theta)
    if (precoder := problem.given_precoder) is not None:
        theta = problem.within_budget(theta, precoder := _within_power(problem, precoder))
        pair = Solution._of(theta, precoder, problem.score(theta, precoder), None)
        start = per_sample(pair.se > start.se, pair, start)
    return better_of(start, solve(problem.around(start.theta, start.precoder)))


def better_of(start: Solution, found: Solution) -> Solution:
    """The design that was found from a start, or that start with the same history."""
    kept = start._replace(history=found.history).ending_at_its_rate()
    return per_sample(start.se > found.se, kept, found)


def _within_power(problem: Problem, precoder: Tensor) -> Tensor:
    """A precoder for each sample, lowered if it passes the transmitter's power."""
    batch, axes = problem.batch_shape, len(problem.channels.layouts[0])
    precoder = precoder.expand(*batch, *precoder.shape[-axes:])
    power = squared_magnitude(precoder).flatten(len(batch)).mean(-1)
    return precoder * aligned((power * precoder.shape[-2]).clamp_min(1).rsqrt(), precoder)


def not_under_one_user(problem: Problem, point: Point) -> Point:
    """The point, or else the best user served alone with a θ of its own, if that is better.

    Where the surface passes on only one beam, that is the optimum. A solver cannot reach it in
    small steps once it has turned the beam to another user.
    """
    is_usual = problem.has_phases and problem.surface.has_usual_channel
    if not isinstance(problem, MultiUserProblem) or problem.is_restart or not is_usual:
        return point
    weights, direction = problem.user_weights, scattered_phases(problem.theta0).unsqueeze(-2)
    each = Problem(
        problem.channels.apart(),
        problem.scale.unsqueeze(-3),
        problem.streams,
        direction.expand(*weights.shape, -1),
        warm=True,
        surface=IDEAL,  # torch.compile cannot trace the default
    )
    theta = problem.surface.project(direction)
    for _ in range(LONE_ALIGNMENTS):
        direction = unit_phase(each.rate_pull(each.modes(theta), equal_share=1.0), direction)
        theta = problem.surface.project(direction)
    best = untied(weights * each.modes(theta).rate).argmax(-1, keepdim=True)
    theta = theta.take_along_dim(best.unsqueeze(-1), -2).squeeze(-2)
    alone = Point(theta, problem.serving_only(theta, point.modes, best))
    return per_sample(alone.modes.rate > point.modes.rate * (1 + CLEAR_GAIN), alone, point)
