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
from collections.abc import Callable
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
from irs_torch.problems.bands import ONE_BAND, Bands
from irs_torch.problems.waterfilling import NULL_MODE

# A loss under this share of the rate is rounding error, and no reason to refuse a round.
ROUNDING = 1e-11
FIRST_STRIDE = 0.5
# Rounds end early once no power moves by this much. That check stalls a GPU, so it is made seldom.
STILL, CHECK_EVERY = 1e-10, 5

_Nats = Callable[[], Tensor]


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
        own_probes: Fᵤ in Xᵤᴴ Cᵤ Xᵤ = Fᵤᴴ Gᵤ Fᵤ, a form of that product that loses fewer digits.
            It is None where Fᵤ = Xᵤ, so that choosing between samples does not copy it twice.
        residues: Gᵤ in the same product. It is not the precoder.
        nats: each user's rate, ``[..., U]``.
        bands: the axes of draws and subcarriers. They come before U in every tensor but
            ``weights``, ``even`` and ``stride``.
    """

    channel: Tensor
    weights: Tensor
    even: Tensor
    streams: int
    covariances: Tensor
    stride: Tensor
    filters: Tensor
    reach: Tensor
    own_probes: Tensor | None
    residues: Tensor
    nats: Tensor
    bands: Bands = ONE_BAND

    @classmethod
    def start(
        cls,
        channel: Tensor,
        weights: Tensor,
        streams: int,
        favour: Tensor,
        known: Tensor | None,
        bands: Bands = ONE_BAND,
    ) -> "Uplink":
        """At ``known`` covariances, or else with each user's power in proportion to ``favour``."""
        identity = torch.eye(channel.shape[-2], dtype=channel.dtype, device=channel.device)
        even = ONE_BAND.unit_trace(favour[..., None, None] * identity)
        if known is None:
            known = bands.aligned(even, 3)
            if streams < channel.shape[-2]:
                strongest = leading_modes(Spectrum.of(channel @ channel.mH), streams, True)
                known = bands.unit_trace(known @ strongest)
        stride = torch.full_like(trace(even)[..., 0], FIRST_STRIDE)
        responses, nats = _responses(channel, known, streams)
        return cls(channel, weights, even, streams, known, stride, *responses, nats(), bands)

    @property
    def probes(self) -> Tensor:
        """Fᵤ."""
        return self.filters if self.own_probes is None else self.own_probes

    @property
    def rate(self) -> Tensor:
        """The weighted sum in bit/s/Hz, ``[...]``."""
        return self._total / math.log(2)

    @property
    def user_nats(self) -> Tensor:
        """Each user's mean over the bands, ``[..., U]``."""
        return self.bands.mean(self.nats, 1)

    @property
    def _total(self) -> Tensor:
        return torch.linalg.vecdot(self.weights, self.user_nats)

    @property
    def _band_weights(self) -> Tensor:
        return self.bands.aligned(self.weights, 1)[..., None, None]

    def at(self, channel: Tensor, covariances: Tensor | None = None) -> "Uplink":
        """On another channel, by default with the same covariances."""
        covariances = self.covariances if covariances is None else covariances
        moved, nats = self._unrated(channel, covariances)
        return moved._replace(nats=nats())

    def _unrated(self, channel: Tensor, covariances: Tensor) -> tuple["Uplink", _Nats]:
        """As :meth:`at`, but still with the old rates, which a gradient does not read."""
        fixed = self.weights, self.even, self.streams, covariances, self.stride
        responses, nats = _responses(channel, covariances, self.streams)
        return Uplink(channel, *fixed, *responses, self.nats, self.bands), nats

    def band_by_band(self, improve: Callable[["Uplink"], "Uplink"]) -> "Uplink":
        """With ``improve`` applied to each band as a link of its own, which keeps its power."""
        if not self.bands.ndim:
            return improve(self)
        powers = trace(self.covariances).sum(-1)[..., None, None, None]
        weights, favour = (
            self.bands.aligned(each, 1).expand_as(self.nats)
            for each in (self.weights, trace(self.even))
        )
        known = ONE_BAND.unit_trace(self.covariances).expand_as(self.reach)
        each = Uplink.start(self.channel * safe_sqrt(powers), weights, self.streams, favour, known)
        return self.at(self.channel, improve(each).covariances * powers)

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
            if count % CHECK_EVERY == 0 and _is_still(trial.covariances - before):
                break
        return now

    def moved(self, stride: Tensor, keeps_users: bool = False) -> "Uplink":
        """With each covariance moved that share of the way to the user's best response."""
        before, stride = self.covariances, self.bands.aligned(stride)[..., None, None, None]
        mixed = before.addcmul(stride, self._best_responses(keeps_users) - before)
        if self.streams < mixed.shape[-1]:  # a mix may have more than Ms modes
            mixed = self.bands.unit_trace(leading_modes(Spectrum.of(mixed), self.streams, False))
        return self.at(self.channel, mixed)

    def growth(self) -> Tensor:
        """The slope of each user's nats in the logarithm of the total power."""
        spread = small_matmul(self.residues, self.probes)
        return self.bands.mean((self.probes.conj() * spread).real.sum((-2, -1)), 1)

    def restarted(self, covariances: Tensor) -> "Uplink":
        """At new covariances, with the stride set back to its first value."""
        stride = torch.full_like(self.stride, FIRST_STRIDE)
        return self.at(self.channel, covariances)._replace(stride=stride)

    def favouring(self, weights: Tensor | None = None, powers: Tensor | None = None) -> "Uplink":
        """With factors ``[..., U]`` on the users' weights, or on the powers to go on from."""
        now = self if weights is None else self._replace(weights=self.weights * weights)
        if powers is None:
            return now
        return now._replace(covariances=self.bands.unit_trace(self.scaled(powers)))

    def scaled(self, factors: Tensor) -> Tensor:
        """The covariances, with a factor ``[..., U]`` on each user's."""
        return self.covariances * self.bands.aligned(factors, 1)[..., None, None]

    def stream_nats(self) -> tuple[Tensor, Tensor]:
        return self.user_nats / self.streams, (trace(self.even) > 0).sum(-1)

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
            channel = channel * self.bands.aligned(1 + damping * snr).rsqrt()[..., None, None, None]
        if equal_share is not None:
            equal_share = aligned(equal_share, covariances)
            covariances = covariances + equal_share * (
                self.bands.aligned(self.even, 3) - covariances
            )
        if damping is not None or equal_share is not None:
            at = self._unrated(channel, covariances)[0]
        spread = at._weighted_spread()
        own = small_matmul(at._heard(), spread)
        harm = small_matmul(channel.flatten(-3, -2), at._prices(spread)).view_as(own) - own
        harm = -harm if equal_share is None else (equal_share - 1) * harm
        return small_matmul(covariances, harm.addcmul(self._band_weights, at.filters))

    def precoder(self, equal_share: Tensor | float | None = None) -> Tensor:
        """``[..., U, Mt, Ms]``: user u's covariance is wᵤ Xᵤᴴ Cᵤ Xᵤ, scaled to the power."""
        spectrum = Spectrum.of(self._band_weights * self.residues)
        beams = self.probes.mH @ matrix_roots(spectrum) @ spectrum.basis(self.streams)
        return self.bands.shared_power(beams, self.covariances)

    def _prices(self, weighted_spread: Tensor) -> Tensor:
        """Σ wᵤ Xᵤᴴ Cᵤ Xᵤ, ``[..., Mt, Mt]``: what more noise at the receiver would cost."""
        return small_matmul(self.probes.flatten(-3, -2).mH, weighted_spread.flatten(-3, -2))

    def _heard(self) -> Tensor:
        """Hᵤ Fᵤᴴ, which is Bᵤ unless a user has fewer streams than antennas."""
        is_full = self.streams == self.channel.shape[-2]
        return self.reach if is_full else small_matmul(self.channel, self.probes.mH)

    def _weighted_spread(self) -> Tensor:
        return small_matmul(self._band_weights * self.residues, self.probes)

    def _best_responses(self, keeps_users: bool = False) -> Tensor:
        """Each user's best covariance if the others keep theirs.

        The user water-fills its own channel, with the others' signals as noise. Power costs it more
        in the directions where it would lower the others' rates, so that it serves the sum.
        """
        prices, weights = self._prices(self._weighted_spread()), self._band_weights
        heard = self._heard()
        own = small_matmul(heard, small_matmul(self.residues, heard.mH))
        priced = small_matmul(self.channel.flatten(-3, -2), prices).view_as(self.filters)
        harm = small_matmul(priced, self.channel.mH).addcmul(weights, own, value=-1)
        per_watt = self.bands.pooled(trace(prices))[..., None, None, None]
        price = identity_like(harm).addcmul(harm, inverse_or_zero(per_watt))
        whitener = _inverse_factor(price)
        spectrum = Spectrum.of(small_matmul(small_matmul(whitener, self.reach + own), whitener.mH))
        budgets, gains = trace(small_matmul(price, self.covariances)), spectrum.values
        if keeps_users:
            powers = self.bands.filled_by_user(gains, self.streams, budgets)
        else:
            powers = self.bands.filled(gains, self.weights, self.streams, budgets.sum(-1))
        filled = spectrum.function(powers, lambda: torch.where(powers > 0, gains, math.inf).pow(-2))
        return self.bands.unit_trace(small_matmul(whitener.mH, small_matmul(filled, whitener)))


