"""The secrecy rate, climbed on the downlink's covariances, since it has no simple dual uplink.

A round lets each user water-fill its own channel. Power costs it more in the directions where the
other users or an eavesdropper would hear it.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple, Self, cast

import torch
from torch import Tensor

from irs_torch.numerics.eigen import Spectrum
from irs_torch.numerics.linalg import cholesky, identity_like, inverse_or_zero, small_matmul, trace
from irs_torch.numerics.samples import aligned, per_sample
from irs_torch.problems import budget
from irs_torch.problems.aimed import AimedProblem
from irs_torch.problems.bands import Bands
from irs_torch.problems.multi_user import CLEAR_GAIN, MultiUserProblem
from irs_torch.problems.objectives import Secrecy
from irs_torch.problems.precoding import Precoding
from irs_torch.problems.uplink import ROUNDING, leading_modes, matrix_roots
from irs_torch.problems.user_choice import zero_forcing_covariances

# The rounds at a first θ, at each later θ and at the end, and the further ones for a cold end.
_FIRST_ROUNDS, _ROUNDS, _LAST_ROUNDS, _CONVERGING_ROUNDS = 5, 2, 10, 40
# The best eavesdropper changes with a kink. The search takes a norm of this order in its place.
_SHARPNESS = 12
# θ must often cancel the eavesdropper's channel, which leaves a narrow ridge to climb.
_STEPS_PER_LAYER = 4


class Secret(NamedTuple):
    """The precoding for secrecy. K counts everyone who listens, and U those who could be sent to.

    Attributes:
        weights: of the users, and zero for the eavesdroppers, ``[..., U]``.
        listens: 1 for each eavesdropper, ``[..., K]``.
        covariances: Qᵤ of what is sent to each user, ``[..., U, Mt, Mt]``, of total trace 1.
        quiet: the inverse covariance of what listener k hears without user u's streams.
        loud: the same with them, ``[..., K, 1, Mr, Mr]``.
        nats: what listener k can decode of user u's streams, ``[..., K, U]``, as a mean over the
            bands. The matrices have the bands' axes after the batch.
    """

    channel: Tensor
    weights: Tensor
    listens: Tensor
    streams: int
    bands: Bands
    covariances: Tensor
    stride: Tensor
    quiet: Tensor
    loud: Tensor
    nats: Tensor

    @classmethod
    def of(
        cls,
        channel: Tensor,
        weights: Tensor,
        listens: Tensor,
        streams: int,
        bands: Bands,
        covariances: Tensor,
    ) -> "Secret":
        rows = channel.unsqueeze(-3)
        heard = small_matmul(rows @ covariances.unsqueeze(-4), rows.mH)
        # Masked, not subtracted: a user's own streams may be many decades above the rest.
        others = 1 - torch.eye(heard.shape[-3], dtype=heard.dtype, device=heard.device)
        noise = torch.einsum("uj,...jab->...uab", others, heard) + identity_like(heard)
        quiet, loud = (_inverse(each) for each in (noise, (noise + heard)[..., :1, :, :]))
        sinr = small_matmul(quiet, heard)
        nats = trace(sinr).relu().log1p()
        if sinr.shape[-1] > 1:
            whole = torch.linalg.det(sinr + identity_like(sinr)).real.clamp_min(1).log()
            nats = torch.where(nats < 1e-8, nats, whole)
        covariances, nats = covariances.expand(*nats.shape[:-1], -1, -1), bands.mean(nats, 2)
        weights, listens = (each.expand(nats.shape[:-1]) for each in (weights, listens))
        stride = torch.ones_like(nats[..., 0, 0])
        return cls(
            channel, weights, listens, streams, bands, covariances, stride, quiet, loud, nats
        )

    def at(self, channel: Tensor, covariances: Tensor | None = None) -> "Secret":
        covariances = self.covariances if covariances is None else covariances
        return Secret.of(channel, *self[1:5], covariances)

    @property
    def margins(self) -> Tensor:
        """Each user's rate less that of its best eavesdropper, in bit/s/Hz."""
        leaked = (self.nats * self.listens.unsqueeze(-1)).amax(-2)
        return (self.nats.diagonal(dim1=-2, dim2=-1) - leaked) / math.log(2)

    @property
    def rate(self) -> Tensor:
        """Negative margins count, so that θ has a slope where there is no secrecy yet."""
        return (self._factors() * self.nats).sum((-2, -1)) / math.log(2)

    def ascent(self, *_: Any) -> Tensor:
        heard = self.channel.unsqueeze(-3) @ self.covariances.unsqueeze(-4)
        return small_matmul(self._slopes(), heard).sum(-3)

    def precoder(self, equal_share: Tensor | float | None = None) -> Tensor:
        spectrum = Spectrum.of(self.covariances)
        beams = matrix_roots(spectrum) @ spectrum.basis(self.streams)
        is_sent = self.bands.aligned(1 - self.listens, 1)[..., None, None]
        return self.bands.shared_power(beams, self.covariances) * is_sent

    def stream_nats(self) -> tuple[Tensor, Tensor]:
        return self.nats.diagonal(dim1=-2, dim2=-1) / self.streams, (self.weights > 0).sum(-1)

    def improved(self, rounds: int) -> "Secret":
        now = self
        for _ in range(rounds):
            before, stride = now.covariances, aligned(now.stride, now.covariances)
            mixed = before + stride * (now._best_responses() - before)
            mixed = now.bands.unit_trace(leading_modes(Spectrum.of(mixed), now.streams, False))
            trial = now.at(now.channel, mixed)._replace(stride=(2 * now.stride).clamp_max(1))
            shorter, rate = now._replace(stride=(now.stride / 3).clamp_min(0.01)), now.rate
            now = per_sample(trial.rate >= rate - ROUNDING * rate.abs(), trial, shorter)
        return now

    def _factors(self) -> Tensor:
        """The slope of the merit in each entry of ``nats``."""
        leaks = (self.nats + 1e-30) * self.listens.unsqueeze(-1)
        shares = leaks * inverse_or_zero(leaks.amax(-2, keepdim=True))
        norm = (shares**_SHARPNESS).sum(-2, keepdim=True) ** (1 / _SHARPNESS)
        return self.weights.unsqueeze(-2) * (
            identity_like(leaks) - (shares / norm) ** (_SHARPNESS - 1)
        )

    def _slopes(self) -> Tensor:
        """That of the merit in what listener k hears of user j, ``[..., K, U, Mr, Mr]``."""
        factors = self.bands.aligned(self._factors(), 2)[..., None, None]
        jammed = factors * (self.loud - self.quiet)
        others = 1 - identity_like(self.nats).to(jammed.dtype)
        return factors * self.loud + torch.einsum("ju,...uab->...jab", others, jammed)

    def _best_responses(self) -> Tensor:
        rows, slopes = self.channel.unsqueeze(-3), self._slopes()
        pulls = small_matmul(rows.mH, small_matmul(slopes, rows))
        is_own = identity_like(self.nats)[..., None, None]
        gain, harm = (pulls * is_own).sum(-4), -(pulls * (1 - is_own)).sum(-4)
        gained, lost = (
            self.bands.pooled(trace(each @ self.covariances).sum(-1)) for each in (gain, harm)
        )
        per_watt = torch.maximum(gained - lost, 1e-4 * gained)[..., None, None, None]
        price = Spectrum.of(identity_like(harm) + harm * inverse_or_zero(per_watt))
        costs = price.values.clamp_min(0.1)  # jamming an eavesdropper can make power free
        whitener = price.function(costs.rsqrt(), lambda: -0.5 * costs**-1.5 * (costs > 0.1))
        spent = trace(price.function(costs, lambda: 1.0 * (costs > 0.1)) @ self.covariances).sum(-1)
        quiet = self.quiet.diagonal(dim1=-4, dim2=-3).movedim(-1, -3)
        seen = self.channel @ whitener
        modes = Spectrum.of(small_matmul(seen.mH, small_matmul(quiet, seen)))
        gains = modes.values
        powers = self.bands.filled(gains, self.weights, self.streams, spent)
        filled = modes.function(powers, lambda: torch.where(powers > 0, gains, math.inf).pow(-2))
        return self.bands.unit_trace(whitener @ filled @ whitener)


