"""Surfaces whose elements amplify, at the cost of power and noise of their own."""

import math
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from irs_torch.channels.links import Channels
from irs_torch.checks import as_positive, as_tensor, check_number
from irs_torch.numerics.linalg import (
    identity_like,
    inverse_or_zero,
    safe_sqrt,
    squared_magnitude,
    widened,
)
from irs_torch.surfaces.base import IDEAL, NEARLY_ALL, Bearing, Restated, as_phases
from irs_torch.surfaces.joint import JointSurface
from irs_torch.surfaces.settings import SettingSet

_NEWTON_STEPS = 6


class AnyGains(SettingSet):
    """Any complex gains. The budget depends on the precoder, so the surface applies it afterwards.

    Here a pull is not a gradient but the θ to aim at, as ``ActiveSurface.bearing`` returns it.
    """

    keeps_scale = True

    def nearest(self, point: Tensor) -> Tensor:
        return point

    def tangent(self, setting: Tensor, step: Tensor) -> Tensor:
        return step - setting

    def position(self, point: Tensor, present: Tensor) -> Tensor:
        return point

    def heading(self, pull: Tensor, position: Tensor) -> Tensor:
        return pull

    def stiffness(self, pull: Tensor, position: Tensor) -> Tensor:
        return torch.ones_like(position.real)


@dataclass(frozen=True)
class ActiveSurface(JointSurface):
    """A surface whose element n amplifies what reaches it, and its own noise, by θₙ.

    A user then hears the noise σ² I + σᵥ² R diag(|θ|²) Rᴴ, where R is ``from_irs``. The elements
    send at most ``power`` in all: Σ |θₙ|² (sₙ + σᵥ²), where sₙ is the signal power at element n.

    Args:
        power: the surface's budget, in the unit of the call's ``power``.
        noise: σᵥ², which each element adds before it amplifies, in the same unit.
    """

    power: float
    noise: float

    has_budget = True
    what_to_program = "each element's amplitude gain, and its phase in radians, [2, Mi]"

    def __post_init__(self) -> None:
        for name in ("power", "noise"):
            value = check_number(f"the surface's {name}", getattr(self, name), positive=True)
            object.__setattr__(self, name, value)

    def setting_set(self, elements: int) -> SettingSet:
        return AnyGains((elements,))

    def spread(self, phases: Tensor) -> Tensor:
        """The phases, at the gain at which noise alone spends the budget. It is lowered later."""
        return phases * math.sqrt(self.power / self.noise / phases.shape[-1])

    def prepared(self, links: Channels, noise: Tensor | float) -> Channels:
        """The same cascade, in units in which both noises are 1."""
        ratio = (self.noise / as_positive("noise", noise, links.direct)).sqrt()
        to_irs, from_irs = (
            ratio.reshape(ratio.shape + (1,) * len(axes)).to(links.direct.real.dtype)
            for axes in links.layouts[1:]
        )
        return links._replace(to_irs=links.to_irs / to_irs, from_irs=links.from_irs * from_irs)

    def channel(self, links: Channels, theta: Tensor) -> Tensor:
        """H(θ), whitened by the noise that the user hears, so that rates keep their formula."""
        links, theta = links.map(widened), widened(theta)
        return _whitener(links, theta) @ links.effective(theta)

    def within_budget(self, links: Channels, theta: Tensor, sent: Tensor) -> Tensor:
        spent = (_gains(theta) * self._costs(links, sent)).sum(-1, keepdim=True)
        return (theta * torch.where(spent > NEARLY_ALL, spent, 1.0).rsqrt()).to(theta.dtype)

    def drain(self, links: Channels, theta: Tensor) -> tuple[Tensor, Tensor]:
        shares, to_irs = _gains(theta) * (self.noise / self.power), widened(links.to_irs_of_each)
        rows = links.aligned(shares.unsqueeze(-1))
        return shares.sum(-1), to_irs.mH @ (rows * to_irs)

    def adjoint(self, links: Channels, theta: Tensor, weights: Tensor) -> Tensor:
        if type(self).channel is not ActiveSurface.channel:
            return super().adjoint(links, theta, weights)
        pull, prices = _pull_and_prices(links, theta, weights)
        return (pull - prices * theta).to(theta.dtype)

    def bearing(
        self, links: Channels, theta: Tensor, weights: Tensor, sent: Tensor | None
    ) -> Bearing:
        """The θ to aim at: a step up the slope along the budget, of at most about θ's own size.

        A longer one would trust the slope too far, since the precoder adapts to θ.
        """
        assert sent is not None
        (pull, prices), costs = _pull_and_prices(links, theta, weights), self._costs(links, sent)
        slope, spent = pull - prices * theta, (_gains(theta) * costs).sum(-1, keepdim=True)
        outward = (slope.conj() * theta).real.sum(-1, keepdim=True).relu() * (spent > NEARLY_ALL)
        slope = slope - outward * inverse_or_zero(spent) * costs * theta
        prices, costs = prices.relu(), costs / torch.where(spent > 0, spent, 1.0)
        stiffness = prices + _price_of_power(squared_magnitude(pull), prices, costs) * costs
        target = theta + slope * inverse_or_zero(stiffness)
        return Bearing(target.to(theta.dtype), stiffness.to(theta.real.dtype))

    def simpler(self, links: Channels) -> list[Restated]:
        """Passive elements, and elements that are off, since noisy ones may do best near there."""
        off = Restated(links.with_gain(0.0), IDEAL, outward=torch.zeros_like)
        return [Restated(links, IDEAL), off]

    def controls(self, theta: Any) -> Tensor:
        theta = as_tensor("theta", theta)
        return torch.stack([theta.abs(), theta.angle()], -2)

    def coefficients(self, controls: Any) -> Tensor:
        return torch.polar(*as_phases(controls).unbind(-2))

    def miss(self, theta: Tensor) -> Tensor:
        return torch.zeros_like(theta.real)

    def _costs(self, links: Channels, sent: Tensor) -> Tensor:
        """The share of the budget that each element takes for a gain of 1, ``[..., Mi]``."""
        signal = squared_magnitude(widened(links.to_irs_of_each) @ widened(sent)).sum(-1)
        return (1 + links.inner_mean(signal, after=1)) * (self.noise / self.power)


