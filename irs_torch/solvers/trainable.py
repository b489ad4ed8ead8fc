"""Solvers with a schedule that can be trained and saved."""

from typing import Any

from irs_torch.solvers.base import IterativeSolver, State
from irs_torch.solvers.schedule import Schedule


class ScheduledSolver(IterativeSolver[State]):
    """An iterative solver whose whole ``state_dict`` is its per-layer ``schedule``."""

    schedule: Schedule

    def arguments(self) -> dict[str, Any]:
        """The constructor's arguments, apart from the schedules, as plain values."""
        return {
            "iterations": self.iterations,
            "keep_best": self.keep_best,
            "tolerance": self.tolerance,
        }
