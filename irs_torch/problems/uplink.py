"""Linear precoding for several users, found on the dual uplink.

The dual uplink is the same link run backwards: the users send, and the transmitter listens with
minimum mean squared error (MMSE) receivers. It reaches the same rates as the downlink under the
same total power. Its receivers follow from the channel by a formula, so θ can move without leaking
interference through an outdated precoder. Only each user's transmit covariance Qᵤ is found by
iterating, in steps that we call rounds, and it is carried from one θ to the next.

With S = I + Σ Hᵤᴴ Qᵤ Hᵤ, Xᵤ = Hᵤ S⁻¹ and Bᵤ = Xᵤ Hᵤᴴ, user u's rate is −log det(I − Qᵤ Bᵤ).
Leaving that user out changes S⁻¹ by Xᵤᴴ Cᵤ Xᵤ, where Cᵤ = (I − Qᵤ Bᵤ)⁻¹ Qᵤ.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from irs_torch.checks import has_values
from irs_torch.numerics.autodiff import is_differentiated
from irs_torch.numerics.eigen import Spectrum
from irs_torch.numerics.linalg import (
    cholesky,
    divided_by,
    identity_like,
    inverse_or_zero,
    safe_sqrt,
    small_matmul,
    trace,
)
from irs_torch.numerics.samples import aligned, per_sample
from irs_torch.problems.waterfilling import NULL_MODE, SMALLEST_GAIN, shared_power

# A loss under this share of the rate is rounding error, and no reason to refuse a round.
ROUNDING = 1e-11
FIRST_STRIDE = 0.5
# Rounds end early once no power moves by this much. That check stalls a GPU, so it is made seldom.
_STILL, _CHECK_EVERY = 1e-10, 5


class Uplink(NamedTuple):
    """The precoding of several users at one θ. It has the methods that ``Modes`` has for one user.

    Attributes:
        channel: √(P / σ²) Hᵤ, ``[..., U, Mr, Mt]``.
        weights: ``[..., U]``.
        even: the covariances of a fresh start, which serve every user that can be served.
        streams: Ms, for each user.
        covariances: Qᵤ, ``[..., U, Mr, Mr]``, of total trace 1.
        stride: the share of the way to their best responses that the next round takes, ``[...]``.
        filters: Xᵤ.
        reach: Bᵤ.
        probes: Fᵤ in Xᵤᴴ Cᵤ Xᵤ = Fᵤᴴ Gᵤ Fᵤ, a form of that product that loses fewer digits.
        residues: Gᵤ in the same product. It is not the precoder.
        nats: each user's rate, ``[..., U]``.
    """

    channel: Tensor
    weights: Tensor
    even: Tensor
    streams: int
    covariances: Tensor
    stride: Tensor
    filters: Tensor
    reach: Tensor
    probes: Tensor
    residues: Tensor
    nats: Tensor

    @classmethod
    def start(
        cls, channel: Tensor, weights: Tensor, streams: int, favour: Tensor, known: Tensor | None
    ) -> "Uplink":
        """At ``known`` covariances, or else with each user's power in proportion to ``favour``."""
        identity = torch.eye(channel.shape[-2], dtype=channel.dtype, device=channel.device)
        even = unit_trace(favour[..., None, None] * identity)
        if known is None:
            known = even
            if streams < channel.shape[-2]:
                known = unit_trace(
                    even @ leading_modes(Spectrum.of(channel @ channel.mH), streams, True)
                )
        stride = torch.full_like(trace(even)[..., 0], FIRST_STRIDE)
        return cls(
            channel, weights, even, streams, known, stride, *_responses(channel, known, streams)
        )

    @property
    def rate(self) -> Tensor:
        """The weighted sum in bit/s/Hz, ``[...]``."""
        return self._total / math.log(2)

    @property
    def _total(self) -> Tensor:
        return torch.linalg.vecdot(self.weights, self.nats)

    def at(self, channel: Tensor, covariances: Tensor | None = None) -> "Uplink":
        """On another channel, by default with the same covariances."""
        covariances = self.covariances if covariances is None else covariances
        fixed = self.weights, self.even, self.streams
        return Uplink(
            channel,
            *fixed,
            covariances,
            self.stride,
            *_responses(channel, covariances, self.streams),
        )

    def improved(self, rounds: int, keeps_users: bool = False) -> "Uplink":
        """After some rounds. A round moves every user towards the covariance that is best for it.

        A round that would lower the rate is undone, and the next one takes a shorter stride.

        Args:
            keeps_users: whether each user keeps about its power, and only shares it anew.
        """
        now = self
        for count in range(1, rounds + 1):
            before = now.covariances
            trial = now.moved(now.stride, keeps_users)
            trial = trial._replace(stride=(1.5 * now.stride).clamp_max(1.0))
            shorter = now._replace(stride=(now.stride / 3).clamp_min(0.01))
            now = per_sample(trial._total >= now._total * (1 - ROUNDING), trial, shorter)
            if count % _CHECK_EVERY == 0 and _is_still(trial.covariances - before):
                break
        return now

    def moved(self, stride: Tensor, keeps_users: bool = False) -> "Uplink":
        """With each covariance moved that share of the way to the user's best response."""
        before, stride = self.covariances, stride[..., None, None, None]
        mixed = before.addcmul(stride, self._best_responses(keeps_users) - before)
        if self.streams < mixed.shape[-1]:  # a mix may have more than Ms modes
            mixed = unit_trace(leading_modes(Spectrum.of(mixed), self.streams, False))
        return self.at(self.channel, mixed)

    def growth(self) -> Tensor:
        """The slope of each user's nats in the logarithm of the total power."""
        return (self.probes.conj() * self._spread()).real.sum((-2, -1))

    def restarted(self, covariances: Tensor) -> "Uplink":
        """At new covariances, with the stride set back to its first value."""
        stride = torch.full_like(self.stride, FIRST_STRIDE)
        return self.at(self.channel, covariances)._replace(stride=stride)

    def favouring(self, weights: Tensor | None = None, powers: Tensor | None = None) -> "Uplink":
        """With factors ``[..., U]`` on the users' weights, or on the powers to go on from."""
        now = self if weights is None else self._replace(weights=self.weights * weights)
        if powers is None:
            return now
        return now._replace(covariances=unit_trace(self.covariances * powers[..., None, None]))

    def stream_nats(self) -> tuple[Tensor, Tensor]:
        return self.nats / self.streams, (trace(self.even) > 0).sum(-1)

    def ascent(
        self,
        equal_share: Tensor | float | None = None,
        damping: Tensor | None = None,
        rho: Tensor | None = None,
    ) -> Tensor:
        """The gradient of the weighted sum in the channel, ``[..., U, Mr, Mt]``.

        Args:
            equal_share: the share of the power that is spread equally over the users. The same
                share of the harm that they do to each other is ignored.
            damping: raises the noise by this share of the users' typical SNR.
            rho: unused. It is taken so that the call is the same as for one user.
        """
        at, channel, covariances = self, self.channel, self.covariances
        if damping is not None:
            nats, count = self.stream_nats()
            snr = (nats.sum(-1) / count.clamp_min(1)).expm1()
            channel = channel * (1 + damping * snr).rsqrt()[..., None, None, None]
        if equal_share is not None:
            equal_share = aligned(equal_share, covariances)
            covariances = covariances + equal_share * (self.even - covariances)
        if damping is not None or equal_share is not None:
            at = self.at(channel, covariances)
        weights = self.weights[..., None, None]
        own = weights * small_matmul(at._heard(), at._spread())
        harm = small_matmul(channel.flatten(-3, -2), at._prices()).view_as(own) - own
        heeded = 1.0 if equal_share is None else 1 - equal_share
        return small_matmul(covariances, weights * at.filters - heeded * harm)

    def precoder(self, equal_share: Tensor | float | None = None) -> Tensor:
        """``[..., U, Mt, Ms]``: user u's covariance is wᵤ Xᵤᴴ Cᵤ Xᵤ, scaled to the power."""
        spectrum = Spectrum.of(self.weights[..., None, None] * self.residues)
        return shared_power(self.probes.mH @ matrix_roots(spectrum) @ spectrum.basis(self.streams))

    def _prices(self) -> Tensor:
        """Σ wᵤ Xᵤᴴ Cᵤ Xᵤ, ``[..., Mt, Mt]``: what more noise at the receiver would cost."""
        weighted = self.weights[..., None, None] * self._spread()
        return small_matmul(self.probes.flatten(-3, -2).mH, weighted.flatten(-3, -2))

    def _heard(self) -> Tensor:
        """Hᵤ Fᵤᴴ, which is Bᵤ unless a user has fewer streams than antennas."""
        is_full = self.streams == self.channel.shape[-2]
        return self.reach if is_full else small_matmul(self.channel, self.probes.mH)

    def _spread(self) -> Tensor:
        return small_matmul(self.residues, self.probes)

    def _best_responses(self, keeps_users: bool = False) -> Tensor:
        """Each user's best covariance if the others keep theirs.

        The user water-fills its own channel, with the others' signals as noise. Power costs it more
        in the directions where it would lower the others' rates, so that it serves the sum.
        """
        prices, weights = self._prices(), self.weights[..., None, None]
        heard = self._heard()
        own = small_matmul(heard, small_matmul(self.residues, heard.mH))
        priced = small_matmul(self.channel.flatten(-3, -2), prices).view_as(self.filters)
        harm = small_matmul(priced, self.channel.mH).addcmul(weights, own, value=-1)
        per_watt = trace(prices)[..., None, None, None]
        price = identity_like(harm).addcmul(harm, inverse_or_zero(per_watt))
        whitener = _inverse_factor(price)
        spectrum = Spectrum.of(small_matmul(small_matmul(whitener, self.reach + own), whitener.mH))
        budgets, gains = trace(small_matmul(price, self.covariances)), spectrum.values
        if keeps_users:
            alone = gains.unsqueeze(-2), torch.ones_like(budgets).unsqueeze(-1)
            powers = weighted_fill(*alone, self.streams, budgets).squeeze(-2)
        else:
            powers = weighted_fill(gains, self.weights, self.streams, budgets.sum(-1))
        filled = spectrum.function(powers, lambda: torch.where(powers > 0, gains, math.inf).pow(-2))
        return unit_trace(small_matmul(whitener.mH, small_matmul(filled, whitener)))


