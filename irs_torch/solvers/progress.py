"""What the shared loop keeps of its iterates: each sample's rates, and its best or last point."""

import torch
from torch import Tensor

from irs_torch.numerics.samples import map_tensors, per_sample, take
from irs_torch.solvers.solution import Point


class Progress:
    """Follows a batch whose finished samples may leave it.

    Attributes:
        running: which of the samples still in the batch go on; None while all must.
    """

    def __init__(
        self, start: Point, keep_best: bool, tolerance: float | None, patience: int
    ) -> None:
        self.keep_best, self.tolerance, self.patience = keep_best, tolerance, patience
        self.chosen, self.rates = start, [start.modes.rate]
        self.best = self.rates[0]
        self.running: Tensor | None = None
        self._left: list[tuple[Tensor, Point, list[Tensor]]] = []
        self._places: Tensor | None = None

    def record(self, point: Point, is_finished: Tensor | None) -> None:
        rate, taken = point.modes.rate, self.running
        if taken is not None:
            rate = torch.where(taken, rate, self.rates[-1])
        if self.tolerance is not None and len(self.rates) >= self.patience:
            self._keep_running(
                (rate - self.rates[-self.patience]).abs() > self.tolerance * rate.abs()
            )
        if is_finished is not None:
            self._keep_running(~is_finished)
        if self.keep_best:
            taken, self.best = rate > self.best, torch.maximum(rate, self.best)
        self.chosen = point if taken is None else per_sample(taken, point, self.chosen)
        self.rates.append(rate)

    def drop_finished(self) -> Tensor:
        """Set aside the finished samples of a flat batch, and return the others' indices."""
        assert self.running is not None
        going, done = (mask.nonzero()[:, 0] for mask in (self.running, ~self.running))
        places = (
            torch.arange(len(self.running), device=done.device)
            if self._places is None
            else self._places
        )
        self._left.append((places[done], *take((self.chosen, self.rates), done)))
        self.chosen, self.rates, self.best = take((self.chosen, self.rates, self.best), going)
        self._places, self.running = places[going], self.running[going]
        return going

    def outcome(self, iterations: int) -> tuple[Point, Tensor]:
        """The whole batch's points, and its history, where a finished sample repeats its rate."""

        def history(rates: list[Tensor]) -> Tensor:
            return torch.stack(rates + rates[-1:] * (iterations + 1 - len(rates)), -1)

        if self._places is None:
            return self.chosen, history(self.rates)
        groups = [*self._left, (self._places, self.chosen, self.rates)]
        order = torch.cat([places for places, *_ in groups]).argsort()
        results = [(point, history(rates)) for _, point, rates in groups]
        return map_tensors(lambda *parts: torch.cat(parts)[order], *results)

    def _keep_running(self, mask: Tensor) -> None:
        self.running = mask if self.running is None else self.running & mask
