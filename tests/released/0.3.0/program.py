"""A user's program for 0.3.0. That release wrote weights.pt, and printed program.json."""

import io
import json
from contextlib import redirect_stdout
from pathlib import Path

import torch

import irs_torch as irs
from irs_torch.cli import main
from irs_torch.surfaces.base import IDEAL

POWER = 10.0
scenario = irs.RicianScenario(4, 3, 12)
channels = scenario.sample(6, seed=1, dtype=torch.complex128)


class Attenuated(irs.Surface):
    """Every element reflects 80% of the amplitude."""

    def project(self, direction):
        return 0.8 * direction.sgn()

    def frame(self, theta):
        return theta.sgn(), torch.full_like(theta.real, 0.8)

    def controls(self, theta):
        return theta.angle()

    def coefficients(self, controls):
        return 0.8 * torch.exp(1j * controls)

    def spread(self, phases):
        return 0.8 * phases

    def on_grid(self, bits):
        return irs.TabulatedSurface(0.8 * IDEAL.on_grid(bits).states)


class OneStep(irs.Solver):
    channel_kinds, any_surface = None, True

    def solve(self, problem):
        pull = problem.rate_pull(problem.modes(problem.theta0))
        return irs.Solution.at(problem, problem.surface.project(pull.sgn()))


class Climb(irs.IterativeSolver):
    channel_kinds, any_surface = None, True

    def init(self, problem):
        return irs.Point.at(problem, problem.surface.project(problem.theta0))

    def step(self, problem, state, k):
        direction = state.theta.sgn() + 0.5 * problem.rate_pull(state.modes).sgn()
        return irs.Point.at(problem, problem.surface.project(direction.sgn()), state.modes)


def layers():
    model = torch.nn.ModuleDict({"solver": irs.make_solver("unfolded", iterations=4)})
    model.solver.backend = "torch"
    return model, torch.optim.Adam(model.parameters(), 0.02)


def train(model, optimiser, seeds):
    for seed in seeds:
        optimiser.zero_grad()
        (-model.solver(scenario.sample(4, seed, torch.complex128), POWER).se.mean()).backward()
        optimiser.step()


if not Path("weights.pt").exists():
    model, optimiser = layers()
    train(model, optimiser, range(5))
    torch.save({"model": model.state_dict(), "optimiser": optimiser.state_dict()}, "weights.pt")

saved, (model, optimiser) = torch.load("weights.pt"), layers()
model.load_state_dict(saved["model"])
optimiser.load_state_dict(saved["optimiser"])
results = {"model": model.solver(channels, POWER).se.tolist()}
train(model, optimiser, [5, 6])
results["trained further"] = {name: v.flatten().tolist() for name, v in model.state_dict().items()}

band = irs.TappedScenario(3, 2, 8, subcarriers=4).sample(3, seed=2, dtype=torch.complex128)
street = irs.GeometricScenario(elements=16)
cases = {
    "own surface": (channels, POWER, Attenuated()),
    "lossy": (channels, POWER, irs.LossySurface()),
    "table": (channels, POWER, Attenuated().on_grid(2)),
    "wideband": (band, POWER, None),
    "geometric": (street.sample(3, seed=3, dtype=torch.complex128), street.power, None),
}
solvers = {
    "unfolded": irs.make_solver("unfolded", backend="torch"),
    "lbfgs": irs.make_solver("lbfgs", iterations=5),
    "one step": OneStep(),
    "climb": Climb(5, keep_best=True),
}
users = irs.MultiUserScenario(4, 1, 12, users=3).sample(16, seed=4, dtype=torch.complex128)
with torch.no_grad():
    for case, (links, power, surface) in cases.items():
        results[case] = {
            name: solver(links, power, surface=surface).se.tolist()
            for name, solver in solvers.items()
        }
    results["several users"] = {
        name: solver(users, POWER, weights=[1.0, 2.0, 1.0]).se.tolist()
        for name, solver in (solvers | {"lbfgs": irs.make_solver("lbfgs", iterations=30)}).items()
    }

power = torch.tensor(POWER, dtype=torch.float64, requires_grad=True)
irs.make_solver("unfolded", gradient="implicit", backend="torch")(band, power).se.sum().backward()
results["gradient"] = power.grad.item()

irs.save_channels("mine.mat", band)
with redirect_stdout(io.StringIO()) as printed:
    main(["solve", "mine.mat", "--method", "unfolded", "--surface", "lossy", "--json"])
results["solve"] = json.loads(printed.getvalue())
print(json.dumps(results))
