"""The best design for a surface whose setting is already chosen."""

from collections.abc import Sequence

from torch import Tensor

from irs_torch.channels.links import Channels, as_channels
from irs_torch.problems.arguments import as_setting, check_streams
from irs_torch.problems.narrowband import KINDS
from irs_torch.problems.objectives import ObjectiveSpec
from irs_torch.problems.power_limits import PowerLimits
from irs_torch.solvers import fused
from irs_torch.solvers.footprint import check_surface_fits, check_users_fit
from irs_torch.solvers.solution import Solution, delivered
from irs_torch.surfaces.base import Surface, as_surface


def precode(
    channels: Channels,
    theta: Tensor,
    power: Tensor | float,
    noise: Tensor | float = 1.0,
    streams: int | None = None,
    *,
    surface: Surface | None = None,
    weights: Tensor | Sequence[float] | None = None,
    objective: ObjectiveSpec = None,
    limits: PowerLimits | None = None,
) -> Solution:
    """The design with the best precoder for a given θ, such as one that was measured.

    θ is taken as it is, so zeros mean no surface. Only an active surface scales it, to fit its
    budget. The other arguments are those of a solver's call.

    Args:
        theta: reflection coefficients ``[..., Mi]``, or a setting in the surface's own shape.

    Example:
        >>> import torch
        >>> from irs_torch import load_scenario, precode
        >>> channels = load_scenario("small").sample(8, seed=0)
        >>> no_surface = precode(channels, torch.zeros(10, dtype=torch.complex64), power=10.0)
        >>> no_surface.precoder.shape
        torch.Size([8, 16, 4])
    """
    channels, surface = as_channels(channels), as_surface(surface)
    theta = as_setting("theta", theta, channels, surface.setting_set(channels.elements))
    levels = power, noise, check_streams(channels, streams), weights
    problem = KINDS[channels.kind].assemble(channels, *levels, {"theta": theta}, surface=surface)
    problem = problem.aimed_at(objective, power).limited_to(limits)
    check_users_fit(problem)
    check_surface_fits(problem, moves=False)
    return delivered(fused.precoded(problem, problem.theta0), problem, power)