def _gains(theta: Tensor) -> Tensor:
    return squared_magnitude(widened(theta))


def _pull_and_prices(links: Channels, theta: Tensor, weights: Tensor) -> tuple[Tensor, Tensor]:
    """The pull of the signal, and how fast each element's noise lowers the rate as |θₙ|² grows."""
    links, theta = links.map(widened), widened(theta)
    whitener = _whitener(links, theta)
    heard = whitener @ links.from_irs
    priced = weights @ (whitener @ links.effective(theta)).mH @ heard
    prices = (heard.conj() * priced).real.sum(tuple(range(-len(links.layouts[2]), -1)))
    return links.pull(whitener.mH @ weights), prices


def _whitener(links: Channels, theta: Tensor) -> Tensor:
    gains = links.aligned(theta.unsqueeze(-2))
    amplified = links.from_irs * gains
    noise = amplified @ amplified.mH
    factor = torch.linalg.cholesky_ex(noise + identity_like(noise)).L
    return torch.linalg.solve_triangular(factor, identity_like(noise), upper=False)


def _price_of_power(pulls: Tensor, prices: Tensor, costs: Tensor) -> Tensor:
    """The least λ ≥ 0 with Σ costs · pulls / (prices + λ costs)² ≤ 1, by Newton's method."""
    pulls, prices = pulls / costs, prices / costs
    price = (safe_sqrt(pulls) - prices).amax(-1, keepdim=True).relu()
    for _ in range(_NEWTON_STEPS):
        inverse = inverse_or_zero(prices + price)
        shares = pulls * inverse.square()
        spent, slope = shares.sum(-1, keepdim=True), (shares * inverse).sum(-1, keepdim=True)
        price = (price + (safe_sqrt(spent) - 1) * spent * inverse_or_zero(slope)).relu()
    return price
