"""The kinds of channels that files hold, and how a .mat file orders their axes."""

import numpy as np

from irs_torch.channels.links import Channels, MultiUserChannels, WidebandChannels

KIND_KEY = "channel_kind"
PLAIN_KIND = "narrowband"
"""That of a file which names none."""
KINDS: dict[str, type[Channels]] = {
    PLAIN_KIND: Channels,
    "wideband": WidebandChannels,
    "multi-user": MultiUserChannels,
}


def layouts_of(kind: str) -> tuple[tuple[str, ...], ...]:
    return KINDS[kind]._make([None] * 3).layouts


def to_matlab(array: np.ndarray, sample_axes: int) -> np.ndarray:
    """``[..., F, rows, columns]`` as rows × columns × F × ..., so that each page is a matrix."""
    return np.moveaxis(array, _sample_order(sample_axes), range(sample_axes))


def from_matlab(array: np.ndarray, sample_axes: int, batch_axes: int) -> np.ndarray:
    """The inverse of `to_matlab`. MATLAB leaves out trailing axes of length 1, down to two."""
    rank = sample_axes + batch_axes
    while array.ndim > rank and array.shape[-1] == 1:
        array = array[..., 0]
    array = array.reshape(array.shape + (1,) * (rank - array.ndim))
    return np.moveaxis(array, range(sample_axes), _sample_order(sample_axes))


def _sample_order(sample_axes: int) -> list[int]:
    axes = list(range(-sample_axes, 0))
    return axes[-2:] + axes[:-2]
