"""WMMSE with element-wise phase updates.

Guo, Liang, Chen and Larsson, IEEE TWC 19(5), 2020; Pan and others, IEEE TWC 19(8), 2020.
"""

from typing import cast

import torch
from torch import Tensor

from irs_torch.channels.links import Channels
from irs_torch.checks import check_count
from irs_torch.numerics.linalg import (
    cholesky,
    divided_by,
    identity_like,
    small_matmul,
    squared_magnitude,
    trace,
    unit_phase,
)
from irs_torch.problems import MultiUserProblem, Problem
from irs_torch.problems.downlink import Downlink
from irs_torch.problems.precoding import Precoding
from irs_torch.problems.waterfilling import shared_power
from irs_torch.solvers.footprint import interference_bytes, one_user_bytes
from irs_torch.solvers.iterative import IterativeSolver
from irs_torch.solvers.solution import Point, Solution
from irs_torch.solvers.starts import untrapped_start


class WMMSE(IterativeSolver[Point]):
    """Alternate rounds on the precoder with a sweep over the elements. The rate never falls.

    It is slow at high SNR, where θ cannot move without leaking interference through the precoder.
    As published, it starts by spreading the power over the users, and never chooses whom to serve.

    Args:
        iterations: sweeps over the surface.
        rounds: the updates of the precoder after each sweep.
    """

    channel_kinds, any_surface, keeps_warm_start = ("multi-user", "narrowband"), True, True
    takes_cascades = True

    def __init__(
        self, iterations: int = 100, *, rounds: int = 3, tolerance: float | None = None
    ) -> None:
        super().__init__(iterations, tolerance=tolerance)
        self.rounds = check_count("rounds", rounds)

    def working_bytes(self, channels: Channels) -> int:
        return one_user_bytes(channels) + interference_bytes(channels, channels.user_count)

    def solve(self, problem: Problem) -> Solution:
        found = super().solve(_as_users(problem))
        if problem.channels.has_users:
            return found
        return Solution.at(problem, found.theta, found.history).ending_at_its_rate()

    def init(self, problem: Problem) -> Point:
        users = _as_users(problem)
        theta = users.surface.project(untrapped_start(users) * _strongest_direction(users))
        return _point(theta, self._improved(users.downlink(theta, users.modes(theta).precoder())))

    def step(self, problem: Problem, state: Point, k: int) -> Point:
        users, before = _as_users(problem), cast(Downlink, state.modes)
        theta = _sweep(users, state.theta, before)
        return _point(theta, self._improved(Downlink.of(users.channel(theta), *before[1:3])))

    def _improved(self, downlink: Downlink) -> Downlink:
        for _ in range(self.rounds):
            downlink = wmmse_round(downlink)
        return downlink


def wmmse_round(now: Downlink) -> Downlink:
    """Vᵤ ∝ (Σ Hⱼᴴ Aⱼ Hⱼ + Σ tr Aⱼ · I)⁻¹ wᵤ Hᵤᴴ Uᵤ Wᵤ, which needs no search for a multiplier."""
    channel, prices = now.channel, now.prices()
    matrix = channel.flatten(-3, -2).mH @ small_matmul(prices, channel).flatten(-3, -2)
    noise = trace(prices).sum(-1)[..., None, None]
    factor = cholesky(matrix + torch.where(noise > 0, noise, 1.0) * identity_like(matrix))
    targets = small_matmul(now.weights[..., None, None] * now.matched.mH, channel)
    beams = divided_by(targets.flatten(-3, -2), factor).reshape(targets.shape).mH
    return Downlink.of_precoder(channel, now.weights, shared_power(beams))


def _sweep(problem: MultiUserProblem, theta: Tensor, now: Downlink) -> Tensor:
    """Minimise the weighted MSE over each θₙ in turn, with V, U and W fixed.

    The MSE is quadratic in θ, with a negative gradient g and an Mi × Mi matrix Ξ of curvatures. So
    θₙ takes the phase of gₙ + Ξₙₙ θₙ. To avoid forming Ξ, g is worked out from the streams' errors,
    which are updated after each element. V, U and W are as in ``Downlink``.
    """
    links, prices, users = problem.channels, now.prices(), now.beams.shape[-3]
    beams = now.beams.movedim(-3, -2).flatten(-2)
    own = torch.eye(users, dtype=beams.dtype, device=beams.device)[:, None, :, None]
    wanted = (own * (now.weights[..., None, None] * now.matched).unsqueeze(-2)).flatten(-2)
    error = (wanted - small_matmul(prices, now.channel @ beams.unsqueeze(-3))).flatten(-3, -2)
    if not links.has_hops:
        return _sweep_cascade(problem, theta, beams, prices, error)
    rows = links.to_irs.to(beams.dtype) @ beams
    columns = (links.from_irs * problem.amplitude).expand(*now.channel.shape[:-1], -1)
    priced, columns = small_matmul(prices, columns).flatten(-3, -2), columns.flatten(-3, -2).conj()
    curvatures = (columns * priced).real.sum(-2) * squared_magnitude(rows).sum(-1)
    chosen = []
    for old, column, price, row, curvature in zip(
        theta.to(beams.dtype).unbind(-1),
        *(part.unsqueeze(-2).unbind(-1) for part in (columns, priced)),
        rows.unsqueeze(-2).unbind(-3),
        curvatures.unbind(-1),
        strict=True,
    ):
        pull = (column * error * row.conj()).sum((-2, -1)) + curvature * old
        chosen.append(problem.surface.best(pull, -curvature, old))
        error = error - ((chosen[-1] - old)[..., None, None] * price) * row
    return torch.stack(chosen, -1).to(theta.dtype)


def _sweep_cascade(
    problem: MultiUserProblem, theta: Tensor, beams: Tensor, prices: Tensor, error: Tensor
) -> Tensor:
    """The same updates, where each element's path is a whole matrix, not a column times a row."""
    chosen, paths = [], problem.channels.paths(problem.amplitude)
    for old, path in zip(theta.to(beams.dtype).unbind(-1), paths, strict=True):
        heard = (path @ beams.unsqueeze(-3)).expand(*prices.shape[:-1], -1)
        priced, heard = small_matmul(prices, heard).flatten(-3, -2), heard.flatten(-3, -2).conj()
        curvature = (heard * priced).real.sum((-2, -1))
        pull = (heard * error).sum((-2, -1)) + curvature * old
        chosen.append(problem.surface.best(pull, -curvature, old))
        error = error - (chosen[-1] - old)[..., None, None] * priced
    return torch.stack(chosen, -1).to(theta.dtype)


def _strongest_direction(problem: Problem) -> Tensor | float:
    """The direction in which lossy elements reflect most. WMMSE is too slow to get there itself."""
    if problem.warm or problem.surface.is_ideal:
        return 1.0
    options = problem.surface.landmarks().to(problem.theta0)
    strongest = options.gather(0, options.abs().argmax(0, keepdim=True))
    return unit_phase(problem.surface.frame(strongest)[0], 1.0)


def _point(theta: Tensor, downlink: Downlink) -> Point:
    """A `Downlink` has all that the shared loop reads of a precoding, though it has no gradient."""
    return Point(theta, cast(Precoding, downlink))


def _as_users(problem: Problem) -> MultiUserProblem:
    """One user's link is a downlink with one user."""
    if problem.channels.has_users:
        return cast(MultiUserProblem, problem)
    scale, streams, theta0, warm = problem[1:]
    links = problem.channels.as_one_user()
    return MultiUserProblem(links, scale, streams, theta0, warm, problem.surface, scale.new_ones(1))
