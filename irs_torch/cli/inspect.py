"""``irs-torch inspect``."""

from collections.abc import Iterable, Sequence
from typing import Any

from torch import Tensor

from irs_torch.cli.output import print_json, print_table
from irs_torch.io.checkpoints import TRAINABLE, read_checkpoint
from irs_torch.solvers.trainable import ScheduledSolver


def run(checkpoint: str, *, json: bool = False) -> None:
    """Print a trained solver's schedule, or a summary of the weights of your own solver.

    Args:
        checkpoint: a shipped name, an export or a Lightning .ckpt.
        json: print everything, with the training config, as JSON.
    """
    stored = read_checkpoint(checkpoint)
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
