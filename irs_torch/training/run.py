"""A whole training run: its folder, checkpoints, logs and export."""

import hashlib
import json
import logging
import os
import warnings
from collections.abc import Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import torch
from lightning import Callback, LightningModule, Trainer
from lightning.fabric.utilities.exceptions import MisconfigurationException
from lightning.pytorch.callbacks import ModelCheckpoint, RichProgressBar
from lightning.pytorch.loggers import TensorBoardLogger

from irs_torch.io.atomic import PathLike
from irs_torch.io.checkpoints.files import format_version, save_pretrained
from irs_torch.io.checkpoints.plugins import Plugin, find_class, load_plugins
from irs_torch.io.configs.active_levels import as_trained
from irs_torch.io.configs.values import naming
from irs_torch.io.versions import as_record, newer_contents, version_for, version_of
from irs_torch.numerics.randomness import derive_seed, seeded
from irs_torch.solvers.base import Solver
from irs_torch.solvers.few_bit import with_bits
from irs_torch.training.aims import Aim, distinct
from irs_torch.training.batches import AnyBatch
from irs_torch.training.board import RunLogger, ScheduleBoard, log_layers
from irs_torch.training.choices import resolved
from irs_torch.training.config import TrainingConfig, with_one_source
from irs_torch.training.folder import BEHIND, UNCOUPLED, AtomicCheckpoints, RunFolder, readable
from irs_torch.training.module import UnfoldingModule
from irs_torch.training.processes import job_trainer
from irs_torch.training.rates import Layers, validation_layers
from irs_torch.training.references import (
    Scored,
    beside_references,
    gained_little,
    in_turns,
    remedies,
)

