"""Elements with a measured table of states."""

import math
from typing import Any

import numpy as np
import torch
from torch import Tensor

from irs_torch.checks import as_tensor, check_finite
from irs_torch.numerics.linalg import squared_magnitude
from irs_torch.surfaces.base import DiscreteSurface, turns

# A table's magnitudes are often rounded to three or four digits.
LARGEST_GAIN = 1 + 1e-3


class TabulatedSurface(DiscreteSurface):
    """Each element takes one of a list of coefficients, such as a PIN diode's two.

    Args:
        states: complex reflection coefficients of magnitude at most 1. A state's place in the list
            is its control.
    """

    def __init__(self, states: Any) -> None:
        given = as_tensor("states", states).detach()
        if given.ndim != 1 or not len(given):
            raise ValueError(
                f"states must be a list of coefficients, got shape {list(given.shape)}"
            )
        check_finite("states", given, sample_axes=1)
        self.states = given.to("cpu", torch.complex128, copy=True).resolve_conj()
        check_passive(self.states.abs())
        self._corners, self._normals = map(torch.from_numpy, _outline(self.states.numpy()))
        directions = turns(720)
        reach = (directions.conj() * self.project(directions)).real
        self.centre, self.radius = 2 * (reach * directions).mean().item(), reach.mean().item()

    def __repr__(self) -> str:
        return f"TabulatedSurface({len(self.states)} states)"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, TabulatedSurface) and torch.equal(self.states, other.states)

    def __hash__(self) -> int:
        return hash(tuple(self.states.tolist()))

    def project(self, direction: Tensor) -> Tensor:
        angle = direction.detach().angle().double().contiguous()
        corner = torch.searchsorted(self._normals.to(angle.device), angle) % len(self._corners)
        return self._corners.to(direction)[corner]

    def controls(self, theta: Any) -> Tensor:
        """The index of the nearest state."""
        theta = as_tensor("theta", theta).detach().to(torch.complex128)
        states = self.states.to(theta.device)
        parts = theta.reshape(-1, 1).split(max(1, 2**20 // len(states)))
        nearest = [squared_magnitude(part - states).argmin(-1) for part in parts]
        return torch.cat(nearest).reshape(theta.shape)

    def on_grid(self, bits: int) -> DiscreteSurface:
        """At most 2^bits of the states: those that reach farthest in evenly spaced directions."""
        if len(self.states) <= 2**bits:
            return self
        return TabulatedSurface(self.states[self.controls(self.project(turns(2**bits))).unique()])


def check_passive(magnitudes: Tensor) -> None:
    """Refuse a state whose magnitude is over 1."""
    if (gain := magnitudes.max().item()) > LARGEST_GAIN:
        raise ValueError(
            f"state {int(magnitudes.argmax())} has a magnitude of {gain:.4g}, but a "
            "passive element has at most 1; states are complex and linear, not dB or angles"
        )


def _outline(states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The corners of the states' convex hull, and the angles of its edges' normals, ascending.

    A corner is the state that reaches farthest in any direction between its two edges' normals.

    SciPy's hull refuses collinear points, which two states always are.
    """
    points, corners = np.unique(states).tolist(), []
    for side in (points, points[::-1]):
        chain: list[complex] = []
        for point in side:
            while (
                len(chain) > 1
                and ((chain[-1] - chain[-2]).conjugate() * (point - chain[-1])).imag <= 0
            ):
                chain.pop()
            chain.append(point)
        corners += chain[:-1]
    hull = np.array(corners or points)
    normals = (np.angle(np.roll(hull, -1) - hull) + math.pi / 2) % math.tau - math.pi
    order = normals.argsort()
    return hull[order], normals[order]
