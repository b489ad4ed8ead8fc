"""The power that a design delivers across a geometry."""

import math
from typing import Any

import torch
from torch import Tensor

from irs_torch.channels.arrays import as_reals
from irs_torch.channels.geometric import GeometricScenario
from irs_torch.channels.links import Channels, as_channels
from irs_torch.checks import as_complex, as_tensor, warn_if_not_coefficients

_ENTRIES_AT_ONCE = 2**19


def received_power_dbm(
    scenario: GeometricScenario, channels: Channels, theta: Tensor, precoder: Tensor, points: Any
) -> Tensor:
    """What one receive antenna picks up at each of the ``points [..., 3]``, in dBm.

    It is the sum over all streams, users and subcarriers at the scenario's ``power_dbm``, and the
    mean over the scattering on the way to the point. Within a wavelength of an array it is NaN.

    Args:
        scenario: the one that drew the channels. If ``for_surface`` made it for a STAR surface,
            θ has that surface's shape, and points behind it get the transmitted wave.
        channels: the one sample that the design is for, whose ``to_irs`` lights the surface.
    """
    if not isinstance(scenario, GeometricScenario):
        raise ValueError(f"coverage needs a GeometricScenario, got {type(scenario).__name__}")
    sent, outgoing = _radiated(scenario, as_channels(channels), theta, precoder)
    points = as_reals("points", points)
    if points.shape[-1:] != (3,):
        raise ValueError(f"points must have shape [..., 3], got {list(points.shape)}")
    transmitter, surface, receiver, *_ = scenario.layout()
    direct, _, from_irs = scenario.propagation()
    faces = zip((surface, surface.from_behind()), outgoing, strict=False)
    senders = [(direct, transmitter, sent), *((from_irs, *face) for face in faces)]
    frequencies, powers = scenario.frequencies, []
    size = max(1, _ENTRIES_AT_ONCE // (scenario.elements * len(frequencies)))
    for chunk in points.reshape(-1, 3).split(size):
        field = scattered = chunk.new_zeros(())
        for link, source, waves in senders:
            rays = link.rays(source, receiver._replace(points=chunk), scenario.carrier, frequencies)
            field = field + math.sqrt(link.sight) * rays @ waves
            scattered = scattered + (1 - link.sight) * rays.abs().square() @ waves.abs().square()
        nearest = torch.cdist(chunk, torch.cat([transmitter.points, surface.points])).amin(-1)
        power = (field.abs().square() + scattered).mean((0, 2))
        powers.append(power.masked_fill(nearest < scenario.wavelength, math.nan))
    return scenario.power_dbm + 10 * torch.cat(powers).log10().reshape(points.shape[:-1])


def _radiated(
    scenario: GeometricScenario, channels: Channels, theta: Tensor, precoder: Tensor
) -> tuple[Tensor, Tensor]:
    """Each stream as it leaves the antennas, ``[F or U or 1, Mt, Ms]``, and each face's cells."""
    if (held := math.prod(channels.batch_shape)) != 1:
        raise ValueError(f"coverage is that of one design, got {held} channels; use select(index)")
    shapes = [
        tuple(link.shape[-len(axes) :])
        for link, axes in zip(channels, channels.layouts, strict=True)
    ]
    if type(channels) is not scenario.channel_class or shapes != scenario._shapes():
        raise ValueError("the channels are not of this scenario: their kind or sizes differ")
    like = channels.to_irs.to("cpu", torch.complex128)
    warn_if_not_coefficients("theta", as_tensor("theta", theta))
    setting = ({"sides": 2} if scenario._served_sides else {}) | {"Mi": channels.elements}
    theta = as_complex("theta", theta, like, setting)
    axes = channels.precoder_axes()
    precoder = as_complex("precoder", precoder, like, axes)
    if theta.shape[: -len(setting)].numel() != 1 or precoder.shape[: -len(axes)].numel() != 1:
        raise ValueError(
            "coverage is that of one design; give one theta and its precoder. For a STAR "
            "surface, give scenario.for_surface(surface) as the scenario"
        )
    if len(channels.inner_axes) > 1:  # on each subcarrier, all the users' streams side by side
        precoder = precoder.movedim(-3, -2).flatten(-2)
    sent = precoder.reshape(-1, *precoder.shape[-2:])
    incident = like.reshape(-1, *like.shape[-2:]) @ sent
    return sent, theta.reshape(-1, 1, channels.elements, 1) * incident
