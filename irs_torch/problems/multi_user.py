"""Several users: the downlink's weighted sum rate, with linear precoding."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar, Self, cast

import torch
from torch import Tensor

from irs_torch.channels.links import Channels
from irs_torch.checks import as_tensor, check_finite
from irs_torch.numerics.autodiff import readable
from irs_torch.numerics.linalg import inverse_or_zero, squared_magnitude, trace, unit_phase
from irs_torch.numerics.randomness import random_phases, scattered_phases
from irs_torch.numerics.samples import per_sample, select_samples, untied
from irs_torch.problems import budget
from irs_torch.problems.downlink import Downlink
from irs_torch.problems.elementwise import Choice
from irs_torch.problems.narrowband import KINDS, Problem
from irs_torch.problems.precoding import Precoding
from irs_torch.problems.uplink import Uplink
from irs_torch.problems.user_choice import zero_forcing_covariances
from irs_torch.surfaces.base import IDEAL

# The precoder improves in rounds (see uplink.py). These are the rounds at the first θ, at each
# later θ, and after the solver's last iteration.
FIRST_ROUNDS, ROUNDS, LAST_ROUNDS = 3, 1, 6
# With no earlier precoder to go on from, serving everyone competes with serving a chosen set. These
# are the rounds that each gets, the further rounds for the winner, and the searches for that set.
RIVAL_ROUNDS, CONVERGING_ROUNDS, SEARCHES = 30, 40, 4
# A gain under this share of the rate is no reason to serve other users.
CLEAR_GAIN = 1e-6
# Early on, θ may still separate users who look alike. So a change of users must then gain this
# share of the rate, multiplied by the share of the channel's power that comes through the surface.
DOUBT = 0.1
# A restart gives the users random powers, whose logarithms have a standard deviation of this / √2.
FAVOUR = 3.0
# How often θ is turned to one user's pull. Serving one user alone wins mostly under a line of
# sight, where a single turn already finds the best θ.
LONE_ALIGNMENTS = 2


@dataclass(frozen=True, eq=False)
class MultiUserProblem(Problem):
    """Maximise Σ weightᵤ · rateᵤ, for a mean ‖Gᵤ‖²_F of Ms and P / (U Ms) on each stream.

    Attributes:
        known: the uplink covariances of a design that is already known, to go on from.
        favour: factors ``[U]`` on the users' powers at a fresh start. Only a restart has them. It
            chooses users only at its end, or it would find the first run's optimum again.
    """

    kind = "multi-user"
    further_kinds: ClassVar[tuple[str, ...]] = (
        "wideband multi-user",
        "multi-user draws",
        "wideband multi-user draws",
    )
    solver_names = ("unfolded", "lbfgs", "wmmse")

    known: Tensor | None = None
    favour: Tensor | None = None

    @classmethod
    def check_weights(cls, channels: Channels, weights: Any) -> Tensor:
        users, device = channels.inner_sizes["U"], channels.direct.device
        if weights is None:
            return torch.ones(users, dtype=torch.float64, device=device)
        weights = as_tensor("weights", weights)
        if weights.is_complex() or weights.shape[-1:] != (users,):
            raise ValueError(
                f"weights must be real, one for each of the {users} users, with shape "
                f"[..., {users}]; got {weights.dtype} of shape {list(weights.shape)}"
            )
        check_finite("weights", weights, sample_axes=1)
        if (values := readable(weights)) is not None and (values < 0).any():
            raise ValueError(f"weights must not be negative, got {values.min().item():g}")
        return weights.to(device, torch.float64)

    def modes(self, theta: Tensor, near: Precoding | None = None) -> Uplink:
        channel, weights = self.channel(theta), self.user_weights
        if near is not None:
            return _uplink(near).at(channel).improved(ROUNDS)
        favour = (
            weights if self.favour is None else weights * self.favour
        ) * self.channels.reached()
        start = Uplink.start(channel, weights, self.streams, favour, self.known, self.bands)
        return start.band_by_band(_first_rounds) if self.known is None else start.improved(ROUNDS)

    def finish(self, theta: Tensor, near: Precoding | None = None) -> tuple[Tensor, Tensor]:
        if isinstance(near, Downlink):  # already a precoder, and the rate that it gives
            return near.precoder(), near.rate
        uplink = self.modes(theta) if near is None else _uplink(near).at(self.channel(theta))
        if near is None and self.known is None:
            uplink = self._chosen(uplink.improved(RIVAL_ROUNDS), RIVAL_ROUNDS, searches=SEARCHES)
            uplink = uplink.improved(CONVERGING_ROUNDS)
        else:
            uplink = self._chosen(uplink, ROUNDS).improved(LAST_ROUNDS)
        precoder = uplink.precoder()
        return precoder, self._downlink(uplink.channel, uplink.weights, precoder).rate

    def reconsidered(self, modes: Precoding, is_early: bool = False) -> Precoding:
        if self.favour is not None or self.surface.has_budget:  # see `rechosen`
            return modes
        doubt = DOUBT * self.reflected_share(modes.channel) if is_early else 0.0
        return self._chosen(_uplink(modes), margin=CLEAR_GAIN + doubt)

    def rechosen(
        self, theta: Tensor, modes: Precoding, is_early: bool = False
    ) -> tuple[Tensor, Precoding]:
        if self.surface.has_budget:
            return budget.reconsidered(self, theta, modes, is_early)
        return theta, self.reconsidered(modes, is_early)

    def not_under_one_user(self, theta: Tensor, modes: Precoding) -> tuple[Tensor, Precoding]:
        """Where the surface passes on only one beam, serving one user is the optimum.

        A solver cannot reach it in small steps once it has turned the beam to another user.
        """
        if self.is_restart or not (self.has_phases and self.surface.has_usual_channel):
            return theta, modes
        _, own, rates = self.aligned_with_each()
        best = untied(self.user_weights * rates).argmax(-1, keepdim=True)
        own = own.take_along_dim(best.unsqueeze(-1), -2).squeeze(-2)
        alone = self.serving_only(own, _uplink(modes), best)
        return per_sample(alone.rate > modes.rate * (1 + CLEAR_GAIN), (own, alone), (theta, modes))

    def aligned_with_each(self) -> tuple[Tensor, Tensor, Tensor]:
        """For each user served alone: a position ``[..., U, Mi]``, its θ, and that user's rate."""
        direction = scattered_phases(self.theta0).unsqueeze(-2)
        starts = direction.expand(*self.user_weights.shape, -1)
        scale = self.scale.unsqueeze(-3)
        links = self.channels.users_apart()
        each = KINDS[links.kind](links, scale, self.streams, starts, True, IDEAL)
        own = self.surface.project(direction)
        for _ in range(LONE_ALIGNMENTS):
            direction = unit_phase(each.rate_pull(each.modes(own), equal_share=1.0), direction)
            own = self.surface.project(direction)
        return direction, own, each.modes(own).rate

    def reflected_share(self, channel: Tensor) -> Tensor:
        """The power of the surface's paths over that of :meth:`channel`, up to 1."""
        paths = torch.stack([channel - self.channels.direct * self.amplitude, channel])
        powers = self.bands.mean(squared_magnitude(paths).sum((-2, -1)), 1)
        reflected, whole = (powers * (self.user_weights > 0)).sum(-1)
        return (reflected * inverse_or_zero(whole)).clamp_max(1)

    def serving_only(self, theta: Tensor, near: Uplink, user: Tensor) -> Uplink:
        """The modes at θ when the user of index ``[..., 1]`` water-fills all the power."""
        channel, weights = self.channel(theta), self.user_weights
        weights = weights * (torch.arange(weights.shape[-1], device=user.device) == user)
        alone = Uplink.start(channel, weights, self.streams, weights, None, self.bands)
        if self.streams > 1 or self.bands.subcarriers:
            alone = alone._replace(stride=torch.ones_like(alone.stride)).improved(ROUNDS)
        return alone._replace(weights=near.weights, even=near.even)

    def around(self, theta: Tensor, precoder: Tensor) -> Self:
        return self._replace(known=self.detach().continued(theta.detach(), precoder.detach()).known)

    def continued(self, theta: Tensor, precoder: Tensor) -> Self:
        return self._replace(known=self.bands.unit_trace(self.downlink(theta, precoder).prices()))

    def settled(self, theta: Tensor, rounds: int) -> Self:
        return self._replace(known=self.modes(theta).improved(rounds - ROUNDS).covariances)

    def restarted(self, theta0: Tensor) -> Self:
        """Local optima differ mostly in which users they serve, so the start favours some."""
        levels = random_phases(0, (self.channels.inner_sizes["U"],), theta0) @ theta0
        favour = (FAVOUR * levels.real.double() / math.sqrt(len(theta0))).exp()
        return super().restarted(theta0)._replace(favour=favour, known=None)

    def select(self, index: slice | Tensor) -> Self:
        known = self.known
        if known is not None:
            known = select_samples(known, self.batch_shape, index, axes=3 + self.bands.ndim)
        return super().select(index)._replace(known=known)

    def score(self, theta: Tensor, precoder: Tensor) -> Tensor:
        return self.downlink(theta, precoder).rate

    def user_rates(self, theta: Tensor, precoder: Tensor) -> Tensor:
        return self.downlink(theta, precoder).user_rates

    def downlink(self, theta: Tensor, precoder: Tensor) -> Downlink:
        return self._downlink(self.channel(theta), self.user_weights, precoder)

    def _downlink(self, channel: Tensor, weights: Tensor, precoder: Tensor) -> Downlink:
        return Downlink.of_precoder(channel, weights, precoder)._replace(bands=self.bands)

    def sweep(self, theta: Tensor, modes: Precoding, choose: Choice) -> Tensor:
        """Turn each element to the pull that it has when left out, if that raises the rate."""
        modes = _uplink(modes)
        channel, rate, chosen = modes.channel, modes.rate, []
        axes = len(self.channels.layouts[0])
        spread = (..., *[None] * axes)
        for n, old in enumerate(theta.to(torch.cdouble).unbind(-1)):
            path = self.path(n)
            rest = channel - old[spread] * path
            pull = (path.conj() * modes.at(rest).ascent()).sum(tuple(range(-axes, 0)))
            new = choose(pull, torch.zeros_like(pull.real), old)
            new_rate = modes.at(rest + new[spread] * path).rate
            chosen.append(torch.where(new_rate > rate, new, old))
            rate = torch.maximum(rate, new_rate)
            channel = rest + chosen[-1][spread] * path
        return torch.stack(chosen, -1).to(theta.dtype)

    def path(self, element: int) -> Tensor:
        """What one element adds to :meth:`channel` for a coefficient of 1."""
        return self.channels.path(element) * self.amplitude

    def _chosen(
        self, now: Uplink, rounds: int = 0, margin: Tensor | float = CLEAR_GAIN, searches: int = 1
    ) -> Uplink:
        """Switch to the users that zero forcing would serve, if they do better after ``rounds``.

        Args:
            margin: the share of the rate by which they must do better.
        """
        least = 1 + (self.bands.aligned(margin) if isinstance(margin, Tensor) else margin)

        def choose(band: Uplink) -> Uplink:
            chosen = zero_forcing_covariances(band.channel, band.weights, self.streams, searches)
            other = band.restarted(chosen).improved(rounds)
            return per_sample(other.rate > band.rate * least, other, band)

        return now.band_by_band(choose)

    @property
    def user_weights(self) -> Tensor:
        assert self.weights is not None
        return self.weights.expand(*self.batch_shape, -1)

    @property
    def amplitude(self) -> Tensor:
        """√(P / σ²), with the axes of the channel."""
        return self.channels.aligned(self.scale) * math.sqrt(self.streams)

    def _weighed(self, weights: Tensor) -> Tensor:
        count = self.channels.band_count
        return weights * (self.amplitude if count == 1 else self.amplitude / count)


def _first_rounds(start: Uplink) -> Uplink:
    channel = start.channel
    everyone, room = start.improved(FIRST_ROUNDS), channel.shape[-1] // start.streams
    if room >= channel.shape[-3]:
        return everyone
    # With more streams than antennas, serving all can be a local optimum full of interference.
    worths = trace(start.even) * squared_magnitude(channel.detach()).sum((-2, -1)).log1p()
    is_chosen = worths >= worths.topk(room).values[..., -1:]
    few = start.at(channel, start.bands.unit_trace(start.scaled(is_chosen))).improved(FIRST_ROUNDS)
    return per_sample(few.rate > everyone.rate, few, everyone)


def _uplink(modes: Precoding) -> Uplink:
    """The precoding of this kind of problem is an `Uplink`, or a `Budgeted` that acts as one."""
    return cast(Uplink, modes)
