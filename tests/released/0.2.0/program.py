"""A user's program for 0.2.0. That release wrote weights.pt, and printed program.json."""

import io
import json
from contextlib import redirect_stdout
from pathlib import Path

import torch
from irs_torch.solvers.problem import Problem

import irs_torch as irs
from irs_torch.cli import main
from irs_torch.solvers.base import IterativeSolver, Point, Solution, Solver

POWER = 10.0
scenario = irs.RicianScenario(4, 3, 12)
channels = scenario.sample(6, seed=1, dtype=torch.complex128)


class AlignFirstAntennas(Solver):
    def solve(self, problem):
        direct, to_irs, from_irs = problem.channels
        paths = from_irs[..., 0, :] * to_irs[..., :, 0]
        return Solution.at(problem, (direct[..., 0, :1] * paths.conj()).sgn())


class PathGainAscent(IterativeSolver):
    def init(self, problem):
        return Point.at(problem, problem.theta0)

    def step(self, problem, state, k):
        return Point.at(problem, problem.pull(state.modes.channel).sgn())


class Calibrated(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.phases = torch.nn.Parameter(torch.zeros(12, 1, dtype=torch.float64))
        self.solver = irs.make_solver("unfolded", iterations=4, backend="torch")

    def forward(self, links):
        turned = links._replace(to_irs=links.to_irs * torch.exp(1j * self.phases))
        return self.solver(turned, POWER)


def train(model, optimiser, seeds):
    for seed in seeds:
        optimiser.zero_grad()
        (-model(scenario.sample(4, seed, torch.complex128)).se.mean()).backward()
        optimiser.step()


def few_bit():
    return irs.make_solver("unfolded", bits=2, backend="torch")


if not Path("weights.pt").exists():
    model = Calibrated()
    train(model, torch.optim.Adam(model.parameters(), 0.02), range(5))
    saved = {"model": model, "plain": irs.make_solver("unfolded"), "few-bit": few_bit()}
    torch.save({name: each.state_dict() for name, each in saved.items()}, "weights.pt")

weights, model = torch.load("weights.pt"), Calibrated()
optimiser = torch.optim.SGD(model.parameters(), 0.05)
model.load_state_dict(weights["model"])
results = {"model": model(channels).se.tolist()}
train(model, optimiser, [5, 6])
results["trained further"] = {name: v.flatten().tolist() for name, v in model.state_dict().items()}

solvers = {
    "plain": irs.make_solver("unfolded", backend="torch"),
    "few-bit": few_bit(),
    "aligned": AlignFirstAntennas(),
    "ascent": PathGainAscent(5, keep_best=True),
    "admm-apg": irs.ADMMAPG(5, tau=0.5, backend="torch"),
    "paper-k5": irs.load_pretrained("paper-k5", backend="torch"),
    **{name: irs.make_solver(name, iterations=5) for name in ("lbfgs", "pgm", "spgm", "dsm")},
}
with torch.no_grad():
    for name, solver in solvers.items():
        if name in weights:
            solver.load_state_dict(weights[name])
        results[name] = solver(channels, POWER).se.tolist()
    estimates = irs.estimate_channels(channels, nmse_db=-10, seed=2)
    theta, precoder, _, _ = solvers["plain"](estimates, POWER)
    results["on estimates"] = irs.spectral_efficiency(channels, theta, precoder, POWER).tolist()
    *_, last = solvers["admm-apg"].iterate(Problem.of(channels, POWER))
    results["last state"] = [each.abs().sum().item() for each in (last.g, last.y, last.z)]

irs.save_channels("mine.npz", channels)
with redirect_stdout(io.StringIO()) as printed:
    main(["solve", "mine.npz", "--method", "lbfgs", "--iterations", "5", "--json"])
results["solve"] = json.loads(printed.getvalue())
print(json.dumps(results))
