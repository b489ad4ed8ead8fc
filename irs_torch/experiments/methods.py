"""A solver from what a user types: a name, a shipped checkpoint or a file."""

import inspect
from pathlib import Path
from typing import Any

from irs_torch.checks import check_choice
from irs_torch.io.checkpoints import load_pretrained, shipped_checkpoints
from irs_torch.registry import SOLVERS, make_solver
from irs_torch.solvers.base import Solver


def build_method(
    spec: str,
    *,
    iterations: int | None = None,
    seed: int | None = None,
    bits: int | None = None,
    **options: Any,
) -> Solver:
    """``iterations`` and ``seed`` go to the solvers that take them, so one value suits a list."""
    if spec not in SOLVERS and not _names_a_file(spec):
        check_choice("method", spec, list(dict.fromkeys([*SOLVERS, *shipped_checkpoints()])))
    parameters = inspect.signature(SOLVERS.get(spec, load_pretrained)).parameters
    is_trained = "options" in parameters
    if iterations is not None and (is_trained or "iterations" in parameters):
        options["iterations"] = iterations
    if seed is not None and "seed" in parameters:
        options["seed"] = seed
    build = make_solver if spec in SOLVERS else load_pretrained
    return build(spec, bits=bits, **options)


def _names_a_file(spec: str) -> bool:
    path = Path(spec)
    return bool(path.suffix) or len(path.parts) > 1 or path.is_file()
