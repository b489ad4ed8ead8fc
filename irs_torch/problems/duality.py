"""Between the dual uplink and the downlink, with the same total power and no user's rate lower.

Each user's streams are first turned so that they do not disturb each other. Each receive filter
then becomes a beam of the other direction, and one linear system gives the powers that keep every
stream's SINR (Hunger, Joham and Utschick, IEEE TSP 57(2), 2009).
"""

import torch
from torch import Tensor

from irs_torch.numerics.eigen import Spectrum
from irs_torch.numerics.linalg import (
    cholesky,
    divided_by,
    identity_like,
    safe_sqrt,
    small_matmul,
    squared_magnitude,
)
from irs_torch.problems.downlink import Downlink
from irs_torch.problems.uplink import Uplink, matrix_roots


def downlink_precoder(uplink: Uplink) -> Tensor:
    """G for any covariances. ``Uplink.precoder`` holds only at a weighted sum rate's optimum."""
    spectrum, streams = Spectrum.of(uplink.covariances), uplink.streams
    sent = small_matmul(matrix_roots(spectrum), spectrum.basis(streams))
    rows = small_matmul(sent.mH, uplink.channel)
    heard = rows.flatten(-3, -2).mH @ rows.flatten(-3, -2)
    filters = divided_by(rows.flatten(-3, -2), cholesky(heard + identity_like(heard)))
    filters = filters.unflatten(-2, rows.shape[-3:-1])
    turn = Spectrum.of(small_matmul(filters, rows.mH)).basis(streams).mH
    rows, filters, sent = (small_matmul(turn, each) for each in (rows, filters, sent.mH))
    gains = filters.flatten(-3, -2) @ rows.flatten(-3, -2).mH
    beams = (filters * safe_sqrt(_powers(gains, filters, sent))).mH
    return uplink.bands.shared_power(beams, uplink.covariances)


def uplink_covariances(downlink: Downlink) -> Tensor:
    """Qᵤ, whose traces add up to the power of the beams."""
    turn = Spectrum.of(downlink.sinr).basis(downlink.sinr.shape[-1])
    filters, beams = (small_matmul(each, turn).mH for each in (downlink.matched, downlink.beams))
    rows = small_matmul(filters, downlink.channel).flatten(-3, -2)
    powers = _powers(rows @ beams.flatten(-3, -2).mH, filters, beams)
    return small_matmul(filters.mH, powers * filters)


def _powers(gains: Tensor, filters: Tensor, sent: Tensor) -> Tensor:
    """Factors ``[..., U, Ms, 1]`` on the filters' powers. Filter i hears stream j by gainsᵢⱼ."""
    noises, budgets = (squared_magnitude(rows).sum(-1).flatten(-2) for rows in (filters, sent))
    leaks = squared_magnitude(gains) * (1 - identity_like(gains.real))
    unwanted = leaks.sum(-1) + noises
    unwanted = torch.where(unwanted > 1e-200, unwanted, 1.0)
    shares = identity_like(leaks) - leaks.mT / unwanted.unsqueeze(-2)
    powers = torch.linalg.solve_ex(shares, budgets.unsqueeze(-1)).result.squeeze(-1) / unwanted
    return powers.relu().unflatten(-1, filters.shape[-3:-1]).unsqueeze(-1)
