"""Channels from the paths or frequency responses of Sionna RT, which is never imported."""

import warnings
from typing import Any

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from irs_torch.channels.links import Channels, as_channels, class_with
from irs_torch.channels.responses import as_offsets, from_paths, subcarrier_offsets
from irs_torch.checks import as_tensor, check_count

_AXES = "[receivers, their antennas, transmitters, their antennas, times, frequencies]"
_WITH_DELAYS = "The gains of paths.cir() must come with their delays, as the pair that it returns."


def from_sionna(
    direct: Any,
    to_irs: Any,
    from_irs: Any,
    *,
    multi_user: bool = False,
    bandwidth: float | None = None,
    subcarriers: int | None = None,
    frequencies: ArrayLike | None = None,
    times: int | None = None,
) -> Channels:
    """Channels from three results of ``paths.cir()`` or ``paths.cfr()``.

    Call either with ``normalize_delays=False``, and pass on all that it returns: of ``cir()``, that
    is the pair of gains and delays. The paths are summed at the carrier, unless a band is given.
    Receivers become the batch, and several times a further batch axis after it. Several frequencies
    give :class:`WidebandChannels`. The elements of several surfaces are joined, in order, as one.

    Args:
        direct: from one transmitter to the receivers; None if that link is blocked.
        to_irs: from that transmitter to the surface, traced as a receiver.
        from_irs: from the surface, traced as a transmitter in the same pose, to the receivers.
        multi_user: serve the receivers together, as users who share one θ, on any band.
        bandwidth: B in hertz, for the paths of ``cir()``.
        subcarriers: F, used with ``bandwidth``. They lie B / F apart, with the carrier at ⌊F/2⌋.
        frequencies: offsets from the carrier in hertz, in place of those two.
        times: the number of time steps. Give it if a warning says that they may be paths.
    """
    offsets = _band(bandwidth, subcarriers, frequencies)
    given = {"to_irs": to_irs, "from_irs": from_irs}
    if direct is not None:
        given["direct"] = direct
    found = {}
    for name, value in given.items():  # a comprehension would shift the warnings' stack level
        found[name] = _response(name, value, offsets)
    to_irs, from_irs = found["to_irs"], found["from_irs"]
    blocked = to_irs.new_zeros(()).expand(*from_irs.shape[:2], *to_irs.shape[2:])
    links = Channels(found.get("direct", blocked), to_irs, from_irs)
    _check_agreement(links)
    steps = max(link.shape[4] for link in links)
    if times is None:
        _warn_if_paths({name: found[name] for name in given if not _is_paths(given[name])})
    elif check_count("times", times) != steps:
        raise ValueError(f"times is {times}, but the links have {steps}, each {_AXES}")
    return _arranged(links, steps, multi_user)


def _arranged(links: Channels, times: int, multi_user: bool) -> Channels:
    # To [receivers, times, frequencies, rows, columns].
    links = links._replace(to_irs=links.to_irs.flatten(0, 1).unsqueeze(0))
    links = links.map(lambda link: link.flatten(2, 3).permute(0, 3, 4, 1, 2))
    kind = class_with(["F"] * (links.direct.shape[2] > 1) + ["U"] * bool(multi_user))
    links = links.map(lambda link: link.squeeze(2).squeeze(1) if times == 1 else link.squeeze(2))
    if multi_user:
        links = links._replace(
            direct=links.direct.movedim(0, -3), from_irs=links.from_irs.movedim(0, -3)
        )
    return as_channels(kind(links.direct, links.to_irs[0], links.from_irs).map(Tensor.contiguous))


def _band(
    bandwidth: float | None, subcarriers: int | None, frequencies: ArrayLike | None
) -> np.ndarray | None:
    if bandwidth is None and subcarriers is None:
        return None if frequencies is None else as_offsets(frequencies)
    if bandwidth is None or subcarriers is None or frequencies is not None:
        raise ValueError("give either bandwidth and subcarriers together, or frequencies alone")
    return subcarrier_offsets(bandwidth, subcarriers)


def _is_pair(value: Any) -> bool:
    return isinstance(value, tuple | list) and len(value) == 2


def _is_paths(value: Any) -> bool:
    """Whether it is a pair of gains and delays. Any other pair is a real and an imaginary part."""
    return _is_pair(value) and len(np.shape(value[1])) < 6


