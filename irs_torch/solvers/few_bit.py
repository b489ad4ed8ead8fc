"""Surfaces whose elements take one of 2^bits states."""

from torch import Tensor

from irs_torch.channels.links import Channels
from irs_torch.checks import check_count
from irs_torch.problems import Problem
from irs_torch.solvers import fused
from irs_torch.solvers.base import Solver, check_suits
from irs_torch.solvers.baselines.references import NoIRS, RandomPhases
from irs_torch.solvers.design import rounded
from irs_torch.solvers.gradients import GradientMode, gradient_mode
from irs_torch.solvers.rounding import Rounding
from irs_torch.solvers.solution import Solution
from irs_torch.solvers.state_steps import MOST_COMPARED
from irs_torch.surfaces.base import Surface, as_surface

MAX_BITS = 16


class FewBit(Solver):
    """Wraps a solver, and rounds its design to a surface with 2^bits states for each element.

    On the ideal surface the grid is θₙ = exp(2πj · codeₙ / 2^bits). ``history`` is the solver's,
    then the final rate.

    θ is constant between jumps, so it has no gradient; the precoder and the rate have their exact
    ones for that θ. ``ImplicitGradient(steps=3)`` lets θ follow the continuous optimum instead.

    Args:
        offsets: how many rotations of all the phases to try before rounding. They are spread over
            one step of the grid, and the first is zero.
        candidates: how many of the rounded designs are refined.
        sweeps: how long each is refined. In a sweep, the elements move to better states four times.
            ``offsets=1, sweeps=0`` is plain rounding.
        solver: the solver whose design is rounded.
        bits: the number of bits for each element.
    """

    channel_kinds, any_surface, any_states, implicit_steps = None, True, True, 0

    def __init__(
        self, solver: Solver, bits: int, *, offsets: int = 16, candidates: int = 4, sweeps: int = 4
    ) -> None:
        super().__init__()
        if check_count("bits", bits) > MAX_BITS:
            raise ValueError(f"bits must be at most {MAX_BITS}, got {bits}")
        self.solver, self.bits = solver, int(bits)
        self.offsets = check_count("offsets", offsets)
        self.candidates = min(check_count("candidates", candidates), self.offsets)
        self.sweeps = check_count("sweeps", sweeps, minimum=0)

    @property
    def iterations(self) -> int:
        """The iterations of the solver whose design is rounded."""
        return getattr(self.solver, "iterations", 0)

    @property
    def gradient(self) -> GradientMode | str:
        return gradient_mode(self.solver)

    @gradient.setter
    def gradient(self, mode: GradientMode | str) -> None:
        self.solver.gradient = mode

    def takes_kind(self, kind: str) -> bool:
        return self.solver.takes_kind(kind)

    def before_rounding(self) -> Solver:
        return self.solver.before_rounding()

    def for_kind(self, kind: str) -> Solver:
        if (inner := self.solver.for_kind(kind)) is self.solver:
            return self
        effort = {"offsets": self.offsets, "candidates": self.candidates, "sweeps": self.sweeps}
        return FewBit(inner, self.bits, **effort)

    def takes_population(self, problem: Problem) -> bool:
        grid = problem.surface.on_grid(self.bits)
        return self.solver.takes_population(problem._replace(surface=grid))

    def codes(self, theta: Tensor, surface: Surface | None = None) -> Tensor:
        """The integers 0 … 2^bits − 1 of the nearest points on that surface's grid."""
        return as_surface(surface).on_grid(self.bits).controls(theta)

    def working_bytes(self, channels: Channels) -> int:
        scores = 16 * channels.elements * min(2**self.bits, MOST_COMPARED)
        refining = self.candidates * (super().working_bytes(channels) + scores)
        return self.solver.working_bytes(channels) + refining

    def solve(self, problem: Problem) -> Solution:
        check_suits(self, problem)
        rounding = Rounding(self.offsets, self.candidates, self.sweeps)
        grid = problem.surface.on_grid(self.bits)
        if isinstance(self.solver, RandomPhases) and not (self.sweeps or problem.surface.is_ideal):
            # Rounding would favour the states that the most directions lead to.
            drawn = fused.precoded(problem, grid.spread(self.solver.phases(problem)))
            return drawn._replace(history=drawn.history.repeat_interleave(2, -1))
        return rounded(self.solver, problem, grid, rounding)


def with_bits(solver: Solver, bits: int | None) -> Solver:
    """``solver`` for a surface of that many bits; itself if ``bits`` is None or it has none."""
    if bits is None or isinstance(solver, NoIRS):
        return solver
    if isinstance(solver, RandomPhases):  # refining would optimise them
        return FewBit(solver, bits, offsets=1, sweeps=0)
    return FewBit(solver, bits)
