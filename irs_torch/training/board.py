"""What a training run shows in TensorBoard, beside the logged SE and loss."""

import torch
from lightning import Callback, LightningModule, Trainer
from lightning.pytorch.loggers import TensorBoardLogger
from matplotlib.figure import Figure
from torch import Tensor

from irs_torch.solvers.admm_apg import ADMMAPG
from irs_torch.solvers.base import Solver
from irs_torch.solvers.trainable import ScheduledSolver
from irs_torch.styles import STYLES
from irs_torch.training.data import Batch
from irs_torch.training.module import layer_rates


@torch.no_grad()
def validation_rates(solver: Solver, batches: list[Batch]) -> Tensor:
    """``[samples, K+1]``."""
    return torch.cat([layer_rates(solver, batch) for batch in batches])


class ScheduleBoard(Callback):
    """Logs the schedules at each validation, and SE against layer when training ends."""

    def __init__(
        self, solver: ScheduledSolver, batches: list[Batch], logger: TensorBoardLogger
    ) -> None:
        self.solver, self.batches, self.logger = solver, batches, logger

    def on_validation_end(self, trainer: Trainer, module: LightningModule) -> None:
        values = {
            f"{name}/layer_{k:02d}": value
            for name, schedule in self.solver.schedule().items()
            if self.solver.schedule.stored(name).requires_grad
            for k, value in enumerate(schedule.tolist(), 1)
        }
        self.logger.log_metrics(values, trainer.global_step)

    def on_train_end(self, trainer: Trainer, module: LightningModule) -> None:
        fixed = ADMMAPG(self.solver.iterations, backend="torch")
        curves = {
            name: validation_rates(solver, self.batches).mean(0).tolist()
            for name, solver in (("learned", self.solver), ("fixed", fixed))
        }
        for layer in range(self.solver.iterations + 1):
            self.logger.log_metrics({f"layers/{n}": se[layer] for n, se in curves.items()}, layer)
        writer = self.logger.experiment
        chart = ["Multiline", [f"layers/{name}" for name in curves]]
        writer.add_custom_scalars({"validation": {"SE against layer": chart}})
        writer.add_figure("se_against_layer", _figure(curves), trainer.global_step, close=False)


def _figure(curves: dict[str, list[float]]) -> Figure:
    figure = Figure(figsize=(5.5, 3.8), layout="constrained")
    axes = figure.subplots()
    axes.plot(curves["learned"], label="learned schedule", **STYLES["unfolded"]._asdict())
    axes.plot(curves["fixed"], label="fixed schedule (Algorithm 1)", **STYLES["admm-apg"]._asdict())
    axes.set(xlabel="Layer", ylabel="Validation SE (bit/s/Hz)")
    axes.grid(alpha=0.3)
    axes.legend()
    return figure
