"""The paper's Table I: complex multiplications from its formulas.

These count the algorithms as published, not this package's implementations of them.
"""

from typing import NamedTuple

from irs_torch.channels.rician import RicianScenario
from irs_torch.problems.arguments import check_streams

AO_STARTS = 100
"""L, which the paper leaves out; its total for AO implies this value."""


class Cost(NamedTuple):
    """One row of Table I, in complex multiplications."""

    method: str
    setup: float
    per_iteration: float
    iterations: int

    @property
    def total(self) -> float:
        return self.setup + self.iterations * self.per_iteration


def table_one(
    transmit_antennas: int = 16,
    receive_antennas: int = 4,
    elements: int = 100,
    streams: int | None = None,
) -> list[Cost]:
    """Table I for any sizes, with the paper's iteration counts. Ms defaults to min(Mt, Mr)."""
    sizes = transmit_antennas, receive_antennas, elements
    ms = check_streams(RicianScenario(*sizes), streams)
    ms, mt, mr, mi = map(int, (ms, *sizes))  # NumPy's integers would overflow
    rank = min(mt, mr)

    channel, svd = mt * mr * mi, mt * mr * rank
    gradient = mr**2 * mi + (mt + mr + 1) * mi * ms + mt * mr * ms
    admm_apg = 2 * channel + svd + gradient + 1.5 * mr**2 * ms + 0.5 * mr**3
    path_gain_setup = svd + mi**2 * mt + channel
    covariance = rank**3 + 0.5 * mt**2 * rank
    ao_setup = (AO_STARTS + 1) * channel + AO_STARTS * covariance
    ao = mt**3 + mt**2 * mi + 2 * channel + 2 * (mt * mr**2 + mr**3) * mi + covariance
    pgm = 2 * channel + 2 * mt**2 * mr + (mr + mt + 3) * mi + 1.5 * (mt**3 + mr**2 * mt) + mr**3
    return [
        Cost("admm-apg", 0, admm_apg, 10),
        Cost("ladmm", path_gain_setup, mi**2, 20),
        Cost("ao", ao_setup, ao, 10),
        Cost("pgm", 0, pgm, 10),
        Cost("spgm", path_gain_setup, mi**3, 20),
    ]
