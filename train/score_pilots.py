"""The results of designs from pilots, and their figure. Times are processor time on one thread.

python train/score_pilots.py [published] [baseline] [links] [choices] [cost]
"""

import resource
import sys
from collections.abc import Sequence
from pathlib import Path
from time import process_time
from typing import Any

import torch
from torch import Tensor

from irs_torch import (
    hedge,
    learn_patterns,
    load_scenario,
    make_estimator,
    make_solver,
    observe,
    random_patterns,
    spectral_efficiency,
)
from irs_torch.experiments.methods import Method, parse_methods
from irs_torch.experiments.sounding import GROUP
from irs_torch.experiments.statistics import mean_interval
from irs_torch.experiments.sweeps.axes import axis_of
from irs_torch.experiments.sweeps.config import Sweep, load_sweep
from irs_torch.experiments.sweeps.points import measure
from irs_torch.experiments.sweeps.run import SweepRun
from irs_torch.reports.plots import Curve, plot_curves
from irs_torch.training import train_patterns

FIGURE = Path(__file__).parents[1] / "docs" / "figures" / "pilots.png"
# Percent of their rate with perfect knowledge, at the sweep's values (Jiang, Cheng and Yu, 2021).
PUBLISHED = {
    "published network, random": [54.5, 67.2, 75.3, 89.3, 96.3, 97.2, 97.2],
    "published LMMSE, random": [52.2, 55.2, 56.5, 61.7, 67.9, 76.7, 84.4],
}
THEIR_RATE = 5.446
COLOURS = ["unfolded", "admm-apg", "pgm", "lbfgs", "random"]
VARIANCE = 10**-1.5 / 3
LINKS: dict[str, tuple[str, dict[str, Any]]] = {
    "published, with carrier phases": ("pilots", {"carrier": 3.5e9, "pilot_snr_db": 15}),
    "geometric": ("geometric", {}),
    "los, 4 × 4, 64 elements": ("los", {"transmit_antennas": 4, "elements": 64}),
    "rayleigh-4x4": ("rayleigh-4x4", {}),
}


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def share(rates: Tensor, known: Tensor) -> tuple[float, float]:
    """The ratio of the means in percent, and its 95% half-width."""
    ratio = rates.mean() / known.mean()
    half_width = mean_interval((rates - ratio * known) / known.mean(), GROUP).half_width
    return 100 * ratio.item(), 100 * half_width.item()


def published() -> None:
    sweep = load_sweep("pilots")
    results: dict[str, Any] = SweepRun(sweep, "runs/pilots", "pilots").finish()
    known, curves = results.pop("perfect knowledge")[0].rates, []
    print(f"With perfect knowledge: {known.mean():.3f} bit/s/Hz")
    row("Pilots", *(pilots := axis_of(sweep).places))
    for label, points in results.items():
        means, halves = zip(*(share(point.rates, known) for point in points), strict=True)
        row(label, *(f"{mean:.1f} ± {half:.1f}" for mean, half in zip(means, halves, strict=True)))
        curves.append(Curve(label, pilots, means, halves))
    for label, theirs in PUBLISHED.items():
        row(label, *theirs)
        curves.append(Curve(label, pilots, theirs, linestyle="--"))
    row("mixture, random, bit/s/Hz", *(f"{p[0][0]:.2f}" for p in results["mixture, random"]))
    row("lmmse, random, bit/s/Hz", *(f"{p[0][0]:.2f}" for p in results["lmmse, random"]))
    for label, theirs in PUBLISHED.items():
        row(f"{label}, bit/s/Hz", *(f"{THEIR_RATE * percent / 100:.2f}" for percent in theirs))
    plot_curves(
        FIGURE,
        [curve._replace(method=colour) for curve, colour in zip(curves, COLOURS, strict=True)],
        xlabel="Pilots",
        ylabel="Share of the rate with perfect knowledge (%)",
        title=f"{sweep.title} ({sweep.samples:,} channels)",
        xscale="log",
        xticks=pilots,
        overwrite=True,
    )


def baseline() -> None:
    """``lmmse`` in front of WMMSE, the kind of solver that the published rows are relative to."""
    methods = parse_methods(["wmmse", {"method": "wmmse", "estimator": "lmmse"}])
    sweep = load_sweep("pilots").with_changes(methods=methods, samples=500)
    cells = [(sweep.methods[0], 3), *((sweep.methods[1], value) for value in axis_of(sweep).places)]
    known, *others = rates_at(sweep, cells)
    print(f"wmmse with perfect knowledge: {known.mean():.3f} bit/s/Hz")
    row("lmmse, random, wmmse", *("{:.1f} ± {:.1f}".format(*share(x, known)) for x in others))


