"""``waterfilling.py`` and ``algorithm1.py`` again, with one channel in each lane."""

import math
from typing import NamedTuple

from irs_torch.problems.waterfilling import NULL_MODE, SMALLEST_GAIN
from irs_torch.solvers.fused.matrices import (
    adjoint_times,
    decompose_near,
    multiply,
    scale_columns,
    times_adjoint,
)
from irs_torch.solvers.fused.simd import (
    LANES,
    Array,
    compiled,
    inlined,
    load,
    load_real,
    real,
    spread,
    sqrt,
    store,
    store_real,
    where,
)


class Small(NamedTuple):
    """The variables whose size does not depend on Mi. U holds the eigenvectors of H Hᴴ."""

    direct: Array
    channel: Array  # √C · H
    beams: Array  # Gᴴ, with a row for each mode
    weights: Array  # E H G Gᴴ
    vectors: Array  # U
    received: Array  # H G
    signal: Array  # S − I
    shifted_vectors: Array  # of S − Z
    excess: Array  # E
    z: Array
    matrix: Array
    scratch: Array
    gains: Array
    powers: Array
    blended: Array  # the powers that the layer uses
    values: Array
    floor: Array  # in its first row
    scale: Array  # √C, likewise


@inlined
def group_of(s: Small, g: int) -> Small:
    """One group of cells, from arrays that have a first axis of groups."""
    return Small(
        s[0][g], s[1][g], s[2][g], s[3][g], s[4][g], s[5][g], s[6][g], s[7][g], s[8][g],
        s[9][g], s[10][g], s[11][g], s[12][g], s[13][g], s[14][g], s[15][g], s[16][g], s[17][g],
    )  # fmt: skip


@compiled
def find_modes(s: Small, streams: int, accuracy: float) -> None:
    """``Modes.of``: the vectors, gains and water-filled powers of the channel."""
    times_adjoint(s.channel, s.channel, s.matrix, True)
    decompose_near(s.matrix, s.gains, s.vectors, s.scratch, accuracy)
    strongest = load_real(s.gains, 0)
    total = real(spread(s.gains, streams, 0.0))
    level = total
    for i in range(len(s.gains)):
        gain = load_real(s.gains, i)
        usable = (gain > NULL_MODE * strongest) * (gain > SMALLEST_GAIN)
        usable = usable * (1.0 if i < streams else 0.0)
        # Measured from the lowest floor: at low SNR the floors dwarf the total.
        floor = where(usable, 1.0 / gain - 1.0 / strongest, math.inf)
        total = total + floor
        candidate = total * (1 / (i + 1))
        level = where(level > candidate, candidate, level)
        store_real(s.gains, i, gain * usable)  # a product, so that an overflow reaches the rate
        store_real(s.powers, i, floor)
    for i in range(len(s.gains)):
        depth = level - load_real(s.powers, i)
        store_real(s.powers, i, where(depth > 0.0, depth, 0.0))


