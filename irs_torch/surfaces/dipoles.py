"""The impedances among the elements of a planar array of thin dipoles."""

import math

import numpy as np
import torch
from torch import Tensor

from irs_torch.checks import check_count, check_number

_FREE_SPACE_OHMS = 376.730313
_MOST_ELEMENTS = 4096


def dipole_impedances(
    rows: int,
    columns: int,
    spacing: float,
    length: float = 0.5,
    radius: float = 0.002,
    self_impedance: float | None = None,
) -> Tensor:
    """The impedance matrix ``[Mi, Mi]`` of a grid of dipoles, in ohms, by the induced-EMF method.

    The dipoles are fed at their centres and carry sinusoidal currents. Those of a row stand side
    by side, and those of a column end to end. Elements are numbered row by row.

    Args:
        rows: the number of rows of dipoles.
        columns: the number of dipoles in each row.
        spacing: the distance between neighbouring centres, in wavelengths.
        length: the length of a dipole, in wavelengths.
        radius: the radius of its wire, in wavelengths.
        self_impedance: a resistance in ohms for the diagonal, as for elements that are matched.
    """
    impedances = thin_wire_impedances(rows, columns, spacing, length, radius, self_impedance)
    if self_impedance is None and torch.linalg.eigvalsh(impedances.real)[0] < 0:
        impedances.real.fill_diagonal_(_resistance(length / 2))
    return impedances


def thin_wire_impedances(
    rows: int,
    columns: int,
    spacing: float,
    length: float = 0.5,
    radius: float = 0.002,
    self_impedance: float | None = None,
) -> Tensor:
    """With each dipole's resistance taken at the surface of its wire, and not on its axis.

    That is lower by a few parts in 100,000, which is enough to let a dense array amplify.
    `dipole_impedances` mends such an array.
    """
    rows, columns = check_count("rows", rows), check_count("columns", columns)
    for name, value in (("spacing", spacing), ("length", length), ("radius", radius)):
        check_number(name, value, positive=True)
    if rows * columns > _MOST_ELEMENTS:
        raise ValueError(f"an array has at most {_MOST_ELEMENTS} dipoles, got {rows * columns}")
    if not 10 * radius <= length <= 0.9:
        raise ValueError(f"length must be from ten radii to 0.9 wavelengths, got {length:g}")
    if spacing < (least := length if rows > 1 else 2 * radius):
        raise ValueError(
            f"the dipoles overlap: spacing must be at least {least:g} wavelengths, got {spacing:g}"
        )
    row, column = np.divmod(np.arange(rows * columns), columns)
    across = spacing * column.astype(float)
    across[0] = radius  # a dipole meets its own field at the surface of its wire
    from_first = _mutual(spacing * row, across, length / 2)
    if self_impedance is not None:
        from_first[0] = check_number("self_impedance", self_impedance, positive=True)
    offsets = abs(row[:, None] - row) * columns + abs(column[:, None] - column)
    return torch.from_numpy(from_first[offsets])


def _mutual(along: np.ndarray, across: np.ndarray, half: float) -> np.ndarray:
    """One dipole's field, integrated against the current of another at the given offset."""
    from scipy.integrate import quad_vec  # slow to load

    def wave(height: np.ndarray) -> np.ndarray:
        distance = np.hypot(across, height)
        return np.exp(-1j * math.tau * distance) / distance

    def reaction(z: float) -> np.ndarray:
        ends = wave(along + z - half) + wave(along + z + half)
        field = ends - 2 * math.cos(math.tau * half) * wave(along + z)
        return field * math.sin(math.tau * (half - abs(z)))

    total = quad_vec(reaction, -half, half, points=[0], epsrel=1e-9)[0]
    return 1j * _FREE_SPACE_OHMS / (4 * math.pi * math.sin(math.tau * half) ** 2) * total


def _resistance(half: float) -> float:
    """The power that a dipole radiates in all directions, for a unit current at its feed."""
    cosines, weights = np.polynomial.legendre.leggauss(32)
    field = np.cos(math.tau * half * cosines) - math.cos(math.tau * half)
    total = float(weights @ (field**2 / (1 - cosines**2)))
    return _FREE_SPACE_OHMS / (math.tau * math.sin(math.tau * half) ** 2) * total
