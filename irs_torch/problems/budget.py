"""Precoding for a surface with a power budget, whose spending depends on both θ and the precoder.

The transmitter's power then has two costs: its own limit, and the budget that it drains at the
surface. They are merged into one cost tr(Gᴴ A G), with A = I + price · B, where tr(Gᴴ B G) is the
share of the budget that the signal takes. In the coordinates A^½ G, the usual precoder applies.
That precoder and θ are then scaled to fit the budget, and a rate is always that of such a pair.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol, cast

import torch
from torch import Tensor

from irs_torch.channels.links import Channels
from irs_torch.numerics.linalg import (
    cholesky,
    identity_like,
    inverse_or_zero,
    squared_magnitude,
    trace,
)
from irs_torch.numerics.samples import aligned, per_sample
from irs_torch.problems.base import BaseProblem
from irs_torch.problems.precoding import Precoding
from irs_torch.problems.uplink import Uplink
from irs_torch.problems.waterfilling import Modes
from irs_torch.surfaces.base import NEARLY_ALL, Surface

# The turns that θ and the precoder take at each new θ. With no earlier precoder, a few turns first
# find the price, and a final design gets more.
BUDGET_TURNS, _PRICING_TURNS, _CONVERGING_TURNS = 2, 2, 12
# The budget is given at most this share of the cost of power, or A could be singular.
_LARGEST_SHARE = 0.99
# If a new precoder leaves part of a full budget unspent, θ grows by at most this factor in a turn.
_LARGEST_GROWTH = 2.0
# A gain under this share of the rate is rounding error.
_CLEAR_GAIN = 1e-7
# While a final precoder overspends, θ is lowered by these multiples of what would seem enough.
_HASTES = (1, 2, 4, 8, 0)

Design = tuple[Tensor, "Budgeted"]
Improve = Callable[["_Free", Tensor, Precoding], Precoding]


class _Free(Protocol):
    """The problem at one θ with no budget. These are the methods of ``Problem`` that are needed."""

    def modes(self, theta: Tensor, near: Precoding | None = None) -> Precoding: ...
    def finish(self, theta: Tensor, near: Precoding | None = None) -> tuple[Tensor, Tensor]: ...
    def score(self, theta: Tensor, precoder: Tensor) -> Tensor: ...
    def reconsidered(self, modes: Precoding, is_early: bool = False) -> Precoding: ...
    def continued(self, theta: Tensor, precoder: Tensor) -> "_Free": ...
    def priced(self, markup: Tensor) -> "_Free": ...


class Budgeted(NamedTuple):
    """A precoding that keeps to the budget. What it does not define is that of ``inner``.

    Attributes:
        inner: the usual precoding, for the channel times ``shaping``.
        shaping: A^−½, up to a factor.
        price: that of B in A, where B is scaled to a trace of 1.
        sent: the precoder. It may spend less than the transmitter's power.
        rate: the rate of ``sent``, at the θ that was returned with it.
    """

    inner: Precoding
    shaping: Tensor
    price: Tensor
    channel: Tensor
    sent: Tensor
    rate: Tensor

    def favouring(self, weights: Tensor | None = None, powers: Tensor | None = None) -> "Budgeted":
        return self._replace(inner=cast(Uplink, self.inner).favouring(weights, powers))

    def precoder(self, equal_share: Tensor | float | None = None) -> Tensor:
        return self.sent

    def beams(self, equal_share: Tensor | float | None = None) -> Tensor:
        return self.shaping @ cast(Modes, self.inner).beams(equal_share)

    def ascent(self, *args: Any, **kwargs: Any) -> Tensor:
        return self.inner.ascent(*args, **kwargs) @ self.shaping.mH

    def stream_nats(self) -> tuple[Tensor, Tensor]:
        return self.inner.stream_nats()


def _from_inner(name: str) -> property:
    return property(lambda self: getattr(self.inner, name))


# With ``__getattr__`` instead, torch.compile could not trace the class.
for _name in {*dir(Modes), *dir(Uplink)} - {*dir(Budgeted)}:
    if not _name.startswith("_"):
        setattr(Budgeted, _name, _from_inner(_name))


def placed(
    problem: BaseProblem,
    wanted: Tensor,
    near: Precoding | None = None,
    improve: Improve | None = None,
    turns: int = BUDGET_TURNS,
) -> Design:
    """The best design that a few turns find, with θ a multiple of ``wanted``.

    A θ that spends nearly all of the budget is scaled to spend it all. Any other is only lowered.

    Args:
        near: the precoding of a nearby θ. The first turn keeps its price, so that a short step
            cannot lose much.
        improve: applied to the precoding in the first turn.
    """
    if isinstance(near, Budgeted):
        is_full = _At.of(problem, wanted).spent(near.sent) > NEARLY_ALL
    else:
        wanted, near, is_full = _first(problem, wanted)

    def fitted(theta: Tensor, precoder: Tensor) -> "_At":
        growth = aligned(torch.where(is_full, _LARGEST_GROWTH, 1.0), theta)
        return _At.of(problem, problem.within_budget(theta * growth, precoder))

    at, price, best = fitted(wanted, near.sent), near.price * is_full, None
    for turn in range(turns):
        near = at.precoding(price, near, None if turn else improve)
        is_full = is_full | (at.spent(near.sent) > NEARLY_ALL)
        if turn % 2 == 0 and turn + 1 < turns:
            price = is_full * at.price(near)
        # Scaling θ loses least near an optimum, but may undo the precoder's nulls. So the precoder
        # is also tried at less than the full power.
        quieter = at.rated(near, at.lowered(near.sent))
        at = fitted(at.theta, near.sent)
        design = _better(at.rated(near, near.sent), quieter, is_full)
        best = design if best is None else _better(design, best)
    assert best is not None
    return best


def reconsidered(problem: BaseProblem, theta: Tensor, modes: Precoding, is_early: bool) -> Design:
    """The design with other users served, where that raises the rate."""

    def choose(free: _Free, _: Tensor, inner: Precoding) -> Precoding:
        return free.reconsidered(inner, is_early)

    return _better((theta, cast(Budgeted, modes)), placed(problem, theta, modes, choose))


def finished(problem: BaseProblem, theta: Tensor, near: Precoding | None) -> tuple[Tensor, Tensor]:
    """The θ and the precoder to return."""

    def converged(free: _Free, theta: Tensor, inner: Precoding | None) -> Precoding:
        return free.continued(theta, free.finish(theta, inner)[0]).modes(theta)

    def afresh(free: _Free, theta: Tensor, _: Precoding) -> Precoding:
        return converged(free, theta, None)

    if not isinstance(near, Budgeted):
        theta, near = placed(problem, theta, None, afresh, _CONVERGING_TURNS)
    for _ in range(2):
        theta, near = _better((theta, near), placed(problem, theta, near, converged))
    if problem.spends_less:  # Scaling θ last would miss a target, so θ gives way to the precoder.
        for haste in _HASTES:
            at = _At.of(problem, theta)
            near = at.precoding(near.price, near, converged)
            spent = at.spent(near.sent)
            factor = torch.where(spent > 1, (spent + 1e-4) ** (-haste / 2), 1.0)
            theta = (theta * aligned(factor, theta)).to(theta.dtype)
        return at.theta, at.lowered(near.sent).to(theta.dtype)
    return theta, near.sent.to(theta.dtype)


def _first(problem: BaseProblem, wanted: Tensor) -> tuple[Tensor, Budgeted, Tensor]:
    """θ with its noise alone within the budget, a first precoding, and whether that fills it."""
    at = _At.of(problem, problem.within_budget(wanted, 0 * problem.isotropic))
    near = at.precoding(torch.zeros_like(at.idle), None)
    is_full = at.spent(near.sent) > NEARLY_ALL
    for _ in range(_PRICING_TURNS):
        near = at.precoding(is_full * at.price(near), near)
    return at.theta, near, is_full


def _better(usual: Design, other: Design, may: Tensor | bool = True) -> Design:
    return per_sample((other[1].rate > usual[1].rate * (1 + _CLEAR_GAIN)) & may, other, usual)


class Known(Surface):
    """Gives one channel whatever θ is, and has no budget."""

    def __init__(self, matrices: Tensor) -> None:
        self.matrices = matrices

    def channel(self, links: Channels, theta: Tensor) -> Tensor:
        return self.matrices


class _At(NamedTuple):
    """A problem at one θ.

    Attributes:
        idle: the share of the budget that the surface spends with no signal.
        drain: B.
    """

    problem: BaseProblem
    theta: Tensor
    channel: Tensor
    idle: Tensor
    drain: Tensor

    @classmethod
    def of(cls, problem: BaseProblem, theta: Tensor) -> "_At":
        return cls(problem, theta, problem.channel(theta), *problem.drain(theta))

    def spent(self, precoder: Tensor) -> Tensor:
        return self.idle + self._cost(self.drain, precoder)

    def lowered(self, precoder: Tensor) -> Tensor:
        room = (1 - self.idle) / self._cost(self.drain, precoder).clamp_min(1e-100)
        return precoder * aligned(room.clamp(1e-20, 1).sqrt(), precoder)

    def rated(self, modes: Budgeted, precoder: Tensor) -> Design:
        rate = self._free(self.channel).score(self.theta, precoder)
        return self.theta, modes._replace(sent=precoder, rate=rate)

    def precoding(
        self, price: Tensor, near: Budgeted | None, improve: Improve | None = None
    ) -> Budgeted:
        """The best precoder at that price. It has the full power, and may overspend the budget."""
        identity, size = (
            identity_like(self.drain),
            self.problem.channels.inner_mean(trace(self.drain)),
        )
        cost = identity + aligned(price * inverse_or_zero(size), self.drain) * self.drain
        shaping = torch.linalg.solve_triangular(cholesky(cost).mH, identity, upper=True)
        if near is not None:  # so that the shaped precoder has about the transmitter's power
            level = self._cost(cost, near.sent) / self._power(near.sent)
            shaping = shaping * aligned(level.sqrt(), shaping)
        free = self._free(self.channel @ shaping)
        free = free if near is None else free.priced(level)
        inner = free.modes(self.theta, None if near is None else near.inner)
        inner = inner if improve is None else improve(free, self.theta, inner)
        sent = shaping @ inner.precoder()
        factor = (self.problem.streams / self._power(sent)).sqrt()
        sent = sent * aligned(factor.clamp_max(1) if self.problem.spends_less else factor, sent)
        return Budgeted(inner, shaping, price, self.channel, sent, inner.rate)

    def price(self, modes: Budgeted) -> Tensor:
        """The price at which moving power between the surface's gain and its input gains nothing.

        It follows from what the rate gains by 1% more of that gain, and by 1% more transmit power.
        """
        problem, ascent = self.problem, modes.ascent()
        by_gain = (problem.pull(ascent, self.theta).conj() * self.theta).real.sum(-1).double()
        by_power = problem.rise(ascent, modes.channel)
        share = (by_gain * inverse_or_zero(by_power)).clamp(0, _LARGEST_SHARE)
        size = problem.streams * self.problem.channels.inner_mean(trace(self.drain))
        return share * size / (1 - share * (1 - self.idle).relu())

    def _free(self, channel: Tensor) -> _Free:
        return cast(_Free, self.problem._replace(surface=Known(channel / self.problem.amplitude)))

    def _cost(self, matrix: Tensor, precoder: Tensor) -> Tensor:
        return self.problem.channels.inner_mean(
            (precoder.conj() * (matrix @ precoder)).real.sum((-2, -1))
        )

    def _power(self, precoder: Tensor) -> Tensor:
        return self.problem.channels.inner_mean(squared_magnitude(precoder).sum((-2, -1)))
