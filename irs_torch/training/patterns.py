"""Training the pilots' patterns on the rate that the design reaches on the true channels."""

import logging
import math
import os
import warnings
from collections.abc import Iterator, Sequence
from copy import deepcopy
from pathlib import Path
from typing import Any

import torch
from lightning import LightningModule, Trainer
from lightning.pytorch.loggers import TensorBoardLogger
from lightning.pytorch.plugins.environments import LightningEnvironment
from torch import Tensor

from irs_torch.channels.links import Channels
from irs_torch.channels.scenario import Scenario
from irs_torch.checks import check_count, check_number
from irs_torch.io.atomic import PathLike
from irs_torch.numerics.randomness import derive_seed, random_stream
from irs_torch.pilots.estimators import Estimator, check_estimator
from irs_torch.pilots.observations import as_patterns, observe
from irs_torch.pilots.patterns import TrainablePatterns, probing
from irs_torch.pilots.samples import training_channels
from irs_torch.problems.rates import spectral_efficiency
from irs_torch.registry import make_solver
from irs_torch.solvers.base import Solver
from irs_torch.solvers.gradients import ImplicitGradient
from irs_torch.surfaces.base import Surface

_VALIDATIONS, _HELD_OUT = 5, 512


class PatternModule(LightningModule):
    """Pilots, estimate, design and true rate in one differentiable chain. Only the patterns learn.

    A batch is a pair of channels and the seed of their noise. The arguments are those of
    :func:`train_patterns`.

    Attributes:
        best: the highest mean rate in validation so far, and the patterns that gave it.
    """

    def __init__(
        self,
        patterns: TrainablePatterns,
        estimator: Estimator,
        solver: Solver,
        variance: float,
        levels: tuple[float, float],
        weights: Sequence[float] | None = None,
        learning_rate: float = 0.05,
    ) -> None:
        super().__init__()
        self.patterns, self.estimator = patterns, estimator
        self.solver = deepcopy(solver).requires_grad_(False)
        # With no steps, the default for few states, θ would not follow the estimate at all.
        self.solver.gradient = ImplicitGradient(steps=3)
        self.variance, self.levels = variance, levels
        self.keywords: dict[str, Any] = {"surface": patterns.surface, "weights": weights}
        self.learning_rate = check_number("learning_rate", learning_rate, positive=True)
        self.best: tuple[float, Tensor] = (-math.inf, patterns().detach())
        self._rates: list[Tensor] = []

    def forward(self, channels: Channels, seed: int) -> Tensor:
        estimate = self.estimator(observe(channels, self.patterns(), self.variance, seed))
        theta, precoder, *_ = self.solver(estimate, *self.levels, **self.keywords)
        return spectral_efficiency(channels, theta, precoder, *self.levels, **self.keywords)

    def training_step(self, batch: tuple[Channels, int], index: int) -> Tensor:
        rate = self(*batch).mean()
        self.log("train/se", rate, batch_size=1)
        return -rate

    def on_train_batch_end(self, *_: Any) -> None:
        self.patterns.confine()

    def validation_step(self, batch: tuple[Channels, int], index: int) -> None:
        self._rates.append(self(*batch))

    def on_validation_epoch_end(self) -> None:
        rate, self._rates = torch.cat(self._rates).mean().item(), []
        self.log("validation/se", rate)
        if rate > self.best[0]:
            self.best = rate, self.patterns().detach().clone()

    def configure_optimizers(self) -> Any:
        optimizer = torch.optim.Adam(self.patterns.parameters(), self.learning_rate)
        steps = int(self.trainer.estimated_stepping_batches)
        schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, steps)
        return [optimizer], [{"scheduler": schedule, "interval": "step"}]


class _Batches:
    """The channels at each index, with a seed for their noise; the same on every pass."""

    def __init__(self, channels: Channels, indices: Sequence[Tensor], seed: int) -> None:
        self.channels, self.indices, self.seed = channels, indices, seed

    def __len__(self) -> int:
        return len(self.indices)

    def __iter__(self) -> Iterator[tuple[Channels, int]]:
        for place, index in enumerate(self.indices):
            yield self.channels.select(index), derive_seed(self.seed, "noise", place)


def train_patterns(
    estimator: Estimator,
    channels: Channels | Scenario,
    patterns: Tensor,
    variance: float,
    power: float,
    noise: float = 1.0,
    *,
    solver: Solver | None = None,
    surface: Surface | None = None,
    bits: int | None = None,
    weights: Sequence[float] | None = None,
    steps: int = 150,
    batch_size: int = 64,
    learning_rate: float = 0.05,
    log_dir: PathLike | None = None,
    seed: int = 0,
) -> Tensor:
    """Patterns with a higher mean rate on held-out channels, or else the given ones.

    It trains on the channels' device. The estimator and the solver stay as they are.

    Args:
        channels: samples, of which up to a fifth are held out, or a scenario to draw them from.
        patterns: the start, best from ``learn_patterns``.
        solver: by default ``unfolded``. It is differentiated by the implicit gradient.
        surface: both the patterns and the design are for it, or with ``bits`` for its grid.
        log_dir: a folder for TensorBoard's curves ``train/se`` and ``validation/se``.
    """
    check_estimator(estimator)
    samples = training_channels(channels, check_count("seed", seed, minimum=0))
    count, like = math.prod(samples.batch_shape), samples.direct
    if not (held := min(_HELD_OUT, count // 5)):
        raise ValueError(f"training patterns needs at least 5 channels, got {count}")
    shape = check_count("steps", steps), check_count("batch_size", batch_size)
    drawn = torch.from_numpy(random_stream(seed, "batches").integers(count - held, size=shape))
    training = _Batches(samples, drawn.unbind(), derive_seed(seed, "training"))
    last = torch.arange(count - held, count).split(4 * batch_size)
    validation = _Batches(samples, last, derive_seed(seed, "validation"))
    start = as_patterns(patterns, like, samples.elements).detach()
    surface = probing(surface, bits)
    if surface.miss(start).max() > 1e-3:
        raise ValueError("the patterns to start from must be settings that the surface can take")
    if weights is None and isinstance(channels, Scenario):
        weights = channels.weights
    module = PatternModule(
        TrainablePatterns(start, surface), deepcopy(estimator), solver or make_solver("unfolded"),
        variance, (power, noise), weights, learning_rate,
    )  # fmt: skip
    logging.getLogger("lightning.pytorch.utilities.rank_zero").setLevel(logging.WARNING)
    trainer = Trainer(
        accelerator=like.device.type,
        devices=1 if like.device.index is None else [like.device.index],
        max_epochs=1,
        val_check_interval=max(1, steps // _VALIDATIONS),
        num_sanity_val_steps=0,
        log_every_n_steps=1,
        logger=log_dir is not None and TensorBoardLogger(Path(log_dir).expanduser(), name=""),
        enable_checkpointing=False,
        enable_model_summary=False,
        enable_progress_bar=False,
        # One process needs no notice of a scheduler's job, nor of a checkpoint left by one.
        plugins=LightningEnvironment(),
        default_root_dir=os.devnull,
    )
    with warnings.catch_warnings():
        for message in (".*LeafSpec", ".*in eval mode", ".*`srun` command is available"):
            warnings.filterwarnings("ignore", message)
        trainer.validate(module, validation, verbose=False)
        trainer.fit(module, training, validation)
    return module.best[1].to(like.device)
