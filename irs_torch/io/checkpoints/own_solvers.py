"""A solver of the user's own class: its weights, and how to build it again."""

import inspect
import json
from typing import Any

import torch
from torch import Tensor, nn

from irs_torch.numerics.randomness import seeded
from irs_torch.solvers.base import Solver

# These say how a solver is differentiated, or are PyTorch's own bookkeeping.
_NOT_STORED = {"gradient", "recompute", "sample_clip", *vars(nn.Module())}


def plain_weights(solver: Solver) -> dict[str, Tensor]:
    """The ``state_dict`` as safetensors takes it: real, contiguous, and with nothing shared."""
    weights = {}
    for name, value in solver.state_dict().items():
        if not isinstance(value, Tensor):
            raise ValueError(f"only tensors can be saved, but {name} is {type(value).__name__}")
        real = torch.view_as_real(value.resolve_conj()) if value.is_complex() else value
        weights[name] = real.cpu().clone(memory_format=torch.contiguous_format)
    return weights


def restore_weights(solver: Solver, weights: dict[str, Tensor]) -> None:
    """Load all the weights, in the precision that they were trained in, or none."""
    own, restored = solver.state_dict(), {}
    if stray := sorted(own.keys() ^ weights.keys()):
        raise ValueError(f"only the {'solver' if stray[0] in own else 'file'} has {stray[0]!r:.60}")
    for name, value in weights.items():
        if own[name].is_complex() and value.is_floating_point() and value.shape[-1:] == (2,):
            value = torch.complex(*value.unbind(-1))  # a view of the file could be misaligned
        if value.shape != own[name].shape:
            raise ValueError(
                f"{name} has shape {list(value.shape)} in the file, "
                f"but {list(own[name].shape)} in the solver"
            )
        if value.isnan().any():
            raise ValueError(f"{name} holds NaN")
        restored[name] = value
    if any((own[n].dtype, v.dtype) == (torch.float32, torch.float64) for n, v in restored.items()):
        solver.double()
    solver.load_state_dict(restored)


def constructor_arguments(solver: Solver) -> dict[str, Any] | None:
    """Plain arguments that build this solver again, or None if they cannot be worked out.

    They are guessed from the attributes of the same names, and from ``arguments()`` if the solver
    has it. The guess counts only if a solver built from it has the same settings throughout.
    """
    parameters = inspect.signature(type(solver)).parameters
    guess = {name: getattr(solver, name) for name in parameters if hasattr(solver, name)}
    if callable(stated := getattr(solver, "arguments", None)):
        takes_any = any(each.kind is each.VAR_KEYWORD for each in parameters.values())
        guess |= {k: v for k, v in stated().items() if takes_any or k in parameters}
    plain = {k: v for k, v in guess.items() if k not in _NOT_STORED and _as_json(v)}
    arguments = json.loads(json.dumps(plain))
    try:
        with seeded(0, "twin"):
            twin = type(solver)(**arguments)
        restore_weights(twin, plain_weights(solver))
        return arguments if _same_settings(twin, solver) else None
    except Exception:  # a user's constructor may refuse a wrong guess in any way
        return None


def _same_settings(twin: Solver, solver: Solver) -> bool:
    for built, original in zip(twin.modules(), solver.modules(), strict=True):
        settings = vars(built) | dict(built.named_buffers(recurse=False))
        if type(built) is not type(original) or not all(
            _same(value, getattr(original, name))
            for name, value in settings.items()
            if name not in _NOT_STORED
        ):
            return False
    return True


def _same(first: Any, second: Any) -> bool:
    if isinstance(first, Tensor):
        return torch.equal(first.cpu(), second.cpu())
    if text := _as_json(first):  # a stored tuple comes back as a list
        return text == _as_json(second)
    return bool(first == second)


def _as_json(value: Any) -> str | None:
    try:
        return json.dumps(value)
    except (TypeError, ValueError):
        return None
