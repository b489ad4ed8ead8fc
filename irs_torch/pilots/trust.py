"""How far an estimate can be trusted, judged on measurements that it never saw."""

import math
import warnings
from typing import Any, NamedTuple

import torch
from torch import Tensor

from irs_torch.numerics.linalg import inverse_or_zero, squared_magnitude
from irs_torch.pilots.estimators import Estimator, SampleMean
from irs_torch.pilots.misfit import MisfitWarning
from irs_torch.pilots.observations import Observations

# Each fit leaves out every tenth measurement. Fits are made until this many have been left out.
_FOLDS, _ENOUGH_HELD_OUT = 10, 50
POWERS_PER_ELEMENT = 4
# The least share of their variation that should be predicted: for complex responses, for powers.
_LEAST_EXPLAINED = {False: 0.5, True: 0.25}
# A slow change is a cubic in time. It is drift if noise would hardly ever give it, and it matters.
_DEGREE, _UNLIKELY, _LARGE_CHANGE = 3, 25.0, 0.04


class Trust(NamedTuple):
    """With several links, each figure is that of the worst.

    Attributes:
        held_out: how many measurements were predicted by a fit that had not seen them.
        explained: the share of their variation that was predicted; None if none could be spared.
        error_db: the median error in their power.
        doubts: sentences that warn of too few measurements, a poor fit or drift.
    """

    held_out: int
    explained: float | None
    error_db: float | None
    doubts: list[str]

    @property
    def summary(self) -> str:
        if self.explained is None:
            return "No measurement could be held out of the fit, so nothing has checked it."
        return (
            f"On {self.held_out:,} measurements held out of the fit, it predicts "
            f"{max(self.explained, 0):.0%} of their variation, and their power to a median of "
            f"{self.error_db:.2g} dB."
        )

    def facts(self) -> dict[str, Any]:
        return self._asdict()


@torch.no_grad()
def assess(estimator: Estimator, observations: Observations) -> Trust:
    """The rows must be in the order in which they were measured, or drift cannot be seen."""
    seen, is_power = observations.checked(), estimator.takes_powers
    (count, elements), doubts = seen.patterns.shape, []
    is_baseline = isinstance(estimator, SampleMean)
    measured = _by_sample(seen, seen.by_link.real.sqrt() if is_power else seen.by_link)
    if is_power and count < POWERS_PER_ELEMENT * elements:
        doubts.append(
            f"{count:,} powers are few for {elements:,} elements, and the design may be far from "
            f"the best; measure at least {POWERS_PER_ELEMENT * elements:,}."
        )
    places = torch.arange(count, device=measured.device)
    doubts += _drift(measured, _predicted(estimator, seen, places >= 0), elements)
    pairs = []
    for fold in range(min(_FOLDS, count, math.ceil(_ENOUGH_HELD_OUT * _FOLDS / count))):
        is_held = places % _FOLDS == fold
        try:
            predicted = _predicted(estimator, seen, ~is_held)
        except ValueError:  # the rest are too few for this estimator
            continue
        pairs.append(torch.stack([measured[:, is_held], predicted[:, is_held]]))
    if not pairs:
        return Trust(0, None, None, doubts)
    true, predicted = torch.cat(pairs, 2)
    error = squared_magnitude(true - predicted).mean((1, 2))
    explained = 1 - (error * inverse_or_zero(measured.var(1).mean(-1))).max().item()
    ratios = (predicted.abs() + 1e-150) / (true.abs() + 1e-150)
    error_db = (20 * ratios.log10()).abs().flatten(1).median(-1).values.max().item()
    if explained < _LEAST_EXPLAINED[is_power]:
        doubts.append(
            f"The patterns leave {min(1 - explained, 1):.0%} of the responses' variation "
            "unexplained; check that both are in the same order and that the link stood still, "
            "or measure more." + " This estimator also needs a strong direct link." * is_baseline
        )
    return Trust(true.shape[1], explained, error_db, doubts)


def _by_sample(seen: Observations, by_link: Tensor) -> Tensor:
    """``[samples, T, n]``, with all of a sample's links and antennas along the last axis."""
    first = by_link.ndim - 2 - len(seen.inner_axes)
    rows = by_link.movedim(-2, first).flatten(first + 1)
    return rows.reshape(-1, *rows.shape[-2:]).to(torch.cdouble)


def _predicted(estimator: Estimator, seen: Observations, is_known: Tensor) -> Tensor:
    """Every response, or its amplitude, from a fit to some of them."""
    known = is_known.nonzero()[:, 0]
    responses = seen.responses.index_select(-3 - len(seen.inner_axes), known)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", MisfitWarning)  # the fit to all of them has said so
        links = estimator(seen._replace(responses=responses, patterns=seen.patterns[known]))
    tables = torch.cat([links.direct.unsqueeze(-3), links[1]], -3).flatten(-2)
    fields = seen.probes @ tables
    return _by_sample(seen, fields.abs() if estimator.takes_powers else fields)


def _drift(measured: Tensor, fitted: Tensor, elements: int) -> list[str]:
    """Whether a gain that changes slowly in time explains what the fit leaves."""
    _, count, entries = measured.shape
    if (spare := (count - elements - 1) * entries - _DEGREE) < 2 * _DEGREE:
        return []
    times = torch.linspace(-1, 1, count, dtype=torch.float64, device=measured.device)
    terms = (times.unsqueeze(-1) ** torch.arange(_DEGREE + 1, device=times.device)).to(fitted)
    left = measured - fitted
    gram = terms.mT @ (squared_magnitude(fitted).sum(-1, keepdim=True) * terms)
    overlaps = terms.mT @ (fitted.conj() * left).sum(-1, keepdim=True)
    shares = torch.linalg.pinv(gram, hermitian=True) @ overlaps
    changes = (terms @ shares).squeeze(-1)
    gained = (shares.conj() * overlaps).real.sum((1, 2))
    noise = (squared_magnitude(left).sum((1, 2)) - gained) / spare
    # The fit has itself taken up a part of the change.
    gains = 1 + (changes - changes.mean(-1, keepdim=True)) * count / (count - elements - 1)
    nepers, radians = (x.amax(-1) - x.amin(-1) for x in (gains.abs().log(), gains.angle()))
    sizes = torch.hypot(nepers, radians) * (gained > _UNLIKELY * noise)
    if not sizes.max() > _LARGE_CHANGE:
        return []
    worst = sizes.argmax()
    amounts = f"{20 / math.log(10) * nepers[worst]:.1f} dB"
    amounts += f" and {math.degrees(radians[worst]):.0f}°" if measured.imag.any() else ""
    return [
        f"The link drifted by about {amounts} while it was measured, which harms the design; "
        "measure faster, or correct each response by a reference pattern that you repeat."
    ]
