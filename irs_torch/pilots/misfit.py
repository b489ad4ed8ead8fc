"""Whether responses are far stronger or far weaker than a prior expects.

Only powers are compared. Real links are not Gaussian, and a prior from few samples misses
directions, so a test of the likelihood would also reject priors that serve well.
"""

import math

import torch
from torch import Tensor

from irs_torch.checks import has_values
from irs_torch.numerics.linalg import squared_magnitude
from irs_torch.pilots.observations import CHUNK_ENTRIES, Observations
from irs_torch.pilots.prior import Posterior

# How far links may lie above and below their mean power, as near and far users do.
_ABOVE_DB, _BELOW_DB = 20, 30
# One value that fades is this much weaker once in a thousand times. Several seldom fade together.
_FADE_DB = 30
# The noise in n entries hardly ever passes 2 n + this many variances.
_NOISE_TAIL = 28
# The share of the responses' power that may be rounding error in single precision.
_ROUNDING = 1e-12
_REMEDY = "so the estimate may be wrong; fit the prior on channels of the same link and units"


class MisfitWarning(UserWarning):
    """The responses cannot have come from channels like those that the prior was fitted on."""


@torch.no_grad()
def misfit(posterior: Posterior, seen: Observations) -> str | None:
    """What is amiss with the mean power of a batch's responses, if anything."""
    responses, given = seen.by_link, (seen.responses, posterior.seen, posterior.variance)
    if not responses.numel() or not all(map(has_values, given)):
        return None
    # The first axis is what all responses have in common, and the rest is what the patterns change.
    axes = torch.linalg.qr(posterior.probes).Q.mH
    links = responses.reshape(-1, *responses.shape[-2:])
    heard, expected = _heard(posterior, axes, links), _expected(posterior, axes)
    noise, shares = posterior.variance.item(), posterior.prior.shares
    channels = math.prod(responses.shape[: -2 - len(seen.inner_axes)])

    # A strong direct link would hide the surface, so what the patterns change is compared first.
    parts = [slice(1, None)] * (len(axes) > 1) + [slice(None)]
    for part in parts:
        power, each = heard[part].mean().item(), expected[:, part].mean(1)
        values, usual = len(heard[part]), (shares @ each).item()
        entries = len(links) * values * links.shape[-1]
        most = noise * (2 + _NOISE_TAIL / entries) + _ROUNDING * heard.sum().item()
        if power > most + 10 ** (_ABOVE_DB / 10) * each.max().item():
            return (
                f"the responses are {_gap(power - noise, usual)} stronger than the prior expects, "
                f"{_REMEDY}, and check the noise's variance"
            )
        # A direct link may be blocked, so only the surface's part can be too weak.
        margin = 10 ** ((_BELOW_DB + _FADE_DB / (channels * values)) / 10)
        lowest = each.min().item() - _ROUNDING * expected.sum(1).max().item()
        if part is parts[0] and power * margin < lowest:
            return (
                f"the responses are {_gap(usual, power)} weaker than the prior expects, {_REMEDY}"
            )
    return None


def _heard(posterior: Posterior, axes: Tensor, links: Tensor) -> Tensor:
    """The responses' mean power along each axis, in the prior's unit."""
    turn = axes @ posterior.turn / posterior.prior.unit
    parts = links.split(max(1, CHUNK_ENTRIES // 8 // links[0].numel()))
    sums = [squared_magnitude(turn @ part.to(turn.dtype)).mean(-1).sum(0) for part in parts]
    return torch.stack(sums).sum(0) / len(links)


def _expected(posterior: Posterior, axes: Tensor) -> Tensor:
    """Each component's mean power along each axis, without the noise."""
    prior = posterior.prior
    floor = ((axes @ posterior.probes) * (posterior.reach @ axes.mH).mT).sum(-1).real.relu()
    return (
        squared_magnitude(axes @ posterior.seen).sum(1).mean(-1)
        + prior.levels.mean(-1, keepdim=True) * floor
        + prior.direct_levels.mean(-1, keepdim=True) * squared_magnitude(axes @ posterior.ones).mT
    )


def _gap(larger: float, smaller: float) -> str:
    """It is rounded, so that the warnings of a loop are alike and are shown once."""
    if smaller <= 1e-20 * larger:
        return "far"
    return f"about {10 * round(math.log10(larger / smaller))} dB"
