"""A mixture of Gaussians over a link's table, and what it becomes once pilots are seen.

A *table* has a row for the direct link and one for each element's matrix, each flattened. A
Gaussian's *floor* is the scattering that its mean and its few main directions leave unexplained.
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from irs_torch.checks import check_fits
from irs_torch.numerics.autodiff import needs_gradient, readable
from irs_torch.numerics.linalg import identity_like, squared_magnitude, trace
from irs_torch.numerics.randomness import complex_normal, random_stream

# Each pattern's noise is raised by about this share of the floor, and by a different amount. That
# allows a variance of 0, and splits equal eigenvalues, at which a gradient would not be finite.
_JITTER = 1e-8
# Up to this many patterns, it is quicker to keep them all than to condense them.
_FEW_PATTERNS = 256


class Prior(NamedTuple):
    """K Gaussians over a table of N = 1 + Mi rows and D = Mr · Mt columns.

    Component k is ``bases[k, 0]`` + Σⱼ zⱼ ``bases[k, j]`` + a floor, with zⱼ ~ CN(0, 1). In column
    d the floor has the covariance ``levels[k, d]`` · ``covariance``, and its first row, the direct
    link, has ``direct_levels[k, d]`` more.

    Attributes:
        unit: what a table is divided by first, ``[]``.
        columns: the unitary matrix that a table is then multiplied by, ``[D, D]``.
        shares: the components' probabilities, ``[K]``.
        bases: ``[K, 1 + rank, N, D]``.
        covariance: ``[N, N]``.
    """

    unit: Tensor
    columns: Tensor
    shares: Tensor
    bases: Tensor
    covariance: Tensor
    levels: Tensor
    direct_levels: Tensor


class Evidence(NamedTuple):
    """What the responses of B links say.

    Attributes:
        responses: the responses, turned to the axes of :class:`Posterior`, ``[B, T, D]``.
        chances: the probability of each component, ``[B, K]``.
        amounts: the mean factor of each of their bases, the first being 1; ``[B, K, 1 + rank]``.
        common: the part of the responses that the direct link would explain, ``[B, K, D]``.
    """

    responses: Tensor
    chances: Tensor
    amounts: Tensor
    common: Tensor


class Posterior:
    """The prior, given the patterns Q of ``Observations.probes``. It holds what all links share.

    The responses are turned to the eigenvectors of Q · covariance · Qᴴ. There every component's
    floor and noise are diagonal but for the direct link's one term, so no T × T matrix is inverted.
    Arrays of the responses' size are in double precision, and tables have the precision of Q.

    Many patterns are first condensed to N that say the same, and T is then N.
    """

    def __init__(self, prior: Prior, probes: Tensor, variance: Tensor) -> None:
        self.prior, self.dtype, wide = prior, probes.dtype, probes.to(torch.cdouble)
        self.bases, self.variance = prior.bases.to(self.dtype), variance / prior.unit**2
        if (span := _span(wide)) is not None:
            wide = span.mH @ wide
        count = len(wide)
        check_fits(f"{count:,} patterns", 48 * count**2, "use fewer", probes.device)
        reach = prior.covariance @ wide.mH
        size = trace(prior.covariance[1:, 1:]) + 1e-5 * prior.covariance[0, 0].real + 1e-20
        steps = torch.from_numpy(random_stream(0, "jitter").uniform(1, 2, count)).to(size)
        spread, axes = torch.linalg.eigh(wide @ reach + torch.diag(_JITTER * size * steps))
        self.turn = axes.mH if span is None else axes.mH @ span.mH
        self.probes, self.reach = axes.mH @ wide, reach @ axes
        self.ones = self.probes[:, :1]
        floors = prior.levels.unsqueeze(1) * spread.clamp_min(_JITTER * size / 2).unsqueeze(-1)
        self.precisions = 1 / (floors + self.variance)  # [K, T, D]
        boost = 1 + prior.direct_levels * (squared_magnitude(self.ones) * self.precisions).sum(1)
        self.direct_gains = prior.direct_levels / boost
        self.toward_direct = self.ones.conj() * self.precisions

        seen = torch.einsum("tn,kjnd->kjtd", wide.to(self.dtype), self.bases).to(torch.cdouble)
        self.seen = torch.einsum("st,kjtd->kjsd", axes.mH, seen).contiguous()
        self.seen_common = (self.toward_direct.unsqueeze(1) * self.seen).sum(2)
        self.whitened = self._whiten(self.seen, (slice(None), None))[0].flatten(-2)
        self.overlaps = self.whitened.conj() @ self.seen.flatten(-2).mT
        among = self.overlaps[:, 1:, 1:]
        factor = torch.linalg.cholesky(among + identity_like(among))
        self.root = torch.linalg.solve_triangular(factor, identity_like(among), upper=False)
        self.log_weights = (
            prior.shares.log()
            + self.precisions.log().sum((1, 2))
            - boost.log().sum(1)
            - 2 * factor.diagonal(dim1=1, dim2=2).real.log().sum(1)
            - self.overlaps[:, 0, 0].real
        )

    def weigh(self, responses: Tensor) -> Evidence:
        """Work out how well each component explains the responses ``[B, T, D]``."""
        y = self.turn @ (responses.to(torch.cdouble) @ (self.prior.columns / self.prior.unit))
        common = torch.einsum("btd,ktd->bkd", y, self.toward_direct)
        energy = squared_magnitude(y).flatten(1) @ self.precisions.flatten(1).mT
        energy = energy - (self.direct_gains * squared_magnitude(common)).sum(-1)
        matches = torch.einsum("bx,kjx->bkj", y.flatten(1), self.whitened.conj())
        scores = torch.einsum("kij,bkj->bki", self.root, matches[..., 1:] - self.overlaps[:, 1:, 0])
        fit = 2 * matches[..., 0].real - energy + squared_magnitude(scores).sum(-1)
        amounts = torch.einsum("kij,bki->bkj", self.root.conj(), scores)
        amounts = torch.nn.functional.pad(amounts, (1, 0), value=1.0)
        chances = (self.log_weights + fit).softmax(-1)
        # Products with numbers near underflow are many times slower, and add nothing.
        return Evidence(y, chances * (chances > 1e-12), amounts, common)

    def mean(self, responses: Tensor) -> Tensor:
        """Each component's linear estimate, weighted by its chance: tables ``[B, N, D]``."""
        y, chances, amounts, common = self.weigh(responses)
        weighted = chances.unsqueeze(-1) * amounts
        explained = torch.einsum("bkj,kjd->bkd", weighted, self.seen_common)
        direct = self.direct_gains * (chances.unsqueeze(-1) * common - explained)
        gains = self.prior.levels.unsqueeze(1) * self.precisions
        rest = (
            y * torch.einsum("bk,ktd->btd", chances, gains)
            - torch.einsum("bkj,kjtd->btd", weighted, gains.unsqueeze(1) * self.seen)
            - self.ones * torch.einsum("bkd,ktd->btd", direct, gains.to(direct.dtype))
        )
        tables = torch.einsum("bkj,kjnd->bnd", weighted.to(self.dtype), self.bases)
        return self._completed(tables, direct.sum(1), rest)

    def draws(self, responses: Tensor, chance: "Chance") -> Tensor:
        """Tables ``[B, L, S, N, D]``, for the responses ``[B, L, T, D]`` of L links a channel.

        A floor is drawn from the prior, then corrected by the estimate of what is unexplained.
        """
        prior, (batch, links) = self.prior, responses.shape[:2]
        y, chances, amounts, _ = self.weigh(responses.flatten(0, 1))
        places = chance.places.repeat(batch, 1)
        k = torch.searchsorted(chances.cumsum(-1), places).clamp_max(len(prior.shares) - 1)
        amounts = amounts.gather(1, k.unsqueeze(-1).expand(-1, -1, amounts.shape[-1]))
        y, k, amounts = (each.unflatten(0, (batch, links)) for each in (y, k, amounts))
        moves = (self.root[k].conj() * chance.amounts.unsqueeze(-1)).sum(-2)
        amounts = amounts + torch.nn.functional.pad(moves, (1, 0))
        level, direct = prior.levels[k].unsqueeze(-2), prior.direct_levels[k].sqrt() * chance.direct
        left = (
            y.unsqueeze(2)
            - (amounts[..., None, None] * self.seen[k]).sum(-3)
            - level.sqrt() * (self.probes @ chance.floor)
            - self.ones * direct.unsqueeze(-2)
            - self.variance.sqrt() * chance.noise
        )
        whitened, more_direct = self._whiten(left, k)
        tables = level.sqrt().to(self.dtype) * chance.floor.to(self.dtype)
        for basis, amount in zip(self.bases.unbind(1), amounts.unbind(-1), strict=True):
            tables = tables.addcmul_(basis[k], amount.to(self.dtype)[..., None, None])
        return self._completed(tables, direct + more_direct, level * whitened)

    def _whiten(self, values: Tensor, k: Tensor | tuple[slice, None]) -> tuple[Tensor, Tensor]:
        """Divide ``[..., T, D]`` by the covariance of k's floor and noise; also the direct part."""
        direct = self.direct_gains[k] * (self.toward_direct[k] * values).sum(-2)
        return self.precisions[k] * (values - self.ones * direct.unsqueeze(-2)), direct

    def _completed(self, tables: Tensor, direct: Tensor, whitened: Tensor) -> Tensor:
        """Add the floor's estimate to the tables, and restore the channels' units and columns."""
        floor = (whitened.mT.to(self.dtype) @ self.reach.mT.to(self.dtype)).mT
        tables = (tables + floor).contiguous()
        tables[..., 0, :] += direct.to(self.dtype)
        return tables @ (self.prior.columns.mH * self.prior.unit).to(self.dtype)