def _response(name: str, value: Any, offsets: np.ndarray | None) -> Tensor:
    if _is_paths(value):
        return _from_paths(name, value[0], value[1], np.zeros(1) if offsets is None else offsets)
    response = _six_axes(name, value)
    if offsets is not None:
        raise ValueError(f"{name} has no delays, so no band can be chosen for it. {_WITH_DELAYS}")
    if not response.numel():
        raise ValueError(f"{name} is empty, of shape {list(response.shape)}. {_WITH_DELAYS}")
    return response


def _six_axes(name: str, value: Any) -> Tensor:
    if _is_pair(value):
        real, imaginary = (as_tensor(name, part) for part in value)
        if not real.is_floating_point() or imaginary.is_complex() or real.shape != imaginary.shape:
            raise ValueError(
                f"{name} is a pair, but neither a real and an imaginary part of one shape, "
                "nor the gains and delays of paths.cir()"
            )
        value = torch.complex(real, imaginary.to(real.dtype))
    array = as_tensor(name, value)
    if array.ndim != 6 or 0 in (*array.shape[:4], array.shape[5]) or not array.is_complex():
        raise ValueError(
            f"{name} must be the complex result of paths.cfr(), {_AXES}, or the pair that "
            f"paths.cir() returns; got {array.dtype} of shape {list(array.shape)}"
        )
    return array


def _from_paths(name: str, gains: Any, delays: Any, offsets: np.ndarray) -> Tensor:
    gains, delays = _six_axes(name, gains), as_tensor(f"the delays of {name}", delays)
    if torch.is_grad_enabled() and (gains.requires_grad or delays.requires_grad):
        raise ValueError(f"no gradient reaches the paths of {name}; pass paths.cfr() for one")
    if delays.ndim == 3:  # a synthetic array, whose antennas share their delays
        delays = delays[:, None, :, None]
    if delays.ndim not in (1, 5):
        raise ValueError(
            f"the delays of {name} must be [receivers, transmitters, paths], or have the first "
            f"five axes of its gains; got {list(delays.shape)}"
        )
    try:
        response = from_paths(
            gains.movedim(4, 5).numpy(force=True), delays.unsqueeze(-2).numpy(force=True), offsets
        )
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None
    if ((delays == 0).unsqueeze(-1) & (gains != 0)).any():
        warnings.warn(
            f"a path of {name} has the delay 0, so the phases between the links are probably "
            "lost; call paths.cir(normalize_delays=False)",
            stacklevel=4,
        )
    return torch.from_numpy(response).to(gains.device)


def _warn_if_paths(responses: dict[str, Tensor]) -> None:
    """Warn of gains from cir(). Their last axis is time, along which no magnitude changes."""
    suspects = [name for name, response in responses.items() if response.shape[4] > 1]
    sizes = (response.detach().abs() for response in responses.values())
    if suspects and all(torch.allclose(size, size[..., :1], rtol=1e-4, atol=0) for size in sizes):
        count = responses[suspects[0]].shape[4]
        warnings.warn(
            f"{suspects[0]} is read as {count} time steps of paths.cfr(), but it may be {count} "
            f"paths. {_WITH_DELAYS} If they are time steps, pass times={count}.",
            stacklevel=3,
        )


def _check_agreement(links: Channels) -> None:
    direct, to_irs, from_irs = (list(link.shape) for link in links)
    found = f"got direct {direct}, to_irs {to_irs} and from_irs {from_irs}, each {_AXES}"
    agreements = {
        "the surface, whose elements receive to_irs and send from_irs": to_irs[:2] == from_irs[2:4],
        "the transmitter": direct[2:4] == to_irs[2:4],
        "the receivers": direct[:2] == from_irs[:2],
        "the frequencies": direct[5] == to_irs[5] == from_irs[5],
    }
    for subject, holds in agreements.items():
        if not holds:
            raise ValueError(f"the links disagree about {subject}; {found}")
    if len({direct[4], to_irs[4], from_irs[4]} - {1}) > 1:
        raise ValueError(f"the links disagree about the times; {found}. {_WITH_DELAYS}")
    if direct[2] > 1:
        raise ValueError(
            f"there are {direct[2]} transmitters; pick one in direct and to_irs, as in h[:, :, :1]"
        )
