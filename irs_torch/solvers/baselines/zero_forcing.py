"""Zero forcing: the precoder under which no user hears another's streams."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from irs_torch.channels.links import Channels
from irs_torch.numerics.eigen import Spectrum
from irs_torch.numerics.linalg import cholesky, divided_by, identity_like, trace, widened
from irs_torch.problems import Problem
from irs_torch.solvers.lbfgs import LBFGS
from irs_torch.solvers.solution import Solution
from irs_torch.surfaces.base import DiscreteSurface, Restated, Surface
from irs_torch.surfaces.settings import SettingSet

# Users whose channels are parallel to within this share of the gain cannot be told apart.
_PARALLEL = 1e-13


class ZeroForcing(LBFGS):
    """L-BFGS on θ, with a precoder that nulls every user's streams at all the other users.

    The streams' powers and θ are the best that it finds for the objective, so it is a strong
    baseline. Users with several antennas get block diagonalisation, on their Ms strongest modes.
    It needs Mt ≥ U · Ms. For one user it is the same as :class:`LBFGS`, whose arguments it takes.
    """

    def solve(self, problem: Problem) -> Solution:
        return self._posed(problem, super().solve)

    def _posed(self, problem: Problem, solve: Callable[[Problem], Solution]) -> Solution:
        links, surface, streams = problem.channels, problem.surface, problem.streams
        if not links.has_users or isinstance(surface, _Nulled):
            return solve(problem)
        if (needed := links.user_count * streams) > links.transmit_antennas:
            raise ValueError(
                f"zero forcing needs a transmit antenna for each of the {needed} streams, but "
                f"there are {links.transmit_antennas}; use fewer streams or users, or use lbfgs"
            )
        if problem.limits is not None:
            raise ValueError("zero forcing for several users takes no limits; use lbfgs")
        if surface.has_budget or isinstance(surface, DiscreteSurface):
            raise ValueError(
                f"zero forcing for several users takes no {type(surface).__name__}; use lbfgs"
            )
        found = solve(problem._replace(surface=_Nulled(surface, streams), known=None))
        beams = _nulled(problem.channel(found.theta), streams)[1]
        precoder = (beams.unsqueeze(-3) @ widened(found.precoder[..., :needed, :])).to(found.theta)
        if not problem.spends_less:  # where nothing can be nulled, the beams are not of unit length
            precoder = problem.within_power(precoder)
        return found._replace(precoder=precoder, se=_rated(problem, found, precoder))


def _rated(problem: Problem, found: Solution, precoder: Tensor) -> Tensor:
    """The true rate, with the gradient of the nulled channels, which allows for the nulls."""
    true = problem.score(found.theta, precoder).to(found.se.dtype)
    return true.detach() + (found.se - found.se.detach())


class _Nulled(Surface):
    """Another surface, seen through nulling beams, so that users no longer hear each other."""

    def __init__(self, surface: Surface, streams: int) -> None:
        self.surface, self.streams = surface, streams

    def channel(self, links: Channels, theta: Tensor) -> Tensor:
        return _nulled(widened(self.surface.channel(links, theta)), self.streams)[0]

    def restated(self, links: Channels) -> Restated | None:
        easier = self.surface.restated(links)
        return easier and easier._replace(surface=_Nulled(easier.surface, self.streams))

    def setting_set(self, elements: int) -> SettingSet:
        return self.surface.setting_set(elements)

    def project(self, direction: Tensor) -> Tensor:
        return self.surface.project(direction)

    def frame(self, theta: Tensor) -> tuple[Tensor, Tensor]:
        return self.surface.frame(theta)

    def controls(self, theta: Any) -> Tensor:
        return self.surface.controls(theta)

    def coefficients(self, controls: Any) -> Tensor:
        return self.surface.coefficients(controls)

    def spread(self, phases: Tensor) -> Tensor:
        return self.surface.spread(phases)

    def on_grid(self, bits: int) -> DiscreteSurface:
        return self.surface.on_grid(bits)


def _nulled(channel: Tensor, streams: int) -> tuple[Tensor, Tensor]:
    """The channel with a nulling beam in place of each antenna, and those ``[..., Mt, U·Ms]``."""
    users, receive, transmit = channel.shape[-3:]
    rows = channel
    if streams < receive:
        rows = Spectrum.of(channel @ channel.mH).basis(streams).mH @ channel
    rows = rows.flatten(-3, -2)
    size = trace(rows @ rows.mH).clamp_min(1e-200).sqrt()[..., None, None]
    gram = (rows / size) @ (rows / size).mH
    factor = cholesky(gram + _PARALLEL * identity_like(gram))
    inverse = divided_by(identity_like(gram).expand_as(gram), factor)
    blocks = inverse.unflatten(-1, (users, -1)).unflatten(-3, (users, -1))
    costs = Spectrum.of(blocks.diagonal(dim1=-4, dim2=-2).movedim(-1, -3))
    gains = costs.function(costs.values.rsqrt(), lambda: -0.5 * costs.values**-1.5)
    places = torch.eye(users, dtype=gains.dtype, device=gains.device)[:, None, :, None]
    spread = (gains.unsqueeze(-2) * places).flatten(-2)
    beams = (rows / size).mH @ inverse @ spread.flatten(-3, -2)
    padding = 0, transmit - users * streams, 0, receive - streams
    return torch.nn.functional.pad(spread * size.unsqueeze(-1), padding), beams
