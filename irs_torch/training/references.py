"""A trained solver's rates beside those of the methods that it should be judged by."""

import logging
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor

from irs_torch.registry import make_solver
from irs_torch.solvers.admm_apg import ADMMAPG
from irs_torch.solvers.base import NotFiniteError, Solver
from irs_torch.solvers.few_bit import with_bits
from irs_torch.solvers.plan import plan
from irs_torch.surfaces.base import Surface
from irs_torch.training.aims import SUM_RATE, Aim, distinct
from irs_torch.training.batches import AnyBatch
from irs_torch.training.rates import validation_layers

_log = logging.getLogger(__name__)
_LABELS = {"start": "start", "learned": "result"}


class Scored(NamedTuple):
    """One solver on the held-out channels.

    Attributes:
        name: start, learned, shipped, fixed or lbfgs.
        rates: at the start and after each layer, ``[samples, K+1]``. With an objective they are
            its values, as :meth:`Measure.shown` gives them.
    """

    name: str
    label: str
    rates: Tensor


def beside_references(
    solvers: dict[str, Solver],
    batches: list[AnyBatch],
    surface: Surface,
    bits: int | None = None,
    aim: Aim = SUM_RATE,
    **keywords: Any,
) -> list[Scored]:
    """Score ``solvers``, and then the reference methods at the depth of the last of them."""

    def rates(solver: Solver) -> Tensor:
        found = validation_layers(with_bits(solver, bits), batches, surface, [aim], **keywords)
        return aim.measure.shown(found.values)

    scored = [Scored(name, _LABELS[name], rates(solver)) for name, solver in solvers.items()]
    rounds = plan(with_bits(solvers["learned"], bits), surface=surface).is_rounded
    depth = scored[-1].rates.shape[-1] - 1 - rounds
    kind = aim.kind(batches[0].channels, keywords.get("limits"))
    for name, label, solver in _references(kind, depth, surface):
        try:
            if plan(solver, kind).takes_kind:
                scored.append(Scored(name, label, rates(solver)))
        except NotFiniteError as error:
            _log.warning("there is no rate for %s: %s", label, error)
    return scored


def finite_in_all(scored: list[Scored]) -> Tensor:
    """Which channels no solver missed, ``[samples]``. Only on those can means be compared."""
    return torch.stack([each.rates[:, -1].isfinite() for each in scored]).all(0)


def in_turns(batches: list[AnyBatch], aims: Sequence[Aim]) -> Iterator[tuple[Aim, list[AnyBatch]]]:
    """Each objective with the batches that take it. Too few batches are used again."""
    turns = range(max(len(batches), len(aims)))
    for aim in distinct(aims):
        taken = {turn % len(batches) for turn in turns if aims[turn % len(aims)] == aim}
        yield aim, [batches[index] for index in sorted(taken)]


def _references(kind: str, depth: int, surface: Surface) -> Iterator[tuple[str, str, Solver]]:
    """Each one's name, label and solver. A depth of 0 means all the shipped layers."""
    options: dict[str, Any] = {"iterations": depth} if depth else {}
    shipped = make_solver("unfolded", backend="torch", **options)
    depth = depth or plan(shipped, kind).iterations or 0
    yield "shipped", f"shipped layers (unfolded), K = {depth}", shipped
    if plan(fixed := ADMMAPG(depth, backend="torch"), kind).takes_kind:
        yield "fixed", f"the paper's steps (admm-apg), K = {depth}", fixed
    elif surface.has_usual_channel:
        yield "fixed", f"wmmse, K = {depth}", make_solver("wmmse", iterations=depth)
    yield "lbfgs", "lbfgs", make_solver("lbfgs")