def unit_trace(covariances: Tensor) -> Tensor:
    return covariances * inverse_or_zero(trace(covariances).sum(-1))[..., None, None, None]


def _is_still(change: Tensor) -> bool:
    """Whether rounds may stop. Never if a derivative is wanted, since that settles more slowly."""
    if is_differentiated(change) or not has_values(change):
        return False
    return not (change.abs() > _STILL).any()


def _responses(
    channel: Tensor, covariances: Tensor, streams: int
) -> tuple[Tensor, Tensor, Tensor, Tensor, Tensor]:
    """The last five fields of ``Uplink``: X, B, F, G and the users' rates in nats."""
    adjoint = channel.mH.resolve_conj()
    total = small_matmul(
        adjoint.mT.flatten(-3, -2).mT, small_matmul(covariances, channel).flatten(-3, -2)
    )
    factor = cholesky(total + identity_like(total))

    def filtered(rows: Tensor) -> Tensor:
        return divided_by(rows.flatten(-3, -2), factor).unflatten(-2, rows.shape[-3:-1])

    probes = filters = filtered(channel)
    reach = small_matmul(filters, adjoint)
    if streams < channel.shape[-2]:
        # B is as large as the SNR in a direction that a user leaves unused, and its rounding would
        # swamp I − Q B. So Q^½ enters first: F = Q^½ X, and G = (I − Q^½ B Q^½)⁻¹.
        sent = matrix_roots(Spectrum.of(covariances)) @ channel
        probes = filtered(sent)
        shares, right = probes @ sent.mH, identity_like(reach).expand_as(reach)
    else:
        shares, right = small_matmul(covariances, reach), covariances
    if shares.shape[-1] == 1:
        return filters, reach, probes, right / (1 - shares.real), -(-trace(shares)).log1p()
    errors, small = identity_like(shares) - shares, trace(shares)
    residues = torch.linalg.solve_ex(errors, right).result
    # The determinant would round a tiny rate away.
    nats = torch.where(small < 1e-8, small, -torch.linalg.det(errors).real.log())
    return filters, reach, probes, (residues + residues.mH) / 2, nats


