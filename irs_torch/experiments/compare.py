"""Several solvers on the same channels."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from time import perf_counter
from typing import Any

import torch

from irs_torch.channels.links import Channels
from irs_torch.experiments.chunks import solve_in_chunks
from irs_torch.experiments.statistics import RunningMean
from irs_torch.reports.plots import Curve
from irs_torch.solvers.base import Solver


@dataclass
class Score:
    """One method's rates, and the time spent solving, which leaves out drawing the channels."""

    method: str
    se: RunningMean = field(default_factory=RunningMean)
    history: RunningMean = field(default_factory=RunningMean)
    seconds: float = 0.0
    iterations: int | None = None  # if not one less than the history's length

    def summary(self) -> dict[str, Any]:
        se, history = self.se.estimate(), self.history.estimate().mean.tolist()
        return {
            "method": self.method,
            "iterations": len(history) - 1 if self.iterations is None else self.iterations,
            "se": se.mean.item(),
            "ci95": se.half_width.item(),
            "seconds": self.seconds,
            "history": history,
        }

    def curve(self) -> Curve:
        """SE against iteration; a level if the method does not iterate."""
        mean, half_width = (values.tolist() for values in self.history.estimate())
        if len(mean) == 1:
            return Curve(self.method, (), mean, half_width, linestyle="--")
        return Curve(self.method, range(len(mean)), mean, half_width)


def compare(
    solvers: dict[str, Solver],
    chunks: Iterable[Channels],
    power: float,
    noise: float = 1.0,
    streams: int | None = None,
    *,
    device: torch.device | None = None,
    advance: Callable[[int], None] | None = None,
) -> list[Score]:
    """Score each solver on every chunk. Only sums are kept, so memory does not grow."""
    scores = [Score(name, iterations=getattr(s, "iterations", None)) for name, s in solvers.items()]
    levels = (power, noise, streams)
    for index, chunk in enumerate(chunks):
        for score, solver in zip(scores, solvers.values(), strict=True):
            if index == 0:  # compiling and first-call costs are not the method's time
                solve_in_chunks(solver, chunk.select(slice(1)), *levels, device=device)
            start = perf_counter()
            solution = solve_in_chunks(solver, chunk, *levels, device=device, advance=advance)
            score.seconds += perf_counter() - start
            score.se.add(solution.se.reshape(-1))
            score.history.add(solution.history.reshape(solution.se.numel(), -1))
    return scores
