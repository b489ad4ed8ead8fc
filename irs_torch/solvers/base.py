"""What every solver takes and returns, and the loop that the iterative ones share."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Generic, NamedTuple, Protocol, TypeVar

import torch
from torch import Tensor, nn
from torch.utils.checkpoint import checkpoint

from irs_torch.channels.links import Channels
from irs_torch.checks import check_count, check_number
from irs_torch.solvers.problem import Problem
from irs_torch.waterfilling import Modes


class Solution(NamedTuple):
    """A design and its rate.

    Attributes:
        theta: unit-modulus reflection coefficients, ``[..., Mi]``.
        precoder: G with ‖G‖²_F = Ms, ``[..., Mt, Ms]``, water-filled for ``theta``.
        se: the spectral efficiency of that pair in bit/s/Hz, ``[...]``.
        history: the water-filled rate at the start and after each iteration, ``[..., K+1]``.
    """

    theta: Tensor
    precoder: Tensor
    se: Tensor
    history: Tensor

    @classmethod
    def at(cls, problem: Problem, theta: Tensor, history: Tensor | None = None) -> "Solution":
        """Complete ``theta`` with its precoder and rate, which is also the default history."""
        modes = problem.modes(theta)
        se = modes.rate.to(theta.real.dtype)
        history = se.unsqueeze(-1).clone() if history is None else history.to(se.dtype)
        return cls(theta.contiguous(), modes.precoder().to(theta.dtype), se, history)


class Solver(nn.Module, ABC):
    """The contract of every solver. A subclass implements :meth:`solve`."""

    def __init__(self) -> None:
        # nn.Module's signature takes any option, which would hide a misspelt one.
        super().__init__()

    def forward(
        self,
        channels: Channels,
        power: Tensor | float,
        noise: Tensor | float = 1.0,
        streams: int | None = None,
        theta0: Tensor | None = None,
    ) -> Solution:
        """Design θ and G for each channel. dtype and device follow the channels.

        Args:
            power: P, linear; a float or a tensor that broadcasts with the batch.
            noise: σ², likewise and in the same unit.
            streams: Ms; by default min(Mt, Mr).
            theta0: a warm start ``[..., Mi]``: complex coefficients, not angles. Their magnitudes
                are ignored. By default ones.
        """
        return self.solve(Problem.of(channels, power, noise, streams, theta0))

    @abstractmethod
    def solve(self, problem: Problem) -> Solution: ...

    def working_bytes(self, channels: Channels) -> int:
        """Roughly the memory that solving one such channel takes. Chunk sizes come from it."""
        return 4 * sum(link.shape[-2:].numel() for link in channels) * channels.direct.itemsize


class Iterate(Protocol):
    """What the loop reads from a solver's state: the phases, and the water-filled modes there."""

    @property
    def theta(self) -> Tensor: ...
    @property
    def modes(self) -> Modes: ...


class Point(NamedTuple):
    """The state of a solver that remembers nothing but its phases."""

    theta: Tensor
    modes: Modes

    @classmethod
    def at(cls, problem: Problem, theta: Tensor) -> "Point":
        return cls(theta, problem.modes(theta))


State = TypeVar("State", bound=Iterate)


class IterativeSolver(Solver, Generic[State]):
    """The shared loop. A subclass implements :meth:`init` and :meth:`step`.

    Args:
        iterations: K.
        keep_best: return each sample's best iterate, not its last.
        tolerance: stop a sample once an iteration changes its rate by no more than this fraction.
            Its history then repeats the last rate.

    Attributes:
        recompute: if set, keep only each iteration's state for the backward pass and redo the
            rest (gradient checkpointing).
    """

    def __init__(
        self, iterations: int, *, keep_best: bool = False, tolerance: float | None = None
    ) -> None:
        super().__init__()
        self.iterations = check_count("iterations", iterations, minimum=0)
        self.keep_best = keep_best
        self.tolerance = tolerance
        if tolerance is not None:
            self.tolerance = check_number("tolerance", tolerance, positive=True)
        self.recompute = False

    @abstractmethod
    def init(self, problem: Problem) -> State:
        """The state before the first iteration, such as ``Point.at(problem, problem.theta0)``."""

    @abstractmethod
    def step(self, problem: Problem, state: State, k: int) -> State:
        """The state after iteration ``k``, counted from 0."""

    def iterate(self, problem: Problem) -> Iterator[State]:
        """Yield the start, then the state after each iteration."""
        state = self.init(problem)
        yield state
        for k in range(self.iterations):
            if self.recompute and torch.is_grad_enabled():
                state = checkpoint(self.step, problem, state, k, use_reentrant=False)
            else:
                state = self.step(problem, state, k)
            yield state

    def solve(self, problem: Problem) -> Solution:
        states = self.iterate(problem)
        start = next(states)
        theta, rates = start.theta, [start.modes.rate]
        best, running = rates[0], torch.ones_like(rates[0], dtype=torch.bool)
        for state in states:
            rate, taken = state.modes.rate, running
            if self.tolerance is not None:
                rate = torch.where(running, rate, rates[-1])
                running = (rate - rates[-1]).abs() > self.tolerance * rate
            if self.keep_best:
                taken, best = rate > best, torch.maximum(rate, best)
            if self.keep_best or self.tolerance is not None:
                theta = torch.where(taken.unsqueeze(-1), state.theta, theta)
            else:
                theta = state.theta
            rates.append(rate)
            if self.tolerance is not None and not running.any():
                break
        rates += rates[-1:] * (self.iterations + 1 - len(rates))
        return Solution.at(problem, theta, torch.stack(rates, -1))

    def extra_repr(self) -> str:
        return f"iterations={self.iterations}"
