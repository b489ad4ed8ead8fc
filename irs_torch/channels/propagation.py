"""What happens to a wave between the elements of two arrays."""

import math
from numbers import Real
from typing import Any, NamedTuple, Self

import torch
from torch import Tensor

from irs_torch.channels.arrays import Array
from irs_torch.checks import check_number
from irs_torch.numerics.units import from_db

SPEED_OF_LIGHT = 299_792_458.0


class Propagation(NamedTuple):
    """One link's conditions.

    Attributes:
        sight: the share of the power that is in the line of sight.
        exponent: the path loss exponent β, which applies beyond one metre.
        passed: the share of the power that the blockage lets through.
    """

    sight: float
    exponent: float
    passed: float

    @classmethod
    def of(cls, rician_factor_db: Any, path_loss_exponent: Any, blockage_db: Any) -> Self:
        if rician_factor_db is None:
            raise ValueError("rician_factor_db must be a number: .inf for no scattering at all")
        sight = 1.0
        if rician_factor_db != math.inf:
            factor = from_db(rician_factor_db, "rician_factor_db")
            sight = factor / (1 + factor)
        if not 1 <= check_number("path_loss_exponent", path_loss_exponent) <= 10:
            raise ValueError(
                "path_loss_exponent must be from 1 to 10, with 2 for free space; "
                f"got {path_loss_exponent:g}"
            )
        if not isinstance(blockage_db, Real) or not float(blockage_db) >= 0:
            raise ValueError(f"blockage_db is a loss, from 0 to .inf; got {blockage_db!r}")
        return cls(sight, path_loss_exponent, 10 ** (-float(blockage_db) / 10))

    def rays(self, source: Array, target: Array, carrier: float, frequencies: Tensor) -> Tensor:
        """The link as if all its power were in the line of sight, ``[..., F, targets, sources]``.

        Amplitudes are those at the carrier, and phases those at each of the ``frequencies``.
        """
        paths = target.points.unsqueeze(-2) - source.points.unsqueeze(-3)
        distance = torch.linalg.vector_norm(paths, dim=-1)
        amplitude = (
            math.sqrt(source.gain * target.gain * self.passed)
            * (SPEED_OF_LIGHT / carrier / (4 * math.pi * distance))
            * distance.clamp(min=1) ** (1 - self.exponent / 2)
        )
        for array, outward in ((source, 1), (target, -1)):
            if array.normal is not None:
                cosine = outward * (paths @ array.normal) / distance
                # The root's slope is infinite at zero, which would make every gradient NaN.
                amplitude = amplitude * (cosine > 0) * cosine.clamp(min=1e-30).sqrt()
        phase = -math.tau / SPEED_OF_LIGHT * frequencies[:, None, None] * distance.unsqueeze(-3)
        return amplitude.unsqueeze(-3) * torch.complex(phase.cos(), phase.sin())
