"""What every solver returns, and the simplest state that one can have."""

from typing import NamedTuple

import torch
from torch import Tensor

from irs_torch.checks import broadcast_batch
from irs_torch.numerics.autodiff import is_transformed, with_gradient_of
from irs_torch.numerics.linalg import squared_magnitude
from irs_torch.problems import Problem, budget
from irs_torch.problems.aimed import AimedProblem
from irs_torch.problems.precoding import Precoding


class Solution(NamedTuple):
    """A design and its rate.

    Attributes:
        theta: the reflection coefficients that the elements take, ``[..., Mi]``, or a setting in
            the shape of a surface that has its own.
        precoder: G with ‖G‖²_F = Ms, ``[..., Mt, Ms]``, water-filled for ``theta``. There is
            one for each subcarrier or user, ``[..., F or U, Mt, Ms]``, with that mean power.
        se: the spectral efficiency of that pair in bit/s/Hz, ``[...]``.
        history: the water-filled rate at the start and after each iteration, ``[..., K+1]``. With
            an objective, it holds that objective's value instead.

    Example:
        >>> from irs_torch import load_scenario, make_solver
        >>> channels = load_scenario("small").sample(8, seed=0)
        >>> theta, precoder, se, history = make_solver("ao")(channels, power=10.0)
        >>> theta.shape, precoder.shape, se.shape
        (torch.Size([8, 10]), torch.Size([8, 16, 4]), torch.Size([8]))
    """

    theta: Tensor
    precoder: Tensor
    se: Tensor
    history: Tensor

    @property
    def value(self) -> Tensor:
        """The objective's value, ``[...]``. With no objective it is ``se``."""
        return self.se

    @property
    def power(self) -> Tensor:
        """The transmit power that the design spends, ``[...]``, in the unit of the call's power."""
        raise AttributeError("only the design that a solver's call returned knows its power")

    @classmethod
    def at(
        cls,
        problem: Problem,
        theta: Tensor,
        history: Tensor | None = None,
        near: Precoding | None = None,
    ) -> "Solution":
        """Complete ``theta`` with its precoder and rate, which is also the default history.

        Args:
            near: the modes that the solver had at ``theta``, for an iterative precoder to finish.
        """
        theta = as_design(problem, theta)
        if problem.surface.has_budget:
            theta, precoder = budget.finished(problem, theta, near)
            se = problem.score(theta, precoder)
        else:
            precoder, se = problem.finish(theta, near)
        return cls._of(theta, precoder, se, history)

    @classmethod
    def _of(cls, theta: Tensor, precoder: Tensor, se: Tensor, history: Tensor | None) -> "Solution":
        """The parts of a design, converted to the precision of θ."""
        se = se.to(theta.real.dtype)
        history = se.unsqueeze(-1).clone() if history is None else history.to(se.dtype)
        return cls(theta.contiguous(), precoder.to(theta.dtype).resolve_conj(), se, history)

    def ending_at_its_rate(self) -> "Solution":
        """With ``se`` as the history's last entry, where finishing the precoder has changed it."""
        return self._replace(history=torch.cat([self.history[..., :-1], self.se.unsqueeze(-1)], -1))


class Delivered(Solution):
    """A solution as a call returns it, which also knows the call's power and its own value."""

    cap: Tensor | float | None = None
    known_value: Tensor | None = None
    merits: Tensor | None = None
    """With an objective, the history of what the solver maximised, for a training loss."""

    @classmethod
    def of(
        cls,
        solution: Solution,
        cap: Tensor | float | None,
        value: Tensor | None = None,
        merits: Tensor | None = None,
    ) -> "Delivered":
        result = tuple.__new__(cls, solution)  # the named constructor is several times slower
        result.cap, result.known_value, result.merits = cap, value, merits
        return result

    @property
    def value(self) -> Tensor:
        return self.se if self.known_value is None else self.known_value

    @property
    def power(self) -> Tensor:
        if self.cap is None:
            return super().power
        sizes = squared_magnitude(self.precoder).flatten(self.se.ndim).mean(-1)
        return sizes * self.precoder.shape[-2] * torch.as_tensor(self.cap).to(sizes)

    def _replace(self, **changes: Tensor) -> "Delivered":
        return Delivered.of(
            Solution(*self)._replace(**changes), self.cap, self.known_value, self.merits
        )

    def __repr__(self) -> str:
        return repr(Solution(*self))


def delivered(found: Solution, problem: Problem, power: Tensor | float) -> Solution:
    """With θ in its surface's shape, and with an objective's merits turned into what they mean."""
    value = merits = None
    if isinstance(problem, AimedProblem):
        theta, precoder, merit, history = found
        rates = problem.user_rates(theta, precoder)
        with torch.no_grad():
            value = problem.value(theta, precoder).to(merit.dtype)
        if merit.requires_grad:  # The merit's gradient holds at a kink, where the value's does not.
            value = with_gradient_of(value, problem.reported(merit.unsqueeze(-1)).squeeze(-1))
        merits = torch.cat([history[..., :-1], merit.unsqueeze(-1)], -1)
        history = torch.cat([problem.reported(history[..., :-1]), value.unsqueeze(-1)], -1)
        se = (problem.objective_weights * rates).sum(-1).to(merit.dtype)
        found = Solution(theta, precoder, se, history)
    if not problem.has_phases:
        found = found._replace(theta=problem.setting_set.shaped(found.theta))
    if value is None and (is_transformed() or type(found) is not Solution):
        return found
    return Delivered.of(found, power, value, merits)


class Point(NamedTuple):
    """The state of a solver that remembers nothing but its phases. Make one with :meth:`at`.

    Attributes:
        theta: the reflection coefficients, ``[..., Mi]``.
        modes: the best precoding for ``theta``. Its ``rate`` is in bit/s/Hz, and
            ``problem.rate_pull(modes)`` is the gradient of the rate in θ.
    """

    theta: Tensor
    modes: Precoding

    @classmethod
    def at(cls, problem: Problem, theta: Tensor, near: Precoding | None = None) -> "Point":
        """The state at ``theta``. With several users, ``near`` is the last state's ``modes``.

        On a surface with a power budget, θ is scaled to fit it.
        """
        theta = as_design(problem, theta)
        if problem.surface.has_budget:
            return cls(*budget.placed(problem, theta, near))
        return cls(theta, problem.modes(theta, near))


def as_design(problem: Problem, theta: Tensor) -> Tensor:
    """θ as complex coefficients for each sample, though it be real or common to the batch."""
    start = problem.theta0
    if not isinstance(theta, Tensor) or theta.shape[-1:] != start.shape[-1:]:
        found = list(theta.shape) if isinstance(theta, Tensor) else type(theta).__name__
        raise ValueError(
            f"a solver's theta must be a tensor [..., Mi = {start.shape[-1]}], as problem.theta0 "
            f"is; got {found}"
        )
    if theta.shape != start.shape:
        batch = broadcast_batch(theta=theta.shape[:-1], channels=start.shape[:-1])
        theta = theta.expand(*batch, -1)
    return theta if theta.is_complex() else theta.to(start.dtype)
