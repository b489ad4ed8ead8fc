"""Frequency responses from the paths of a ray tracer, or from the taps of a filter."""

import math

import numpy as np
from numpy.typing import ArrayLike

from irs_torch.checks import check_count, check_fits, check_number

# Past these limits a bandwidth is surely in MHz, a delay in ns, and an offset includes the carrier.
_LEAST_BANDWIDTH, _LONGEST_DELAY, _LEAST_CARRIER = 1e4, 1e-2, 3e8
_PHASES_AT_ONCE = 2**21


def check_bandwidth(bandwidth: float) -> float:
    if check_number("bandwidth", bandwidth) < _LEAST_BANDWIDTH:
        raise ValueError(
            f"bandwidth is in hertz, at least {_LEAST_BANDWIDTH:g}, such as 20e6; got {bandwidth:g}"
        )
    return float(bandwidth)


def subcarrier_offsets(bandwidth: float, subcarriers: int) -> np.ndarray:
    """Hertz from the carrier to each of F subcarriers: B / F apart, with the carrier at ⌊F/2⌋."""
    count = check_count("subcarriers", subcarriers)
    _check_room((count,))
    return (np.arange(count) - count // 2) * check_bandwidth(bandwidth) / count


def from_paths(gains: ArrayLike, delays: ArrayLike, frequencies: ArrayLike) -> np.ndarray:
    """H(f) = Σₚ aₚ exp(−2πj f τₚ) at each frequency f, as ``[..., F]``.

    Tracers pad their lists of paths to one length. A path is absent if its gain is 0, or if its
    gain is NaN and its delay is NaN or negative. A link with no paths, P = 0, is zero.

    Args:
        gains: the complex aₚ, ``[..., P]``, which already hold the phase of the carrier.
        delays: τₚ in seconds, with all P paths last. The other axes broadcast to the gains'.
        frequencies: ``[F]`` offsets from the carrier, in hertz.
    """
    gains, delays = _present_paths(_series("gains", gains), _series("delays", delays))
    offsets = as_offsets(frequencies)
    _check_room((*gains.shape[:-1], len(offsets)))
    response = np.empty((*gains.shape[:-1], len(offsets)), _complex_type(gains))
    rows = gains.astype(response.dtype, copy=False)[..., None, :]
    step = max(1, _PHASES_AT_ONCE // max(1, delays.size))
    for start in range(0, len(offsets), step):
        part = slice(start, start + step)
        turns = np.exp(-2j * np.pi * (delays[..., None] * offsets[part]))
        response[..., part] = (rows @ turns.astype(response.dtype, copy=False))[..., 0, :]
    return response


def from_taps(taps: ArrayLike, subcarriers: int) -> np.ndarray:
    """H_k = Σₗ hₗ exp(−2πj (k − ⌊F/2⌋) l / F) on F subcarriers, from ``[..., L]`` to ``[..., F]``.

    Tap l arrives after l / B, for a bandwidth B. Every tap counts, also if there are more than F.
    """
    taps, count = _series("taps", taps), check_count("subcarriers", subcarriers)
    if not np.isfinite(taps).all():
        raise ValueError("taps must be finite, but have NaN or infinity")
    _check_room((*taps.shape[:-1], count))
    # Taps l and l + F look alike on the subcarriers, so they add. A plain FFT would drop the later.
    folded = np.zeros((*taps.shape[:-1], count), _complex_type(taps))
    for start in range(0, taps.shape[-1], count):
        part = taps[..., start : start + count]
        folded[..., : part.shape[-1]] += part
    return np.fft.fftshift(np.fft.fft(folded), axes=-1).astype(folded.dtype, copy=False)


def _series(name: str, value: ArrayLike) -> np.ndarray:
    array = np.asarray(value)
    if array.dtype.kind not in "iufc" or not array.ndim:
        raise ValueError(
            f"{name} must be an array of numbers; got {array.dtype} of shape {list(array.shape)}"
        )
    return array


def _complex_type(array: np.ndarray) -> type[np.complexfloating]:
    return np.complex64 if array.dtype in (np.float32, np.complex64) else np.complex128


def _check_room(shape: tuple[int, ...]) -> None:
    check_fits("the frequency response", 32 * math.prod(shape), "use fewer subcarriers")


def as_offsets(frequencies: ArrayLike) -> np.ndarray:
    offsets = _series("frequencies", frequencies)
    is_list = offsets.ndim == 1 and offsets.size > 0
    if not is_list or np.iscomplexobj(offsets) or not np.isfinite(offsets).all():
        raise ValueError("frequencies must be one list of finite, real numbers, in hertz")
    if offsets.min() > max(np.ptp(offsets), _LEAST_CARRIER):
        raise ValueError(
            f"frequencies are offsets from the carrier, but the lowest is {offsets.min():g} Hz; "
            "subtract the carrier, whose phase the gains already hold"
        )
    return offsets.astype(np.float64)


def _present_paths(gains: np.ndarray, delays: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The gains and delays with zeros in place of the padding."""
    if np.iscomplexobj(delays):
        raise ValueError("delays must be real, in seconds, but they are complex")
    sizes = zip(delays.shape[::-1], gains.shape[::-1], strict=False)
    fits = delays.ndim <= gains.ndim and all(own in (1, wanted) for own, wanted in sizes)
    if not fits or delays.shape[-1] != gains.shape[-1]:
        raise ValueError(
            f"delays of shape {list(delays.shape)} do not fit gains of shape {list(gains.shape)}; "
            "both must have the paths last, and each other axis of the delays the gains' size or 1"
        )
    if not np.isfinite(gains).all():
        gains = np.where(np.isnan(gains) & ~(delays >= 0), 0, gains)
        if not np.isfinite(gains).all():
            raise ValueError("gains must be finite, but a path with a delay has NaN or infinity")
    usable = np.abs(delays) < _LONGEST_DELAY
    if (wrong := ~usable & (gains != 0)).any():
        found = np.broadcast_to(delays, gains.shape).flat[wrong.argmax()]
        raise ValueError(
            f"delays are in seconds, under {_LONGEST_DELAY:g}, such as 100e-9; "
            f"but a path with a gain has the delay {found:g}"
        )
    return gains, np.where(usable, delays, 0).astype(np.float64)