def _span(probes: Tensor) -> Tensor | None:
    """Orthonormal columns ``[T, N]``, outside which the responses hold only noise.

    None if the patterns are few, or if those columns would need a derivative that they lack.
    """
    if len(probes) <= max(_FEW_PATTERNS, 2 * probes.shape[1]):
        return None
    span, triangle = torch.linalg.qr(probes)
    if needs_gradient(probes):
        sizes = triangle.detach().diagonal().abs()
        is_full = readable(sizes.min() > 1e-5 * sizes.max())
        return span if is_full is not None and is_full.all() else None
    return span


class Chance(NamedTuple):
    """The random numbers of S draws for each of L links; each field leads with ``[L, S]``.

    Draws come in opposite pairs, and pick their components at even steps of probability, so that
    few of them stand for the whole. All channels share them, so none depends on its batch.
    """

    places: Tensor
    amounts: Tensor
    floor: Tensor
    direct: Tensor
    noise: Tensor

    @classmethod
    def of(cls, prior: Prior, links: int, count: int, patterns: int, seed: int) -> "Chance":
        stream, device = random_stream(seed, "draws"), prior.unit.device
        _, bases, rows, columns = prior.bases.shape
        order = stream.permuted(np.tile(np.arange(count), (links, 1)), axis=1)
        places = torch.from_numpy((order + stream.uniform(size=(links, 1))) / count).to(device)
        amounts, floor, direct, noise = (
            opposite_pairs(stream, order, shape).to(device)
            for shape in [(bases - 1,), (rows, columns), (columns,), (patterns, columns)]
        )
        diagonal = prior.covariance.diagonal().real
        # A covariance that was stored in single precision may be slightly indefinite.
        lifted = prior.covariance + torch.diag(1e-7 * rows * diagonal + 1e-30)
        floor = torch.einsum("nm,lsmd->lsnd", torch.linalg.cholesky(lifted), floor).contiguous()
        return cls(places, amounts, floor, direct, noise)


def opposite_pairs(
    stream: np.random.Generator, order: np.ndarray, shape: tuple[int, ...]
) -> Tensor:
    """Complex normal values ``[L, S, *shape]``, opposite where ``order`` is 2n and 2n + 1."""
    links, count = order.shape
    values = complex_normal(stream, (links, (count + 1) // 2, *shape))
    signs = (1 - 2 * (order % 2)).reshape(links, count, *[1] * len(shape))
    return torch.from_numpy(values[np.arange(links)[:, None], order // 2] * signs)
