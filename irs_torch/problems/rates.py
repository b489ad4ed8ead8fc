"""Scoring a design."""

from typing import Any

from torch import Tensor

from irs_torch.channels.links import Channels, as_channels
from irs_torch.checks import (
    as_complex,
    broadcast_batch,
    check_count,
    check_fits,
    has_values,
)
from irs_torch.numerics.memory import if_out_of_memory
from irs_torch.problems.arguments import as_setting
from irs_torch.problems.narrowband import KINDS, Problem
from irs_torch.problems.objectives import ObjectiveSpec
from irs_torch.surfaces.base import Surface, as_surface

_FEWER = "score fewer channels at a time"


@if_out_of_memory(_FEWER)
def spectral_efficiency(
    channels: Channels,
    theta: Tensor,
    precoder: Tensor,
    power: Tensor | float,
    noise: Tensor | float = 1.0,
    *,
    weights: Any = None,
    surface: Surface | None = None,
) -> Tensor:
    """The rate of a design in bit/s/Hz, ``[...]``.

    It is log2 det(I + P / (σ² Ms) · H G Gᴴ Hᴴ), the paper's equation (2).

    For wideband channels it is the mean over the subcarriers, and for several users the weighted
    sum of :func:`user_rates`. The design is scored as given, so it may be for other channels.

    Args:
        channels: the channels on which to score the design.
        theta: reflection coefficients, ``[..., Mi]``; neither angles nor diag(θ).
        precoder: G, ``[..., Mt, Ms]``, or one for each subcarrier or user.
        power: P, linear; a float or ``[...]``.
        noise: σ², in the same unit; a float or ``[...]``.
        weights: the weights of the users' rates, ``[..., U]``; 1 by default.
        surface: the one that θ is for. It is needed where it changes the channel's formula, as a
            connected, STAR, coupled or active surface does. θ then has that surface's shape.
    """
    problem, precoder = _checked(channels, theta, precoder, power, noise, weights, surface)
    return problem.score(problem.theta0, precoder).to(precoder.real.dtype)


@if_out_of_memory(_FEWER)
def user_rates(
    channels: Channels,
    theta: Tensor,
    precoder: Tensor,
    power: Tensor | float,
    noise: Tensor | float = 1.0,
    *,
    surface: Surface | None = None,
) -> Tensor:
    """Each user's rate in bit/s/Hz, ``[..., U]``, with the others' streams taken for noise.

    The arguments are those of :func:`spectral_efficiency`. A link with one user has U = 1.
    """
    problem, precoder = _checked(channels, theta, precoder, power, noise, None, surface)
    return problem.user_rates(problem.theta0, precoder).to(precoder.real.dtype)


@if_out_of_memory(_FEWER)
def objective_value(
    channels: Channels,
    theta: Tensor,
    precoder: Tensor,
    power: Tensor | float,
    noise: Tensor | float = 1.0,
    *,
    objective: ObjectiveSpec,
    weights: Any = None,
    surface: Surface | None = None,
) -> Tensor:
    """The value of a design for an objective, ``[...]``, as ``Solution.value`` gives it.

    The design is scored as given, so it may be for other channels or another objective. The other
    arguments are those of :func:`spectral_efficiency`.
    """
    problem, precoder = _checked(channels, theta, precoder, power, noise, weights, surface)
    return (
        problem.aimed_at(objective, power).value(problem.theta0, precoder).to(precoder.real.dtype)
    )


def channel_bytes(surface: Surface, links: Channels) -> int:
    """The least memory that a surface's own physics takes to give one channel.

    It is a third of what the surface adds to the usual ``working_bytes``, which has room for a
    backward pass and to spare.
    """
    return max(0, surface.working_bytes(links) - Surface.working_bytes(surface, links)) // 3


def _checked(
    channels: Channels,
    theta: Tensor,
    precoder: Tensor,
    power: Any,
    noise: Any,
    weights: Any,
    surface: Any,
) -> tuple[Problem, Tensor]:
    """The problem, whose ``theta0`` is the design's θ, and the precoder."""
    channels, surface = as_channels(channels), as_surface(surface)
    like = channels.direct
    theta = as_setting("theta", theta, channels, surface.setting_set(channels.elements))
    axes = channels.precoder_axes()
    precoder = as_complex("precoder", precoder, like, axes)
    streams = check_count("the precoder's number of columns", precoder.shape[-1])
    problem = KINDS[channels.kind].assemble(
        channels, power, noise, streams, weights, {"theta": theta}, surface=surface
    )
    others = {"the other arguments": problem.batch_shape}
    broadcast_batch(precoder=precoder.shape[: -len(axes)], **others)
    if not surface.has_usual_channel and has_values(theta):
        count = problem.batch_shape.numel()
        check_fits(
            f"scoring {type(surface).__name__} with {channels.elements:,} elements "
            f"in a batch of {count:,}",
            count * channel_bytes(surface, problem.channels),
            _FEWER,
            like.device,
        )
    return problem, precoder
