"""A dispersive surface from its keys: where its states come from, and at which frequencies."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import torch

from irs_torch.channels.responses import subcarrier_offsets
from irs_torch.checks import as_tensor, call_with_options, check_number
from irs_torch.io.account import give_account
from irs_torch.io.states.columns import in_polar
from irs_torch.io.states.files import read_responses
from irs_torch.io.states.keys import TableKeys
from irs_torch.io.states.touchstone import read_one_ports
from irs_torch.surfaces.dispersive import DispersiveSurface
from irs_torch.surfaces.varactor import varactor_states

DISPERSIVE, VARACTOR = "dispersive", "varactor"
STORED_KEYS = {"real", "imag"}
"""The parts of ``states[s, f]``, which is how a file of results holds such a surface."""
_GRID = ("carrier", "bandwidth", "subcarriers")
_LEAST_HERTZ = 1e7  # a lower frequency is surely in GHz or MHz


def band_of(link: Any) -> dict[str, Any]:
    """What a scenario or a source of channels knows of its subcarriers. Narrowband has 0."""
    if (example := getattr(link, "example", None)) is None:
        known = {name: getattr(link, name, None) for name in _GRID}
    else:
        layout = link.opened and link.opened.layout
        known = {"bandwidth": layout and layout.options.bandwidth}
        known["subcarriers"] = example.inner_sizes.get("F")
    return {name: x for name, x in known.items() if x} | {"subcarriers": known["subcarriers"] or 0}


def dispersive_surface(
    model: str, settings: Mapping[str, Any], band: Mapping[str, Any]
) -> DispersiveSurface:
    """``band`` is from :func:`band_of`, or empty if the link is not known."""
    if band.get("subcarriers") == 0:
        raise ValueError(f"a {model} surface needs channels with subcarriers, and these have none")
    if model == DISPERSIVE and settings.keys() == STORED_KEYS:
        real, imag = (
            as_tensor(name, settings[name]).to(torch.cdouble) for name in ("real", "imag")
        )
        if real.shape != imag.shape:
            raise ValueError("real and imag must have one shape, with a row for each state")
        return DispersiveSurface(real + 1j * imag)
    keys = dict(settings)
    grid = {name: value for name in _GRID if (value := keys.pop(name, None)) is not None}
    keys["frequencies"] = _frequencies(keys.get("frequencies"), grid, band)
    form: Any = varactor_states if model == VARACTOR else measured_states
    return DispersiveSurface(call_with_options(f"the {model} surface", form, keys))


def measured_states(
    frequencies: np.ndarray,
    table: Any = None,
    touchstone: Any = None,
    z0: Any = None,
    port: Any = None,
    columns: Any = None,
    rows: Any = None,
) -> np.ndarray:
    """States that were measured or simulated at several frequencies.

    Args:
        frequencies: those of the subcarriers, in hertz.
        table: a CSV, .mat or .npz file with the states at each frequency.
        touchstone: in its place, one file for each state, as in ``[off.s1p, on.s1p]``.
        z0: the reference impedance in ohms to convert those files to; by default their own.
        port: the port of those files whose reflection is the state, counted from 1.
        columns: what the table's columns mean, as in ``{Frequenz: frequency_ghz}``.
        rows: the value that the table's rows must have to be used, as in ``{pol: TE}``.
    """
    if isinstance(table, str) and touchstone is None and z0 is None and port is None:
        responses = read_responses(Path(table), TableKeys(columns, rows))
    elif table is None and touchstone is not None and columns is None and rows is None:
        responses = read_one_ports(touchstone, z0, port)
    else:
        raise ValueError(
            "a dispersive surface needs either `table: FILE`, with optional columns and rows, or "
            "`touchstone: [off.s1p, on.s1p]`, with optional z0 and port"
        )
    states = np.stack([response.at(frequencies) for response in responses])
    middle = len(frequencies) // 2
    used = f"{in_polar(states[:, middle])}, on the subcarrier at {frequencies[middle]:.10g} Hz"
    give_account(table or ", ".join(touchstone), [used])
    return states


def _frequencies(listed: Any, grid: dict[str, Any], band: Mapping[str, Any]) -> np.ndarray:
    """The subcarriers' frequencies, on which the surface's keys and the link must agree."""
    for name, value in grid.items():
        if not np.isclose(check_number(name, value), band.get(name, value), rtol=1e-9, atol=0):
            raise ValueError(
                f"the surface has {name} = {value:.10g}, but the channels have {band[name]:.10g}; "
                "leave it out of the surface's keys"
            )
    known = {**grid, **band}
    if listed is None:
        if missing := [name for name in _GRID if name not in known]:
            raise ValueError(
                f"the subcarriers' frequencies are not known; add {' and '.join(missing)} to the "
                "surface's keys, or list `frequencies` in hertz"
            )
        hertz = known["carrier"] + subcarrier_offsets(known["bandwidth"], known["subcarriers"])
    else:
        hertz = _listed(listed, known)
    if hertz.min() < _LEAST_HERTZ:
        raise ValueError(
            f"a subcarrier is at {hertz.min():g} Hz; frequencies are in hertz and include the "
            "carrier, such as 2.4e9"
        )
    return hertz


def _listed(listed: Any, known: Mapping[str, Any]) -> np.ndarray:
    given = as_tensor("frequencies", listed)
    if given.ndim != 1 or not len(given) or given.is_complex() or not given.isfinite().all():
        raise ValueError("frequencies must list one number in hertz for each subcarrier")
    hertz, count = given.double().numpy(force=True), len(given)
    if count != known.get("subcarriers", count):
        raise ValueError(f"there are {count} frequencies for {known['subcarriers']} subcarriers")
    expected = np.full(count, float(known.get("carrier", hertz[count // 2])))
    if "bandwidth" in known:
        expected += subcarrier_offsets(known["bandwidth"], count)
    else:
        expected += hertz - hertz[count // 2]
    # People type a few digits, and single precision keeps about seven.
    for index in np.flatnonzero(~np.isclose(hertz, expected, rtol=1e-6, atol=0)):
        raise ValueError(
            f"frequencies has {hertz[index]:.10g} Hz for subcarrier {index}, but the carrier and "
            f"the bandwidth put it at {expected[index]:.10g} Hz"
        )
    return hertz
