"""What a training run shows in TensorBoard, beside the logged SE and loss."""

import math
from collections.abc import Mapping, Sequence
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
from irs_torch.training.aims import SUM_RATE, Aim
from irs_torch.training.batches import AnyBatch
from irs_torch.training.references import Scored, beside_references, finite_in_all, in_turns

_LINES: dict[str, dict[str, Any]] = {
    "start": {"color": STYLES["random"].color, "marker": "x", "linestyle": ":", "zorder": 3},
    "learned": {"color": STYLES["ao"].color, "marker": "D", "zorder": 4},
    "shipped": STYLES["unfolded"]._asdict(),
    "fixed": STYLES["admm-apg"]._asdict(),
    "lbfgs": {"color": STYLES["lbfgs"].color, "linestyle": "--"},
}


class RunLogger(TensorBoardLogger):
    """Puts the validation value of each aim first, and leaves out Lightning's count of epochs."""

    aims: Sequence[Aim] = (SUM_RATE,)

    def log_metrics(self, metrics: Mapping[str, float], step: int | None = None) -> None:
        # TensorBoard sorts its cards by tag, with capitals first.
        tags = {
            f"validation/{tag}": f"{'SE' if tag == 'se' else tag[0].upper() + tag[1:]}/validation"
            for tag in (aim.measure.tag for aim in self.aims)
        }
        leading = {tag: metrics[name] for name, tag in tags.items() if name in metrics}
        kept = {name: value for name, value in metrics.items() if name != "epoch"}
        super().log_metrics(leading | kept, step)


def _charts(aim: Aim) -> dict[str, Any]:
    steps = [f"{stage}/{aim.measure.tag}" for stage in ("training", "validation")]
    title, layers = aim.measure.heading if aim.objective else "SE", _layers_tag(aim)
    if aim.objective:  # these are patterns, which would also match the curves of misses
        steps = [f"{step}$" for step in steps]
    return {
        f"{title} against step": ["Multiline", steps],
        f"{title} against layer": ["Multiline", [f"{layers}/{name}" for name in _LINES]],
    }


def _layers_tag(aim: Aim) -> str:
    return f"layers_{aim.measure.tag}" if aim.objective else "layers"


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
        charts = [_charts(aim) for aim in getattr(module, "aims", [SUM_RATE])]
        layout = {title: chart for each in charts for title, chart in each.items()}
        self.logger.experiment.add_custom_scalars({"Training": layout})

    def on_validation_end(self, trainer: Trainer, module: LightningModule) -> None:
        self.logger.log_metrics(learned_values(self.solver), trainer.global_step)

    def on_train_end(self, trainer: Trainer, module: LightningModule) -> None:
        if self.batches:
            for aim, taken in in_turns(self.batches, getattr(module, "aims", [SUM_RATE])):
                rates = beside_references({"learned": self.solver}, taken, self.surface, aim=aim)
                log_layers(self.logger, rates, trainer.global_step, "Validation", aim)


def log_layers(
    logger: TensorBoardLogger, scored: list[Scored], step: int, channels: str, aim: Aim = SUM_RATE
) -> None:
    """The value against layer, as curves and as a figure. The converged reference is a level.

    All curves are means over the same channels: those on which every final value is finite. A
    layer at which one of these still misses its targets has no point.
    """
    kept = finite_in_all(scored)
    curves = {each.name: each.rates[kept].mean(0).tolist() for each in scored}
    if (points := len(curves["learned"])) == 1:
        return  # the solver keeps no history
    figure = Figure(figsize=(6.5, 4.8), layout="constrained")
    axes = figure.subplots()
    for each in scored:
        se = curves[each.name][-1:] * points if each.name == "lbfgs" else curves[each.name]
        for layer, value in enumerate(se):
            if math.isfinite(value):
                logger.log_metrics({f"{_layers_tag(aim)}/{each.name}": value}, layer)
        axes.plot(se, label=each.label, **_LINES[each.name])
    axes.set(xlabel="Layer", ylabel=f"{channels} {aim.measure.heading}")
    if not kept.all():
        axes.set_title(f"The {int(kept.sum())} of {len(kept)} channels that no solver missed")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.grid(alpha=0.3)
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    logger.experiment.add_figure(f"{aim.measure.tag}_against_layer", figure, step, close=False)
