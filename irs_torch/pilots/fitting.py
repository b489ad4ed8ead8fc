"""Priors from samples: one Gaussian, or one for each cluster of similar links."""

import math

import torch
from torch import Tensor

from irs_torch.numerics.linalg import identity_like, inverse_or_zero, squared_magnitude, trace
from irs_torch.numerics.randomness import complex_normal, random_phases, random_stream
from irs_torch.pilots.observations import CHUNK_ENTRIES, observe
from irs_torch.pilots.prior import Posterior, Prior
from irs_torch.pilots.samples import LinkSamples

FEWEST_IN_CLUSTER = 4
_SKETCH, _ROUNDS = 96, 12
# A cluster's floor is at least this share of its power, so that no link is ruled out for certain.
_LOWEST_FLOOR = 1e-6


def fit_gaussian(samples: LinkSamples, index: Tensor) -> Prior:
    """The mean table, and one covariance over its rows that all columns share."""
    unit, (rows, columns) = _unit(samples, index), samples.table_shape
    mean = sum(part.to(torch.cdouble).sum(0) for part in samples.in_parts(index)) / len(index)
    assert isinstance(mean, Tensor)
    covariance = mean.new_zeros(rows, rows)
    for part in samples.in_parts(index):
        covariance += _over_rows((part - mean.to(part.dtype)) / unit)
    ones = unit.new_ones(1, columns)
    return Prior(
        unit,
        identity_like(mean),
        unit.new_ones(1),
        (mean / unit).to(samples.like.dtype)[None, None],
        covariance / ((len(index) - 1) * columns),
        ones,
        0 * ones,
    )


