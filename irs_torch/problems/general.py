"""What solvers ask of any problem while they search, whatever its kind of link.

The defaults suit a precoder that has a formula. One that is found by iterating overrides them.
"""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Self

from torch import Tensor

from irs_torch.problems import budget
from irs_torch.problems.base import BaseProblem
from irs_torch.problems.precoding import Precoding


@dataclass(frozen=True, eq=False)
class GeneralProblem(BaseProblem):
    """A problem's starts, moves and jumps, all in terms of its :meth:`modes`."""

    @abstractmethod
    def modes(self, theta: Tensor, near: Precoding | None = None) -> Precoding: ...

    @property
    def steps_per_layer(self) -> int:
        """How often a scale-free layer takes its step."""
        return self.surface.steps_per_layer

    def priced(self, markup: Tensor) -> Self:
        """The same problem, in which power costs that many times what the transmitter draws."""
        return self

    def placed(
        self, position: Tensor, near: Precoding | None = None
    ) -> tuple[Tensor, Precoding, Tensor]:
        """For a position in :attr:`setting_set`: its θ, its modes, and the position to go on from.

        On a surface with a power budget, the largest θ depends on the precoder, and the precoder
        on θ. So the two are updated in turn, and the position becomes the θ that results.
        """
        theta = wanted = self.surface.project(position)
        if not self.surface.has_budget:
            return theta, self.modes(theta, near), position
        theta, modes = budget.placed(self, wanted, near)
        return theta, modes, theta

    def rechosen(
        self, theta: Tensor, modes: Precoding, is_early: bool = False
    ) -> tuple[Tensor, Precoding]:
        """:meth:`reconsidered`, and θ, which a surface's budget then fits to the new precoder."""
        return theta, modes

    def not_under_one_user(self, theta: Tensor, modes: Precoding) -> tuple[Tensor, Precoding]:
        """That design, or the best user served alone with a θ of its own."""
        return theta, modes

    def reconsidered(self, modes: Precoding, is_early: bool = False) -> Precoding:
        """The modes with other users served, where that raises the rate. `finish` does this too.

        Args:
            is_early: θ is still far from its optimum, and may yet tell alike users apart. So the
                more of the channel the surface gives, the more a change must gain.
        """
        return modes

    def around(self, theta: Tensor, precoder: Tensor) -> Self:
        """The same problem, in which an iterative precoder starts from that design's."""
        return self

    def continued(self, theta: Tensor, precoder: Tensor) -> Self:
        """As :meth:`around`, but gradients pass through that start."""
        return self

    def settled(self, theta: Tensor, rounds: int) -> Self:
        """The same problem, in which an iterative precoder has had more rounds at θ.

        A derivative through one round misses how the best precoder moves, and these recover it.
        """
        return self

    def restarted(self, theta0: Tensor) -> Self:
        """The same problem, started from these random phases. They also seed any other choice."""
        theta0 = theta0 if self.has_phases else self.spread(theta0)
        return self._replace(theta0=theta0.expand_as(self.theta0), warm=False, is_restart=True)

    def spread(self, phases: Tensor) -> Tensor:
        """Random settings, from a random phase for each entry."""
        theta = self.surface.spread(
            phases if self.has_phases else self.setting_set.position(phases, phases)
        )
        return self.within_budget(theta, self.isotropic) if self.surface.has_budget else theta

    def rate_pull(
        self, modes: Precoding, equal_share: float | None = None, theta: Tensor | None = None
    ) -> Tensor:
        """The pull: the gradient of the rate in θ, up to a positive factor.

        For one user it is diag(from_irsᴴ (I + C H G Gᴴ Hᴴ)⁻¹ H G Gᴴ to_irsᴴ).
        """
        ascent = modes.ascent(equal_share)
        return self.pull(ascent) if theta is None else self.pull(ascent, theta)
