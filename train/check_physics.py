"""Check the orders that physics sets among our results, on seeded random settings.

Usage: python train/check_physics.py [--seed N] [--settings N] [--only CHECK ...]

It prints each breach, and exits with 1 if there was one. The tests run the first few settings.
"""

import argparse
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice
from typing import Any, cast

import numpy as np
import random_links as draw
import torch
from numpy_physics import passivity_bound, rate_and_budget, violation

from irs_torch import (
    ActiveSurface,
    ConnectedSurface,
    CoupledSurface,
    IterativeSolver,
    Problem,
    Solution,
    StarSurface,
    Surface,
    make_solver,
)
from irs_torch.numerics.randomness import random_stream
from irs_torch.surfaces.coupled import scattering_of

SAMPLES = 4
# Shares of a rate or a budget. The first allows for single precision. The second is for two runs
# that differ only by rounding, which the iterations magnify, and applies to the mean rate.
ROUNDING, DRIFT = 1e-3, 0.02

Breaches = Iterator[str]


@dataclass(frozen=True)
class Trial:
    """One random setting, and the solver that is checked on it."""

    seed: int
    index: int
    solver: IterativeSolver[Any]
    _known: dict[Any, Any] = field(default_factory=dict)  # the checks share surfaces and designs

    @cached_property
    def link(self) -> draw.Link:
        return draw.physical_link(self.seed, self.index, SAMPLES)

    def drawn(self, surface: Callable[[draw.Link, draw.Stream], Any]) -> Any:
        if surface not in self._known:
            stream = random_stream(self.seed, surface.__name__, self.index)
            self._known[surface] = surface(self.link, stream)
        return self._known[surface]

    def solved(self, surface: Surface | None = None, **changes: Any) -> Solution:
        if changes:
            return self.link._replace(**changes).solved(self.solver, surface)
        if surface not in self._known:
            self._known[surface] = self.link.solved(self.solver, surface)
        return self._known[surface]

    @property
    def active(self) -> ActiveSurface:
        return self.drawn(draw.quiet_active if self.index // 6 % 2 else draw.active)

    def samples(self, *parts: torch.Tensor) -> Iterator[list[Any]]:
        """For each sample, its links and its share of each part, in NumPy and double precision."""
        for k in range(SAMPLES):
            links = [link.numpy().astype(complex) for link in self.link.channels.select(k)]
            yield [links, *(part[k].numpy(force=True).astype(complex) for part in parts)]

    def rated(self, surface: Surface, theta: torch.Tensor, precoder: torch.Tensor) -> np.ndarray:
        """Each sample's rate, and how far it breaks a limit, as two rows."""
        rows, (channels, power, noise, _) = [], self.link
        for links, setting, sent in self.samples(theta, precoder):
            rate, spent = rate_and_budget(
                surface, channels.kind, links, setting, sent, power, noise
            )
            used = (abs(sent) ** 2).sum((-2, -1)).mean() / sent.shape[-1]
            rows.append((rate, max(violation(surface, setting, spent), used - 1)))
        return np.array(rows).T


def under(what: str, rates: Any, floors: Any, share: float = ROUNDING) -> Breaches:
    rates, floors = np.asarray(rates, float), np.asarray(floors, float)
    if not (rates >= floors * (1 - share)).all():
        yield f"{what}: {100 * (rates / floors).min():.2f}%"


def iterates(trial: Trial) -> Breaches:
    """Every iterate is feasible and reaches the rate that it reports, and so does the design."""
    link, solver = trial.link, cast(Any, trial.solver.for_kind(trial.link.channels.kind))
    for surface in (trial.active, *map(trial.drawn, (draw.connected, draw.star, draw.coupled))):
        problem = Problem.of(link.channels, link.power, link.noise, surface=surface)
        with torch.no_grad():
            states = list(islice(solver.iterate(problem), 21))
        shaped = problem.setting_set.shaped
        designs = [(shaped(s.theta), s.modes.precoder(), s.modes.rate) for s in states]
        for k, (theta, precoder, reported) in enumerate([*designs, trial.solved(surface)[:3]]):
            rates, excess = trial.rated(surface, theta, precoder)
            if excess.max() > ROUNDING:
                yield f"iterate {k} on {surface} breaks a limit by {excess.max():.3g}"
            yield from under(f"iterate {k} on {surface}, of its reported rate", rates, reported)


def active_over_passive(trial: Trial) -> Breaches:
    copied, excess = trial.rated(trial.active, *trial.solved()[:2])
    yield from under("active, of passive", trial.solved(trial.active).se, copied * (excess <= 0))


def larger_groups(trial: Trial) -> Breaches:
    larger = trial.drawn(draw.connected)
    found, size = trial.solved(larger).se, larger.group_size
    for smaller in (each for each in range(1, size) if size % each == 0):
        floors = trial.solved(ConnectedSurface(smaller, larger.reciprocal)).se
        yield from under(f"groups of {size}, of {smaller}", found, floors)


def star_over_reflection(trial: Trial) -> Breaches:
    star, links = cast(StarSurface, trial.drawn(draw.star)), trial.link.channels
    in_front = 1 - torch.tensor(star.sides)[:, None, None]
    if in_front.any():
        front = links._replace(from_irs=links.from_irs * in_front.squeeze(0))
        floors = trial.solved(channels=front).se
        yield from under("STAR, of reflect-only", trial.solved(star).se, floors)


def passivity(trial: Trial) -> Breaches:
    kind, snr = trial.link.channels.kind, trial.link.power / trial.link.noise
    drawn = map(trial.drawn, (draw.connected, draw.star, draw.coupled, draw.dipoles))
    for surface in (None, *drawn):
        bounds = [passivity_bound(surface, kind, links, snr) for (links,) in trial.samples()]
        highest = trial.solved(surface).history.amax(-1)
        yield from under(f"the bound, of {surface or 'ideal'}", bounds, highest)


def units(trial: Trial) -> Breaches:
    """Milliwatts for watts, with 30 dB moved from the receiver's noise into the second hop."""
    link, gain = trial.link, 10**1.5
    links = link.channels
    louder = links._replace(direct=links.direct * gain, from_irs=links.from_irs * gain)
    changes = {"channels": louder, "power": 1e3 * link.power, "noise": 1e6 * link.noise}
    active = replace(trial.active, power=1e3 * trial.active.power, noise=1e3 * trial.active.noise)
    same = [(s, s) for s in map(trial.drawn, (draw.connected, draw.star, draw.coupled))]
    for surface, restated in [(trial.active, active), *same]:
        both = trial.solved(surface).se.mean(), trial.solved(restated, **changes).se.mean()
        yield from under(f"{surface} in other units", min(both), max(both), DRIFT)


def reference_impedance(trial: Trial) -> Breaches:
    stream = random_stream(trial.seed, "dipoles", trial.index)
    impedances = draw.dipole_array(trial.link.channels.elements, stream)
    surfaces = (CoupledSurface(scattering_of(impedances, z0), "uncoupled") for z0 in (50.0, 7.0))
    both = [trial.solved(surface).se.mean() for surface in surfaces]
    yield from under("dipoles at 50 and 7 ohms", min(both), max(both), DRIFT)


CHECKS: dict[str, Callable[[Trial], Breaches]] = {
    check.__name__: check
    for check in (
        iterates,
        active_over_passive,
        larger_groups,
        star_over_reflection,
        passivity,
        units,
        reference_impedance,
    )
}


def main(seed: int, settings: int, names: list[str]) -> int:
    """`unfolded` is checked on every setting, and the slower `lbfgs` on every seventh."""
    solvers: dict[str, Any] = {
        "unfolded": make_solver("unfolded"),
        "lbfgs": make_solver("lbfgs", tolerance=1e-5),
    }
    count = 0
    for index in range(settings):
        for method in list(solvers)[: 1 if index % 7 else 2]:
            trial = Trial(seed, index, solvers[method])
            for breach in (breach for name in names for breach in CHECKS[name](trial)):
                print(
                    f"setting {index}, {trial.link.channels.kind}, {method}: {breach}", flush=True
                )
                count += 1
    print(f"{count} breaches in {settings} settings")
    return count


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=2026)
    parser.add_argument("--settings", type=int, default=300)
    parser.add_argument("--only", nargs="+", choices=CHECKS, default=list(CHECKS))
    flags = parser.parse_args()
    sys.exit(main(flags.seed, flags.settings, flags.only) > 0)
