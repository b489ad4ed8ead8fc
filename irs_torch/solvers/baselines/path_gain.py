"""The sum path gain ‖H(θ)‖²_F, and its quadratic form, which SPGM and LADMM maximise by ADMM."""

from abc import abstractmethod
from typing import NamedTuple

import torch
from torch import Tensor

from irs_torch.channels.links import Channels
from irs_torch.checks import check_fits, check_number
from irs_torch.numerics.eigen import eigh
from irs_torch.numerics.linalg import unit_phase
from irs_torch.problems import Problem
from irs_torch.problems.precoding import Precoding
from irs_torch.solvers.gradients import ImplicitGradient
from irs_torch.solvers.iterative import IterativeSolver, State
from irs_torch.solvers.starts import untrapped_start


class PathGainSolver(IterativeSolver[State]):
    """A solver that maximises the sum path gain, and only then water-fills."""

    takes_cascades = True
    # Their θ is not at an optimum of the rate, so the rate's gradient needs the full one of θ.
    implicit_steps = 300

    def objective_pull(self, problem: Problem, theta: Tensor) -> Tensor:
        return problem.pull(problem.channel(theta))


class PathGainLoss(NamedTuple):
    """T = λmax(R) I − R, scaled to λmax(T) = 1, where ‖H‖²_F = xᴴ R x + const for x = [θ, 1].

    R has rank at most Mr Mt + 1, so T is held as a thin eigendecomposition, not as an Mi×Mi matrix.

    Attributes:
        values: T's eigenvalues on the range of R.
        vectors: their eigenvectors, ``[..., Mi + 1, rank]``.
        rest: T's eigenvalue everywhere else.
    """

    values: Tensor
    vectors: Tensor
    rest: Tensor

    @classmethod
    def of(cls, channels: Channels) -> "PathGainLoss":
        links = channels.map(lambda link: link.detach().to(torch.cdouble)).cascaded()
        direct, cascade = links.direct, links.cascade
        batch, elements = channels.batch_shape, channels.elements
        # R = P Pᴴ − ‖H2‖² e eᴴ, where row n of P is path n and e picks the last row, H2's.
        paths = direct.new_zeros(*batch, elements + 1, direct.shape[-2:].numel() + 1)
        paths[..., :-1, :-1] = cascade.flatten(-2)
        paths[..., -1, :-1] = direct.flatten(-2)
        paths[..., -1, -1] = torch.linalg.matrix_norm(direct)
        basis, weights = torch.linalg.qr(paths.conj())
        added, removed = weights[..., :-1], weights[..., -1:]
        gains, rotation = eigh(added @ added.mH - removed @ removed.mH)
        largest = gains[..., -1:].relu()
        span = (largest - gains[..., :1].clamp_max(0)).clamp_min(1e-300)
        dtype, real_dtype = channels.direct.dtype, channels.direct.real.dtype
        return cls(
            ((largest - gains) / span).to(real_dtype),
            (basis @ rotation).to(dtype),
            (largest / span).to(real_dtype),
        )

    def times(self, x: Tensor) -> Tensor:
        """T x."""
        return self._apply(self.values, self.rest, x)

    def shifted_inverse_times(self, shift: float, x: Tensor) -> Tensor:
        """(shift · I + T)⁻¹ x."""
        return self._apply(1 / (shift + self.values), 1 / (shift + self.rest), x)

    def _apply(self, values: Tensor, rest: Tensor, x: Tensor) -> Tensor:
        coordinates = (x.conj().unsqueeze(-2) @ self.vectors).conj() * (values - rest).unsqueeze(-2)
        return rest * x + (coordinates @ self.vectors.mT).squeeze(-2)


class PathGainState(NamedTuple):
    theta: Tensor
    modes: Precoding
    loss: PathGainLoss
    x: Tensor
    dual: Tensor


class PathGainADMM(PathGainSolver[PathGainState]):
    """Minimise xᴴ T x subject to x = u and |uₙ| = 1; then θ = u[:Mi] / u[Mi].

    Args:
        rho: the penalty, relative to λmax(T).
    """

    gradient, unrolls = ImplicitGradient(), False

    def __init__(
        self, iterations: int = 200, rho: float = 1.0, *, tolerance: float | None = None
    ) -> None:
        super().__init__(iterations, tolerance=tolerance)
        self.rho = check_number("rho", rho, positive=True)

    @abstractmethod
    def update(self, state: PathGainState, u: Tensor) -> tuple[Tensor, Tensor]:
        """The next x and dual ν."""

    def working_bytes(self, channels: Channels) -> int:
        paths = (channels.elements + 1) * (channels.direct.shape[-2:].numel() + 1)
        return super().working_bytes(channels) + 5 * 16 * paths

    def init(self, problem: Problem) -> PathGainState:
        channels, count = problem.channels, problem.batch_shape.numel()
        check_fits(
            f"{type(self).__name__} on {count:,} channels with {channels.elements:,} elements",
            count * self.working_bytes(channels),
            "solve fewer at a time",
            problem.theta0.device,
        )
        theta = untrapped_start(problem)
        x = torch.cat([theta, torch.ones_like(theta[..., :1])], -1)
        loss = PathGainLoss.of(channels)
        return PathGainState(theta, problem.modes(theta), loss, x, torch.zeros_like(x))

    def step(self, problem: Problem, state: PathGainState, k: int) -> PathGainState:
        u = unit_phase(self.rho * state.x - state.dual, unit_phase(state.x, 1.0))
        theta = u[..., :-1] * u[..., -1:].conj()
        return PathGainState(theta, problem.modes(theta), state.loss, *self.update(state, u))
