"""``irs-torch inspect``."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from inspect import signature
from pathlib import Path
from typing import Annotated, Any

from torch import Tensor

from irs_torch.checks import check_choice
from irs_torch.cli.inspect_channels import show
from irs_torch.cli.output import note, print_json, print_table
from irs_torch.experiments.methods import Method, method_names
from irs_torch.experiments.sources import FileOptions, listed
from irs_torch.experiments.tuning import TUNED, TunedADMMAPG
from irs_torch.io.checkpoints.files import TRAINABLE, Checkpoint, read_checkpoint
from irs_torch.io.checkpoints.names import TRAINED, find_weights
from irs_torch.io.guards import FileError
from irs_torch.registry import SOLVERS
from irs_torch.solvers.trainable import ScheduledSolver


def run(
    checkpoint: list[str] | str, *, json: bool = False, **options: Annotated[Any, FileOptions]
) -> None:
    """Show what a channel file holds and how it would be read, or a trained solver's weights.

    Args:
        checkpoint: a method's name, a training run, an export or a .ckpt; or channel files.
        json: print everything, with a checkpoint's training config, as JSON.
    """
    files = listed(checkpoint)
    method = Method.named(files[0], files[0], {}) if len(files) == 1 and not options else None
    if method and method.method in _untrained():
        _show_untrained(method, json)
    elif method and (stored := _checkpoint(method.method)):
        if (for_users := find_weights(method.method, "multi-user")) != stored.path:
            note(f"{method.method} is {stored.path.stem}, and {for_users.stem} for several users")
        _show_solver(stored, json)
    else:
        show(files, FileOptions(**options), json)


def _untrained() -> dict[str, Callable[..., Any]]:
    return {name: SOLVERS[name] for name in SOLVERS if name not in TRAINED} | {TUNED: TunedADMMAPG}


def _show_untrained(method: Method, json: bool) -> None:
    parameters = signature(_untrained()[method.method]).parameters.values()
    defaults = {each.name: each.default for each in parameters if each.default is not each.empty}
    facts = {"solver": method.method, "arguments": defaults | method.options}
    if json:
        print_json(facts)
    else:
        print(*_lines(facts), "It has no trained weights.", sep="\n")


def _lines(facts: dict[str, Any], indent: str = "") -> Iterator[str]:
    for name, fact in facts.items():
        if isinstance(fact, dict) and fact:
            yield f"{indent}{name}:"
            yield from _lines(fact, f"{indent}  ")
        else:
            yield f"{indent}{name}: {_in_words(fact)}"


def _in_words(fact: Any) -> str:
    if isinstance(fact, list | tuple | dict):
        return ", ".join(map(_in_words, fact)) or "none"
    if fact is None or isinstance(fact, bool):
        return str(fact).lower()
    return f"{fact:.6g}" if isinstance(fact, float) else str(fact)


def _checkpoint(name: str) -> Checkpoint | None:
    """The checkpoint of that name, or None if the file may hold channels instead."""
    try:
        return read_checkpoint(name)
    except FileError:
        path = Path(name).expanduser()
        if not (path.exists() or path.suffix or len(path.parts) > 1):
            check_choice("method", name, method_names())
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
    print(*_lines(facts), sep="\n")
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
