"""The method ``admm-apg-tuned``: Algorithm 1 with the τ and ρ that suit a source of channels."""

from collections.abc import Mapping
from typing import Any, Literal

from irs_torch.channels.estimation import estimate_channels
from irs_torch.experiments.conditions import Conditions
from irs_torch.experiments.sources import Source
from irs_torch.problems import Problem
from irs_torch.solvers.admm_apg import ADMMAPG
from irs_torch.solvers.base import Solver
from irs_torch.solvers.plan import plan
from irs_torch.solvers.search import search_constants
from irs_torch.solvers.solution import Solution
from irs_torch.words import counted

TUNED = "admm-apg-tuned"
_SEARCHED = 32


class TunedADMMAPG(ADMMAPG):
    """ADMM-APG whose τ and ρ :func:`tune` sets once, so that every chunk has the same ones."""

    def __init__(
        self, iterations: int = 10, backend: Literal["auto", "torch", "fused"] = "auto"
    ) -> None:
        super().__init__(iterations, backend=backend)
        self.found: dict[str, float] = {}

    def solve(self, problem: Problem) -> Solution:
        if not self.found:
            raise ValueError(f"{TUNED} has no constants yet; in Python, use search_constants")
        return super().solve(problem)


def tune(
    solver: Solver, source: Source, conditions: Conditions, error: Mapping[str, Any] | None = None
) -> str | None:
    """Search for the solver's constants, if it is one that needs them, and say what was found.

    Args:
        error: the size of the error in each link. The search then sees only estimates.
    """
    if not isinstance(solver := plan(solver).worker, TunedADMMAPG):
        return None
    channels, origin = source.to_search(_SEARCHED)
    if error:
        channels, origin = estimate_channels(channels, seed=0, **error), f"estimates of {origin}"
    depth = {"iterations": max(1, solver.iterations)}
    tau, rho, _ = search_constants(channels, *conditions[:3], surface=conditions.surface, **depth)
    solver.tau, solver.rho, solver.found = tau, rho, {"tau": tau, "rho": rho}
    return (
        f"tau = {tau:g} and rho = {rho:g} for {counted(solver.iterations, 'iteration')}, "
        f"from a search on {origin}"
    )


def found_constants(solver: Solver) -> dict[str, float]:
    """The τ and ρ that :func:`tune` found; empty for a solver that it does not tune."""
    return inner.found if isinstance(inner := plan(solver).worker, TunedADMMAPG) else {}
