"""The unsupervised loss and its optimiser."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import torch
from lightning import LightningModule
from torch import Tensor

from irs_torch.checks import check_count, check_number
from irs_torch.io.checkpoints.files import RECORD_KEY, describe
from irs_torch.io.checkpoints.hardware import with_contents, with_objectives, with_surface
from irs_torch.io.configs.active_levels import as_trained
from irs_torch.io.configs.surfaces import SurfaceSpec, load_surface
from irs_torch.io.versions import VERSION_KEY, newer_contents, version_for
from irs_torch.problems.objectives import ObjectiveSpec
from irs_torch.reports.measures import Measure
from irs_torch.solvers.base import NotFiniteError, Solver
from irs_torch.solvers.few_bit import with_bits
from irs_torch.solvers.gradients import GradientMode, choose_gradient
from irs_torch.solvers.iterative import IterativeSolver
from irs_torch.solvers.plan import plan
from irs_torch.training.aims import SUM_RATE, Aim, as_aims
from irs_torch.training.batches import as_batch
from irs_torch.training.rates import is_smoothed, run_layers

WARM_UP_SHARE = 0.05


class DivergedError(ValueError):
    """The loss or a gradient is no longer finite."""


class UnfoldingModule(LightningModule):
    """Trains any solver's weights with Adam and a cosine decay, on the loss −100 · mean log SE.

    The logarithm makes a percent count the same on weak and strong channels. A batch may be
    ``Channels`` or three links, with or without a power after them, or a dict, or a ``Batch``.

    With an ``objective``, its value takes the place of the SE, and the logarithm turns into a
    straight line near zero, so the value may have any sign and scale.

    Args:
        learning_rate: the learning rate at its peak.
        layer_decay: layer k of K has the weight ``layer_decay ** (K − k)``; 0 is the last alone.
        recompute: save memory by working each layer out again in the backward pass.
        sample_clip: limit each sample's gradient, at each layer, to this many times the median.
        power: P/σ², linear, for batches that carry none. The default is 10 dB.
        streams: Ms, for batches that carry none; by default min(Mt, Mr).
        weights: the weights of the users' rates, for batches that carry none; by default 1.
        surface: the elements to design for, as ``load_surface`` takes them. Rounding to a table of
            states has no derivative, so the unrolled loss is that of the layers before it. The
            smoothed loss is that of the rounded design.
        bits: train for a surface with this many bits per element. It is rounded like a table.
        gradient: ``"unrolled"``, ``"smoothed"`` or a ``SmoothedGradient``; by default the solver's.
        objective: what to train for, as a solver's call takes it; by default the sum rate. Given a
            list, each batch takes the next in turn, in validation too. Any power that it holds, or
            is given, is relative to the noise.
        keywords: further keywords for each call of the solver, such as ``limits``.
        arguments: the solver's constructor arguments, which each checkpoint stores.
        config: plain values stored in each checkpoint, for the record.
        solver: the solver whose parameters are trained.
    """

    def __init__(
        self,
        solver: Solver,
        *,
        learning_rate: float = 0.03,
        layer_decay: float = 0.0,
        recompute: bool = False,
        sample_clip: float | None = None,
        power: float = 10.0,
        streams: int | None = None,
        weights: Tensor | Sequence[float] | None = None,
        surface: SurfaceSpec = None,
        arguments: dict[str, Any] | None = None,
        config: dict[str, Any] | None = None,
        bits: int | None = None,
        gradient: str | GradientMode | None = None,
        keywords: Mapping[str, Any] | None = None,
        objective: ObjectiveSpec | Sequence[ObjectiveSpec] | Sequence[Aim] = None,
    ) -> None:
        super().__init__()
        if not isinstance(solver, Solver):
            raise ValueError(f"solver must be an irs_torch.Solver, got {type(solver).__name__}")
        choose_gradient(solver, gradient, learns=True)
        if str(getattr(solver, "gradient", "")) == "implicit":
            raise ValueError(
                "the implicit gradient does not reach a solver's weights; "
                'use gradient="unrolled" or "smoothed"'
            )
        has_layers = plan(solver).iterations != 0
        if not has_layers or not any(p.requires_grad for p in solver.parameters()):
            raise ValueError(
                "the solver has nothing to train; give it parameters, or name schedules in `learn`"
            )
        if not 0 <= check_number("layer_decay", layer_decay) <= 1:
            raise ValueError(f"layer_decay must be between 0 and 1, got {layer_decay}")
        self.learning_rate = check_number("learning_rate", learning_rate, positive=True)
        self.solver, self.layer_decay, self.config = solver, layer_decay, config or {}
        self.power = check_number("power", power, positive=True)
        self.streams = streams if streams is None else check_count("streams", streams)
        self.arguments, self.surface = arguments, load_surface(surface)
        self.user_weights, self.bits, self.keywords = weights, bits, dict(keywords or {})
        self.aims = as_aims(self.keywords.pop("objective", objective))
        self.contents = set() if self.keywords.get("limits") is None else {"power limits"}
        with_bits(solver, bits)  # checks them
        loops = [part for part in solver.modules() if isinstance(part, IterativeSolver)]
        if sample_clip is not None:
            check_number("sample_clip", sample_clip, positive=True)
        if (recompute or sample_clip) and not loops:
            option = "recompute" if recompute else "sample_clip"
            raise ValueError(f"{option} needs an IterativeSolver, since it acts on each step")
        for loop in loops:
            loop.recompute, loop.sample_clip = recompute, sample_clip
        if not solver.training:  # as a loaded one is; Lightning leaves the mode alone
            solver.train()

    @property
    def has_objective(self) -> bool:
        return any(aim != SUM_RATE for aim in self.aims)

    @property
    def record(self) -> dict[str, Any]:
        """What a checkpoint says of its training."""
        record = with_contents(self.config, self.contents)
        return with_objectives(record, [aim.objective for aim in self.aims])

    def training_step(self, batch: Any, index: int) -> Tensor:
        if any(weight.isnan().any() for weight in self.parameters()):
            raise self._diverged("loss")
        # The count of steps, unlike `index`, goes on across epochs and after resuming.
        group = self._trainer.accumulate_grad_batches if self._trainer else 1
        try:
            loss = self._loss("training", batch, self.global_step * group + index % group)
        except (NotFiniteError, torch.linalg.LinAlgError):
            raise self._diverged("loss") from None
        if not loss.isfinite():
            raise self._diverged("loss")
        if not loss.requires_grad:
            raise ValueError(
                f"the SE of {type(self.solver).__name__} does not depend on its parameters; "
                "look for a detach() or no_grad() between them"
            )
        if self.trainer.world_size > 1:
            # DDP waits for every weight's gradient. An empty sum gives the unused ones zeros.
            loss = loss + sum(weight.reshape(-1)[:0].sum().real for weight in self.parameters())
        return loss

    def validation_step(self, batch: Any, index: int) -> None:
        self._loss("validation", batch, index)

    def on_before_optimizer_step(self, optimizer: torch.optim.Optimizer) -> None:
        if not all(p.grad is None or p.grad.isfinite().all() for p in self.parameters()):
            raise self._diverged("gradient")

    def configure_optimizers(self) -> Any:
        optimizer = torch.optim.Adam(self.parameters(), self.learning_rate, betas=(0.9, 0.99))
        steps = self.trainer.estimated_stepping_batches
        if not 0 < steps < math.inf:
            return optimizer

        def factor(step: int) -> float:
            warm_up = min(1.0, (step + 1) / (WARM_UP_SHARE * steps))
            return warm_up * (1 + math.cos(math.pi * step / steps)) / 2

        scheduler = torch.optim.lr_scheduler.LambdaLR(optimizer, factor)
        return [optimizer], [{"scheduler": scheduler, "interval": "step"}]

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        se = self.trainer.callback_metrics.get("validation/se")
        validation = {} if se is None else {"se": float(se)}
        training = with_surface(self.record, as_trained(self.surface))
        record = checkpoint[RECORD_KEY] = describe(
            self.solver, training, validation, self.arguments
        )
        if self.bits or is_smoothed(self.solver):  # earlier releases would go on with another loss
            record[VERSION_KEY] = max(record[VERSION_KEY], version_for("newer training key"))

    def _loss(self, stage: str, given: Any, turn: int = 0) -> Tensor:
        if self.surface.has_budget and isinstance(given, Mapping) and "noise" in given:
            raise ValueError(
                "training takes an active surface's levels relative to the receiver's noise; "
                "divide them and the batch's power by that noise, and leave it out of the batch"
            )
        if isinstance(given, Mapping) and "noise" in given and any(a.needs_unit for a in self.aims):
            raise ValueError(
                "training gives the objective powers relative to the receiver's noise; divide its "
                "levels and the batch's power by that noise, and leave it out of the batch"
            )
        batch = as_batch(given, self.power, self.streams, self.user_weights)
        self.contents.update(newer_contents(batch.channels))
        if self._trainer and self.trainer.precision == "64-true":  # Lightning converts only reals
            batch = batch.to(torch.complex128)
        solver, aim = with_bits(self.solver, self.bits), self.aims[turn % len(self.aims)]
        found = run_layers(solver, batch, self.surface, aim, **self.keywords)
        losses = found.losses
        if plan(solver, surface=self.surface).is_rounded and not is_smoothed(solver):
            losses = losses[:-1]
        losses = losses[1:] if len(losses) > 1 else losses
        weights = self.layer_decay ** torch.arange(len(losses) - 1, -1, -1).to(losses)
        loss = losses @ weights / weights.sum()
        self.log_dict(
            {f"{stage}/loss": loss, f"{stage}/se": found.se.mean()},
            batch_size=len(found.se),
            prog_bar=stage == "validation" and SUM_RATE in self.aims,  # no other aim is an SE
            sync_dist=stage == "validation",
        )
        if aim != SUM_RATE:
            self._log_values(stage, aim.measure, found.values[:, -1].detach())
        return loss

    def _log_values(self, stage: str, measure: Measure, values: Tensor) -> None:
        """The mean of the finite values, and beside it the share of the others."""
        is_found, is_shared = (values := measure.shown(values)).isfinite(), stage == "validation"
        curves = {"": values[is_found], "_missed_percent": 100 * (~is_found).to(values)}
        for ending, each in curves.items():
            if count := len(each):
                name = f"{stage}/{measure.tag}{ending}"
                self.log(name, each.mean(), batch_size=count, sync_dist=is_shared)

    def _diverged(self, what: str) -> DivergedError:
        return DivergedError(
            f"the {what} is not finite at step {self.global_step}, so training stopped; the "
            "checkpoints from before it are kept. Lower learning_rate"
        )
