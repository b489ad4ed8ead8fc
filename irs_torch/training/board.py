"""What a training run shows in TensorBoard, beside the logged SE and loss."""

from collections.abc import Mapping
from typing import Any

from lightning import Callback, LightningModule, Trainer
from lightning.pytorch.loggers import TensorBoardLogger
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from torch import Tensor

from irs_torch.reports.styles import STYLES
from irs_torch.solvers.base import Solver
from irs_torch.solvers.schedule import Schedule
from irs_torch.surfaces.base import IDEAL, Surface
from irs_torch.training.batches import AnyBatch
from irs_torch.training.references import Scored, beside_references

_LINES: dict[str, dict[str, Any]] = {
    "start": {"color": STYLES["random"].color, "marker": "x", "linestyle": ":", "zorder": 3},
    "learned": {"color": STYLES["ao"].color, "marker": "D", "zorder": 4},
    "shipped": STYLES["unfolded"]._asdict(),
    "fixed": STYLES["admm-apg"]._asdict(),
    "lbfgs": {"color": STYLES["lbfgs"].color, "linestyle": "--"},
}
# TensorBoard sorts its cards by tag, with capitals first.
_LEADING = {"validation/se": "SE/validation"}
_CHARTS = {
    "SE against step": ["Multiline", ["training/se", "validation/se"]],
    "SE against layer": ["Multiline", [f"layers/{name}" for name in _LINES]],
}


class RunLogger(TensorBoardLogger):
    """Makes the validation SE the first card, and leaves out Lightning's count of epochs."""

    def log_metrics(self, metrics: Mapping[str, float], step: int | None = None) -> None:
        leading = {tag: metrics[name] for name, tag in _LEADING.items() if name in metrics}
        kept = {name: value for name, value in metrics.items() if name != "epoch"}
        super().log_metrics(leading | kept, step)


def learned_values(solver: Solver) -> dict[str, float]:
    """A learned schedule's value in each layer; any other weight's value, or its RMS."""
    values: dict[str, float] = {}
    weights: dict[Tensor, str] = {
        p: name for name, p in solver.named_parameters() if p.requires_grad
    }
    if isinstance(schedule := getattr(solver, "schedule", None), Schedule):
        for name in schedule.domains:
            if name not in schedule.parts and weights.pop(schedule.stored(name), ""):
                layers = enumerate(schedule()[name].tolist(), 1)
                values |= {f"{name}/layer_{k:02d}": value for k, value in layers}
    for weight, name in weights.items():
        if weight.numel() == 1 and not weight.is_complex():
            values[f"weights/{name}"] = weight.item()
        else:
            values[f"weights_rms/{name}"] = weight.abs().square().mean().sqrt().item()
    return values


class ScheduleBoard(Callback):
    """Logs what is learned at each validation, and at the end SE against layer on ``batches``."""

    def __init__(
        self,
        solver: Solver,
        batches: list[AnyBatch],
        logger: TensorBoardLogger,
        surface: Surface = IDEAL,
    ) -> None:
        self.solver, self.batches, self.logger, self.surface = solver, batches, logger, surface

    def on_train_start(self, trainer: Trainer, module: LightningModule) -> None:
        self.logger.experiment.add_custom_scalars({"Training": _CHARTS})

    def on_validation_end(self, trainer: Trainer, module: LightningModule) -> None:
        self.logger.log_metrics(learned_values(self.solver), trainer.global_step)

    def on_train_end(self, trainer: Trainer, module: LightningModule) -> None:
        if self.batches:
            rates = beside_references({"learned": self.solver}, self.batches, self.surface)
            log_layers(self.logger, rates, trainer.global_step, "Validation")


def log_layers(logger: TensorBoardLogger, scored: list[Scored], step: int, channels: str) -> None:
    """SE against layer, as curves and as a figure. The converged reference is a level."""
    curves = {each.name: each.rates.mean(0).tolist() for each in scored}
    if (points := len(curves["learned"])) == 1:
        return  # the solver keeps no history
    figure = Figure(figsize=(6.5, 4.8), layout="constrained")
    axes = figure.subplots()
    for each in scored:
        se = curves[each.name][-1:] * points if each.name == "lbfgs" else curves[each.name]
        for layer, value in enumerate(se):
            logger.log_metrics({f"layers/{each.name}": value}, layer)
        axes.plot(se, label=each.label, **_LINES[each.name])
    axes.set(xlabel="Layer", ylabel=f"{channels} SE (bit/s/Hz)")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.grid(alpha=0.3)
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    logger.experiment.add_figure("se_against_layer", figure, step, close=False)