def matrix_roots(spectrum: Spectrum) -> Tensor:
    """The users' matrices' square roots, without the modes that are rounding error."""
    strongest = spectrum.values.amax((-2, -1), keepdim=True)
    roots = safe_sqrt(spectrum.values * (spectrum.values > NULL_MODE * strongest))
    return spectrum.function(roots, lambda: inverse_or_zero(2 * roots))


def _inverse_factor(matrix: Tensor) -> Tensor:
    """L⁻¹ for the Cholesky factor L."""
    if matrix.shape[-1] == 1:
        return matrix.real.rsqrt().to(matrix.dtype)
    factor = cholesky(matrix)
    return torch.linalg.solve_triangular(factor, identity_like(matrix), upper=False)


def weighted_fill(gains: Tensor, weights: Tensor, streams: int, budget: Tensor) -> Tensor:
    """The powers max(wᵤ · level − 1 / gain, 0) that sum to the budget."""
    worths = gains * weights.unsqueeze(-1)
    usable = worths > (NULL_MODE * worths.amax((-2, -1), keepdim=True)).clamp_min(SMALLEST_GAIN)
    if streams < usable.shape[-1]:
        usable[..., streams:] = False
    floors = torch.where(usable, worths, SMALLEST_GAIN).reciprocal()
    # At a low SNR the floors are so high that the budget would be rounded away, so shift them down.
    floors = floors - floors.detach().amin((-2, -1), keepdim=True)
    widths = weights.unsqueeze(-1) * usable
    ordered, order = floors.flatten(-2).sort()
    wide = widths.flatten(-2).gather(-1, order)
    levels = (budget.unsqueeze(-1) + (wide * ordered).cumsum(-1)) * inverse_or_zero(wide.cumsum(-1))
    return widths * (levels.amin(-1)[..., None, None] - floors).relu()


def leading_modes(spectrum: Spectrum, count: int, is_projector: bool) -> Tensor:
    """The matrix without all but its ``count`` strongest modes, or the projector onto those."""
    values = spectrum.values
    kept = (torch.arange(values.shape[-1], device=values.device) < count).double().expand_as(values)
    if is_projector:
        return spectrum.function(kept, lambda: 0 * kept)
    return spectrum.function(values * kept, lambda: kept)
