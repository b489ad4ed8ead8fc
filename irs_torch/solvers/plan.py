"""The one question that other packages ask about a solver: what will it do on this link?"""

from dataclasses import dataclass

from torch import Tensor

from irs_torch.channels.links import Channels
from irs_torch.problems import Problem
from irs_torch.solvers.base import Solver, check_suits
from irs_torch.solvers.design import is_rounded, needs_rounding
from irs_torch.solvers.few_bit import FewBit
from irs_torch.solvers.rounding import Rounding
from irs_torch.surfaces.base import IDEAL, Surface


@dataclass(frozen=True)
class Plan:
    """What a solver will do. Make one with :func:`plan`.

    Attributes:
        solver: the one to call, which may be another that stands in for this kind of link.
        worker: the one that iterates. It differs from ``solver`` if that rounds it to bits.
        is_rounded: whether the last entry of the history follows a rounding, to bits or to states.
    """

    solver: Solver
    worker: Solver
    is_rounded: bool
    _surface: Surface
    _link: Problem | Channels | str | None

    @property
    def iterations(self) -> int | None:
        """Those of the worker; None for one that does not count them."""
        return getattr(self.worker, "iterations", None)

    @property
    def keeps_best(self) -> bool:
        """Whether the worker returns its best iterate, and not its last."""
        return getattr(self.worker, "keep_best", False)

    @property
    def bits(self) -> int | None:
        return self.solver.bits if isinstance(self.solver, FewBit) else None

    @property
    def takes_kind(self) -> bool:
        return (kind := _kind(self._link)) is None or self.solver.takes_kind(kind)

    @property
    def refusal(self) -> str | None:
        """Why the solver was not made for the problem, if it was not."""
        assert isinstance(self._link, Problem)
        try:
            check_suits(self.solver, self._link)
        except ValueError as error:
            return str(error)
        return None

    @property
    def working_bytes(self) -> int:
        """Roughly the memory that solving one channel takes."""
        channels = self._link.channels if isinstance(self._link, Problem) else self._link
        assert isinstance(channels, Channels)
        size = self.solver.working_bytes(channels) + self._surface.working_bytes(channels)
        # The candidates are refined side by side. `FewBit` counts its own.
        return size * (Rounding().candidates if needs_rounding(self.solver, self._surface) else 1)

    def codes(self, theta: Tensor) -> Tensor | None:
        """Each element's code, if the design is rounded to bits."""
        return self.solver.codes(theta, self._surface) if isinstance(self.solver, FewBit) else None


def plan(
    solver: Solver, link: Problem | Channels | str | None = None, surface: Surface = IDEAL
) -> Plan:
    """Who works, for how many iterations, and with what rounding, memory or refusal.

    Args:
        link: as much as is known: a problem, which brings its own surface; channels; or the name of
            their kind. ``refusal`` needs a problem, and ``working_bytes`` at least channels.
    """
    surface = link.surface if isinstance(link, Problem) else surface
    solver = solver if (kind := _kind(link)) is None else solver.for_kind(kind)
    return Plan(solver, solver.before_rounding(), is_rounded(solver, surface), surface, link)


def _kind(link: Problem | Channels | str | None) -> str | None:
    return link if link is None or isinstance(link, str) else link.kind
