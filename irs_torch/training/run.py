"""A whole training run: its folder, checkpoints, logs and export."""

import hashlib
import json
import logging
import os
import sys
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import torch
from lightning import Callback, LightningModule, Trainer
from lightning.fabric.utilities.exceptions import MisconfigurationException
from lightning.pytorch.callbacks import ModelCheckpoint, RichProgressBar
from lightning.pytorch.loggers import TensorBoardLogger
from torch import Tensor

from irs_torch.io.atomic import PathLike
from irs_torch.io.checkpoints import format_version, save_pretrained
from irs_torch.io.config_values import naming
from irs_torch.io.plugins import find_class, load_plugins
from irs_torch.io.surfaces import describe_surface, load_surface
from irs_torch.io.versions import as_record, version_of
from irs_torch.randomness import derive_seed, seeded
from irs_torch.solvers.base import Solver
from irs_torch.training.board import RunLogger, ScheduleBoard
from irs_torch.training.config import TrainingConfig
from irs_torch.training.folder import AtomicCheckpoints, RunFolder, readable
from irs_torch.training.module import UnfoldingModule
from irs_torch.training.rates import percent_loss, validation_rates

# Lightning's advice that does not apply: batches are drawn in the step, in a folder we resume in.
_NEEDLESS_WARNINGS = (
    ".*does not have many workers",
    ".*exists and is not empty",
    ".*smaller than the logging interval",
    ".*LeafSpec",
    ".*could not find the monitored key",  # resuming replays the end of an epoch
)


class TrainingResult(NamedTuple):
    """The exported file, and the mean validation SE before and after training."""

    export: Path
    before: float
    after: float


class _ProgressBar(RichProgressBar):
    def get_metrics(self, *args: Any, **kwargs: Any) -> dict[str, Any]:
        metrics = super().get_metrics(*args, **kwargs)
        return {name: value for name, value in metrics.items() if name == "validation/se"}

    def _get_train_description(self, current_epoch: int) -> str:
        total = self.trainer.estimated_stepping_batches
        return f"From step {self.trainer.global_step} of {total}"


class _SeededSteps(Callback):
    """Dropout and the like depend only on the seed, the step and the rank, as the batches do."""

    def __init__(self, seed: int) -> None:
        self.seed = seed

    def on_train_batch_start(
        self, trainer: Trainer, module: LightningModule, batch: Any, index: int
    ) -> None:
        place = trainer.global_step, index % trainer.accumulate_grad_batches, trainer.global_rank
        torch.manual_seed(derive_seed(self.seed, "step", *place) % 2**63)


def train(
    config: TrainingConfig,
    folder: Path,
    *,
    resume: bool = False,
    plugins: Iterable[PathLike] = (),
    origin: str | None = None,
) -> TrainingResult | None:
    """Train in ``folder`` and export the best weights. Ranks other than the first return None.

    Args:
        plugins: Python files to run, whose class the config may name as ``module:Class``.
        origin: where the config came from, for its refusals.
    """
    run, loaded = RunFolder(folder), load_plugins(plugins)
    with naming(origin):
        options = config.trainer_options()
        record = as_record(config) | {"trainer": options}
        solver, data = config.build_solver(loaded), config.build_data()
        own = find_class(config.solver, loaded)
        inputs = data.fingerprint() | ({"plugin's source": own[1]} if own else {})
        surface = load_surface(config.surface)
        if config.surface is not None:
            described = json.dumps(describe_surface(surface)).encode()
            inputs["surface"] = hashlib.sha256(described).hexdigest()
        module = UnfoldingModule(
            solver,
            learning_rate=config.learning_rate,
            layer_decay=config.layer_decay,
            recompute=config.recompute,
            sample_clip=config.sample_clip,
            surface=surface,
            arguments=record["model"],
            config=record,
        )
        batches = data.validation
    if is_double := str(options.get("precision")).startswith("64"):
        # Lightning would convert the weights only after loading a checkpoint into them.
        batches = [batch.to(torch.complex128) for batch in batches]
        solver.double()

    def score(candidate: Solver) -> Tensor:
        with seeded(config.seed, "validation"):
            candidate = candidate.double() if is_double else candidate
            return validation_rates(candidate, batches, surface)[:, -1]

    before = score(solver).mean().item()
    logger = RunLogger(folder, name="", version="tensorboard", default_hp_metric=False)
    callbacks = [_SeededSteps(config.seed), ScheduleBoard(solver, batches, logger, surface)]
    with warnings.catch_warnings(), seeded(config.seed, "training"):
        for message in _NEEDLESS_WARNINGS:
            warnings.filterwarnings("ignore", message)
        with naming(origin):
            trainer = _trainer(options, folder, logger, callbacks)
        if trainer.is_global_zero and not int(os.environ.get("RANK", 0)):
            version = max(version_of(config), format_version(config.solver, config.model))
            run.claim(record, inputs, version, resume=resume)
        logger.log_hyperparams(record, {"validation/se": before})
        try:
            trainer.fit(module, data, ckpt_path=run.latest() if resume else None, weights_only=True)
        except SystemExit as stop:  # Lightning turns Ctrl-C into a silent exit
            if isinstance(stop.__context__, KeyboardInterrupt):
                raise KeyboardInterrupt from None
            raise
        trainer.save_checkpoint(run.last, weights_only=False)
    if not trainer.is_global_zero:
        return None

    # The last steps may come after the last validation, and so may those of a run being extended.
    solvers = [
        stored.build(config.build_solver(loaded))
        if own
        else stored.build(None, **config.on_tensors)
        for stored in readable(run.best, run.last, run.export)
    ]
    scored = [(score(each), each) for each in solvers]
    rates, winner = min(scored, key=lambda pair: percent_loss(pair[0]).item())
    after = rates.mean().item()
    save_pretrained(
        run.export,
        winner,
        arguments=record["model"],
        training=record,
        validation={"se": after, "se_before": before, "samples": len(rates)},
        overwrite=resume,
    )
    return TrainingResult(run.export, before, after)


def _trainer(
    options: dict[str, Any], folder: Path, logger: TensorBoardLogger, extras: list[Callback]
) -> Trainer:
    logging.getLogger("lightning.pytorch.utilities.rank_zero").setLevel(logging.WARNING)
    callbacks = [
        ModelCheckpoint(folder, "best", monitor="validation/loss", enable_version_counter=False),
        ModelCheckpoint(folder, "last", enable_version_counter=False),
        *extras,
    ]
    if options.get("enable_progress_bar", True):
        callbacks.append(_ProgressBar(console_kwargs={"file": sys.stderr}))
    try:
        return Trainer(**options, logger=logger, callbacks=callbacks, plugins=AtomicCheckpoints())
    except (MisconfigurationException, TypeError) as error:
        raise ValueError(f"trainer: {error}") from None
