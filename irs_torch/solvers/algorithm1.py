"""Algorithm 1 of Li, Wang, Lian and Chen (arXiv:2510.26279), and nothing else.

The numbers in the comments are those of the paper's equations. A channel here carries the factor
√C, with C = P / (σ² Ms), so S = I + C H G Gᴴ Hᴴ is written I + (H G)(H G)ᴴ.
"""

import math
from typing import NamedTuple, cast

import torch
from torch import Tensor

from irs_torch.checks import check_number
from irs_torch.numerics.eigen import Spectrum
from irs_torch.numerics.linalg import identity_like, unit_phase
from irs_torch.problems import Problem
from irs_torch.problems.waterfilling import Modes
from irs_torch.solvers.iterative import IterativeSolver


class Variables(NamedTuple):
    """θ, the water-filled modes of H(θ), the θ before it, Y and Z."""

    theta: Tensor
    modes: Modes
    previous: Tensor
    y: Tensor
    z: Tensor


def iteration(problem: Problem, now: Variables, tau: Tensor, rho: Tensor, t: Tensor) -> Variables:
    # fmt: off
    theta, modes, previous, _, z = now
    g = modes.beams()                                     # (7)  G water-fills H(θ)
    hg = modes.channel @ g
    s = received_covariance(hg)                           #      S = I + C H G Gᴴ Hᴴ
    e = y_excess(Spectrum.of(shifted := s - z), rho)      # (10) E = Y − (S − Z)
    gradient = -problem.pull(2 * e @ hg @ g.mH)           #      ∇, the gradient in θ
    omega = theta + t * (theta - previous)                # (12)
    xi = omega - gradient * tau.reciprocal()              # (14)
    new = unit_phase(xi, theta)                           # (15)
    modes = _water_filled(problem, new)                   #      H at the new θ
    z = e + (s - received_covariance(modes.channel @ g))  # (5d) Z + Y − S, at the new θ
    return Variables(new, modes, theta, shifted + e, z)
    # fmt: on


def y_excess(shifted: Spectrum, rho: Tensor) -> Tensor:
    """Y − (S − Z). Y gives each eigenvalue λ of S − Z the value (λ + √(λ² + 4/ρ)) / 2.

    S is about 1e4 and this excess about 1e-4, so subtracting would cancel every digit.
    """
    values, positive = shifted.values, shifted.values > 0
    root = (values.square() + 4 / rho).sqrt()
    outer = root + torch.where(positive, values, -values)
    excess = torch.where(positive, 2 / (rho * outer), outer / 2)
    return shifted.function(excess, lambda: -excess / root)


def received_covariance(received: Tensor) -> Tensor:
    signal = received @ received.mH
    return signal + identity_like(signal)


def nesterov_momentum(layers: int) -> list[float]:
    """tₖ of equation (13)."""
    d, momentum = 0.0, []
    for _ in range(layers):
        d = (1 + math.sqrt(1 + 4 * d * d)) / 2
        momentum.append((d - 1) / d)
    return momentum


def _water_filled(problem: Problem, theta: Tensor) -> Modes:
    return cast(Modes, problem.modes(theta))


class Algorithm1(IterativeSolver[Variables]):
    """The published algorithm alone. :class:`ADMMAPG` runs the same iteration, and can learn.

    Args:
        iterations: K, the number of iterations.
        tau: τ, the inverse of the step size on θ.
        rho: ρ, the penalty of ADMM.
    """

    def __init__(self, iterations: int = 100, tau: float = 1e-3, rho: float = 1.0) -> None:
        super().__init__(iterations)
        self.tau = check_number("tau", tau, positive=True)
        self.rho = check_number("rho", rho, positive=True)

    def init(self, problem: Problem) -> Variables:
        modes = _water_filled(problem, theta := problem.theta0)
        s = received_covariance(modes.channel @ modes.beams())
        return Variables(theta, modes, theta, y=s, z=torch.zeros_like(s))

    def step(self, problem: Problem, state: Variables, k: int) -> Variables:
        constants = self.tau, self.rho, nesterov_momentum(k + 1)[k]
        return iteration(problem, state, *state.z.real.new_tensor(constants))
