"""What every solver returns, and the simplest state that one can have."""

from typing import NamedTuple

import torch
from torch import Tensor

from irs_torch.checks import broadcast_batch
from irs_torch.problems import Problem, budget
from irs_torch.problems.precoding import Precoding


class Solution(NamedTuple):
    """A design and its rate.

    Attributes:
        theta: the reflection coefficients that the elements take, ``[..., Mi]``, or a setting in
            the shape of a surface that has its own.
        precoder: G with ‖G‖²_F = Ms, ``[..., Mt, Ms]``, water-filled for ``theta``. There is
            one for each subcarrier or user, ``[..., F or U, Mt, Ms]``, with that mean power.
        se: the spectral efficiency of that pair in bit/s/Hz, ``[...]``.
        history: the water-filled rate at the start and after each iteration, ``[..., K+1]``.
    """

    theta: Tensor
    precoder: Tensor
    se: Tensor
    history: Tensor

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
