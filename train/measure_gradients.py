"""Print how well each solver's gradient trains, and how much of the true slope it gives.

Usage: python train/measure_gradients.py [calibration] [slopes]
"""

import sys
import warnings
from collections.abc import Callable

import torch
from torch import Tensor

from irs_torch import (
    Channels,
    ImplicitGradient,
    RicianScenario,
    Solver,
    load_scenario,
    make_solver,
    spectral_efficiency,
)
from irs_torch.channels.scenario import Scenario

SCENARIOS: dict[str, Scenario] = {
    "paper": load_scenario("paper"),
    "los": load_scenario("los"),
    "1×1": RicianScenario(1, 1),
}
PHASE_ERROR, UNSEEN_SEED = 1.2, 10**6


def true_rate(solver: Solver, channels: Channels, known: Channels, power: float) -> Tensor:
    theta, precoder, *_ = solver(known, power)
    return spectral_efficiency(channels, theta, precoder, power)


def regained_share(solver: Solver, scenario: Scenario, steps: int = 60) -> float:
    """Learn away a fixed phase error on each element, through the solver and with no labels."""
    generator = torch.Generator().manual_seed(0)
    error = PHASE_ERROR * torch.randn(scenario.elements, generator=generator)
    correction = torch.zeros_like(error, requires_grad=True)
    optimizer = torch.optim.Adam([correction], lr=0.1)

    def mean_rate(offset: Tensor, samples: int, seed: int) -> Tensor:
        channels = scenario.sample(samples, seed)
        known = channels._replace(to_irs=channels.to_irs * torch.exp(1j * offset)[:, None])
        return true_rate(solver, channels, known, scenario.power).mean()

    for step in range(steps):
        optimizer.zero_grad()
        (-mean_rate(error - correction, 16, step)).backward()
        torch.nn.utils.clip_grad_norm_(correction, 1.0)
        optimizer.step()
    with torch.no_grad():
        offsets = (error, error - correction, 0 * error)
        before, after, ideal = (mean_rate(offset, 500, UNSEEN_SEED) for offset in offsets)
    return ((after - before) / (ideal - before)).item()


def slope(solver: Solver, samples: int = 500, size: float = 0.5) -> tuple[float, float]:
    """The rate's slope in the size of an estimation error.

    Returns the mean gradient over the trend that central differences give, and the gradient's
    mean over its deviation from channel to channel.
    """
    scenario = SCENARIOS["paper"]
    channels, errors = (scenario.sample(samples, seed) for seed in (0, 1))

    def rate(sizes: Tensor) -> Tensor:
        known = (link + sizes[:, None, None] * e for link, e in zip(channels, errors, strict=True))
        return true_rate(solver, channels, Channels(*known), scenario.power)

    sizes = torch.full((samples,), size, requires_grad=True)
    gradient = torch.autograd.grad(rate(sizes).sum(), sizes)[0].double()
    with torch.no_grad():
        trend = (rate(sizes + 0.1) - rate(sizes - 0.1)).mean() / 0.2
    return (gradient.mean() / trend).item(), (gradient.mean().abs() / gradient.std()).item()


def calibration() -> None:
    cases = [(name, mode) for name in ("unfolded", "admm-apg") for mode in ("unrolled", "implicit")]
    _table(
        list(SCENARIOS),
        [*cases, ("lbfgs", "implicit")],
        lambda solver: [f"{regained_share(solver, each):.1%}" for each in SCENARIOS.values()],
    )


def slopes() -> None:
    _table(
        ["Share of the true slope", "Mean over deviation"],
        [
            ("unfolded", "unrolled"),
            *(("unfolded", ImplicitGradient(steps)) for steps in (0, 1, 3, 10, 30)),
            *((name, "implicit") for name in ("admm-apg", "lbfgs")),
        ],
        lambda solver: [f"{value:.2g}" for value in slope(solver)],
    )


def _table(
    headers: list[str],
    cases: list[tuple[str, str | ImplicitGradient]],
    cells: Callable[[Solver], list[str]],
) -> None:
    print(f"| Solver | Gradient | {' | '.join(headers)} |\n{'|---' * (len(headers) + 2)}|")
    for name, mode in cases:
        solver = make_solver(name, gradient=mode).requires_grad_(False)
        label = mode if isinstance(mode, str) else f"implicit, steps={mode.steps}"
        print(f"| `{name}` | {label} | {' | '.join(cells(solver))} |", flush=True)


if __name__ == "__main__":
    warnings.filterwarnings("ignore", ".*unrolled iterations")
    for table in sys.argv[1:] or ("calibration", "slopes"):
        {"calibration": calibration, "slopes": slopes}[table]()
