"""What each gradient mode costs."""

from functools import partial

from irs_torch.experiments.bench.probe import peak_bytes
from irs_torch.experiments.bench.report import Goal, Report, Row, ratio
from irs_torch.experiments.bench.setup import PAPER, Setup, forward_and_backward
from irs_torch.registry import make_solver

MODES = ("unrolled", "implicit")
SPEED_UPS = {"unfolded": 3, "admm-apg": 20}
DEPTHS = (10, 100)


def gradients(setup: Setup) -> Report:
    batch = setup.batch(256)
    channels = setup.channels(batch)
    rows: list[Row] = []
    goals = []
    for name, bound in SPEED_UPS.items():
        solvers = [make_solver(name, gradient=mode).requires_grad_(False) for mode in MODES]
        calls = [
            partial(forward_and_backward, solver.to(setup.device), channels, PAPER.power)
            for solver in solvers
        ]
        times = setup.alternating_seconds(*calls)
        rows.append(_row(f"{name}, ms", [1e3 * seconds for seconds in times]))
        goals.append(Goal(f"Gradient of {name}, implicit over unrolled", ratio(*times), bound))
    peak = partial(peak_bytes, "backward", batch=batch, device=str(setup.device))
    peaks = [[peak(iterations=depth, gradient=mode) / 1e6 for mode in MODES] for depth in DEPTHS]
    rows += [_row(f"admm-apg, K = {k}, peak MB", p) for k, p in zip(DEPTHS, peaks, strict=True)]
    growth = ratio(peaks[1][1], peaks[0][1])
    goals.append(Goal("Ten times K, implicit gradient: memory", growth, at_most=1.5))
    return Report(f"Gradients: forward and backward to {batch:,} channels", rows, goals)


def _row(label: str, costs: list[float]) -> Row:
    return {"cost": label, **dict(zip(MODES, costs, strict=True)), "ratio": ratio(*costs)}
