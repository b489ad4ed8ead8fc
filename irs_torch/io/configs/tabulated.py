"""A table of states from its keys: a file, Touchstone files, or lists that are written out."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from irs_torch.checks import call_with_options
from irs_torch.io.account import give_account
from irs_torch.io.states.columns import Column, in_polar
from irs_torch.io.states.files import read_states, states_in
from irs_torch.io.states.keys import TableKeys
from irs_torch.io.states.touchstone import one_port_paths, read_scattering
from irs_torch.surfaces.tabulated import TabulatedSurface


def tabulated_surface(settings: dict[str, Any], origin: Path | None) -> TabulatedSurface:
    """``origin`` is the file in which the keys were typed, if any."""
    for key, form in _FORMS.items():
        if key in settings:
            return TabulatedSurface(call_with_options(f"a surface with `{key}`", form, settings))
    lists = dict(settings)
    keys = TableKeys(lists.pop("columns", None), lists.pop("rows", None))
    return TabulatedSurface(states_in([_column(*item) for item in lists.items()], keys, origin))


def _table(table: Any, columns: Any = None, rows: Any = None) -> np.ndarray:
    """A table of states in a file. Lists that are named like its columns may stand in its place.

    Args:
        table: a CSV, .mat or .npz file.
        columns: what its columns mean, as in ``{Fase: phase_deg, Nota: ignore}``.
        rows: the value that its rows must have to be used, as in ``{pol: TE}``.
    """
    if not isinstance(table, str):
        raise ValueError(f"table must name a file, got {table!r:.40}")
    return read_states(Path(table), TableKeys(columns, rows))


def _one_ports(touchstone: Any, frequency: Any = None, z0: Any = None, port: Any = None) -> Any:
    """A table of states, each measured as the reflection at one port.

    Args:
        touchstone: one file for each state, as in ``[off.s1p, on.s1p]``.
        frequency: the frequency in hertz at which to read the data. It must be given.
        z0: the reference impedance in ohms to convert the data to; by default that of the file.
        port: which port, counted from 1, if the files have several.
    """
    states = np.ravel(read_scattering(one_port_paths(touchstone), frequency, z0, port))
    give_account(", ".join(touchstone), [f"{in_polar(states)}, at {frequency:.10g} Hz"])
    return states


_FORMS: dict[str, Any] = {"table": _table, "touchstone": _one_ports}


def _column(name: Any, values: Any) -> Column:
    try:
        array = np.asarray(values)
    except ValueError:
        raise ValueError(f"{name!r} must be a list of numbers") from None
    if array.dtype.kind == "U":  # YAML has no complex numbers, so 0.5+0.2j arrives as text
        with suppress(ValueError):
            array = np.char.replace(array, " ", "").astype(complex)
    return Column(str(name), array)
