"""What ADMM-APG carries from one iteration to the next."""

from typing import NamedTuple, cast

import torch
from torch import Tensor

from irs_torch.numerics.eigen import Spectrum
from irs_torch.problems.precoding import Precoding
from irs_torch.problems.waterfilling import Modes
from irs_torch.solvers.admm_updates import Layer, update_y
from irs_torch.solvers.algorithm1 import received_covariance
from irs_torch.surfaces.settings import PHASES, SettingSet


class ADMMState(NamedTuple):
    """Algorithm 1's variables after an iteration: ``g``, ``y``, ``theta`` and ``z``.

    As in the paper, ``g`` is the precoder made for the previous θ. Y and Z are complex128. Where
    Z stays zero, no iteration needs either, so they are formed only when read.

    Attributes:
        layer: the one that led here; None at the start.
        duals: Y and Z, or None if Z stays zero.
        direction: the vector that the iterations move. The surface turns it into θ. It is None on
            the ideal surface, where the two are the same.
        stride: in a guarded solver, each sample's factor on its steps, ``[...]``.
        settings: the set in which the iterations move.
    """

    theta: Tensor
    modes: Precoding
    previous_theta: Tensor
    previous_modes: Precoding
    layers: list[Layer]
    layer: Layer | None = None
    damping: Tensor | None = None
    duals: tuple[Tensor, Tensor] | None = None
    direction: Tensor | None = None
    stride: Tensor | None = None
    settings: SettingSet = PHASES

    @property
    def position(self) -> Tensor:
        """The vector that the iterations move."""
        return self.theta if self.direction is None else self.direction

    @property
    def equal_share(self) -> Tensor | None:
        return None if self.layer is None else self.layer.equal_share

    @property
    def g(self) -> Tensor:
        return self.previous_modes.precoder(self.equal_share).to(self.theta.dtype)

    @property
    def y(self) -> Tensor:
        if self.duals is not None:
            return self.duals[0]
        modes = cast(Modes, self.previous_modes)
        covariance = received_covariance(modes.channel @ modes.beams(self.equal_share))
        if self.layer is None:
            return covariance
        floor = modes.floor(self.equal_share, self.damping)
        return covariance + update_y(Spectrum.of(covariance), self.layer, floor)

    @property
    def z(self) -> Tensor:
        return torch.zeros_like(self.y) if self.duals is None else self.duals[1]