def fit_clusters(samples: LinkSamples, index: Tensor, count: int, rank: int, seed: int) -> Prior:
    """Up to ``count`` Gaussians, each with a mean, ``rank`` directions and a floor."""
    unit, (rows, columns) = _unit(samples, index), samples.table_shape
    sketches, antennas = _survey(samples, index, unit, seed)
    labels, turn = _cluster(sketches, count, seed), (antennas / unit).to(sketches.dtype)
    clusters = [index[labels == label] for label in range(count)]
    clusters = [members for members in clusters if len(members) >= FEWEST_IN_CLUSTER]
    most = max(32, min(256, CHUNK_ENTRIES // (rows * columns)))
    bases = sketches.new_zeros(len(clusters), 1 + rank, rows, columns)
    levels = unit.new_zeros(2, len(clusters), columns)
    covariance, pooled = antennas.new_zeros(rows, rows), 0
    for k, members in enumerate(clusters):
        spaced = members[:: math.ceil(len(members) / most)]
        found, levels[:, k], residuals = _component(samples.tables(spaced) @ turn, rank)
        bases[k, : len(found)] = found
        covariance[1:, 1:] += _over_rows(residuals) / levels[0, k].mean()
        pooled += len(spaced)
    # The fewer the samples, the more the covariance is pulled towards that of independent elements.
    shape, doubt = covariance[1:, 1:], rows / (rows + pooled)
    shape *= (1 - doubt) * (rows - 1) * inverse_or_zero(trace(shape))
    shape += doubt * identity_like(shape)
    sizes = unit.new_tensor([len(members) for members in clusters])
    return Prior(unit, antennas, sizes / sizes.sum(), bases, covariance, levels[0], levels[1])


def trial_error(prior: Prior, samples: LinkSamples, index: Tensor, seed: int) -> float:
    """The squared error in these links' cascades, after a few random patterns at an SNR of 10."""
    count = min(32, max(3, samples.elements // 8))
    patterns = random_phases(seed, (count,), samples.like.new_empty(samples.elements))
    variance, error = prior.unit**2 * samples.elements / 10, 0.0
    posterior = None
    for part in index.split(max(1, CHUNK_ENTRIES // math.prod(samples.table_shape))):
        seen = observe(samples.channels(part), patterns, variance, seed + int(part[0]))
        posterior = posterior or Posterior(prior, seen.probes, variance)
        misses = (posterior.mean(seen.by_link) - samples.tables(part))[:, 1:] / prior.unit
        error += squared_magnitude(misses).sum().item()
    return error


def _unit(samples: LinkSamples, index: Tensor) -> Tensor:
    """The typical size of a cascade's entry, so that no square overflows or underflows."""
    spaced = index[:: math.ceil(len(index) / 256)]
    parts = [part[:, 1:].abs().double().square().mean((1, 2)) for part in samples.in_parts(spaced)]
    size = torch.cat(parts).mean().sqrt()
    return torch.where(size > 0, size, 1.0)


def _over_rows(tables: Tensor) -> Tensor:
    """Σ a aᴴ over every column a of every table."""
    flat = tables.transpose(0, 1).flatten(1)
    return (flat @ flat.mH).to(torch.cdouble)


def _survey(samples: LinkSamples, index: Tensor, unit: Tensor, seed: int) -> tuple[Tensor, Tensor]:
    """A short random projection of each cascade, and the principal axes of the antenna pairs."""
    rows, columns = samples.table_shape
    draw = complex_normal(random_stream(seed, "sketch"), ((rows - 1) * columns, _SKETCH))
    projection, sketches = torch.from_numpy(draw).to(samples.like), []
    moments = projection.new_zeros(columns, columns, dtype=torch.cdouble)
    for part in samples.in_parts(index):
        cascades = part[:, 1:] / unit
        sketches.append(cascades.flatten(1) @ projection)
        moments += cascades.flatten(0, 1).mH @ cascades.flatten(0, 1)
    return torch.cat(sketches), torch.linalg.eigh(moments).eigenvectors


def _cluster(points: Tensor, count: int, seed: int) -> Tensor:
    """k-means on lines through the origin, so that a carrier's phase does not split a cluster."""
    points = torch.nn.functional.normalize(points, dim=-1)
    first = random_stream(seed, "clusters").choice(len(points), count, replace=False)
    centres = points[torch.from_numpy(first).to(points.device)]
    for _ in range(_ROUNDS):
        overlaps = points @ centres.mH
        labels = squared_magnitude(overlaps).argmax(-1)
        aligned = points * overlaps.gather(1, labels.unsqueeze(1)).conj()
        moved = torch.zeros_like(centres).index_add_(0, labels, aligned)
        centres = torch.nn.functional.normalize(moved, dim=-1)
    return labels


def _component(tables: Tensor, rank: int) -> tuple[Tensor, Tensor, Tensor]:
    """A cluster's bases, its levels for the cascade and the direct link, and what is left over."""
    count, rows, columns = tables.shape
    rank = min(rank, count // FEWEST_IN_CLUSTER, (rows - 1) * columns)
    centred = (tables[:, 1:] - tables[:, 1:].mean(0)).flatten(1)
    # The constant vector gets a negative eigenvalue, so it never leads, even if all others are 0.
    gram = centred @ centred.mH
    leading = torch.linalg.eigh(gram - (trace(gram) + 1) / count).eigenvectors[:, count - rank :]
    scores = torch.cat([torch.ones_like(gram[:, :1]), leading * math.sqrt(count)], 1)
    bases = torch.einsum("sj,snd->jnd", scores.conj(), tables) / count
    residuals = tables - torch.einsum("sj,jnd->snd", scores, bases)
    noise = squared_magnitude(residuals).sum(0) / (count - 1 - rank)

    # Part of each basis is only the samples' noise, so it is shrunk by that share and the floor is
    # raised to match. This is done in blocks: each column of the cascade, and the direct link.
    def by_block(powers: Tensor) -> Tensor:
        direct = powers[..., :1, :].mean(-1, keepdim=True).expand_as(powers[..., :1, :])
        return torch.cat([powers[..., 1:, :].mean(-2, keepdim=True), direct], -2)

    doubt = by_block(noise) / count
    kept = (1 - doubt * inverse_or_zero(by_block(squared_magnitude(bases)))).relu()
    bases = torch.cat([bases[:, :1] * kept[:, 1:], bases[:, 1:] * kept[:, :1]], 1)
    levels = by_block(noise) + doubt * kept.sum(0)
    levels[1] += (noise[0] - noise[0].mean()) * count / (count + 32)
    lowest = _LOWEST_FLOOR * by_block(squared_magnitude(tables).mean(0)).mean(-1, keepdim=True)
    lowest[0].clamp_(min=_LOWEST_FLOOR**2)
    return bases, levels.maximum(lowest).double(), residuals[:, 1:]
