"""A coupled surface from its keys: a file with a matrix, an array of dipoles, or the numbers."""

from pathlib import Path
from typing import Any

import numpy as np

from irs_torch.checks import as_tensor, call_with_options, check_choice
from irs_torch.io.readers import read_variables
from irs_torch.io.states.touchstone import is_touchstone, read_scattering
from irs_torch.surfaces.coupled import CoupledSurface, scattering_of
from irs_torch.surfaces.dipoles import dipole_impedances, thin_wire_impedances

_USUAL_OHMS = 50.0


def coupled_surface(settings: dict[str, Any]) -> CoupledSurface:
    """A surface whose elements excite each other. Give its matrix in one of the ways below.

    Keys:
        links: ``ports`` if the links are scattering parameters of the same ports as the matrix, or
            ``uncoupled`` if they were made without coupling. A file's are taken as ``ports``, and a
            scenario's as ``uncoupled``.
    """
    settings = dict(settings)
    links = settings.pop("links", None)
    if len(given := [key for key in _FORMS if key in settings]) != 1:
        raise ValueError(
            "a coupled surface needs one of `scattering: FILE`, `impedances: FILE` and `dipoles`"
        )
    (key,) = given
    form = _FORMS[key]
    if key == "scattering" and is_touchstone(_path(settings[key])):
        form = _touchstone
    return CoupledSurface(call_with_options("this coupled surface", form, settings), links)


def dipoles_as_recorded(settings: dict[str, Any]) -> Any:
    """The matrix by whose hash the folders of sweeps and runs know an array of dipoles."""
    return scattering_of(
        thin_wire_impedances(**settings["dipoles"]), settings.get("z0", _USUAL_OHMS)
    )


def _touchstone(scattering: str, frequency: Any = None, z0: Any = None) -> Any:
    """The scattering matrix from a Touchstone file.

    Args:
        scattering: the file, which has one port for each element.
        frequency: the frequency in hertz at which to read the data. It must be given.
        z0: the reference impedance in ohms to convert the data to; by default that of the file.
    """
    return read_scattering([_path(scattering)], frequency, z0)[0]


def _scattering(scattering: str, variable: str | None = None) -> Any:
    """The scattering matrix from a .mat or .npz file.

    Args:
        scattering: the file.
        variable: the name of the matrix, if the file holds several.
    """
    return _matrix(_path(scattering), variable)


def _impedances(impedances: str, variable: str | None = None, z0: float = _USUAL_OHMS) -> Any:
    """The scattering matrix from the impedances in a .mat or .npz file.

    Args:
        impedances: the file, whose matrix is in ohms.
        variable: the name of the matrix, if the file holds several.
        z0: the reference impedance in ohms, with which impedances become a scattering matrix.
    """
    return scattering_of(_matrix(_path(impedances), variable), z0)


def _dipoles(dipoles: Any, z0: float = _USUAL_OHMS) -> Any:
    """The scattering matrix of an array of dipoles.

    Args:
        dipoles: the arguments of ``dipole_impedances``, such as ``{rows: 8, columns: 8, spacing:
            0.5}``.
        z0: the reference impedance in ohms, with which impedances become a scattering matrix.
    """
    if not isinstance(dipoles, dict):
        raise ValueError("dipoles must be a mapping such as {rows: 8, columns: 8, spacing: 0.5}")
    return scattering_of(call_with_options("dipoles", dipole_impedances, dipoles), z0)


def _numbers(real: Any, imag: Any) -> Any:
    """The scattering matrix as it is written out in the config.

    Args:
        real: its real part, as a list of rows.
        imag: its imaginary part, as a list of rows.
    """
    parts = as_tensor("real", np.asarray(real)), as_tensor("imag", np.asarray(imag))
    if parts[0].shape != parts[1].shape:
        raise ValueError("real and imag must have the same shape")
    return parts[0] + 1j * parts[1]


_FORMS: dict[str, Any] = {
    "scattering": _scattering,
    "impedances": _impedances,
    "dipoles": _dipoles,
    "real": _numbers,
}


def _path(name: Any) -> Path:
    if not isinstance(name, str):
        raise ValueError(f"scattering and impedances each name a file, got {name!r:.40}")
    return Path(name).expanduser()


def _matrix(path: Path, variable: str | None) -> np.ndarray:
    variables = read_variables(path, max_gib=1.0)
    if variable is None:
        shapes = {name: found.array.shape for name, found in variables.arrays.items()}
        square = [name for name, n in shapes.items() if len(n) == 2 and n[0] == n[1] > 1]
        if len(square) != 1:
            raise ValueError(f"name the square matrix of {path} with `variable`; found {variables}")
        (variable,) = square
    check_choice(f"variable of {path}", variable, variables.arrays)
    return variables.arrays[variable].array