def rates_at(sweep: Sweep, cells: Sequence[tuple[Method, float]]) -> list[Tensor]:
    points: list[Any] = [measure(sweep, m, [x], {}, torch.device("cpu"))[0] for m, x in cells]
    return [point.rates for point in points]


def links() -> None:
    entries = [{"method": "unfolded", "estimator": name} for name in ("lmmse", "mixture")]
    methods = parse_methods(["unfolded", "random", *entries])
    row("Link", "known", "random θ", "8: lmmse", "mixture", "32: lmmse", "mixture")
    for label, (name, fixed) in LINKS.items():
        scenario = load_scenario(name)
        senders = scenario.receive_antennas * (getattr(scenario, "users", None) or 1)
        few, many = 8 * senders, 32 * senders
        sweep = Sweep("pilots", [few, many], methods, name, fixed, samples=200)
        cells = [*((m, few) for m in sweep.methods), *((m, many) for m in sweep.methods[2:])]
        known, *others = rates_at(sweep, cells)
        row(label, f"{known.mean():.2f}", *(f"{share(each, known)[0]:.1f}" for each in others))


def choices() -> None:
    """What else was tried, on the published scenario."""
    scenario, solver = load_scenario("pilots"), make_solver("unfolded").requires_grad_(False)
    channels, power = scenario.sample(1000, seed=0), scenario.power
    fitted = {name: make_estimator(name).fit(scenario) for name in ("mixture", "lmmse")}
    known, mixture = solver(channels, power).se, fitted["mixture"]

    def rates(name: str, patterns: Tensor) -> Tensor:
        found = solver(fitted[name](observe(channels, patterns, VARIANCE, seed=0)), power)
        return spectral_efficiency(channels, found.theta, found.precoder, power)

    for name, count in (("mixture", 3), ("lmmse", 5)):
        start = learn_patterns(fitted[name], scenario, count, VARIANCE)
        trained = train_patterns(fitted[name], scenario, start, VARIANCE, power)
        before, after = rates(name, start), rates(name, trained)
        gain, half = (100 * float(x / known.mean()) for x in mean_interval(after - before))
        row(
            name,
            3 * count,
            f"{share(before, known)[0]:.1f}",
            f"on the rate {gain:+.1f} ± {half:.1f}",
        )
    patterns = learn_patterns(mixture, scenario, 5, VARIANCE, bits=1)
    row("1-bit patterns", 15, f"{share(rates('mixture', patterns), known)[0]:.1f}")

    row("Power, dB", "pilots", "known", "plain", "spread as noise", "hedged")
    for decibels, count in ((5, 2), (5, 5), (25, 5)):
        power, parts = 10 ** (decibels / 10), []
        for seed in range(25):
            few = channels.select(slice(8 * seed, 8 * seed + 8))
            seen = observe(few, random_patterns(count, 100, seed), VARIANCE, seed)
            estimate, draws = mixture(seen), mixture.sample(seen, 64)
            plain = solver(estimate, power)
            spread = draws.effective(plain.theta[:, None]).var(1).mean((1, 2, 3))
            noisier = solver(estimate, power, 1 + power * spread)
            designs = solver(few, power), plain, noisier, hedge(plain, draws, power)
            scores = [spectral_efficiency(few, d.theta, d.precoder, power) for d in designs]
            parts.append(torch.stack(scores))
        row(decibels, 3 * count, *(f"{mean:.2f}" for mean in torch.cat(parts, 1).mean(1)))


def cost() -> None:
    solver = make_solver("unfolded").requires_grad_(False)
    row("Elements", "fit, s", "learn 5, s", "estimate, ms", "design, ms", "hedge, ms", "peak, GB")
    for elements in (100, 1024):
        scenario = load_scenario("pilots", elements=elements)
        channels, times = scenario.sample(200, seed=0), [process_time()]
        estimator = make_estimator("mixture").fit(scenario)
        times.append(process_time())
        seen = observe(channels, learn_patterns(estimator, scenario, 5, VARIANCE), VARIANCE, seed=0)
        solver(estimator(seen), scenario.power)  # compiles
        times.append(process_time())
        estimate = estimator(seen)
        times.append(process_time())
        solver(estimate, scenario.power)
        times.append(process_time())
        few = seen._replace(responses=seen.responses[:8])
        hedge(solver(estimator(few), scenario.power), estimator.sample(few, 64), scenario.power)
        times.append(process_time())
        spans = torch.tensor(times).diff() * torch.tensor([1, 1, 1e3 / 200, 1e3 / 200, 1e3 / 8])
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
        row(elements, *(f"{span:.1f}" for span in spans), f"{peak:.1f}")


if __name__ == "__main__":
    torch.set_num_threads(1)
    parts = {part.__name__: part for part in (cost, published, baseline, links, choices)}
    for name in sys.argv[1:] or parts:
        parts[name]()
