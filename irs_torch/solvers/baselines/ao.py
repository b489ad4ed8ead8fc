"""Alternating optimisation (Zhang and Zhang, arXiv:1910.01573)."""

from irs_torch.checks import check_count
from irs_torch.numerics.randomness import random_phases
from irs_torch.numerics.samples import per_sample
from irs_torch.problems import Problem
from irs_torch.solvers.iterative import IterativeSolver
from irs_torch.solvers.solution import Point
from irs_torch.solvers.starts import untrapped_start


class AO(IterativeSolver[Point]):
    """Water-fill, then give each element in turn its best coefficient. The rate never falls.

    On a wideband link, the power is water-filled over all subcarriers, and each element's
    coefficient serves their sum. The paper finds that coefficient inside the unit circle, with a
    convex solver, and scales it at the end. Here it climbs along the circle instead.

    Args:
        iterations: sweeps over the surface.
        starts: without ``theta0``, begin at the best of this many random phase vectors, the same
            for every sample; 0 begins at θ = 1.
        seed: the seed of those vectors.
    """

    channel_kinds, any_surface = ("narrowband", "wideband"), True

    def __init__(
        self,
        iterations: int = 30,
        *,
        starts: int = 100,
        seed: int = 0,
        tolerance: float | None = None,
    ) -> None:
        super().__init__(iterations, tolerance=tolerance)
        self.starts = check_count("starts", starts, minimum=0)
        self.seed = check_count("seed", seed, minimum=0)

    def init(self, problem: Problem) -> Point:
        if problem.warm or not self.starts:
            return Point.at(problem, problem.surface.project(untrapped_start(problem)))
        candidates = (
            Point.at(problem, theta.expand_as(problem.theta0))
            for theta in problem.surface.spread(
                random_phases(self.seed, (self.starts,), problem.theta0)
            )
        )
        best = next(candidates)
        for other in candidates:
            best = per_sample(other.modes.rate > best.modes.rate, other, best)
        return best

    def step(self, problem: Problem, state: Point, k: int) -> Point:
        return Point.at(problem, problem.sweep(*state, problem.surface.best))
