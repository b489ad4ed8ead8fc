"""How an optimum moves with the inputs: the series behind the implicit gradient.

A small change of the inputs changes the pull, which pushes θ. That move changes the pull again, and
so on. The series adds up these responses.
"""

from collections.abc import Callable

import torch
from torch import Tensor

from irs_torch.numerics.linalg import SOFTENING, inverse_or_zero, softened_magnitude
from irs_torch.numerics.randomness import random_phases
from irs_torch.problems import Problem

# A series this short is safe at any design.
SHORT = 3
# To test whether a design is at an optimum, θ is nudged by the first angle and then climbs the
# gradient. It must end within the second angle of the design. Both are in radians.
_NUDGE, _SETTLED = 0.02, 0.1

Pull = Callable[[Problem, Tensor], Tensor]


def follow_optimum(pull_at: Pull, problem: Problem, found: Tensor, steps: int) -> Tensor:
    """``found``, plus a move that is zero in value and carries the derivative."""
    if not steps:
        return found
    # A long series also follows an iterative precoder to its optimum, one round at each step.
    is_long, fixed = steps > SHORT, problem.detach()
    pull = pull_at(problem.settled(found, steps) if is_long else problem, found)
    chart = (_Angles if problem.has_phases else _Tangents)(fixed, found, pull.detach())
    # The inputs give the same push at every step, so the large links enter the graph only once.
    push, following = _change(chart.push(pull)), fixed

    def linearised(move: Tensor) -> Tensor:
        nonlocal following
        theta = chart.moved(move)
        following = following.settled(theta, 1) if is_long else fixed
        return push + chart.response(move, pull_at(following, theta))

    move = _repeat(linearised, push, min(steps, SHORT) - 1)
    if is_long:
        # The series diverges unless the design is at an optimum, so the others keep the short one.
        away = _repeat(lambda now: chart.ascended(now, pull_at), chart.nudge(), steps)
        is_settled = chart.distance(away) < _SETTLED
        move = torch.where(is_settled, _repeat(linearised, push, steps - 1), move)
    return chart.moved(move)


class _Angles:
    """Near the design, each element moves on the circle that fits its surface there."""

    def __init__(self, fixed: Problem, found: Tensor, pull: Tensor) -> None:
        self.fixed, self.found = fixed, found
        self.size = inverse_or_zero(2 * softened_magnitude(pull))
        self.kept = 1 - self.size * pull.abs()
        self.normal, self.radius = fixed.surface.frame(found)
        self.spoke = self.radius * self.normal

    def moved(self, angles: Tensor) -> Tensor:
        return self.found + 1j * angles * self.spoke

    def push(self, pull: Tensor) -> Tensor:
        return self.size * (pull * self.normal.conj()).imag

    def response(self, angles: Tensor, pull: Tensor) -> Tensor:
        return self.kept * angles + _change(self.push(pull))

    def nudge(self) -> Tensor:
        return _NUDGE * random_phases(0, (), self.found).real * (self.radius > 0) * self.size.sign()

    def ascended(self, angles: Tensor, pull_at: Pull) -> Tensor:
        turned = torch.exp(1j * angles)
        pull = pull_at(self.fixed, self.found + self.spoke * (turned - 1))
        return angles + self.size * (pull * (self.normal * turned).conj()).imag * (self.radius > 0)

    def distance(self, angles: Tensor) -> Tensor:
        return angles.square().mean(-1, keepdim=True).sqrt()


class _Tangents:
    """In any other set of settings, a move is a vector along the set."""

    def __init__(self, fixed: Problem, found: Tensor, pull: Tensor) -> None:
        self.fixed, self.found, self.settings = fixed, found, fixed.setting_set
        stiffness = self.settings.stiffness(pull, found)
        self.size = inverse_or_zero(2 * (stiffness + SOFTENING * stiffness.mean(-1, keepdim=True)))

    def moved(self, move: Tensor) -> Tensor:
        return self.found + move

    def push(self, pull: Tensor) -> Tensor:
        return self._step(self.found, pull)

    def response(self, move: Tensor, pull: Tensor) -> Tensor:
        return move + _change(self._step(self.moved(move), pull))

    def nudge(self) -> Tensor:
        return _NUDGE * self.found * random_phases(0, (), self.found)

    def ascended(self, move: Tensor, pull_at: Pull) -> Tensor:
        theta = self.settings.position(self.moved(move), self.found)
        return theta + self._step(theta, pull_at(self.fixed, theta)) - self.found

    def distance(self, move: Tensor) -> Tensor:
        return move.norm(dim=-1, keepdim=True) / self.found.norm(dim=-1, keepdim=True)

    def _step(self, theta: Tensor, pull: Tensor) -> Tensor:
        return self.size * torch.complex(*self.settings.slope(theta, pull).chunk(2, -1))


def _change(value: Tensor) -> Tensor:
    return value - value.detach()


def _repeat(step: Callable[[Tensor], Tensor], start: Tensor, times: int) -> Tensor:
    """Apply ``step`` repeatedly. Momentum speeds up the directions in which the rate is flat."""
    now = ahead = start
    for k in range(1, times + 1):
        now, before = step(ahead), now
        ahead = now + k / (k + 8) * (now - before)
    return now
