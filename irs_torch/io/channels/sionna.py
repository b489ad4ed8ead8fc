"""Channels from the frequency responses of Sionna RT, which is never imported."""

from typing import Any

import torch
from torch import Tensor

from irs_torch.channels.links import (
    NO_WIDEBAND_USERS,
    Channels,
    MultiUserChannels,
    WidebandChannels,
    as_channels,
)
from irs_torch.checks import as_tensor

_AXES = "[receivers, their antennas, transmitters, their antennas, times, frequencies]"


def from_sionna(direct: Any, to_irs: Any, from_irs: Any, *, multi_user: bool = False) -> Channels:
    """Channels from three results of ``paths.cfr(..., normalize_delays=False)``.

    Each is a complex array or tensor, or a pair of real and imaginary parts, with the axes
    ``[receivers, their antennas, transmitters, their antennas, times, frequencies]``. Receivers
    become the batch, and several times a further batch axis after it. Several frequencies give
    :class:`WidebandChannels`. The elements of several surfaces are joined, in order, as one.

    Args:
        direct: from one transmitter to the receivers; None if that link is blocked.
        to_irs: from that transmitter to the surface, traced as a receiver.
        from_irs: from the surface, traced as a transmitter in the same pose, to the receivers.
        multi_user: serve the receivers together, as the users of :class:`MultiUserChannels`.
    """
    to_irs, from_irs = _response("to_irs", to_irs), _response("from_irs", from_irs)
    if direct is None:
        direct = to_irs.new_zeros(*from_irs.shape[:2], *to_irs.shape[2:])
    links = Channels(_response("direct", direct), to_irs, from_irs)
    _check_agreement(links)
    # To [receivers, times, frequencies, rows, columns].
    links = links._replace(to_irs=to_irs.flatten(0, 1).unsqueeze(0))
    links = links.map(lambda link: link.flatten(2, 3).permute(0, 3, 4, 1, 2))
    times, frequencies = max(link.shape[1] for link in links), links.direct.shape[2]
    if frequencies > 1 and multi_user:
        raise ValueError(NO_WIDEBAND_USERS)
    kind = WidebandChannels if frequencies > 1 else MultiUserChannels if multi_user else Channels
    links = links.map(lambda link: link.squeeze(2).squeeze(1) if times == 1 else link.squeeze(2))
    if multi_user:
        links = links._replace(
            direct=links.direct.movedim(0, -3), from_irs=links.from_irs.movedim(0, -3)
        )
    return as_channels(kind(links.direct, links.to_irs[0], links.from_irs).map(Tensor.contiguous))


def _response(name: str, value: Any) -> Tensor:
    if isinstance(value, tuple | list) and len(value) == 2:
        real, imaginary = (as_tensor(name, part) for part in value)
        if real.is_complex() or not real.is_floating_point() or real.shape != imaginary.shape:
            raise ValueError(f"{name} must come from paths.cfr(); is it the pair of paths.cir()?")
        value = torch.complex(real, imaginary.to(real.dtype))
    response = as_tensor(name, value)
    if response.ndim != 6 or 0 in response.shape or not response.is_complex():
        raise ValueError(
            f"{name} must be the complex result of paths.cfr(), {_AXES}; "
            f"got {response.dtype} of shape {list(response.shape)}"
        )
    return response


def _check_agreement(links: Channels) -> None:
    direct, to_irs, from_irs = (list(link.shape) for link in links)
    found = f"got direct {direct}, to_irs {to_irs} and from_irs {from_irs}, each {_AXES}"
    agreements = {
        "the surface, whose elements receive to_irs and send from_irs": to_irs[:2] == from_irs[2:4],
        "the transmitter": direct[2:4] == to_irs[2:4],
        "the receivers": direct[:2] == from_irs[:2],
        "the frequencies": direct[5] == to_irs[5] == from_irs[5],
        "the times": len({direct[4], to_irs[4], from_irs[4]} - {1}) <= 1,
    }
    for subject, holds in agreements.items():
        if not holds:
            raise ValueError(f"the links disagree about {subject}; {found}")
    if direct[2] > 1:
        raise ValueError(
            f"there are {direct[2]} transmitters; pick one in direct and to_irs, as in h[:, :, :1]"
        )
