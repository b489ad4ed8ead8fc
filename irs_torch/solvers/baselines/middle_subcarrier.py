"""The usual wideband baseline."""

from torch import Tensor

from irs_torch.problems import Problem
from irs_torch.solvers.base import Solver
from irs_torch.solvers.gradients import ImplicitGradient
from irs_torch.solvers.lbfgs import LBFGS
from irs_torch.solvers.solution import Solution


class MiddleSubcarrier(Solver):
    """θ from L-BFGS on subcarrier ⌊F/2⌋ alone, then water-filling over the whole band.

    Its history is only the final rate, since its iterations see no other subcarrier.
    """

    channel_kinds, any_surface, any_physics = ("narrowband", "wideband"), True, True
    takes_cascades = True
    # This θ is not at an optimum of the band's rate, whose gradient thus needs the full one of θ.
    gradient, unrolls, implicit_steps = ImplicitGradient(), False, 300

    def __init__(self, iterations: int = 200, *, restarts: int = 0, seed: int = 0) -> None:
        super().__init__()
        self.narrowband = LBFGS(iterations, restarts=restarts, seed=seed)

    def solve(self, problem: Problem) -> Solution:
        return Solution.at(problem, self.narrowband.solve(_middle(problem)).theta)

    def objective_pull(self, problem: Problem, theta: Tensor) -> Tensor:
        return super().objective_pull(_middle(problem), theta)


def _middle(problem: Problem) -> Problem:
    links = problem.channels.with_axis("F")
    middle = links.at("F", links.inner_sizes["F"] // 2)
    return Problem(
        middle, problem.scale, problem.streams, problem.theta0, problem.warm, problem.surface
    )
