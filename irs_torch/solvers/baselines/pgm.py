"""The projected gradient method (Perović, Tran, Di Renzo and Flanagan, 2021)."""

import math
from typing import NamedTuple, cast

import torch
from torch import Tensor

from irs_torch.channels.links import Channels
from irs_torch.numerics.eigen import Spectrum, eigenvalues
from irs_torch.numerics.linalg import safe_sqrt, squared_magnitude, unit_phase
from irs_torch.numerics.samples import per_sample
from irs_torch.problems import Problem
from irs_torch.problems.precoding import Precoding
from irs_torch.problems.waterfilling import NULL_MODE, Modes, pour
from irs_torch.solvers.gradients import ImplicitGradient
from irs_torch.solvers.iterative import IterativeSolver
from irs_torch.solvers.starts import untrapped_start

FIRST_STEP, SMALLEST_STEP, SUFFICIENT_GAIN = 1e4, 1e-4, 1e-5
# The authors' c is about 10 on their own channels, and is trusted only in this range.
LEAST_BALANCE, MOST_BALANCE = 9, 1000
# Above this received SNR, rounding in H Q Hᴴ shows beside I, and spoils a Cholesky factor.
_CHOLESKY_SNR = 1e9
# Keeps the step in Q finite where nothing is received.
_LEAST_SNR = 1e-12


class PGMState(NamedTuple):
    """The authors' variables with c divided out, so |θₙ| = 1 and tr Q = Ms.

    Attributes:
        beams: B with Q = B Bᴴ. Q soon has low rank, and then no Mt×Mt matrix is decomposed.
        rate: the rate of (θ, Q), which is the authors' trace; ``modes.rate`` is water-filled.
        step: μ, which only shrinks.
        balance: the authors' scaling c between the two gradients.
        covariance_scale: the step in Q is μ times this, as that in θ is μ c².
    """

    theta: Tensor
    modes: Precoding
    beams: Tensor
    rate: Tensor
    step: Tensor
    balance: Tensor
    covariance_scale: Tensor


class _Ascent(NamedTuple):
    """A flat batch of points, each with its gradients: Fᴴ F in Q, and ``pull`` in θ."""

    theta: Tensor
    beams: Tensor
    rate: Tensor
    balance: Tensor
    covariance_scale: Tensor
    factor: Tensor
    pull: Tensor


class PGM(IterativeSolver[PGMState]):
    """Joint gradient ascent in θ and the covariance Q, with a backtracking step per sample.

    The power is taken into the channels, so the result does not depend on units; at a power
    of 1 these are the authors' iterates. Their method has no cap on streams, and a gradient step
    barely turns a Q of capped rank, so with Ms < min(Mt, Mr) Q is water-filled instead.
    """

    gradient, unrolls = ImplicitGradient(), False

    takes_cascades = True

    def __init__(self, iterations: int = 200, *, tolerance: float | None = None) -> None:
        super().__init__(iterations, tolerance=tolerance)

    def working_bytes(self, channels: Channels) -> int:
        squares = 6 * channels.transmit_antennas**2 + 3 * channels.receive_antennas**2
        return super().working_bytes(channels) + 16 * squares

    def init(self, problem: Problem) -> PGMState:
        problem = problem._replace(theta0=untrapped_start(problem))
        modes = problem.modes(problem.theta0)
        size = problem.channels.transmit_antennas
        if _is_capped(problem):
            beams = modes.precoder()
        else:
            identity = torch.eye(size, dtype=modes.channel.dtype, device=modes.channel.device)
            beams = (identity * math.sqrt(problem.streams / size)).expand(
                *problem.batch_shape, size, size
            )
        rate = _rate(modes.channel @ beams)
        step = torch.full_like(rate, FIRST_STEP)
        return PGMState(problem.theta0, modes, beams, rate, step, *_scales(problem))

    def step(self, problem: Problem, state: PGMState, k: int) -> PGMState:
        batch = problem.batch_shape
        scales = state.balance, state.covariance_scale
        fields = (state.theta, state.beams, state.rate, *scales, *_gradients(problem, state))
        ascent = _Ascent(*(f.reshape(batch.numel(), *f.shape[len(batch) :]) for f in fields))
        theta, beams, rate, step = (
            field.reshape(batch + field.shape[1:])
            for field in _backtrack(problem.select(slice(None)), ascent, state.step.flatten())
        )
        modes = problem.modes(theta)
        if _is_capped(problem):
            return PGMState(theta, modes, modes.precoder(), modes.rate, step, *scales)
        rank = int((beams != 0).any(-2).reshape(batch.numel(), beams.shape[-1]).any(0).sum())
        beams = beams[..., : max(rank, 1)]
        return PGMState(theta, modes, beams, rate, step, *scales)


