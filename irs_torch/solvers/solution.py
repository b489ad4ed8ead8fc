"""What every solver returns."""

from typing import NamedTuple

from torch import Tensor

from irs_torch.solvers.problem import Problem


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
