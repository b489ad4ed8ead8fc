"""Checks that a design keeps to the constraints. One that broke them could win unfairly."""

from torch import Tensor

from irs_torch.channels.links import Channels
from irs_torch.problems import Problem
from irs_torch.problems.power_limits import PowerLimits
from irs_torch.solvers.solution import Solution
from irs_torch.surfaces.base import IDEAL, Surface

_ROUNDING = 1e-3


def check_feasible(label: str, solution: Solution, surface: Surface) -> None:
    """Refuse a design that amplifies, overspends the power, or ignores the elements' losses."""
    if not surface.has_budget:  # `Solution.at` holds θ to a budget
        _check_passive(label, solution.theta)
    _check_power(label, solution)
    if not surface.is_ideal:  # on the ideal one, a method may reflect less than it could
        _check_on_surface(label, solution, surface)


def within_true_budget(
    solution: Solution,
    channels: Channels,
    power: Tensor | float,
    noise: float = 1.0,
    surface: Surface = IDEAL,
) -> Solution:
    """A design from estimates, with its gains lowered where the true channels would overspend."""
    if not surface.has_budget:
        return solution
    theta, precoder = solution[:2]
    problem = Problem.of(channels, power, noise, precoder.shape[-1], surface=surface)
    return solution._replace(theta=problem.within_budget(theta, precoder))


def check_limits(
    label: str, solution: Solution, channels: Channels, limits: PowerLimits | None
) -> None:
    """Refuse a design in which a group of antennas spends more than its share of the power."""
    usage = None if limits is None else limits.usage(solution.precoder.detach(), channels)
    if usage is not None and not (highest := usage.max().item()) <= 1 + _ROUNDING:
        raise ValueError(
            f"{label} returned a precoder in which a group of antennas spends {highest:.3g} times "
            "its limit; Solution.at(problem, theta) makes a valid one"
        )


def _check_passive(label: str, theta: Tensor) -> None:
    if not (largest := theta.abs().max().item()) <= 1 + _ROUNDING:
        remedy = "Return theta.sgn()"
        if theta.equal(theta.conj()):
            remedy = "It is real; if it holds angles, return torch.exp(1j * angles)"
        raise ValueError(
            f"{label} returned |θ| up to {largest:.3g}, but a passive surface has |θ| ≤ 1. {remedy}"
        )


def _check_power(label: str, solution: Solution) -> None:
    precoder = solution.precoder
    # Subcarriers or users share the power.
    powers = precoder.abs().square().sum((-2, -1)).reshape(*solution.se.shape, -1).mean(-1)
    spent, streams = powers.max().item(), precoder.shape[-1]
    if not spent <= streams * (1 + _ROUNDING):
        raise ValueError(
            f"{label} returned a precoder with ‖G‖² up to {spent:.3g}, over the limit of "
            f"Ms = {streams}; Solution.at(problem, theta) makes a valid one"
        )


def _check_on_surface(label: str, solution: Solution, surface: Surface) -> None:
    theta, count = solution.theta.detach(), solution.se.numel()
    misses = surface.miss(theta).reshape(count, -1).amax(-1) * theta.reshape(count, -1).any(-1)
    if not (miss := misses.max().item()) <= _ROUNDING:
        raise ValueError(
            f"{label} returned a θ that the surface cannot take, off by up to {miss:.3g}; "
            "return problem.surface.project(direction)"
        )
