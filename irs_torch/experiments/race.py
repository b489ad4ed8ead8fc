"""Rate against time, from separate calls of each method with more and more iterations."""

from collections.abc import Callable, Sequence
from itertools import count, takewhile

from irs_torch.experiments.results import Score
from irs_torch.reports.plots import Curve
from irs_torch.solvers.base import Solver
from irs_torch.solvers.plan import plan


def shorter_runs(build: Callable[[int], Solver], iterations: int, kind: str) -> dict[int, Solver]:
    """The solver at 1, 2, 5, 10, … iterations below its own number, where it allows that."""
    ladder = (step * 10**decade for decade in count() for step in (1, 2, 5))
    runs = {}
    for fewer in takewhile(lambda rung: rung < iterations, ladder):
        try:
            solver = build(fewer)
        except ValueError:  # a user's class may run only at its own depth
            continue
        if plan(solver, kind).iterations == fewer:
            runs[fewer] = solver
    return runs


def time_curves(runs: Sequence[Score], best: Score) -> tuple[Curve, Curve]:
    """One method's rates against ms per channel, and their paired differences from ``best``."""
    times = [1e3 * run.seconds / run.count for run in runs]
    rates = [(run.mean.item(), run.half_width) for run in runs]
    gaps = [run.difference(best) for run in runs]
    label = runs[-1].method
    curve = Curve(label, times, (), missed=[run.missed for run in runs])
    return (
        curve._replace(mean=[mean for mean, _ in rates], half_width=[half for _, half in rates]),
        curve._replace(mean=[mean for mean, _ in gaps], half_width=[half for _, half in gaps]),
    )
