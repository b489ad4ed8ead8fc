"""``irs-torch inspect``."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Annotated, Any

from torch import Tensor

from irs_torch.cli.inspect_channels import show
from irs_torch.cli.output import print_json, print_table
from irs_torch.experiments.sources import FileOptions, listed
from irs_torch.io.checkpoints import TRAINABLE, Checkpoint, read_checkpoint
from irs_torch.io.guards import FileError
from irs_torch.solvers.trainable import ScheduledSolver


def run(
    checkpoint: list[str] | str, *, json: bool = False, **options: Annotated[Any, FileOptions]
) -> None:
    """Show what a channel file holds and how it would be read, or a trained solver's weights.

    Args:
        checkpoint: a shipped name, an export or a Lightning .ckpt; or channel files.
        json: print everything, with a checkpoint's training config, as JSON.
    """
    files = listed(checkpoint)
    stored = _checkpoint(files[0]) if len(files) == 1 and not options else None
    if stored is None:
        show(files, FileOptions(**options), json)
    else:
        _show_solver(stored, json)


def _checkpoint(name: str) -> Checkpoint | None:
    """None for a file that is no checkpoint and does not look like a damaged one."""
    try:
        return read_checkpoint(name)
    except FileError:
        path = Path(name).expanduser()
        if path.suffix in (".ckpt", ".safetensors") or not path.exists():
            raise
        return None


def _show_solver(stored: Checkpoint, json: bool) -> None:
    solver = stored.build() if stored.solver in TRAINABLE else None
    content: dict[str, Any]
    if isinstance(solver, ScheduledSolver):
        schedule = {name: values.tolist() for name, values in solver.schedule().items()}
        content, parts = {"schedule": schedule}, solver.schedule.parts
        plain = {name: values for name, values in schedule.items() if name not in parts}
        tables = [_by_layer("layer", list(plain), zip(*plain.values(), strict=True))]
        tables += [
            _by_layer(name, parts[name], schedule[name]) for name in schedule if name in parts
        ]
    else:
        weights = {name: _summary(value) for name, value in stored.weights.items()}
        rows = [[n, str(w["shape"]), w["dtype"], f"{w['rms']:.4g}"] for n, w in weights.items()]
        content, tables = {"weights": weights}, [(["weights", "shape", "dtype", "RMS"], rows)]
    facts = {
        "solver": stored.solver,
        "arguments": stored.arguments,
        "validation": stored.validation,
    }
    if json:
        print_json(facts | {"training": stored.training} | content)
        return
    for name, fact in facts.items():
        print(f"{name}: {fact}")
    for table in tables:
        print()
        print_table(*table)


def _by_layer(
    title: str, names: Sequence[str], layers: Iterable[Sequence[float]]
) -> tuple[list[str], list[list[str]]]:
    rows = [[str(k), *(f"{value:.4g}" for value in values)] for k, values in enumerate(layers, 1)]
    return [title, *names], rows


def _summary(weight: Tensor) -> dict[str, Any]:
    return {
        "shape": list(weight.shape),
        "dtype": str(weight.dtype).removeprefix("torch."),
        "rms": (weight * 1.0).abs().square().mean().sqrt().item(),
    }
