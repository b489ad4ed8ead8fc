"""A solver as it was written for 0.2.0: that release's module paths, and its own `forward`."""

from irs_torch.rates import spectral_efficiency
from irs_torch.solvers.problem import Problem

from irs_torch import IterativeSolver
from irs_torch.solvers.base import Point
from irs_torch.solvers.lbfgs import rate_pull


class Climb(IterativeSolver):
    def forward(self, channels, power, noise=1.0, streams=None, theta0=None):
        solution = self.solve(Problem.of(channels, power, noise, streams, theta0))
        se = spectral_efficiency(channels, solution.theta, solution.precoder, power, noise)
        return solution._replace(se=se)

    def init(self, problem):
        return Point.at(problem, problem.theta0)

    def step(self, problem, state, k):
        return Point.at(problem, (state.theta + rate_pull(problem, state.modes).sgn()).sgn())
