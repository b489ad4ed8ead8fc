"""A run's folder: what it was begun with, and the checkpoints that it can go on from."""

import logging
from pathlib import Path
from typing import Any

import torch
from lightning.pytorch.plugins.io import TorchCheckpointIO

from irs_torch.io.atomic import atomic_write
from irs_torch.io.checkpoints.files import EXPORT, Checkpoint, read_checkpoint
from irs_torch.io.configs.files import read_config, write_config
from irs_torch.io.guards import FileError
from irs_torch.training.config import with_one_source

BEHIND = "links behind the surface"
UNCOUPLED = "uncoupled links"
_EARLIER_FAULTS = {
    BEHIND: "gave users behind the surface no link, so it did not train for them",
    UNCOUPLED: "let the coupled surface amplify the scenario's links",
}
"""By the input that marks a run's physics, what releases up to 0.4.0 did in its place."""
_log = logging.getLogger(__name__)


class AtomicCheckpoints(TorchCheckpointIO):
    """Lightning writes in the system's temporary folder, from where a move may be a slow copy."""

    def save_checkpoint(self, checkpoint: Any, path: Any, storage_options: Any = None) -> None:
        with atomic_write(path, overwrite=True) as temporary, temporary.open("wb") as file:
            torch.save(checkpoint, file)


class RunFolder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.config, self.inputs = path / "config.yaml", path / "inputs.yaml"
        self.best, self.last = path / "best.ckpt", path / "last.ckpt"
        self.export = path / EXPORT

    def claim(
        self, config: dict[str, Any], inputs: dict[str, Any], version: int, *, resume: bool
    ) -> None:
        """Record the config and what its files hold, or make sure that neither has changed."""
        if resume:
            self._check_same(config, inputs)
            for left_by_a_kill in self.path.glob(".partial-*"):
                left_by_a_kill.unlink()
        elif self.path.exists() and (not self.path.is_dir() or any(self.path.iterdir())):
            remedy = "continue it with --resume, delete it, or " if self.config.exists() else ""
            raise ValueError(f"{self.path} is in use already; {remedy}choose another --out")
        write_config(self.config, config, overwrite=resume, version=version)
        write_config(self.inputs, inputs, overwrite=resume)

    def latest(self) -> Path | None:
        """The checkpoint to go on from, if one has been written."""
        found = readable(self.last, self.best)
        return found[0].path if found else None

    def _check_same(self, config: dict[str, Any], inputs: dict[str, Any]) -> None:
        if not self.config.exists():
            raise ValueError(f"there is no run to resume in {self.path}; leave out --resume")
        if not any(file.exists() for file in (self.best, self.last, self.export)):
            return  # nothing was learned, so a run that failed at once may be mended
        keys = config | (earlier := with_one_source(read_config(self.config)))
        if changed := [k for k in keys if k != "trainer" and config.get(k) != earlier.get(k)]:
            raise ValueError(
                f"cannot resume {self.path} with another {changed[0]}; use {self.config}"
            )
        # Releases up to 0.2.0 kept no record of the inputs.
        earlier = read_config(self.inputs) if self.inputs.exists() else {}
        for mark in _EARLIER_FAULTS.keys() & inputs.keys() - earlier.keys():
            raise ValueError(
                f"cannot resume {self.path}: the release that began it {_EARLIER_FAULTS[mark]}; "
                "start again with another --out"
            )
        # A key of the scenario that was at its default then has no entry.
        names = [*earlier, *(name for name in inputs if earlier and name.startswith("scenario's"))]
        if changed := [name for name in names if earlier.get(name) != inputs.get(name)]:
            raise ValueError(
                f"cannot resume {self.path}: the {changed[0]} changed since the run began; "
                "undo the change, or start again with another --out"
            )


def readable(*paths: Path) -> list[Checkpoint]:
    """The checkpoints that exist. A damaged one is passed over, provided that another is sound."""
    found, errors = [], []
    for path in filter(Path.exists, paths):
        try:
            found.append(read_checkpoint(path))
        except FileError as error:
            errors.append(error)
    if errors and not found:
        raise errors[0]
    for cause in errors:
        _log.warning("%s; going on with %s", cause, found[0].path.name)
    return found
