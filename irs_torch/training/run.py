"""A whole training run: its folder, checkpoints, logs and export."""

import json
import logging
import os
import sys
import warnings
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple

from lightning import Callback, Trainer
from lightning.fabric.utilities.exceptions import MisconfigurationException
from lightning.pytorch.callbacks import ModelCheckpoint, RichProgressBar
from lightning.pytorch.loggers import TensorBoardLogger

from irs_torch.io.checkpoints import read_checkpoint, save_pretrained
from irs_torch.io.configs import read_config, write_config
from irs_torch.training.board import ScheduleBoard, validation_rates
from irs_torch.training.config import TrainingConfig
from irs_torch.training.module import UnfoldingModule, percent_loss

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


def train(config: TrainingConfig, folder: Path, *, resume: bool = False) -> TrainingResult | None:
    """Train in ``folder`` and export the best weights. Ranks other than the first return None."""
    options = config.trainer_options()
    record = json.loads(json.dumps(asdict(config))) | {"trainer": options}
    solver, data = config.build_solver(), config.build_data()
    module = UnfoldingModule(
        solver,
        learning_rate=config.learning_rate,
        layer_decay=config.layer_decay,
        recompute=config.recompute,
        config=record,
    )
    before = validation_rates(solver, data.validation)[:, -1].mean().item()
    logger = TensorBoardLogger(folder, name="", version="tensorboard", default_hp_metric=False)
    best, last = folder / "best.ckpt", folder / "last.ckpt"
    with warnings.catch_warnings():
        for message in _NEEDLESS_WARNINGS:
            warnings.filterwarnings("ignore", message)
        trainer = _trainer(options, folder, logger, ScheduleBoard(solver, data.validation, logger))
        if trainer.is_global_zero and not int(os.environ.get("RANK", 0)):
            _claim(folder, record, resume)
        logger.log_hyperparams(record, {"validation/se": before})
        resumed = last if resume and last.exists() else None
        if resumed:
            read_checkpoint(resumed)
        trainer.fit(module, data, ckpt_path=resumed, weights_only=True)
        trainer.save_checkpoint(last, weights_only=False)
    if not trainer.is_global_zero:
        return None

    # The last steps may come after the last validation, and so may those of a run being extended.
    export = folder / "solver.safetensors"
    candidates = [read_checkpoint(path) for path in (best, last, export) if path.exists()]
    solvers = [candidate.build(**config.on_tensors) for candidate in candidates]
    scored = [(validation_rates(each, data.validation)[:, -1], each) for each in solvers]
    rates, winner = min(scored, key=lambda pair: percent_loss(pair[0]).item())
    validation = {"se": rates.mean().item(), "se_before": before, "samples": len(rates)}
    save_pretrained(export, winner, training=record, validation=validation, overwrite=resume)
    return TrainingResult(export, before, rates.mean().item())


def _trainer(
    options: dict[str, Any], folder: Path, logger: TensorBoardLogger, board: Callback
) -> Trainer:
    logging.getLogger("lightning.pytorch.utilities.rank_zero").setLevel(logging.WARNING)
    callbacks = [
        ModelCheckpoint(folder, "best", monitor="validation/loss", enable_version_counter=False),
        ModelCheckpoint(folder, "last", enable_version_counter=False),
        board,
    ]
    if options.get("enable_progress_bar", True):
        callbacks.append(_ProgressBar(console_kwargs={"file": sys.stderr}))
    try:
        return Trainer(**options, logger=logger, callbacks=callbacks)
    except (MisconfigurationException, TypeError) as error:
        raise ValueError(f"trainer: {error}") from None


def _claim(folder: Path, record: dict[str, Any], resume: bool) -> None:
    """Save the resolved config, or make sure that it is the one being resumed."""
    saved = folder / "config.yaml"
    if resume:
        if not saved.exists():
            raise ValueError(f"there is no run to resume in {folder}; leave out --resume")
        earlier = read_config(saved)
        changed = [key for key in record if key != "trainer" and record[key] != earlier.get(key)]
        if changed:
            raise ValueError(f"cannot resume {folder} with another {changed[0]}; use {saved}")
    elif folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise ValueError(f"{folder} is in use; continue it with --resume, or choose another --out")
    write_config(saved, record, overwrite=resume)
