"""Fitted estimators as safetensors: a name, plain arguments and real arrays, and never code."""

import json
from pathlib import Path
from typing import Any

import safetensors.torch

from irs_torch.io.atomic import PathLike, atomic_write
from irs_torch.io.guards import DEFAULT_MAX_GIB, FileError, SizeBudget, open_guarded
from irs_torch.io.versions import VERSION_KEY, check_version, version_for
from irs_torch.pilots.estimators import ESTIMATORS, Estimator, WithPrior, make_estimator

RECORD_KEY, ESTIMATOR_KEY = "irs_torch", "estimator"


def save_estimator(path: PathLike, estimator: Estimator, *, overwrite: bool = False) -> None:
    if type(estimator) not in ESTIMATORS.values():
        raise ValueError(f"a file cannot name {type(estimator).__name__}; save its state_dict")
    if isinstance(estimator, WithPrior):
        estimator.check_prior()
    record = {
        VERSION_KEY: version_for("estimator"),
        ESTIMATOR_KEY: estimator.name,
        "arguments": estimator.arguments(),
    }
    weights = {name: value.cpu().contiguous() for name, value in estimator.state_dict().items()}
    with atomic_write(path, overwrite=overwrite) as temporary:
        temporary.write_bytes(safetensors.torch.save(weights, {RECORD_KEY: json.dumps(record)}))


def estimator_record(path: Path) -> dict[str, Any] | None:
    """The plain values saved beside an estimator, or None for a file of any other kind."""
    with open_guarded(path) as file:
        if not file.read(9).endswith(b"{"):
            return None
        with safetensors.safe_open(path, "pt") as export:
            record = json.loads((export.metadata() or {}).get(RECORD_KEY, "null"))
    return record if isinstance(record, dict) and ESTIMATOR_KEY in record else None


def load_estimator(path: PathLike) -> Estimator:
    if (record := estimator_record(path := Path(path).expanduser())) is None:
        raise FileError(f"{path} is not an estimator that save_pretrained wrote")
    check_version(path, record.get(VERSION_KEY))
    with open_guarded(path):
        SizeBudget(path, DEFAULT_MAX_GIB).charge(path.stat().st_size)
        estimator = make_estimator(record[ESTIMATOR_KEY], **record["arguments"])
        estimator.load_state_dict(safetensors.torch.load_file(path))
        if isinstance(estimator, WithPrior):
            estimator.check_prior()
    return estimator
