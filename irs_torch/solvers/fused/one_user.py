"""``Problem`` and ``WidebandProblem`` again: the channel, the rate and the pull of one user.

The small matrices have a cell in each lane, so a vector holds several samples or subcarriers.
"""

import math
from typing import NamedTuple

from irs_torch.solvers.fused import products, surface, updates
from irs_torch.solvers.fused.job import Job, Large, load_links
from irs_torch.solvers.fused.matrices import set_identity
from irs_torch.solvers.fused.simd import LANES, compiled, inlined, load_real, store
from irs_torch.solvers.fused.updates import Small, group_of

# Eigenvectors are carried from one iteration to the next, and reset before rounding builds up.
_RESET_EVERY = 32
# With so large a ρ, equation (10) gives the rate's own gradient, divided by ρ.
_STIFF = 1e20


class OneUser(NamedTuple):
    """Each array of ``small`` has a first axis for its groups of ``LANES`` cells."""

    big: Large
    small: Small
    streams: int
    bands: int
    accuracy: float  # of the eigendecompositions
    tiny: float  # a magnitude that counts as zero


@inlined
def groups(x: OneUser, count: int) -> int:
    return -(-count * x.bands // LANES)


@compiled
def load(job: Job, x: OneUser, first: int, count: int) -> None:
    big, s = x.big, x.small
    for slot in range(count):
        store(big.theta, slot, big.theta.shape[1] - 1, 0.0)  # an overflow leaves NaN in the padding
        start = job.theta0[job.sources[4, (first + slot) * x.bands]]
        surface.pack(start, big.theta[slot : slot + 1])
        surface.copy_row(big.theta, big.previous, slot)
        big.running[slot] = 1.0
    for cell in range(count * x.bands):
        places, (g, lane) = job.sources[:, first * x.bands + cell], divmod(cell, LANES)
        load_links(job.to_irs[places[1]], job.from_irs[places[2]], big, cell)
        direct = job.direct[places[0]]
        s.scale[g, 0, lane], s.floor[g, 0, lane] = job.scale[places[3], 0, 0], 0.0
        for r in range(direct.shape[0]):
            for t in range(direct.shape[1]):
                entry = direct[r, t]
                s.direct[g, r, t, 0, lane], s.direct[g, r, t, 1, lane] = entry.real, entry.imag


@compiled
def find_channels(x: OneUser, count: int) -> None:
    """At ``big.theta``, for the slots that are running."""
    big, s, slot, band = x.big, x.small, 0, 0
    for g in range(groups(x, count)):
        for lane in range(min(LANES, count * x.bands - g * LANES)):
            if big.running[slot]:
                cell = g * LANES + lane
                links = big.to_irs[cell], big.by_element[cell], big.from_irs[cell]
                products.reflect(links[0], links[1], links[2], big.theta, slot, lane, big.work)
            slot, band = (slot + 1, 0) if band + 1 == x.bands else (slot, band + 1)
        products.effective_channel(s.direct[g], load_real(s.scale[g], 0), big.work, s.channel[g])


@compiled
def find_modes(x: OneUser, count: int, k: int) -> None:
    """The modes of those channels, for the ``k``-th time since they were loaded."""
    for g in range(groups(x, count)):
        s = group_of(x.small, g)
        if k % _RESET_EVERY == 0:
            set_identity(s.vectors)
            set_identity(s.shifted_vectors)
        updates.find_modes(s, x.streams, x.accuracy)
    for slot in range(count * (x.bands > 1)):
        updates.share_power(x.small.gains, x.small.powers, slot * x.bands, x.bands, x.streams)


@inlined
def rate_of(x: OneUser, slot: int) -> float:
    total = 0.0
    for cell in range(slot * x.bands, (slot + 1) * x.bands):
        total += updates.rate_of(
            x.small.gains[cell // LANES], x.small.powers[cell // LANES], cell % LANES
        )
    return total / x.bands


@inlined
def set_factors(x: OneUser, g: int, factor: float) -> None:
    """Prepare a group's ``weights`` for :func:`pull`."""
    scale = load_real(x.small.scale[g], 0) * (factor / x.bands)
    products.set_factors(x.small.weights[g], scale, x.big.factors[g])


@inlined
def pull(x: OneUser, slot: int) -> None:
    """Into ``big.descent``."""
    big = x.big
    for band in range(x.bands):
        cell = slot * x.bands + band
        factors, lane = big.factors[cell // LANES], cell % LANES
        products.pull(factors, big.to_irs[cell], big.from_irs[cell], lane, big.descent, band > 0)


@compiled
def write(job: Job, x: OneUser, first: int, count: int, is_stale: bool) -> None:
    """The designs at ``big.chosen``. Their modes are found again if they are stale."""
    big = x.big
    if is_stale:
        for slot in range(count):
            surface.copy_row(big.chosen, big.theta, slot)
            big.running[slot] = 1.0
        find_channels(x, count)
        find_modes(x, count, 0)
    for g in range(groups(x, count)):
        s = group_of(x.small, g)
        updates.blend(s, x.streams, 0.0)
        updates.update_g(s)
    beams, vectors = x.small.beams, x.small.vectors
    for slot in range(count):
        surface.unpack(big.chosen, slot, job.theta[first + slot])
        job.se[first + slot], power = big.chosen_rate[slot], 0.0
        for cell in range(slot * x.bands, (slot + 1) * x.bands):
            power += updates.beam_power(beams[cell // LANES], cell % LANES, x.streams) / x.bands
        for cell in range(slot * x.bands, (slot + 1) * x.bands):
            g, out = cell // LANES, job.precoder[first * x.bands + cell]
            updates.write_precoder(beams[g], vectors[g], cell % LANES, power, out)


# The rest is what `climbing.py` and `rounding.py` ask of a link.


@compiled
def evaluate(job: Job, x: OneUser, first: int, count: int, k: int, is_fresh: bool) -> None:
    """The rates at ``big.theta``, into ``big.rate``."""
    find_channels(x, count)
    find_modes(x, count, k)
    for slot in range(count):
        x.big.rate[slot] = rate_of(x, slot) if x.big.running[slot] else math.nan


@compiled
def keep(x: OneUser) -> None:
    """The precoder has a formula, so nothing is carried on from the last point."""


@compiled
def set_ascent(x: OneUser, count: int, equal_share: float) -> None:
    """Prepare the gradient of the rates that were just evaluated."""
    for g in range(groups(x, count)):
        s = group_of(x.small, g)
        updates.blend(s, x.streams, equal_share)
        updates.find_ascent(s, _STIFF)
        set_factors(x, g, _STIFF)


@compiled
def jump(job: Job, x: OneUser, first: int, k: int) -> bool:
    """There are no users to choose from."""
    return False


@compiled
def finish(job: Job, x: OneUser, first: int, count: int) -> None:
    write(job, x, first, count, True)
