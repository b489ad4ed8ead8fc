"""The fixed τ and ρ with which Algorithm 1 ends highest on given channels."""

import math
from collections.abc import Callable, Iterable, Iterator
from functools import cache
from itertools import product
from typing import NamedTuple, cast

import torch
from torch import Tensor

from irs_torch.channels.links import Channels
from irs_torch.checks import check_count
from irs_torch.problems import Problem
from irs_torch.problems.waterfilling import Modes
from irs_torch.solvers.admm_apg import ADMMAPG
from irs_torch.solvers.gradients import gradient_mode
from irs_torch.solvers.plan import plan
from irs_torch.surfaces.base import Surface

_CHUNK_BYTES = 128 * 2**20
# These are logarithms to base 10. They are multiples of 1/8, so that sums of them are exact.
_FIRST_TAUS = (-3.0, -2.0, -1.5, -1.0, -0.5, 0.0, 0.5, 1.0, 2.0)
_STRIDES = ((0.25, 1.0), (0.125, 0.5))
_NEIGHBOUR = 0.125
_FINALISTS, _CLIMBS, _MOST_MOVES = 3, 2, 12
_LEAST_GAIN = 2e-5


class Constants(NamedTuple):
    """τ and ρ, and the mean SE that they give on the channels that were searched."""

    tau: float
    rho: float
    se: float


class _Place(NamedTuple):
    """log10 of τ over the size of the first gradient at this ρ, and log10 of ρ.

    The gradient's size changes with ρ, so good pairs lie along a line of one ``tau``.
    """

    tau: float
    rho: float


@torch.no_grad()
def search_constants(
    channels: Channels,
    power: Tensor | float,
    noise: Tensor | float = 1.0,
    streams: int | None = None,
    *,
    iterations: int = 10,
    surface: Surface | None = None,
) -> Constants:
    """Find the fixed τ and ρ for ``ADMMAPG(iterations, tau, rho)`` that suit these channels best.

    It tries a coarse grid around the channels' own scale, and then climbs from the best places,
    beyond the grid if need be. A place is judged together with a τ a third higher and a quarter
    lower, so that a plateau beats a lucky peak. That takes about 200 solves; 32 channels suffice.
    The other arguments are those of a solver's call.
    """
    check_count("iterations", iterations)
    problem = Problem.of(channels, power, noise, streams, surface=surface).detach()
    if problem.channels.has_users:
        raise ValueError(
            f"τ and ρ belong to Algorithm 1, which serves one user; for {problem.kind} channels, "
            "use unfolded or lbfgs"
        )
    if not problem.batch_shape.numel():
        raise ValueError("the search for τ and ρ needs at least one channel; the batch is empty")
    landscape = _Landscape(problem, iterations)
    rows = [[_Place(tau, rho) for tau in _FIRST_TAUS] for rho in landscape.first_rhos()]
    starts = sorted(map(landscape.best_of, rows), key=landscape.plateau)
    best = max(map(landscape.climb, starts[-_CLIMBS:]), key=landscape.plateau)
    if not math.isfinite(se := landscape.rate(best)):
        raise ValueError(
            "Algorithm 1 overflowed for every τ and ρ; check that the power, the noise and the "
            "gains are in the same units"
        )
    return Constants(*landscape.constants(best), se)


class _Landscape:
    """The mean final rate at each place, which is measured once."""

    def __init__(self, problem: Problem, iterations: int) -> None:
        self.problem, self.solver = problem, ADMMAPG(iterations)
        self.chunk_size = max(1, _CHUNK_BYTES // plan(self.solver, problem).working_bytes)
        self.rate, self._gradient_size = cache(self._rate), cache(self._first_gradient_size)

    def first_rhos(self) -> list[float]:
        """The grid of log10 ρ.

        ρ matters only through ρ s², where s is an eigenvalue of S. So the grid covers 1 / s² for
        every s from 1 to the largest that the surface could give.
        """
        strongest = self._typical(lambda _, modes: (modes.gains * modes.powers).amax(-1))
        lowest = -2 * math.log10(1 + strongest * self.problem.channels.elements) - 2
        rhos = torch.linspace(lowest, 2, 8).nan_to_num(0).clamp_min(-200).round()
        return rhos.unique().tolist()

    def constants(self, place: _Place) -> tuple[float, float]:
        """To three digits, so that what is printed is what was run."""
        tau, rho = self._gradient_size(place.rho) * 10**place.tau, 10**place.rho
        return float(f"{tau:.3g}"), float(f"{rho:.3g}")

    def plateau(self, place: _Place) -> float:
        shifts = (-_NEIGHBOUR, 0, 0, _NEIGHBOUR)
        return sum(self.rate(_Place(place.tau + shift, place.rho)) for shift in shifts) / 4

    def best_of(self, places: Iterable[_Place]) -> _Place:
        """The best place. Judging its neighbours takes more solves, so only the top few get it."""
        return max(sorted(places, key=self.rate)[-_FINALISTS:], key=self.plateau)

    def climb(self, place: _Place) -> _Place:
        for along_tau, along_rho in _STRIDES:
            for _ in range(_MOST_MOVES):
                shifts = product((0, -along_tau, along_tau), (0, -along_rho, along_rho))
                best = self.best_of(_Place(place.tau + tau, place.rho + rho) for tau, rho in shifts)
                if not self.plateau(best) > self.plateau(place) * (1 + _LEAST_GAIN):
                    break
                place = best
        return place

    def _first_gradient_size(self, rho: float) -> float:
        def size(chunk: Problem, modes: Modes) -> Tensor:
            return chunk.pull(modes.ascent(rho=modes.gains.new_tensor(10**rho))).abs().mean(-1)

        return self._typical(size)

    def _typical(self, measure: Callable[[Problem, Modes], Tensor]) -> float:
        """The median at the start, over the samples whose links are not dead."""
        starts = ((each, each.modes(each.surface.project(each.theta0))) for each in self._chunks())
        sizes = torch.cat([measure(each, cast(Modes, modes)).reshape(-1) for each, modes in starts])
        usable = sizes[sizes.isfinite() & (sizes > 0)]
        return usable.median().item() if len(usable) else 1.0

    def _rate(self, place: _Place) -> float:
        solver = self.solver
        solver.tau, solver.rho = self.constants(place)
        try:
            designs = (gradient_mode(solver).solve(solver, chunk) for chunk in self._chunks())
            total = sum(design.se.double().sum().item() for design in designs)
        except torch.linalg.LinAlgError:
            return -math.inf
        return total / self.problem.batch_shape.numel() if math.isfinite(total) else -math.inf

    def _chunks(self) -> Iterator[Problem]:
        for start in range(0, self.problem.batch_shape.numel(), self.chunk_size):
            yield self.problem.select(slice(start, start + self.chunk_size))