def _is_still(change: Tensor) -> bool:
    """Whether rounds may stop. Never if a derivative is wanted, since that settles more slowly."""
    if is_differentiated(change) or not has_values(change):
        return False
    return not (change.abs() > STILL).any()


def _responses(
    channel: Tensor, covariances: Tensor, streams: int
) -> tuple[tuple[Tensor, Tensor, Tensor | None, Tensor], _Nats]:
    """The fields of ``Uplink`` that follow from the covariances: X, B, F, G and the nats."""
    adjoint = channel.mH.resolve_conj()
    total = small_matmul(
        adjoint.mT.flatten(-3, -2).mT, small_matmul(covariances, channel).flatten(-3, -2)
    )
    factor = cholesky(total + identity_like(total))

    def filtered(rows: Tensor) -> Tensor:
        return divided_by(rows.flatten(-3, -2), factor).unflatten(-2, rows.shape[-3:-1])

    probes, filters = None, filtered(channel)
    reach = small_matmul(filters, adjoint)
    if streams < channel.shape[-2]:
        # B is as large as the SNR in a direction that a user leaves unused, and its rounding would
        # swamp I − Q B. So Q^½ enters first: F = Q^½ X, and G = (I − Q^½ B Q^½)⁻¹.
        sent = matrix_roots(Spectrum.of(covariances)) @ channel
        probes = filtered(sent)
        shares, right = probes @ sent.mH, identity_like(reach).expand_as(reach)
    else:
        shares, right = small_matmul(covariances, reach), covariances
    residues, nats = _residues_and_nats(shares, right)
    return (filters, reach, probes, residues), nats


