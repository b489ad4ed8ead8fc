"""Remarks on a result that is poor for a reason the user can act on."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from irs_torch.channels.links import KIND_AXES, Channels
from irs_torch.cli.output import format_rate, note
from irs_torch.experiments.chunks import block_size, split_channels
from irs_torch.experiments.results import Score, Table
from irs_torch.reports.measures import SE, Measure
from irs_torch.solvers.admm_apg import ADMMAPG
from irs_torch.solvers.base import Solver
from irs_torch.solvers.baselines.references import NoIRS
from irs_torch.solvers.baselines.wmmse import WMMSE
from irs_torch.solvers.plan import plan
from irs_torch.solvers.solution import Solution
from irs_torch.surfaces.base import IDEAL, Surface
from irs_torch.words import counted

NEAR_ZERO_SE = 0.01
FLAG_REMEDY = "give --power-dbm and --noise-dbm, say 30 and -90"
CONFIG_REMEDY = "snr_db is the power in dBm less the noise in dBm, say 120"
SHORTFALL = 0.01
# The paths count as cancelled if their sum has less than this share of their power.
_CANCELLED = 1e-10


class _Traits(NamedTuple):
    """Which channels of the flattened batch have each property."""

    zero_direct: Tensor
    zero_to_irs: Tensor
    zero_from_irs: Tensor
    real: Tensor
    cancelled: Tensor

    @classmethod
    def of(cls, channels: Channels, snr: float) -> "_Traits":
        links = channels.to(torch.cdouble)
        ones, sample = links.direct.new_ones(links.elements), -len(links.layouts[0])
        gains = links.map(lambda link: link.abs().square())
        paths = gains.effective(ones.real).flatten(sample).sum(-1)
        start = links.effective(ones).abs().square().flatten(sample).sum(-1)
        flat = [link.flatten(-len(axes)) for link, axes in zip(links, links.layouts, strict=True)]
        real = [(link.imag == 0).all(-1) for link in flat]
        zero = [(link == 0).all(-1) for link in flat]
        traits = (
            *(zero[at] for at in (0, 1, -1)),  # a cascade stands for both hops
            real[0] & real[1] & real[-1],
            # Where even the paths are too weak, the units are the first thing to mend.
            (start <= _CANCELLED * paths) & (snr * paths > NEAR_ZERO_SE),
        )
        return cls(*(trait.expand(links.batch_shape).flatten() for trait in traits))


def warn_about_units(best_se: float, remedy: str = FLAG_REMEDY) -> None:
    for remark in _about_units(best_se, remedy):
        note(remark)


def about_links(
    channels: Channels,
    snr: float,
    outcomes: Sequence[tuple[str, Solver, Tensor]],
    surface: Surface = IDEAL,
    are_rates: bool = True,
) -> Iterator[str]:
    """Remark on zero links and on starts that trap a method, or else on doubtful units.

    Args:
        outcomes: each method's name, its solver, and its rate on each channel or only their mean.
        are_rates: false with an objective, where a low number need not be a fault.
    """
    chunks = split_channels(channels, block_size(channels))
    traits = _Traits(*map(torch.cat, zip(*(_Traits.of(c, snr) for c in chunks), strict=True)))
    idle = traits.zero_to_irs | traits.zero_from_irs
    if all(isinstance(solver, NoIRS) for _, solver, _ in outcomes):
        explained = traits.zero_direct
        affected = idle | explained
    else:
        explained, affected = idle & traits.zero_direct, idle
    if affected.any():
        links = zip(channels._fields, traits, strict=False)
        found = [f"{name} is all zero{_where(zero)}" for name, zero in links if zero.any()]
        effect = "no signal arrives" if explained.equal(affected) else "the surface does nothing"
        yield f"{' and '.join(found)}, so {effect}{_where(affected)}."

    if not are_rates:
        return
    # Other surfaces start elsewhere, and are not confined to real coefficients.
    for method, solver, se in outcomes if surface.is_ideal else ():
        work = plan(solver)
        if not work.iterations:
            continue
        stuck = traits.cancelled & (se.flatten() < NEAR_ZERO_SE)
        if stuck.any():
            explained = explained | stuck
            yield (
                f"The paths cancel at the start, where every phase is 0{_where(stuck)}, "
                f"and {method} stays there; {_better_than(method)}."
            )
        real = traits.real & ~idle & ~stuck
        is_papers = isinstance(work.worker, ADMMAPG) and not work.worker.scale_free
        if is_papers and real.any() and work.bits != 1:
            yield (
                f"The links are real-valued{_where(real)}, so {method} cannot leave "
                f"theta = +1 or -1{_stage(solver, surface)}; {_better_than(method)}."
            )
    if not explained.all():
        yield from _about_units(max(se.double().mean().item() for *_, se in outcomes))


def about_objective(
    scores: Sequence[Score], *, is_exact: bool = True, remedy: str = FLAG_REMEDY
) -> Iterator[str]:
    """Remark on targets that even the best method misses, or on a rate that is near zero."""
    best = Table.of(scores).best
    measure = best.measure
    units = f"If the channels include path loss and the noise is not yet set, {remedy}."
    if measure.lower_is_better and best.missed:
        where = f"{best.missed:,} of {counted(best.count, 'channel')}"
        who = best.method if len(scores) == 1 else f"Even {best.method}"
        yield f"{who} misses the targets in {where}. " + (
            "The link's power is the most that a design may spend; raise it, or lower the targets, "
            "which are rates in bit/s/Hz. "
            "Users who share too few antennas may be out of reach at any power."
            if is_exact
            else "A design meets them with nothing to spare on its estimate of the channel, so "
            "almost any error makes it miss them on the true one."
        )
        if is_exact and best.missed == best.count:
            yield units
    elif measure.unit == SE.unit and abs(best.mean.item()) < NEAR_ZERO_SE:
        yield f"The {measure.label} is near zero. {units}"


def note_published_start(solvers: Iterable[Solver], kind: str) -> None:
    """A gain over WMMSE may be due to the choice of users alone, which a reader must be told."""
    if "U" in KIND_AXES[kind] and any(isinstance(plan(s).worker, WMMSE) for s in solvers):
        note(
            "wmmse runs as published: unlike the other methods, it does not choose whom to serve. "
            "Where users' channels are alike, they can jam each other and its rate is then low."
        )


def note_design_from_draws(measure: Measure) -> None:
    """An objective of mean rates is not the mean of that objective, which is what is scored."""
    if measure.objective is not None:
        note(
            f"A design from statistics sets θ for {measure.objective} of the users' mean rates "
            "over its draws. Like the other methods, it is then scored on each channel by itself"
            + (", where it must meet every target." if measure.lower_is_better else ".")
        )


def about_history(
    method: str, solver: Solver, solution: Solution, surface: Surface = IDEAL
) -> Iterator[str]:
    """Remark on any channel whose final rate is well under that of its best iterate."""
    se = solution.se.flatten()
    history = solution.history.reshape(len(se), -1)
    reached, work = se, plan(solver, surface=surface)
    if rounded := work.is_rounded:  # What rounding loses is no fault of the iterations.
        if work.keeps_best:
            return
        history = history[:, :-1]
        reached = torch.maximum(se, history[:, -1])
    best = history.amax(-1)
    short = (reached < (1 - SHORTFALL) * best) & (best >= NEAR_ZERO_SE)
    if short.any():
        worst = torch.where(short, reached / best, math.inf).argmin()
        ended = history[worst, -1] if rounded else se[worst]
        yield (
            f"{method} ended more than {SHORTFALL:.0%} under its own best iterate{_where(short)}: "
            f"{'at worst ' if short.sum() > 1 else ''}{format_rate(ended.item())} against "
            f"{format_rate(best[worst].item())}{_stage(solver, surface)}; "
            f"{_better_than(method)}."
        )


def about_mean_history(
    method: str, solver: Solver, history: Tensor, surface: Surface = IDEAL
) -> Iterator[str]:
    """Remark on a mean rate that was well above its final value at an earlier iteration."""
    history = history[:-1] if plan(solver, surface=surface).is_rounded else history
    if len(history) and history[-1] < (1 - SHORTFALL) * history.max():
        yield (
            f"{method} ends at {format_rate(history[-1].item())}{_stage(solver, surface)}, but "
            f"had {format_rate(history.max().item())} after iteration {history.argmax().item()}."
            + (" admm-apg-best returns its best iterate." if method == "admm-apg" else "")
        )


def _about_units(best_se: float, remedy: str = FLAG_REMEDY) -> Iterator[str]:
    if best_se < NEAR_ZERO_SE:
        yield "The SE is near zero: power, noise and gains are probably in different units."
        yield f"If the channels include path loss, {remedy}."


def _stage(solver: Solver, surface: Surface) -> str:
    return " before rounding" if plan(solver, surface=surface).is_rounded else ""


def _where(mask: Tensor) -> str:
    return "" if mask.all() else f" in {int(mask.sum()):,} of {len(mask):,} channels"


def _better_than(method: str) -> str:
    return f"try --method {'lbfgs' if method == 'unfolded' else 'unfolded'}"
