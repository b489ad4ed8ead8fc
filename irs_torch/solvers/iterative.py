"""The loop that the iterative solvers share."""

from abc import abstractmethod
from collections.abc import Iterator
from functools import partial
from typing import Any, Generic, Protocol, TypeVar

import torch
from torch import Tensor
from torch.utils.checkpoint import checkpoint

from irs_torch.checks import check_count, check_number, has_values
from irs_torch.numerics.autodiff import needs_gradient
from irs_torch.numerics.samples import clip_samples, take
from irs_torch.problems import Problem
from irs_torch.problems.precoding import Precoding
from irs_torch.solvers.base import Solver, check_suits
from irs_torch.solvers.floors import not_under_one_user
from irs_torch.solvers.gradients import gradient_mode
from irs_torch.solvers.progress import Progress
from irs_torch.solvers.solution import Point, Solution

# The share of a batch still running at which copying those samples out repays itself.
_DROP_BELOW = 0.7


class Iterate(Protocol):
    """What the loop reads from a solver's state: the phases, and the water-filled modes there."""

    @property
    def theta(self) -> Tensor: ...
    @property
    def modes(self) -> Precoding: ...


State = TypeVar("State", bound=Iterate)


class IterativeSolver(Solver, Generic[State]):
    """The base of solvers that repeat a step. A subclass implements :meth:`init` and :meth:`step`.

    Args:
        iterations: K, the number of steps.
        keep_best: return each sample's best iterate, not its last.
        tolerance: stop a sample once an iteration changes its rate by no more than this fraction.
            Its history then repeats the last rate.

    Attributes:
        recompute: if set, keep only each iteration's state for the backward pass and redo the
            rest (gradient checkpointing).
        sample_clip: if set, the backward pass limits each sample's gradient at each iteration to
            this many times the batch's median, so that a few chaotic samples cannot rule it.
        patience: the iterations over which ``tolerance`` measures the change.
        tries_one_user: whether the best user served alone replaces a last iterate that is worse.
    """

    patience, tries_one_user = 1, False

    def __init__(
        self, iterations: int, *, keep_best: bool = False, tolerance: float | None = None
    ) -> None:
        super().__init__()
        self.iterations = iterations
        self.keep_best, self.tolerance, self.recompute = keep_best, tolerance, False
        self.sample_clip: float | None = None

    def __setattr__(self, name: str, value: Any) -> None:
        if name == "iterations":
            value = check_count(name, value, minimum=0)
        elif name == "tolerance" and value is not None:
            value = check_number(name, value, positive=True)
        super().__setattr__(name, value)

    @abstractmethod
    def init(self, problem: Problem) -> State:
        """The state before the first iteration, such as ``Point.at(problem, problem.theta0)``."""

    @abstractmethod
    def step(self, problem: Problem, state: State, k: int) -> State:
        """The state after iteration ``k``, counted from 0."""

    def iterate(self, problem: Problem) -> Iterator[State]:
        """Yield the start, then the state after each iteration."""
        problem, state = self._begin(problem)
        yield state
        for k in range(self.iterations):
            yield (state := self._advance(problem, state, k))

    def is_finished(self, state: State) -> Tensor | None:
        """Which samples no further iteration can change, if the method can tell."""
        return None

    def narrowed(self, state: State, index: Tensor) -> State | None:
        """The state of some samples of a flat batch, so that the others stop costing time.

        None, the default for a state that is more than a ``Point``, keeps all in the batch.
        """
        return take(state, index) if type(state) is Point else None

    def solve(self, problem: Problem) -> Solution:
        if not self.unrolls and needs_gradient(*problem.inputs, problem.theta0):
            return gradient_mode(self).solve(self, problem)
        if type(self).iterate is IterativeSolver.iterate:
            progress = self._run(problem)
        else:  # a subclass yields its own states
            progress = self._follow(next(states := self.iterate(problem)))
            for state in states:
                progress.record(Point(state.theta, state.modes), None)
        chosen, history = progress.outcome(self.iterations)
        if self.tries_one_user:
            chosen = not_under_one_user(problem, chosen)
        solution = self._solution(problem, chosen, history)
        return solution if self.keep_best else solution.ending_at_its_rate()

    def _solution(self, problem: Problem, chosen: Point, history: Tensor) -> Solution:
        """The rate is worked out afresh, in case a subclass's modes are not those of its θ."""
        return Solution.at(problem, chosen.theta, history, chosen.modes)

    def _run(self, problem: Problem) -> Progress:
        problem, state = self._begin(problem)
        progress = self._follow(state)
        for k in range(self.iterations):
            state = self._advance(problem, state, k)
            progress.record(Point(state.theta, state.modes), self.is_finished(state))
            if (running := progress.running) is None or not has_values(running):
                continue
            if not (count := int(running.sum())):
                break
            if running.ndim == 1 and count <= _DROP_BELOW * len(running):
                (going,) = running.nonzero(as_tuple=True)
                if (fewer := self.narrowed(state, going)) is not None:
                    problem, state = problem.select(progress.drop_finished()), fewer
        return progress

    def _follow(self, start: State) -> Progress:
        point = Point(start.theta, start.modes)
        return Progress(point, self.keep_best, self.tolerance, self.patience)

    def _begin(self, problem: Problem) -> tuple[Problem, State]:
        check_suits(self, problem)
        problem = problem if self.unrolls else problem.detach()
        return problem, self._checked("init", problem, self.init(problem))

    def _advance(self, problem: Problem, state: State, k: int) -> State:
        if self.recompute and torch.is_grad_enabled():
            state = checkpoint(self.step, problem, state, k, use_reentrant=False)
        else:
            state = self.step(problem, state, k)
        self._checked("step", problem, state)
        if self.sample_clip is not None and state.theta.requires_grad:
            state.theta.register_hook(partial(clip_samples, self.sample_clip))
        return state

    def _checked(self, method: str, problem: Problem, state: State) -> State:
        """Refuse a wrong state now, or it would fail later, far from the code that made it."""
        owner = f"{type(self).__name__}.{method}"
        if not (hasattr(state, "theta") and hasattr(state, "modes")):
            raise ValueError(
                f"{owner} returned {type(state).__name__}; return Point.at(problem, theta), or a "
                "state of your own with theta and modes"
            )
        if state.theta.ndim > problem.theta0.ndim:
            raise ValueError(
                f"{owner} returned a theta with {state.theta.ndim} axes; give it the shape of "
                f"problem.theta0, which has {problem.theta0.ndim}"
            )
        return state

    def extra_repr(self) -> str:
        return f"iterations={self.iterations}"
