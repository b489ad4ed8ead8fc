"""Lets one solver, such as ``unfolded``, use different layers for different kinds of channels."""

from typing import Any, Self

from irs_torch.problems import Problem
from irs_torch.problems.narrowband import basic_kind
from irs_torch.solvers.iterative import State
from irs_torch.solvers.trainable import ScheduledSolver


class SolverWithStandIns(ScheduledSolver[State]):
    """Hands some kinds of channels to other solvers, which follow its settings.

    Attributes:
        stand_ins: by kind of channels, a solver that runs in place of this one. It is neither
            trained nor saved with it.
    """

    def __init__(self, iterations: int, **options: Any) -> None:
        super().__init__(iterations, **options)
        self.stand_ins: dict[str, Self] = {}

    def __setattr__(self, name: str, value: Any) -> None:
        super().__setattr__(name, value)
        if name in ("iterations", "keep_best", "tolerance", "backend"):
            for stand_in in vars(self).get("stand_ins", {}).values():
                setattr(stand_in, name, value)

    def for_kind(self, kind: str) -> Self:
        return self.stand_ins.get(basic_kind(kind), self) if self.stand_ins else self

    def _begin(self, problem: Problem) -> tuple[Problem, State]:
        if self.for_kind(problem.kind) is not self:
            raise ValueError(f"to step through this kind, call for_kind({problem.kind!r}).iterate")
        return super()._begin(problem)