def _inverse(positive: Tensor) -> Tensor:
    return (
        positive.reciprocal() if positive.shape[-1] == 1 else torch.linalg.inv_ex(positive).inverse
    )


@dataclass(frozen=True, eq=False)
class SecrecyProblem(AimedProblem, MultiUserProblem):
    """Its ``known`` covariances are those of the downlink."""

    kind = "multi-user secrecy"
    further_kinds = tuple(f"{kind} secrecy" for kind in MultiUserProblem.further_kinds)

    @property
    def user_weights(self) -> Tensor:
        return super().user_weights * (1 - self._listens)

    @property
    def steps_per_layer(self) -> int:
        return max(super().steps_per_layer, _STEPS_PER_LAYER)

    def modes(self, theta: Tensor, near: Precoding | None = None) -> Any:
        channel = self.channel(theta)
        if near is not None:
            near = near.inner if isinstance(near, budget.Budgeted) else near
            return cast(Secret, near).at(channel).improved(_ROUNDS)
        if self.known is not None:
            return self._secret(channel, self.bands.unit_trace(self.known)).improved(_ROUNDS)
        favour = self.user_weights.sign() * (1 if self.favour is None else self.favour)
        everyone = self._secret(
            channel, self._least_leaking(channel, self.bands.aligned(favour, 1))
        )
        return everyone.improved(_FIRST_ROUNDS)

    def finish(self, theta: Tensor, near: Precoding | None = None) -> tuple[Tensor, Tensor]:
        is_cold = near is None and self.known is None
        now = self.modes(theta, near).improved(_LAST_ROUNDS + _CONVERGING_ROUNDS * is_cold)
        now = self._with_best_users(now, _LAST_ROUNDS)
        precoder = now.precoder()
        if self.bands.draws:  # it is best to keep silent in a draw that favours the eavesdropper
            each = now._replace(
                bands=Bands(False, self.bands.subcarriers),
                weights=now.weights.unsqueeze(-2),
                listens=self._listens,
            )
            precoder = precoder * aligned(each.at(now.channel).rate > 0, precoder)
        return precoder, self.score(theta, precoder)

    def score(self, theta: Tensor, precoder: Tensor) -> Tensor:
        return self._secret(self.channel(theta), _covariances(precoder)).rate

    def value(self, theta: Tensor, precoder: Tensor) -> Tensor:
        margins = self._secret(self.channel(theta), _covariances(precoder)).margins
        return self._value(margins * (1 - self._listens), self.level_of(precoder))

    def reported(self, merits: Tensor) -> Tensor:
        return merits.relu()

    def reconsidered(self, modes: Precoding, is_early: bool = False) -> Precoding:
        return (
            modes
            if self.surface.has_budget
            else self._with_best_users(cast(Secret, modes), _FIRST_ROUNDS)
        )

    def not_under_one_user(self, theta: Tensor, modes: Precoding) -> tuple[Tensor, Precoding]:
        return theta, modes

    def continued(self, theta: Tensor, precoder: Tensor) -> Self:
        return self._replace(known=_covariances(precoder) * (1 - self._listens)[:, None, None])

    def settled(self, theta: Tensor, rounds: int) -> Self:
        return self._replace(known=self.modes(theta).improved(rounds - 1).covariances)

    @property
    def _listens(self) -> Tensor:
        places = cast(Secrecy, self.objective).places
        return self.scale.new_tensor([user in places for user in range(self.channels.user_count)])

    def _secret(self, channel: Tensor, covariances: Tensor) -> Secret:
        return Secret.of(
            channel, self.user_weights, self._listens, self.streams, self.bands, covariances
        )

    def _with_best_users(self, now: Secret, rounds: int) -> Secret:
        """Switch to the users that zero forcing would serve unheard, if they do better."""
        grams = small_matmul(now.channel.mH, now.channel)
        overheard = (grams * self._listens[:, None, None]).sum(-3, keepdim=True)
        factor = cholesky(overheard + identity_like(overheard))
        unheard = torch.linalg.solve_triangular(factor.mH, now.channel, upper=True, left=False)
        weights = self.bands.aligned(now.weights, 1).expand(unheard.shape[:-2])
        powers = trace(zero_forcing_covariances(unheard, weights, self.streams, 1))
        other = now.at(now.channel, self._least_leaking(now.channel, powers)).improved(rounds)
        return per_sample(other.rate > now.rate + CLEAR_GAIN * now.rate.abs(), other, now)

    def _least_leaking(self, channel: Tensor, powers: Tensor) -> Tensor:
        """Those powers, on the beams that reach each user best for what the others hear of them."""
        counts = (powers > 0) + self._listens
        grams = small_matmul(channel.mH, channel) * counts[..., None, None]
        others = 1 - torch.eye(grams.shape[-3], dtype=grams.dtype, device=grams.device)
        leaks = torch.einsum("uj,...jab->...uab", others, grams) + identity_like(grams)
        beams = torch.linalg.solve_ex(leaks, channel.mH).result
        modes = leading_modes(Spectrum.of(small_matmul(beams, beams.mH)), self.streams, True)
        return self.bands.unit_trace(modes * powers[..., None, None])


def _covariances(precoder: Tensor) -> Tensor:
    precoder = precoder.to(torch.complex128)
    return small_matmul(precoder, precoder.mH) / (precoder.shape[-3] * precoder.shape[-1])
