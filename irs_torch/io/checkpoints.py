"""Trained solvers: safetensors exports, Lightning checkpoints and the shipped weights."""

import json
from pathlib import Path
from typing import Any, NamedTuple

import safetensors.torch
import torch
from torch import Tensor

from irs_torch.checks import call_with_options, check_choice, check_count
from irs_torch.io.atomic import PathLike, atomic_write
from irs_torch.io.configs import shipped_folder
from irs_torch.io.guards import FileError, SizeBudget, open_guarded
from irs_torch.io.readers.pytorch import load_torch_file
from irs_torch.io.versions import FORMAT_VERSION, VERSION_KEY, check_version
from irs_torch.solvers.admm_apg import ADMMAPG
from irs_torch.solvers.base import Solver
from irs_torch.solvers.few_bit import with_bits
from irs_torch.solvers.rgd_net import RGDNet
from irs_torch.solvers.trainable import ScheduledSolver

TRAINABLE: dict[str, type[ScheduledSolver]] = {"admm-apg": ADMMAPG, "rgd-net": RGDNet}
RECORD_KEY = "irs_torch"
_OPTIONS = ("iterations", "backend", "keep_best", "tolerance", "learn", "bits")


class Checkpoint(NamedTuple):
    """A stored solver: its kind, constructor arguments and schedules, and how it was trained."""

    path: Path
    solver: str
    arguments: dict[str, Any]
    weights: dict[str, Tensor]
    training: dict[str, Any]
    validation: dict[str, Any]

    def build(self, **options: Any) -> ScheduledSolver:
        """The solver. More ``iterations`` than it has repeat the last layer."""
        stored = self.arguments["iterations"]
        layers = check_count("iterations", options.get("iterations", stored), minimum=0)
        solver = call_with_options(self.path.name, TRAINABLE[self.solver], self.arguments | options)
        if self.weights.keys() != solver.state_dict().keys():
            raise FileError(f"{self.path} does not hold the schedules of {self.solver}")
        index = torch.arange(layers).clamp_max(stored - 1)
        solver.load_state_dict({name: value[index] for name, value in self.weights.items()})
        if not all(value.isfinite().all() for value in solver.schedule().values()):
            raise FileError(f"{self.path} holds NaN or infinity in its schedules")
        return solver


def load_pretrained(
    name_or_path: PathLike, *, bits: int | None = None, gradient: Any = None, **options: Any
) -> Solver:
    """A shipped solver by name, an export, or a Lightning ``.ckpt``. No file runs code.

    Its schedules stay trainable, so call it under ``torch.no_grad()`` for speed; with
    ``backend="fused"``, which has no gradients, they are frozen.

    Args:
        bits: design for a few-bit surface.
        gradient: how to differentiate. Only ``"unrolled"`` reaches the schedules, so any other
            mode freezes them, unless ``learn`` is given.
        options: ``iterations``, ``backend``, ``keep_best``, ``tolerance`` or ``learn``.
    """
    for name in options:
        check_choice("option", name, _OPTIONS)
    solver = read_checkpoint(name_or_path).build(**options)
    reaches_weights = gradient is None or str(gradient) == "unrolled" or "learn" in options
    solver.requires_grad_(reaches_weights and options.get("backend") != "fused")
    if gradient is not None:
        solver.gradient = gradient
    return with_bits(solver, bits)


def save_pretrained(
    path: PathLike,
    solver: ScheduledSolver,
    *,
    training: dict[str, Any] | None = None,
    validation: dict[str, Any] | None = None,
    overwrite: bool = False,
) -> None:
    """Export a solver to safetensors, with how it was trained and what it scored."""
    record = json.dumps(describe(solver, training or {}, validation or {}))
    weights = _layers_in_use(solver.state_dict(), solver.iterations)
    with atomic_write(path, overwrite=overwrite) as temporary:
        temporary.write_bytes(safetensors.torch.save(weights, {RECORD_KEY: record}))


def describe(
    solver: ScheduledSolver, training: dict[str, Any], validation: dict[str, Any]
) -> dict[str, Any]:
    """The plain values stored beside the weights, in exports and in Lightning checkpoints."""
    kinds = {kind: name for name, kind in TRAINABLE.items()}
    if type(solver) not in kinds:
        raise ValueError(f"only ADMMAPG and RGDNet can be saved, got {type(solver).__name__}")
    return {
        VERSION_KEY: FORMAT_VERSION,
        "solver": kinds[type(solver)],
        "arguments": solver.arguments(),
        "training": training,
        "validation": validation,
    }


def shipped_checkpoints() -> list[str]:
    return sorted(path.stem for path in shipped_folder("checkpoints").glob("*.safetensors"))


def read_checkpoint(name_or_path: PathLike) -> Checkpoint:
    path = _find(name_or_path)
    with open_guarded(path) as file:
        start = file.read(9)
        if start.startswith(b"PK"):
            contents = load_torch_file(path)
            record = contents.get(RECORD_KEY) if isinstance(contents, dict) else None
            state = contents["state_dict"] if record else {}
            weights = {name.removeprefix("solver."): value for name, value in state.items()}
        elif start.endswith(b"{"):
            SizeBudget(path, max_gib=1).charge(path.stat().st_size)
            with safetensors.safe_open(path, "pt") as export:
                record = json.loads((export.metadata() or {}).get(RECORD_KEY, "null"))
                weights = {name: export.get_tensor(name) for name in list(export.keys())}
        else:
            record = None
        if not record:
            raise FileError(f"{path} is not an irs-torch export or training checkpoint")
        try:
            check_version(path, record[VERSION_KEY])
            check_choice(f"solver in {path}:", record["solver"], TRAINABLE)
        except ValueError as error:
            raise FileError(str(error)) from None
        weights = _layers_in_use(weights, record["arguments"]["iterations"])
        return Checkpoint(
            path, record["solver"], record["arguments"], weights,
            dict(record["training"]), dict(record["validation"]),
        )  # fmt: skip


def _layers_in_use(schedules: dict[str, Tensor], layers: int) -> dict[str, Tensor]:
    """A solver whose ``iterations`` were lowered still holds the schedules of its later layers."""
    if layers < 1 or any(value.ndim != 1 or len(value) < layers for value in schedules.values()):
        raise ValueError(f"the schedules need one value per layer, and there are {layers} layers")
    return {name: value[:layers].cpu() for name, value in schedules.items()}


def _find(name_or_path: PathLike) -> Path:
    if name_or_path in (shipped := shipped_checkpoints()):
        return shipped_folder("checkpoints") / f"{name_or_path}.safetensors"
    if (path := Path(name_or_path).expanduser()).exists():
        return path
    raise FileError(
        f"{str(name_or_path)!r} is neither a file nor a shipped checkpoint: {', '.join(shipped)}"
    )
