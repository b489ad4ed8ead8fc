"""Where the antennas or elements of a uniform planar array lie."""

import math
from numbers import Real
from typing import Any, NamedTuple, Self

import torch
from torch import Tensor

from irs_torch.checks import check_count

# An angle near one of these is surely in radians, unless it is a round number such as 5.5.
_RADIANS = [math.pi * k / n for n in (4, 6) for k in range(1, 2 * n + 1)]


class Array(NamedTuple):
    """N antennas or surface elements in space, in float64.

    Attributes:
        points: their positions in metres, ``[..., N, 3]``.
        gain: the linear power gain of one element, along ``normal`` if there is one.
        normal: the way that flat elements face, ``[3]``. Without it, elements have no direction.
    """

    points: Tensor
    gain: float
    normal: Tensor | None = None

    def from_behind(self) -> Self:
        """The same elements, facing the other way."""
        return self if self.normal is None else self._replace(normal=-self.normal)


def as_reals(name: str, value: Any) -> Tensor:
    """Finite float64 values from nested lists of numbers and tensors, whose gradients are kept."""
    if hasattr(value, "tolist") and not isinstance(value, Tensor):
        value = value.tolist()
    if isinstance(value, tuple | list):
        parts = [as_reals(name, part) for part in value]
        if len({part.shape for part in parts}) != 1:
            raise ValueError(f"{name} must be numbers, or lists of equal length; got {value!r:.80}")
        return torch.stack(parts)
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    if is_number or (isinstance(value, Tensor) and not value.is_complex()):
        values = torch.as_tensor(value, dtype=torch.float64, device="cpu")
        if values.isfinite().all():
            return values
    raise ValueError(f"{name} must hold finite, real numbers, got {value!r:.80}")


def as_points(name: str, value: Any, *shapes: tuple[int | None, ...], meaning: str) -> Tensor:
    """Points whose leading axes have one of the ``shapes``, in which None is any length."""
    points = as_reals(name, value)
    for shape in ((*leading, 3) for leading in shapes):
        sizes = zip(shape, points.shape, strict=False)
        if points.ndim == len(shape) and all(m and n in (m, None) for n, m in sizes):
            return points
    raise ValueError(f"{name} must be {meaning} in metres, got {value!r:.80}")


def local_axes(name: str, degrees: Any) -> Tensor:
    """An array's normal, the way along its rows, and the way up its columns, as rows of ``[3, 3]``.

    Args:
        degrees: the normal's azimuth from +x towards +y; then, if given, its elevation above the
            horizon, and a roll about it.
    """
    angles = torch.atleast_1d(as_reals(name, degrees))
    if angles.ndim > 1 or not 1 <= len(angles) <= 3:
        raise ValueError(
            f"{name} must be an azimuth or (azimuth, elevation, roll): {degrees!r:.80}"
        )
    # An angle that is being learned may pass through any value.
    for angle in degrees if isinstance(degrees, tuple | list) else [degrees]:
        if not isinstance(angle, Tensor):
            check_degrees(name, as_reals(name, angle))
    angles = torch.cat([angles, angles.new_zeros(3 - len(angles))]).deg2rad()
    (cos_a, cos_e, cos_r), (sin_a, sin_e, sin_r) = angles.cos(), angles.sin()
    normal = torch.stack([cos_e * cos_a, cos_e * sin_a, sin_e])
    level = torch.stack([-sin_a, cos_a, torch.zeros_like(cos_a)])
    up = torch.linalg.cross(normal, level)
    return torch.stack([normal, cos_r * level + sin_r * up, cos_r * up - sin_r * level])


def check_degrees(name: str, angles: Tensor) -> None:
    for value in angles.flatten().tolist():
        if _looks_like_radians(abs(value)):
            raise ValueError(
                f"{name} is in degrees, but {value:g} looks like radians; "
                f"give {math.degrees(value):.0f}"
            )


def _looks_like_radians(size: float) -> bool:
    is_round = math.isclose(size, round(size, 1), abs_tol=1e-6)
    return not is_round and any(abs(size - radians) < 0.005 for radians in _RADIANS)


def grid_shape(name: str, rows: int | None, count: int) -> tuple[int, int]:
    """Rows and columns. Without ``rows``, as near to a square as ``count`` allows."""
    if rows is None:
        rows = max(n for n in range(1, math.isqrt(count) + 1) if count % n == 0)
    if count % check_count(name, rows):
        raise ValueError(f"{name} must divide the array's {count} elements, got {rows}")
    return rows, count // rows


def grid_offsets(shape: tuple[int, int], pitch: float, axes: Tensor) -> Tensor:
    """From the centre to each element, ``[N, 3]``: down each column in turn, as in Sionna."""
    down, along = (torch.arange(n, dtype=axes.dtype, device="cpu") - (n - 1) / 2 for n in shape)
    return pitch * (along[:, None, None] * axes[1] - down[:, None] * axes[2]).flatten(0, 1)