# Lightning's advice that does not apply: batches are drawn in the step, in a folder we resume in.
_NEEDLESS_WARNINGS = (
    ".*does not have many workers",
    ".*exists and is not empty",
    ".*smaller than the logging interval",
    ".*LeafSpec",
    ".*`srun` command is available",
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
        total, done = self.trainer.estimated_stepping_batches, self.trainer.global_step
        last = min(done + self.trainer.num_training_batches, total)
        return f"Steps {done + 1} to {last} of {total}"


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
    """Train in ``folder`` and export the best weights, or the start if none did better.

    Ranks other than the first return None.

    Args:
        plugins: Python files to run, whose class the config may name as ``module:Class``.
        origin: the config's file, which error messages name.
    """
    return TrainingRun(config, folder, plugins=plugins, origin=origin).fit(resume=resume)


class TrainingRun:
    """The work of :func:`train`. Building it checks the config, and writes nothing.

    Attributes:
        config: with every choice that depends on the channels made.
        kept_start: after ``fit``, whether the export is the start, since nothing did better.
        by_aim: after ``fit``, for each objective, the start, the export and the references on the
            held-out channels. If training gained little, the remedies follow them.
    """

    def __init__(
        self,
        config: TrainingConfig,
        folder: Path,
        *,
        plugins: Iterable[PathLike] | Mapping[str, Plugin] = (),
        origin: str | None = None,
    ) -> None:
        self.folder, self.plugins, self.origin = RunFolder(folder), load_plugins(plugins), origin
        with naming(origin):
            self.options = config.trainer_options()
            self.setting = config.setting()
            self.surface, self._keywords = self.setting.surface, self.setting.options.keywords
            self.data = config.build_data(self.surface)
            self.config = config = resolved(config, self.data, self.surface)
            self.record = with_one_source(as_record(config)) | {"trainer": self.options}
            self.module = UnfoldingModule(
                config.build_solver(self.plugins),
                learning_rate=config.learning_rate,
                layer_decay=config.layer_decay,
                recompute=config.recompute,
                sample_clip=config.sample_clip,
                surface=self.surface,
                arguments=self.record["model"],
                config=self.record,
                bits=config.bits,
                gradient=config.gradient_mode(),
                keywords=self._keywords,
                objective=config.build_aims(),
            )
        self.module.contents.update(newer_contents(self.data.validation[0].channels))
        self._own = find_class(config.solver, self.plugins)
        self._is_double = str(self.options.get("precision")).startswith("64")
        # Lightning would convert the weights only after loading a checkpoint into them.
        self._before = self._score(self._in_precision(self.module.solver))
        self.kept_start = False
        self.by_aim: list[tuple[Aim, list[Scored]]] = []

    @property
    def held_out(self) -> list[Scored]:
        """The results for the first objective, which is usually the only one."""
        return self.by_aim[0][1] if self.by_aim else []

    @property
    def group(self) -> int:
        """A batch of a mix shares its sizes, so only whole batches are independent samples."""
        return self.data.batch_size if self.data.origin.is_mixed else 1

    def fit(self, *, resume: bool = False) -> TrainingResult | None:
        config, run, before = self.config, self.folder, self._before.se.mean().item()
        logger = RunLogger(run.path, name="", version="tensorboard", default_hp_metric=False)
        logger.aims = distinct(self.module.aims)
        callbacks = [_SeededSteps(config.seed), ScheduleBoard(self.module.solver, [], logger)]
        with warnings.catch_warnings(), seeded(config.seed, "training"):
            for message in _NEEDLESS_WARNINGS:
                warnings.filterwarnings("ignore", message)
            with naming(self.origin):
                trainer = _trainer(self.options, run.path, logger, callbacks)
            is_other_rank = trainer.world_size > 1 and int(os.environ.get("RANK", 0))
            if trainer.is_global_zero and not is_other_rank:
                version = max(
                    version_of(config),
                    version_for(
                        *self._newer_physics, *self.module.contents, *self.setting.contents
                    ),
                    version_of(self.data.source),
                    format_version(config.solver, config.model),
                )
                run.claim(self.record, self._inputs(), version, resume=resume)
            logger.log_hyperparams(self.record, {"validation/se": before})
            latest = run.latest() if resume else None
            try:
                trainer.fit(self.module, self.data, ckpt_path=latest, weights_only=True)
            except SystemExit as stop:  # Lightning turns Ctrl-C into a silent exit
                if isinstance(stop.__context__, KeyboardInterrupt):
                    raise KeyboardInterrupt from None
                raise
            trainer.save_checkpoint(run.last, weights_only=False)
        if not trainer.is_global_zero:
            return None
        start = self._in_precision(config.build_solver(self.plugins))
        found, winner = self._best(start)
        self.kept_start, after = winner is start, found.se.mean().item()
        validation = {"se": after, "se_before": before, "samples": len(found.se)}
        if self.module.has_objective:
            validation |= {"loss": _loss(found), "loss_before": _loss(self._before)}
        save_pretrained(
            run.export,
            winner,
            arguments=self.record["model"],
            training=self.module.record,
            validation=validation,
            surface=as_trained(self.surface),
            overwrite=resume,
        )
        solvers, batches = {"start": start, "learned": winner}, self._cast(self.data.test_batches())
        self.by_aim, keywords = [], {**self._keywords, "fitted": config.data.draws}
        for aim, taken in in_turns(batches, self.module.aims):
            with seeded(config.seed, "test"):
                conditions = taken, self.surface, config.bits, aim
                scored = beside_references(solvers, *conditions, **keywords)
                log_layers(logger, scored, trainer.global_step, "Held-out", aim)
                if gained_little(scored, aim, self.group):
                    scored += remedies(winner, *conditions, **keywords)
            self.by_aim.append((aim, scored))
        logger.experiment.close()
        return TrainingResult(run.export, before, after)

    def _best(self, start: Solver) -> tuple[Layers, Solver]:
        """The solver with the lowest validation loss. For the sum rate, its mean SE has risen."""
        scored, run, config = [(self._before, start)], self.folder, self.config
        # The last steps may come after the last validation, and so may those of an extended run.
        for stored in readable(run.best, run.last, run.export):
            own = config.build_solver(self.plugins) if self._own else None
            solver = self._in_precision(stored.build(own, **config.on_tensors))
            found = self._score(solver)
            if self.module.has_objective or found.se.mean() > self._before.se.mean():
                scored.append((found, solver))
        return min(scored, key=lambda pair: _loss(pair[0]))

    def _score(self, solver: Solver) -> Layers:
        rounded, batches = with_bits(solver, self.config.bits), self._cast(self.data.validation)
        with seeded(self.config.seed, "validation"):
            return validation_layers(
                rounded, batches, self.surface, self.module.aims, **self._keywords
            )

    def _in_precision(self, solver: Solver) -> Solver:
        return solver.double() if self._is_double else solver

    def _cast(self, batches: list[AnyBatch]) -> list[AnyBatch]:
        return [batch.to(torch.complex128) for batch in batches] if self._is_double else batches

    def _inputs(self) -> dict[str, Any]:
        inputs = self.data.fingerprint() | ({"plugin's source": self._own[1]} if self._own else {})
        if self.config.surface is not None:
            described = json.dumps(self.setting.options.surface_keys.identity(self.surface))
            inputs["surface"] = hashlib.sha256(described.encode()).hexdigest()
        if digests := [
            d for keys in self.config.objective_keys if (d := keys.identity.get("plugin"))
        ]:
            inputs["objective's plugin"] = digests
        return inputs | dict.fromkeys(self._newer_physics, True)

    @property
    def _newer_physics(self) -> list[str]:
        marks = {
            BEHIND: getattr(self.data.source, "serves_behind", False),
            UNCOUPLED: getattr(self.surface, "links", None) == "uncoupled",
        }
        return [mark for mark, applies in marks.items() if applies]


def _loss(found: Layers) -> float:
    return found.losses[-1].item()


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
        callbacks.append(_ProgressBar(console_kwargs={"stderr": True}))
    # In a SLURM job, Lightning resumes from any hpc_ckpt file that it finds in its root folder.
    build = partial(Trainer, **options, logger=logger, default_root_dir=folder)
    try:
        return job_trainer(
            lambda job: build(callbacks=[*callbacks], plugins=[AtomicCheckpoints(), job])
        )
    except (MisconfigurationException, TypeError) as error:
        raise ValueError(f"trainer: {error}") from None