@compiled
def share_power(gains: Array, powers: Array, first: int, bands: int, streams: int) -> None:
    """``BandModes.fill``: the modes of those cells, ``[groups, n, LANES]``, under one level."""
    cells, modes, strongest = range(first, first + bands), range(gains.shape[1]), SMALLEST_GAIN
    for cell in cells:
        strongest = max(strongest, gains[cell // LANES, 0, cell % LANES])
    for cell in cells:
        for i in modes:
            at = cell // LANES, i, cell % LANES
            powers[at] = 1 / gains[at] - 1 / strongest if gains[at] > 0 else math.inf
    level = math.inf
    for _ in range(
        bands * len(modes)
    ):  # each pass leaves out the floors that the last one did not cover
        volume, width = float(bands * streams), 0
        for cell in cells:
            for i in modes:
                floor = powers[cell // LANES, i, cell % LANES]
                volume, width = volume + (floor if floor < level else 0.0), width + (floor < level)
        if not (width and volume / width < level):
            break
        level = volume / width
    for cell in cells:
        for i in modes:
            at = cell // LANES, i, cell % LANES
            powers[at] = level - powers[at] if powers[at] < level else 0.0


@compiled
def nats_of(gains: Array, powers: Array, lane: int) -> float:
    """The rate in nats. It gathers Π(1 + x) − 1, to take one logarithm and keep tiny rates."""
    nats = product = 0.0
    for i in range(len(gains)):
        snr = gains[i, lane] * powers[i, lane]
        product += snr + product * snr
        if product > 1e100:
            nats, product = nats + math.log1p(product), 0.0
    return nats + math.log1p(product)


@compiled
def rate_of(gains: Array, powers: Array, lane: int) -> float:
    """``Modes.rate``."""
    return nats_of(gains, powers, lane) / math.log(2.0)


@compiled
def blend(s: Small, streams: int, equal_share: float) -> None:
    """``Modes.blended``."""
    usable = real(spread(s.gains, 0.0, 0.0))
    for i in range(len(s.gains)):
        usable = usable + (load_real(s.gains, i) > 0.0)
    for i in range(len(s.gains)):
        gain, power = load_real(s.gains, i), load_real(s.powers, i)
        power = where(gain > 0.0, power + equal_share * (streams / usable - power), 0.0)
        store_real(s.blended, i, power)


@compiled
def find_ascent(s: Small, rho: float) -> None:
    """Half of ``Modes.ascent``, into ``weights``."""
    for i in range(len(s.gains)):
        power = load_real(s.blended, i)
        value = 1.0 + load_real(s.gains, i) * power + load_real(s.floor, 0)
        store_real(s.values, i, power * (2 / rho) / (sqrt(value * value + 4 / rho) + value))
    scale_columns(s.vectors, s.values, s.scratch)
    times_adjoint(s.scratch, s.vectors, s.matrix, True)
    multiply(s.matrix, s.channel, s.weights)


@compiled
def update_g(s: Small) -> None:
    """Equation (7): G, and H G = U √(gains · powers)."""
    for i in range(len(s.gains)):
        gain = load_real(s.gains, i)
        amplitude = sqrt(load_real(s.blended, i) / where(gain > 0.0, gain, 1.0))
        for r in range(len(s.gains)):
            scaled = load(s.vectors, r, i) * amplitude
            store(s.scratch, r, i, scaled)
            store(s.received, r, i, scaled * gain)
    adjoint_times(s.scratch, s.channel, s.beams)


@compiled
def decompose_shifted(s: Small, rescale: float, accuracy: float) -> None:
    """The spectrum of S − Z, with Z rescaled for this layer's ρ."""
    times_adjoint(s.received, s.received, s.signal, True)
    for i in range(len(s.z)):
        for j in range(len(s.z)):
            covariance = load(s.signal, i, j) + (1.0 if i == j else 0.0)
            store(s.matrix, i, j, covariance - load(s.z, i, j) * rescale)
    decompose_near(s.matrix, s.values, s.shifted_vectors, s.scratch, accuracy)


@compiled
def update_y(s: Small, rho: float) -> None:
    """Equation (10) as E = Y − (S − Z), and from it the weights that give θ's gradient."""
    for i in range(len(s.values)):
        value = load_real(s.values, i) + load_real(s.floor, 0)
        outer = sqrt(value * value + 4 / rho) + abs(value)
        store_real(s.values, i, where(value > 0.0, 2.0 / (rho * outer), 0.5 * outer))
    scale_columns(s.shifted_vectors, s.values, s.scratch)
    times_adjoint(s.scratch, s.shifted_vectors, s.excess, True)
    multiply(s.excess, s.received, s.scratch)
    multiply(s.scratch, s.beams, s.weights)


@compiled
def update_z(s: Small, dual_step: float) -> None:
    """Equation (5d), as Z ← E + S − S_new with the new channel and the same G."""
    times_adjoint(s.channel, s.beams, s.scratch, False)
    times_adjoint(s.scratch, s.scratch, s.matrix, True)
    for i in range(len(s.z)):
        for j in range(len(s.z)):
            change = load(s.signal, i, j) - load(s.matrix, i, j)
            store(s.z, i, j, dual_step * (load(s.excess, i, j) + change))


@compiled
def beam_power(beams: Array, lane: int, streams: int) -> float:
    power = 0.0
    for j in range(streams):
        for t in range(beams.shape[1]):
            power += _squared(_entry(beams, j, t, lane))
    return power


@compiled
def write_precoder(beams: Array, vectors: Array, lane: int, power: float, out: Array) -> None:
    """``Modes.precoder`` from beams of that mean power, in the phases of ``Spectrum.basis``."""
    transmit, streams = out.shape
    for j in range(streams):
        largest = 0j
        for r in range(len(vectors)):
            if _squared(_entry(vectors, r, j, lane)) > _squared(largest):
                largest = _entry(vectors, r, j, lane)
        factor = largest * math.sqrt(streams / (power * _squared(largest)))
        for t in range(transmit):
            if power > 0:
                out[t, j] = (_entry(beams, j, t, lane) * factor).conjugate()
            else:  # A dead channel has no direction, but the power constraint still holds.
                out[t, j] = 1.0 if t == j else 0.0


@compiled
def _entry(matrix: Array, row: int, column: int, lane: int) -> complex:
    return complex(matrix[row, column, 0, lane], matrix[row, column, 1, lane])


@compiled
def _squared(z: complex) -> float:
    return z.real * z.real + z.imag * z.imag
