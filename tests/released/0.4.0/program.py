"""A user's program for 0.4.0. That release wrote the files that it loads, and program.json."""

import io
import json
from contextlib import redirect_stdout
from pathlib import Path

import torch

import irs_torch as irs
from irs_torch.cli import main

POWER, DOUBLE = 10.0, torch.complex128
link, cell = irs.RicianScenario(3, 2, 8), irs.MultiUserScenario(3, 1, 8, users=2)
channels, users = link.sample(4, 1, DOUBLE), cell.sample(16, 2, DOUBLE)
field = irs.load_scenario("pilots", transmit_antennas=2, elements=4, users=2)


class Echo(irs.Surface):
    """A tenth of each element's wave leaves by its neighbour too."""

    def channel(self, links, theta):
        outgoing = theta.unsqueeze(-1) * links.incident
        return links.received(outgoing + 0.1 * outgoing.roll(1, -2))


def layers():
    solver = irs.make_solver("unfolded", iterations=3, backend="torch", gradient="smoothed")
    return solver, torch.optim.Adam(solver.parameters(), 0.02)


def train(solver, optimiser, seeds):
    for seed in seeds:
        torch.manual_seed(seed)
        optimiser.zero_grad()
        (-solver(link.sample(4, seed, DOUBLE), POWER).se.mean()).backward()
        optimiser.step()


if not Path("weights.pt").exists():
    solver, optimiser = layers()
    train(solver, optimiser, range(3))
    torch.save({"model": solver.state_dict(), "optimiser": optimiser.state_dict()}, "weights.pt")
    for name, options in {"lmmse": {}, "mixture": {"components": 3, "rank": 2}}.items():
        fitted = irs.make_estimator(name, **options).fit(field.sample(128, seed=3))
        irs.save_pretrained(f"{name}.safetensors", fitted)

saved, (solver, optimiser) = torch.load("weights.pt"), layers()
solver.load_state_dict(saved["model"])
optimiser.load_state_dict(saved["optimiser"])
results = {"model": solver(channels, POWER).se.tolist()}
train(solver, optimiser, [3])
results["trained further"] = {name: v.flatten().tolist() for name, v in solver.state_dict().items()}

solvers = {
    "unfolded": irs.make_solver("unfolded", backend="torch").requires_grad_(False),
    "lbfgs": irs.make_solver("lbfgs", iterations=10),
}
cascades = channels.cascaded()
results["cascaded"] = {name: solve(cascades, POWER).se.tolist() for name, solve in solvers.items()}
cases = {
    "connected": (channels, irs.ConnectedSurface(4)),
    "star": (users, irs.StarSurface([0, 1], phases="quadrature")),
    "own physics": (channels, Echo()),
}
results["may improve"] = {
    case: {
        name: solve(links, POWER, surface=surface).se.tolist() for name, solve in solvers.items()
    }
    for case, (links, surface) in cases.items()
}

# On these two surfaces, only the rate of a given design is kept.
weak = irs.RicianScenario(3, 2, 8, gain_db=(-60, -30, -30)).sample(4, 1, DOUBLE)
theta, precoder, *_ = irs.make_solver("admm-apg", iterations=2)(weak, 1e6)
coupled, converted = irs.CoupledSurface.from_impedances(
    irs.dipole_impedances(1, 8, 0.25), *(100 * hop for hop in weak)
)
active = irs.load_surface({"model": "active", "power": 1e6, "noise": 2.0})
results["given design"] = {
    "coupled": irs.spectral_efficiency(converted, theta, precoder, 1e6, surface=coupled).tolist(),
    "active": irs.spectral_efficiency(weak, 5 * theta, precoder, 1e6, surface=active).tolist(),
}

truth = field.sample(8, 4, DOUBLE)
seen = irs.observe(truth, irs.dft_patterns(5, 4), 0.003, seed=5)
estimators = {name: irs.load_pretrained(f"{name}.safetensors") for name in ("lmmse", "mixture")}
results["estimates"] = {
    name: estimator(seen).cascade.abs().mean((1, 2, 3, 4)).tolist()
    for name, estimator in (estimators | {"ls": irs.make_estimator("ls")}).items()
}
design = solvers["unfolded"](estimators["mixture"](seen), field.power)
design = irs.hedge(design, estimators["mixture"].sample(seen, 8), field.power)
rates = irs.spectral_efficiency(truth, design.theta, design.precoder, field.power)
results["may improve"]["hedged"] = rates.tolist()

irs.save_channels("mine.mat", cascades)
with redirect_stdout(io.StringIO()) as printed:
    main(["solve", "mine.mat", "--method", "unfolded", "--bits", "2", "--json"])
results["solve"] = json.loads(printed.getvalue())
print(json.dumps(results))
