"""The rate of one user as a function of a single element, which element-wise methods climb."""

from collections.abc import Callable
from typing import cast

import torch
from torch import Tensor

from irs_torch.channels.links import Channels
from irs_torch.numerics.linalg import shared_matmul, squared_magnitude
from irs_torch.problems.waterfilling import NULL_MODE

Choice = Callable[[Tensor, Tensor, Tensor], Tensor]
"""Takes z, q and θₙ, and returns a c that is no worse than θₙ in 2 Re(conj(c) z) + q |c|².

``Surface.best`` is such a function.
"""


def sweep_bands(
    links: Channels, scale: Tensor, theta: Tensor, channel: Tensor, precoder: Tensor, choose: Choice
) -> Tensor:
    """One pass over the elements. All matrices have an axis of subcarriers before their own two."""
    sweep = _sweep_hops if links.has_hops else _sweep_cascade
    return sweep(links, scale, theta, channel, precoder, choose)


def _sweep_hops(
    links: Channels, scale: Tensor, theta: Tensor, channel: Tensor, precoder: Tensor, choose: Choice
) -> Tensor:
    """The pass over two hops, where each element's path has rank one.

    Let b be element n's column of ``from_irs``, and t its row of ``to_irs`` · G. Then
    R = H G − θₙ b t is what is received without it; let A = I + Rᴴ R. If the element takes the
    coefficient c, a subcarrier's determinant is proportional to 1 + 2 Re(conj(c) z) + q |c|², where
    z = bᴴ R A⁻¹ tᴴ and q = |z|² + t A⁻¹ tᴴ (‖b‖² − bᴴ R A⁻¹ Rᴴ b).
    """
    received = channel @ precoder
    rows = shared_matmul((precoder * scale.unsqueeze(-3)).to(theta.dtype).mT, links.to_irs.mT)
    identity = torch.eye(precoder.shape[-1], dtype=received.dtype, device=received.device)
    noise = identity * _noise_floor(received, links.from_irs, rows)
    chosen = []
    for old, column, row in zip(
        theta.to(torch.cdouble).unbind(-1), links.from_irs.unbind(-1), rows.unbind(-1), strict=True
    ):
        column, row = column.to(torch.cdouble).unsqueeze(-1), row.to(torch.cdouble).unsqueeze(-2)
        path = column * row
        rest = received - old[..., None, None, None] * path
        factor = torch.linalg.cholesky_ex(noise + rest.mH @ rest).L
        sides = torch.cat([row.mH, (rest.conj() * column).sum(-2).unsqueeze(-1)], -1)
        sent, seen = torch.linalg.solve_triangular(factor, sides, upper=False).unbind(-1)
        pull = (seen.conj() * sent).sum(-1)
        unseen = squared_magnitude(column).sum((-2, -1)) - squared_magnitude(seen).sum(-1)
        curvature = squared_magnitude(pull) + squared_magnitude(sent).sum(-1) * unseen.relu()
        chosen.append(_choose_for_all(choose, pull, curvature, old))
        received = rest + chosen[-1][..., None, None, None] * path
    return torch.stack(chosen, -1).to(theta.dtype)


def _sweep_cascade(
    links: Channels, scale: Tensor, theta: Tensor, channel: Tensor, precoder: Tensor, choose: Choice
) -> Tensor:
    """The pass over a cascade, where an element's path P, after the precoder, may have any rank.

    With R and A = L Lᴴ as above, let X = L⁻¹ Pᴴ R L⁻ᴴ. For rank one, the z and q above are tr X
    and |z|² + ‖P L⁻ᴴ‖² − ‖X‖². For a higher rank, the determinant has further terms in c, so
    these only propose a move, which is kept if the rate rises.
    """
    received, chosen = channel @ precoder, []
    identity = torch.eye(precoder.shape[-1], dtype=received.dtype, device=received.device)
    paths = [path @ precoder for path in links.paths(scale.unsqueeze(-3))]
    power = sum(squared_magnitude(part.detach()).sum((-2, -1)) for part in (received, *paths))
    noise = identity * (NULL_MODE * cast(Tensor, power)).clamp_min(1)[..., None, None]

    def factor_of(matrix: Tensor) -> Tensor:
        return torch.linalg.cholesky_ex(noise + matrix.mH @ matrix).L

    def log_determinants(factor: Tensor) -> Tensor:
        return 2 * factor.diagonal(dim1=-2, dim2=-1).real.log().sum(-1)

    now = log_determinants(factor_of(received))
    for old, path in zip(theta.to(torch.cdouble).unbind(-1), paths, strict=True):
        rest = received - old[..., None, None, None] * path
        factor = factor_of(rest)
        sent, seen = (
            torch.linalg.solve_triangular(factor, part.mH, upper=False) for part in (path, rest)
        )
        overlap = sent @ seen.mH
        pull = overlap.diagonal(dim1=-2, dim2=-1).sum(-1)
        unseen = squared_magnitude(sent).sum((-2, -1)) - squared_magnitude(overlap).sum((-2, -1))
        curvature = squared_magnitude(pull) + unseen.relu()
        shares = (log_determinants(factor) - now).softmax(-1)  # the slopes of the logarithms
        new = choose((pull * shares).sum(-1), (curvature * shares).sum(-1), old)
        after = log_determinants(factor_of(rest + new[..., None, None, None] * path))
        rises = (after - now).sum(-1) >= 0
        chosen.append(torch.where(rises, new, old))
        now = torch.where(rises.unsqueeze(-1), after, now)
        received = rest + chosen[-1][..., None, None, None] * path
    return torch.stack(chosen, -1).to(theta.dtype)


def _choose_for_all(choose: Choice, pull: Tensor, curvature: Tensor, old: Tensor) -> Tensor:
    """One coefficient for all subcarriers, whose rate is a sum of logarithms of determinants.

    The choice is made for the tangents of those logarithms, and kept only if the true sum rises.
    """
    if pull.shape[-1] == 1:
        return choose(pull.squeeze(-1), curvature.squeeze(-1), old)

    def determinants(c: Tensor) -> Tensor:
        c = c.unsqueeze(-1)
        return (1 + 2 * (c.conj() * pull).real + curvature * squared_magnitude(c)).clamp_min(1e-300)

    before = determinants(old)
    new = choose((pull / before).sum(-1), (curvature / before).sum(-1), old)
    return torch.where((determinants(new) / before).log().sum(-1) >= 0, new, old)


def _noise_floor(received: Tensor, columns: Tensor, rows: Tensor) -> Tensor:
    """1, or more at an SNR where rounding in Rᴴ R would leave I + Rᴴ R with no Cholesky factor."""
    column_gains, row_gains = (
        squared_magnitude(part.detach().to(torch.cdouble)).sum(-2) for part in (columns, rows)
    )
    power = squared_magnitude(received.detach()).sum((-2, -1)) + (column_gains * row_gains).sum(-1)
    return (NULL_MODE * power).clamp_min(1)[..., None, None]