def _residues_and_nats(shares: Tensor, right: Tensor) -> tuple[Tensor, _Nats]:
    """E⁻¹ ``right``, which is Hermitian, and −log det E, for the errors E = I − ``shares``."""
    if shares.shape[-1] == 1:
        return right / (1 - shares.real), lambda: -(-trace(shares)).log1p()
    errors = identity_like(shares) - shares
    if shares.shape[-1] == 2:
        return _by_cramers_rule(shares, errors, right)

    def nats() -> Tensor:
        small = trace(shares)  # the determinant would round a tiny rate away
        return torch.where(small < 1e-8, small, -torch.linalg.det(errors).real.log())

    residues = torch.linalg.solve_ex(errors, right).result
    return (residues + residues.mH) / 2, nats


def _by_cramers_rule(shares: Tensor, errors: Tensor, right: Tensor) -> tuple[Tensor, _Nats]:
    """The same for 2 × 2 matrices, where that rule is as accurate as LU and far quicker."""
    first, last = errors[..., 0, 0], errors[..., 1, 1]
    across = shares[..., 0, 1], shares[..., 1, 0]
    determinant = (first * last).addcmul(*across, value=-1).real

    def nats() -> Tensor:  # from 1 − det E, in a form that keeps a tiny rate
        gained = shares[..., 0, 0].addcmul(first, shares[..., 1, 1]).addcmul(*across).real
        return (gained / determinant).log1p()

    # The adjugate of E is tr(E) I − E.
    negated = (errors @ right).addcmul((first + last)[..., None, None], right, value=-1)
    return (negated + negated.mH) / (-2 * determinant)[..., None, None], nats


def matrix_roots(spectrum: Spectrum) -> Tensor:
    """The users' matrices' square roots, without the modes that are rounding error."""
    strongest = spectrum.values.amax((-2, -1), keepdim=True)
    roots = safe_sqrt(spectrum.values * (spectrum.values > NULL_MODE * strongest))
    return spectrum.function(roots, lambda: inverse_or_zero(2 * roots))


def _inverse_factor(matrix: Tensor) -> Tensor:
    """L⁻¹ for the Cholesky factor L."""
    if matrix.shape[-1] == 1:
        return matrix.real.rsqrt().to(matrix.dtype)
    if matrix.shape[-1] == 2:  # one step of elimination, and then each row over its pivot's root
        rows = identity_like(matrix).addcdiv(matrix.tril(-1), matrix.real[..., :1, :1], value=-1)
        return rows * torch.linalg.vecdot(matrix, rows).real.rsqrt().unsqueeze(-1)
    factor = cholesky(matrix)
    return torch.linalg.solve_triangular(factor, identity_like(matrix), upper=False)


def leading_modes(spectrum: Spectrum, count: int, is_projector: bool) -> Tensor:
    """The matrix without all but its ``count`` strongest modes, or the projector onto those."""
    values = spectrum.values
    kept = (torch.arange(values.shape[-1], device=values.device) < count).double().expand_as(values)
    if is_projector:
        return spectrum.function(kept, lambda: 0 * kept)
    return spectrum.function(values * kept, lambda: kept)
