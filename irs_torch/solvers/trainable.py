"""Solvers with a schedule that can be trained and saved."""

from typing import Any

import torch
from torch import Tensor, nn

from irs_torch.checks import check_count
from irs_torch.solvers.iterative import IterativeSolver, State
from irs_torch.solvers.schedule import Schedule


class ScheduledSolver(IterativeSolver[State]):
    """An iterative solver whose whole ``state_dict`` is its per-layer ``schedule``.

    Assigning to a schedule's name, as in ``solver.tau = 0.05``, sets its values. Assigning fewer
    ``iterations`` runs the first layers.
    """

    schedule: Schedule

    def __setattr__(self, name: str, value: Any) -> None:
        if isinstance(schedule := vars(self).get("_modules", {}).get("schedule"), Schedule):
            if name == "iterations" and check_count(name, value, minimum=0) > schedule.layers:
                raise ValueError(
                    f"the schedule has {schedule.layers} layers; for {value} iterations, build or "
                    f"load the solver with iterations={value}"
                )
            if name in schedule.domains and not isinstance(value, nn.Module | nn.Parameter):
                schedule.assign(name, value)
        super().__setattr__(name, value)

    def layers(self, device: torch.device | None = None) -> dict[str, Tensor]:
        """Each schedule's values for the iterations that run, ``[K]`` in float64."""
        values = self.schedule.forward(device)
        if self.iterations == self.schedule.layers:
            return values
        return {name: value[: self.iterations] for name, value in values.items()}

    def arguments(self) -> dict[str, Any]:
        """The constructor's arguments, apart from the schedules, as plain values."""
        return {
            "iterations": self.iterations,
            "keep_best": self.keep_best,
            "tolerance": self.tolerance,
        }
