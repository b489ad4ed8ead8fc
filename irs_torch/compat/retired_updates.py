"""Algorithm 1's updates as separate functions, which only programs for earlier releases use."""

from typing import Any, NamedTuple

from torch import Tensor

from irs_torch.numerics.samples import aligned
from irs_torch.problems import Problem
from irs_torch.problems.waterfilling import Modes
from irs_torch.solvers.admm_state import ADMMState
from irs_torch.solvers.admm_updates import Layer
from irs_torch.solvers.algorithm1 import received_covariance
from irs_torch.solvers.scale_free import AdaptiveStep, ScaleFreeStep
from irs_torch.solvers.steps import Step


class Precoding(NamedTuple):
    """The result of the G-update: G up to a rotation of its streams, then H G, and then S."""

    beams: Tensor
    received: Tensor
    covariance: Tensor


def update_g(modes: Modes, layer: Layer) -> Precoding:
    """Equation (7): G water-fills the channel at the present θ."""
    beams = modes.beams(layer.equal_share)
    received = modes.channel @ beams
    return Precoding(beams, received, received_covariance(received))


def ascent_from(g: Precoding, excess: Tensor) -> Tensor:
    """2 E H G Gᴴ, a gradient in the channel. ``Problem.pull`` turns it into −∇ of equation (14)."""
    return (2 * excess) @ g.received @ g.beams.mH


def update_z(new_modes: Modes, g: Precoding, excess: Tensor, layer: Layer) -> Tensor:
    """Equation (5d), as Z ← E + S − S_new with the new θ and the same G."""
    new_covariance = received_covariance(new_modes.channel @ g.beams)
    return aligned(layer.dual_step, excess) * (excess + (g.covariance - new_covariance))


def move_theta(
    descent: Tensor,
    theta: Tensor,
    previous: Tensor,
    layer: Layer,
    signals: Tensor | None = None,
    stride: Tensor | None = None,
) -> Tensor:
    """The move of the kind of step that the layer and the signals imply."""
    rule = ScaleFreeStep() if signals is None else AdaptiveStep()
    unused: Any = None
    state = ADMMState(theta, unused, previous, unused, [], stride=stride)
    move = (Step() if layer.relaxation is None else rule).move
    return move(descent, state, layer._replace(signals=signals))


def update_theta(
    problem: Problem, theta: Tensor, previous: Tensor, g: Precoding, excess: Tensor, layer: Layer
) -> Tensor:
    """Algorithm 1's step on θ, from its G and E."""
    return move_theta(problem.pull(ascent_from(g, excess)), theta, previous, layer)
