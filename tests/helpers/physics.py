"""One of each surface that has a formula of its own."""

import numpy as np

from irs_torch import ActiveSurface, ConnectedSurface, CoupledSurface, StarSurface, Surface


class Squared(Surface):
    """Physics of a user's own, which is not linear in θ."""

    def channel(self, links, theta):
        return links.effective(theta + 0.3 * theta**2)

    def response(self, theta):
        """The same formula, for the checks in NumPy."""
        return np.diag(theta + 0.3 * theta**2)


def scattering(elements, strength=0.7):
    matrix = np.random.default_rng(0).normal(size=(elements, elements, 2)) @ [1, 1j]
    return strength * (matrix + matrix.T) / np.linalg.norm(matrix + matrix.T, 2)


def surfaces(users=1, elements=6):
    sides = [(user + 1) % 2 for user in range(users)]
    return {
        "groups": ConnectedSurface(3, reciprocal=False),
        "reciprocal": ConnectedSurface(elements),
        "star": StarSurface(sides),
        "quadrature": StarSurface(sides, "quadrature"),
        "coupled": CoupledSurface(scattering(elements)),
        "active": ActiveSurface(40.0, 0.3),
        "own": Squared(),
    }
