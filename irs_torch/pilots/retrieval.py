"""A link from received powers alone, which is called phase retrieval.

With the pattern θ, the amplitude is |c₀ + Σ θₙ cₙ|. Two starts are refined, and the one that is
likely to predict better is kept. The first is a linear fit, which is right where the direct link
c₀ is strong. The second comes from relaxed reflections between the measured amplitudes and what
the patterns can give (Luke, Inverse Problems 21, 2005), which need no direct link at all.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from irs_torch.numerics.linalg import identity_like, inverse_or_zero, squared_magnitude, unit_phase
from irs_torch.numerics.randomness import random_phases
from irs_torch.numerics.samples import per_sample
from irs_torch.pilots.observations import CHUNK_ENTRIES

_STARTS, _REFLECTIONS, _RELAXATION = 4, 300, 0.8
# The search for a start reads at most this many rows for each unknown, so its cost has a limit.
_ROWS_SEARCHED = 8
_REFINEMENTS, _SETTLED = 8, 1e-3
# A meter's error is mostly a share of the reading. Under this share of the mean power it is fixed.
_FLOOR = 0.1
# The reflections have searched widely, so they must predict this much better to be believed.
_HANDICAP = 0.7
MOST_STATES = 64


class _Fit(NamedTuple):
    """``error`` is the generalised cross-validation estimate of the error on new measurements."""

    table: Tensor
    error: Tensor


def retrieved(patterns: Tensor, powers: Tensor) -> Tensor:
    """The tables ``[B, 1 + Mi]`` of B links, from their powers ``[B, T]``."""
    mean, unit = patterns.mean(0), powers.mean(-1, keepdim=True)
    spread = inverse_or_zero(squared_magnitude(patterns - mean).mean().sqrt())
    probes = torch.nn.functional.pad((patterns - mean) * spread, (1, 0), value=1.0)
    amplitudes = (powers * inverse_or_zero(unit)).sqrt()
    count = min(len(probes), _ROWS_SEARCHED * probes.shape[1])
    rows = torch.linspace(0, len(probes) - 1, count, device=probes.device).round().long()
    span = _Span.of(probes[rows])
    parts = []
    for part in amplitudes.split(max(1, CHUNK_ENTRIES // (2 * count * probes.shape[1]))):
        constant = torch.nn.functional.pad(part.mean(-1, keepdim=True) + 0j, (0, len(mean)))
        linear = _refined(probes, part, constant)
        reflected = _refined(probes, part, span.reflected(part[:, rows]))
        parts.append(
            per_sample(reflected.error < _HANDICAP * linear.error, reflected, linear).table
        )
    tables = torch.cat(parts) * unit.sqrt()
    cascade = tables[:, 1:] * spread
    return torch.cat([tables[:, :1] - (cascade @ mean).unsqueeze(-1), cascade], -1)


class _Span(NamedTuple):
    """An orthonormal basis of the fields that the patterns can give, and the way to a table."""

    basis: Tensor
    back: Tensor

    @classmethod
    def of(cls, probes: Tensor) -> "_Span":
        left, sizes, right = torch.linalg.svd(probes, full_matrices=False)
        rank = int((sizes > 1e-6 * sizes[0]).sum())
        return cls(left[:, :rank].to(torch.cfloat), (right[:rank] / sizes[:rank, None]).conj())

    def reflected(self, amplitudes: Tensor) -> Tensor:
        """The table that fits best, among those that a few starts lead to."""
        basis, wanted = self.basis, amplitudes.float().unsqueeze(-2)
        adjoint = basis.conj().resolve_conj()
        emphasis = (1 - 1 / wanted.square().clamp_min(0.1)).mT
        leading = torch.linalg.eigh(basis.mH @ (emphasis * basis)).eigenvectors.flip(-1)[..., :4].mT
        # Real patterns show c as two directions, so each start is another mix of the leading ones.
        mixes = (
            random_phases(0, (_STARTS,), leading[0, :, 0])
            * 0.5 ** torch.arange(leading.shape[-2], device=basis.device).sub(1).relu()
        )
        fields = wanted * unit_phase(mixes @ leading @ basis.mT, 1.0)
        for _ in range(_REFLECTIONS):
            measured = wanted * fields.sgn()
            possible = (2 * measured - fields) @ adjoint @ basis.mT
            fields = _RELAXATION * (fields + possible) + (1 - 2 * _RELAXATION) * measured
        coordinates = (wanted * fields.sgn()) @ adjoint
        best = ((coordinates @ basis.mT).abs() - wanted).square().sum(-1).argmin(-1)
        return coordinates.take_along_dim(best[:, None, None], 1)[:, 0].to(self.back) @ self.back


def _refined(probes: Tensor, amplitudes: Tensor, table: Tensor) -> _Fit:
    """Gauss-Newton steps to the likeliest table, if the elements' paths are Gaussian.

    That prior shrinks what the powers barely show. Its strength is found along the way.
    """
    weights, (count, size) = (amplitudes.square() + _FLOOR).rsqrt(), probes.shape
    is_path = (torch.arange(2 * size, device=probes.device) % size > 0).double()
    ridge = amplitudes.new_full((len(table), 1), 0.1 * size)
    shares = amplitudes.new_tensor([1.0, 0.5, 0.2, 0.0]).view(-1, 1, 1)

    def misfit(tables: Tensor) -> Tensor:
        return (weights * ((tables @ probes.mT).abs() - amplitudes)).square().sum(-1)

    def paths(tables: Tensor) -> Tensor:
        return squared_magnitude(tables[..., 1:]).sum(-1)

    before = misfit(table)
    for _ in range(_REFINEMENTS):
        normal, slope = _normal_equations(probes, amplitudes, weights, table)
        prior, parts = ridge * is_path, torch.cat([table.real, table.imag], -1)
        inverse = torch.linalg.inv(
            normal + (prior + 1e-6 * count).unsqueeze(-1) * identity_like(normal)
        )
        step = (inverse @ (slope - prior * parts).unsqueeze(-1)).squeeze(-1)
        trials = table + shares * torch.complex(*step.chunk(2, -1))
        best = (misfit(trials) + ridge[:, 0] * paths(trials)).argmin(0)
        table = trials.take_along_dim(best[None, :, None], 0)[0]
        left, freedom = misfit(table), (inverse * normal).sum((-2, -1)).clamp(1, count - 0.5)
        noise = left / (count - freedom)
        ridge = (noise * freedom / paths(table).clamp_min(1e-12)).clamp(1e-9, 1e9).unsqueeze(-1)
        if ((before - left).abs() <= _SETTLED * left).all():
            break
        before = left
    return _Fit(table, noise / (count - freedom))


def _normal_equations(
    probes: Tensor, amplitudes: Tensor, weights: Tensor, table: Tensor
) -> tuple[Tensor, Tensor]:
    """JᵀJ and Jᵀr in the table's real and imaginary parts, summed a few rows at a time."""
    normal = slope = amplitudes.new_zeros(())
    step = max(1, CHUNK_ENTRIES // table.numel())
    for rows, wanted, weight in zip(
        probes.split(step), amplitudes.split(step, -1), weights.split(step, -1), strict=True
    ):
        fields = table @ rows.mT
        turned = (weight * unit_phase(fields, 1.0).conj()).unsqueeze(-1) * rows
        jacobian = torch.cat([turned.real, -turned.imag], -1)
        normal = normal + jacobian.mT @ jacobian
        slope = slope + ((weight * (wanted - fields.abs())).unsqueeze(-2) @ jacobian).squeeze(-2)
    return normal, slope


def sample_means(patterns: Tensor, powers: Tensor) -> Tensor:
    """Tables whose best setting gives each element the state with the highest mean power.

    Each path's size is the slope of the amplitude towards that state.
    """
    states = torch.view_as_complex(
        torch.view_as_real(patterns).flatten(0, 1)[: 2**16].unique(dim=0)
    )
    if len(states) > MOST_STATES or not sum(patterns == state for state in states).all():
        raise ValueError(
            f"sample-mean needs patterns of at most {MOST_STATES} states; give bits, or use power"
        )
    means = []
    for state in states:
        takes = (patterns == state).to(powers.dtype)
        means.append(((powers @ takes) / takes.sum(0)).nan_to_num(-1.0))
    towards = unit_phase(states[torch.stack(means).argmax(0)] - states.mean(), 1.0).conj()
    offsets, amplitudes = patterns - patterns.mean(0), powers.sqrt()
    slopes = (towards * ((amplitudes + 0j) @ offsets)).real.abs()
    squares = squared_magnitude(offsets).sum(0) + (towards**2 * (offsets**2).sum(0)).real
    cascade = towards * (
        2 * slopes * inverse_or_zero(squares) + 1e-4 * amplitudes.mean(-1, keepdim=True)
    )
    return torch.cat(
        [(amplitudes.mean(-1) - cascade @ patterns.mean(0)).unsqueeze(-1), cascade], -1
    )
