"""A trained solver's rates beside those of the methods that it should be judged by."""

import logging
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import torch
from torch import Tensor

from irs_torch.experiments.results import Score, Table
from irs_torch.problems.user_choice import EXHAUSTIVE
from irs_torch.registry import make_solver
from irs_torch.solvers.admm_apg import ADMMAPG
from irs_torch.solvers.base import NotFiniteError, Solver
from irs_torch.solvers.few_bit import with_bits
from irs_torch.solvers.plan import plan
from irs_torch.surfaces.base import Surface
from irs_torch.training.aims import SUM_RATE, Aim, distinct
from irs_torch.training.batches import AnyBatch
from irs_torch.training.choices import with_start
from irs_torch.training.config import TrainingConfig
from irs_torch.training.rates import validation_layers
from irs_torch.words import counted

_log = logging.getLogger(__name__)
_LABELS = {"start": "start", "learned": "result"}
_LITTLE = 0.2
_Row = tuple[str, str, Solver]  # its name, its label and the solver
RESTARTS, SLOW_RESTARTS = 7, 2
"""Those of the reference for several users: on links that the kernel solves, and on the others."""


class Scored(NamedTuple):
    """One solver on the held-out channels.

    Attributes:
        name: start, learned, shipped, fixed or lbfgs; or, from :func:`remedies`, deeper or single.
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
    kind = aim.kind(batches[0].channels, keywords.get("limits"))
    score = partial(_scored, batches, surface, bits, aim, keywords)
    scored = [score(name, _LABELS[name], solver) for name, solver in solvers.items()]
    rounds = plan(with_bits(solvers["learned"], bits), surface=surface).is_rounded
    depth = scored[-1].rates.shape[-1] - 1 - rounds
    restarts = restarts_for(batches, kind, surface)
    return [*scored, *_where_possible(score, kind, _references(kind, depth, surface, restarts))]


def remedies(
    learned: Solver,
    batches: list[AnyBatch],
    surface: Surface,
    bits: int | None = None,
    aim: Aim = SUM_RATE,
    **keywords: Any,
) -> list[Scored]:
    """Score what tells the worth of more layers and of restarts.

    These are the layers that a deeper run would start from, and the reference from one start.
    """
    kind = aim.kind(batches[0].channels, keywords.get("limits"))
    shipped = plan(make_solver("unfolded"), kind).iterations or 0
    depth = max(shipped, 2 * (plan(learned, kind).iterations or shipped))
    deeper = with_start(TrainingConfig(start_from="unfolded", model={"iterations": depth}), kind)
    rows = [("deeper", f"more layers, untuned, K = {depth}", deeper.build_solver())]
    if restarts_for(batches, kind, surface):
        rows.append(("single", "lbfgs, one start", make_solver("lbfgs")))
    return [*_where_possible(partial(_scored, batches, surface, bits, aim, keywords), kind, rows)]


def restarts_for(batches: list[AnyBatch], kind: str, surface: Surface) -> int:
    """Those of the reference. Whether numba is installed changes only the time that they take."""
    links = [batch.channels for batch in batches]
    if not links[0].has_users:
        return 0
    suits_kernel = all(
        each.has_hops and each.receive_antennas == 1 and each.user_count <= EXHAUSTIVE
        for each in links
    )
    return RESTARTS if suits_kernel and kind == "multi-user" and surface.is_ideal else SLOW_RESTARTS


def gained_little(scored: list[Scored], aim: Aim, group: int) -> bool:
    """Whether training's gain is unclear, or a small part of the way from the start to lbfgs."""
    table = final_table(scored, group)
    gain, half_width = table["learned"].difference(table["start"])
    gap = table["lbfgs"].difference(table["start"])[0] if "lbfgs" in table else 0.0
    return aim.measure.sign * gain <= max(half_width, _LITTLE * aim.measure.sign * gap)


def final_table(scored: list[Scored], group: int) -> Table:
    """The final values, on the channels that no solver missed. ``group`` is as in `Score`."""
    kept = finite_in_all(scored)
    return Table.of(Score.of(s.name, s.rates[:, -1].where(kept, math.nan), group) for s in scored)


def finite_in_all(scored: list[Scored]) -> Tensor:
    """Which channels no solver missed, ``[samples]``. Only on those can means be compared."""
    return torch.stack([each.rates[:, -1].isfinite() for each in scored]).all(0)


def in_turns(batches: list[AnyBatch], aims: Sequence[Aim]) -> Iterator[tuple[Aim, list[AnyBatch]]]:
    """Each objective with the batches that take it. Too few batches are used again."""
    turns = range(max(len(batches), len(aims)))
    for aim in distinct(aims):
        taken = {turn % len(batches) for turn in turns if aims[turn % len(aims)] == aim}
        yield aim, [batches[index] for index in sorted(taken)]


def _scored(
    batches: list[AnyBatch],
    surface: Surface,
    bits: int | None,
    aim: Aim,
    keywords: dict[str, Any],
    name: str,
    label: str,
    solver: Solver,
) -> Scored:
    found = validation_layers(with_bits(solver, bits), batches, surface, [aim], **keywords)
    return Scored(name, label, aim.measure.shown(found.values))


def _where_possible(
    score: Callable[..., Scored], kind: str, rows: Iterable[_Row]
) -> Iterator[Scored]:
    for name, label, solver in rows:
        try:
            if plan(solver, kind).takes_kind:
                yield score(name, label, solver)
        except NotFiniteError as error:
            _log.warning("there is no rate for %s: %s", label, error)


def _references(kind: str, depth: int, surface: Surface, restarts: int) -> Iterator[_Row]:
    """A depth of 0 means all the shipped layers."""
    options: dict[str, Any] = {"iterations": depth} if depth else {}
    shipped = make_solver("unfolded", backend="torch", **options)
    depth = depth or plan(shipped, kind).iterations or 0
    yield "shipped", f"shipped layers (unfolded), K = {depth}", shipped
    if plan(fixed := ADMMAPG(depth, backend="torch"), kind).takes_kind:
        yield "fixed", f"the paper's steps (admm-apg), K = {depth}", fixed
    elif surface.has_usual_channel:
        yield "fixed", f"wmmse, K = {depth}", make_solver("wmmse", iterations=depth)
    label = f"lbfgs, {counted(restarts, 'restart')}" if restarts else "lbfgs"
    yield "lbfgs", label, make_solver("lbfgs", restarts=restarts)