def _is_capped(problem: Problem) -> bool:
    return problem.streams < min(problem.channels.direct.shape[-2:])


def _scales(problem: Problem) -> tuple[Tensor, Tensor]:
    """The authors' c = 10 √(‖H2‖₂ / ‖H1 Hm‖₂) and Ms² / c⁴, unless the direct link is weak.

    There their c makes the steps in Q so long that they drive μ down, and θ stalls some percent
    short. At c = 10 √Ms the first step in Q is Newton's at high SNR. Below a received SNR of 1
    the gradient in Q falls with that SNR, so the step is divided by it, or Q would hardly move.
    """
    links = problem.channels.map(Tensor.detach)
    direct = links.direct
    cascade = links._replace(direct=torch.zeros_like(direct)).effective(
        direct.new_ones(problem.channels.elements) if problem.warm else problem.theta0
    )
    published = (10 * (_norm(direct) / _norm(cascade)).nan_to_num().sqrt()).clamp_max(MOST_BALANCE)
    is_weak = (published < LEAST_BALANCE).expand(problem.batch_shape)
    balance = torch.where(is_weak, 10 * math.sqrt(problem.streams), published)
    snr = _norm(problem.channel(problem.theta0).detach()).square().clamp(_LEAST_SNR, 1)
    return balance, problem.streams**2 / balance**4 / torch.where(is_weak, snr, 1.0)


def _norm(link: Tensor) -> Tensor:
    return torch.linalg.matrix_norm(link.to(torch.cdouble), 2)


def _covariance_factor(received: Tensor) -> Tensor:
    """The Cholesky factor of I + H Q Hᴴ."""
    identity = torch.eye(received.shape[-2], dtype=received.dtype, device=received.device)
    return torch.linalg.cholesky_ex(identity + received @ received.mH).L


def _is_strong(received: Tensor) -> Tensor:
    return squared_magnitude(received).sum((-2, -1)) > _CHOLESKY_SNR


def _received_modes(received: Tensor) -> tuple[Tensor, Tensor]:
    """The eigenvalues of H Q Hᴴ, zero where they are rounding error, and its eigenvectors."""
    _, gains, vectors = Spectrum.of(received @ received.mH)
    return gains * (gains > NULL_MODE * gains[..., :1]), vectors


def _rate(received: Tensor) -> Tensor:
    rate = 2 * _covariance_factor(received).diagonal(dim1=-2, dim2=-1).real.log2().sum(-1)
    if (strong := _is_strong(received)).any():
        gains, _ = _received_modes(received)
        return torch.where(strong, gains.log1p().sum(-1) / math.log(2), rate)
    return rate


def _gradients(problem: Problem, state: PGMState) -> tuple[Tensor, Tensor]:
    """F with Fᴴ F = Hᴴ K H, and diag(H1ᴴ K H Q Hmᴴ), for K = (I + H Q Hᴴ)⁻¹."""
    received = state.modes.channel @ state.beams
    lower = _covariance_factor(received)
    factor = torch.linalg.solve_triangular(lower, state.modes.channel, upper=False)
    equalised = torch.cholesky_solve(received, lower)
    if (strong := _is_strong(received)).any():
        by_modes = _equalise_by_modes(cast(Modes, state.modes), received)
        factor, equalised = per_sample(strong, by_modes, (factor, equalised))
    return factor, problem.pull(equalised @ state.beams.mH)


