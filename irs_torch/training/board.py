"""What a training run shows in TensorBoard, beside the logged SE and loss."""

from collections.abc import Mapping

from lightning import Callback, LightningModule, Trainer
from lightning.pytorch.loggers import TensorBoardLogger
from matplotlib.figure import Figure
from torch import Tensor

from irs_torch.registry import make_solver
from irs_torch.reports.styles import STYLES
from irs_torch.solvers.admm_apg import ADMMAPG
from irs_torch.solvers.base import Solver
from irs_torch.solvers.gradients import needs_rounding
from irs_torch.solvers.schedule import Schedule
from irs_torch.surfaces.base import IDEAL, Surface
from irs_torch.training.batches import AnyBatch
from irs_torch.training.rates import validation_rates

_BASELINES = {"admm-apg": "fixed schedule (Algorithm 1)", "wmmse": "WMMSE"}
# TensorBoard sorts its cards by tag, with capitals first.
_LEADING = {"validation/se": "SE/validation"}
_CHARTS = {
    "SE against step": ["Multiline", ["training/se", "validation/se"]],
    "SE against layer": ["Multiline", ["layers/learned", "layers/fixed"]],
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
    """Logs what is learned at each validation, and SE against layer when training ends."""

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
        learned = validation_rates(self.solver, self.batches, self.surface).mean(0).tolist()
        if not (depth := len(learned) - 1 - needs_rounding(self.solver, self.surface)):
            return  # the solver keeps no history
        name, baseline = _baseline(self.batches[0].channels.kind, depth)
        fixed = validation_rates(baseline, self.batches, self.surface)
        curves = {"learned": learned, "fixed": fixed.mean(0).tolist()}
        for layer in range(len(learned)):
            self.logger.log_metrics({f"layers/{n}": se[layer] for n, se in curves.items()}, layer)
        figure = _figure(curves, name)
        self.logger.experiment.add_figure(
            "se_against_layer", figure, trainer.global_step, close=False
        )


def _baseline(kind: str, depth: int) -> tuple[str, Solver]:
    """Algorithm 1, or where that does not apply, the field's usual method."""
    fixed = ADMMAPG(depth, backend="torch")
    if fixed.takes_kind(kind):
        return "admm-apg", fixed
    return "wmmse", make_solver("wmmse", iterations=depth)


def _figure(curves: dict[str, list[float]], baseline: str) -> Figure:
    figure = Figure(figsize=(5.5, 3.8), layout="constrained")
    axes = figure.subplots()
    axes.plot(curves["learned"], label="learned", **STYLES["unfolded"]._asdict())
    axes.plot(curves["fixed"], label=_BASELINES[baseline], **STYLES[baseline]._asdict())
    axes.set(xlabel="Layer", ylabel="Validation SE (bit/s/Hz)")
    axes.grid(alpha=0.3)
    axes.legend()
    return figure
