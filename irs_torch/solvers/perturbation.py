"""Runs of a solver whose parameters p are moved to p + σε and to p − σε, on the same channels.

For a standard normal ε, the mean of ε (rate⁺ − rate⁻) / 2σ is the gradient of the rate after
smoothing by a Gaussian of width σ (Metz and others, arXiv:2111.05803). Unlike a derivative, it sees
jumps.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.func import functional_call

from irs_torch.numerics.samples import clip_samples
from irs_torch.problems import Problem
from irs_torch.solvers.solution import Solution

# Where each perturbation needs a call of its own, the samples share them in this many groups.
_GROUPS = 8

Weights = dict[str, Tensor]


class Slopes(NamedTuple):
    """How the rates changed, for each pair of perturbed runs and each of the n samples.

    Attributes:
        rates: (rate⁺ − rate⁻) / 2σ for the history and then for ``se``, ``[pairs, n, K+2]``.
        moves: zeros ``[pairs, n]`` whose gradient in the parameters is that pair's ε.
    """

    rates: Tensor
    moves: Tensor

    def added_to(self, solution: Solution, clip: float | None) -> Solution:
        """The same values, whose rates now have a gradient in the parameters.

        Args:
            clip: limit each pair's share of the gradient to this many times the median.
        """
        moves = self.moves.unsqueeze(-1)
        if clip is not None:
            moves.register_hook(partial(clip_samples, clip))
        zeros = (self.rates.nan_to_num(0, 0, 0) * moves).mean(0).to(solution.se.dtype)
        return solution._replace(
            se=solution.se + zeros[:, -1].view_as(solution.se),
            history=solution.history + zeros[:, :-1].view_as(solution.history),
        )


class Perturbed(nn.Module):
    """``solve``, which uses ``solver``'s weights, as a module whose weights can be swapped."""

    def __init__(
        self,
        solver: nn.Module,
        solve: Callable[[Problem], Solution],
        sigma: float,
        correlation: float,
    ) -> None:
        super().__init__()
        self.solver, self.solve, self.sigma, self.correlation = solver, solve, sigma, correlation
        self.weights: Weights = {n: p for n, p in self.named_parameters() if p.requires_grad}

    def forward(self, problem: Problem) -> Tensor:
        solution = self.solve(problem)
        return torch.cat([solution.history, solution.se.unsqueeze(-1)], -1)

    def in_one_call(self, problem: Problem, pairs: int) -> Slopes:
        """For a solver whose weights may differ from sample to sample."""
        count = problem.batch_shape.numel()
        noise = self._noise(pairs * count)
        weights = {
            name: (weight.detach() + self.sigma * torch.cat([noise[name], -noise[name]]))
            for name, weight in self.weights.items()
        }
        population = {name: weight.movedim(0, 1) for name, weight in weights.items()}
        index = torch.arange(count, device=problem.theta0.device).repeat(2 * pairs)
        up, down = self._rates(population, problem.select(index)).unflatten(0, (2, pairs, count))
        return Slopes((up - down) / (2 * self.sigma), self._moves(noise).view(pairs, count))

    def call_by_call(self, problem: Problem, pairs: int) -> Slopes:
        samples = torch.arange(problem.batch_shape.numel(), device=problem.theta0.device)
        groups = []
        for index in samples.tensor_split(min(_GROUPS, len(samples))):
            part, noise = problem.select(index), self._noise(pairs)
            slopes = torch.stack([self._slope(part, noise, pair) for pair in range(pairs)])
            groups.append((slopes, self._moves(noise).unsqueeze(-1).expand(-1, len(index))))
        return Slopes(*(torch.cat(parts, 1) for parts in zip(*groups, strict=True)))

    def _slope(self, problem: Problem, noise: Weights, pair: int) -> Tensor:
        up, down = (
            self._rates(
                {name: p.detach() + step * noise[name][pair] for name, p in self.weights.items()},
                problem,
            )
            for step in (self.sigma, -self.sigma)
        )
        return (up - down) / (2 * self.sigma)

    @torch.no_grad()
    def _rates(self, weights: Weights, problem: Problem) -> Tensor:
        """The rates with other weights.

        The random state and the buffers are restored afterwards. So both runs of a pair see the
        same dropout, and neither changes a batch norm's statistics.
        """
        buffers = {name: value.clone() for name, value in self.named_buffers()}
        device = problem.theta0.device
        with torch.random.fork_rng([device] if device.type == "cuda" else []):
            return functional_call(self, weights | buffers, (problem,))

    def _noise(self, count: int) -> Weights:
        noise = {n: p.new_empty(count, *p.shape).normal_() for n, p in self.weights.items()}
        fresh = math.sqrt(1 - self.correlation**2)
        for values in noise.values() if self.correlation else ():
            for k in range(1, values.shape[1] if values.ndim > 1 else 0):
                values[:, k] = self.correlation * values[:, k - 1] + fresh * values[:, k]
        return noise

    def _moves(self, noise: Weights) -> Tensor:
        moves = (
            (noise[name].conj() * (p - p.detach())).real.reshape(len(noise[name]), -1).sum(-1)
            for name, p in self.weights.items()
        )
        return torch.stack([move.double() for move in moves]).sum(0)