def _equalise_by_modes(modes: Modes, received: Tensor) -> tuple[Tensor, Tensor]:
    """F and K H B, without the null modes, whose rounding error K would not damp."""
    gains, vectors = _received_modes(received)
    rows = vectors.mH @ modes.channel
    carries = squared_magnitude(rows).sum(-1) > NULL_MODE * modes.gram.values[..., :1]
    factor = rows * (carries * (1 + gains).rsqrt()).unsqueeze(-1)
    return factor, (vectors * ((gains > 0) / (1 + gains)).unsqueeze(-2)) @ (vectors.mH @ received)


def _backtrack(problem: Problem, ascent: _Ascent, step: Tensor) -> tuple[Tensor, ...]:
    """θ, B, their rate and μ. Only the samples that fail the test try again, with μ halved."""
    theta, beams = _trial(problem, ascent, step)
    rate = _rate(problem.channel(theta) @ beams)
    outcome = (theta, beams, rate, step)
    failed = _gains_too_little(ascent, theta, beams, rate)
    (retry,) = (failed & (step >= SMALLEST_STEP)).nonzero(as_tuple=True)
    if not len(retry):
        return outcome
    retried = _backtrack(
        problem.select(retry), _Ascent(*(field[retry] for field in ascent)), step[retry] / 2
    )
    return tuple(old.index_copy(0, retry, new) for old, new in zip(outcome, retried, strict=True))


def _trial(problem: Problem, ascent: _Ascent, step: Tensor) -> tuple[Tensor, Tensor]:
    """Step both variables; project θ onto the circle and Q's eigenvalues onto the simplex."""
    theta_step = (step * ascent.balance**2).to(ascent.theta.real.dtype).unsqueeze(-1)
    theta = unit_phase(ascent.theta + theta_step * ascent.pull, ascent.theta)
    if _is_capped(problem):
        return theta, ascent.beams
    covariance_step = step * ascent.covariance_scale
    stepped = torch.cat(
        [ascent.beams, covariance_step.sqrt()[:, None, None] * ascent.factor.mH], -1
    )
    is_thin = stepped.shape[-1] < stepped.shape[-2]
    _, values, vectors = Spectrum.of(stepped.mH @ stepped if is_thin else stepped @ stepped.mH)
    powers = pour(-values, problem.streams)
    powers = powers * (powers > 1e-12)
    if is_thin:
        vectors, powers = stepped @ vectors, powers / values.clamp_min(1e-12)
    return theta, vectors * safe_sqrt(powers).unsqueeze(-2)


@torch.no_grad()
def _gains_too_little(ascent: _Ascent, theta: Tensor, beams: Tensor, rate: Tensor) -> Tensor:
    """The authors' test: a gain in bits under 1e-5 (‖ΔQ‖₂² + ‖Δθ‖²), in their variables."""
    moved = squared_magnitude(theta - ascent.theta).sum(-1) / ascent.balance**2
    allowed = ((rate - ascent.rate) / SUFFICIENT_GAIN - moved) * ascent.covariance_scale

    def overlap(left: Tensor, right: Tensor) -> Tensor:
        return squared_magnitude(left.mH @ right).sum((-2, -1))

    # The Frobenius norm is cheap and bounds the spectral norm, so it settles most samples.
    old = ascent.beams
    change = (overlap(beams, beams) + overlap(old, old) - 2 * overlap(old, beams)).relu()
    doubtful = (change > allowed) & (change <= allowed * (beams.shape[-1] + old.shape[-1]))
    new, old = beams[doubtful], old[doubtful]
    change[doubtful] = eigenvalues(new @ new.mH - old @ old.mH).abs().amax(-1).square()
    return change > allowed
