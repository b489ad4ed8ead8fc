"""One user on one band. Every other kind of problem changes a few of these answers."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import torch
from torch import Tensor

from irs_torch.channels.links import Channels, as_channels
from irs_torch.checks import as_complex, as_positive, broadcast_batch
from irs_torch.numerics.eigen import eigenvalues
from irs_torch.problems.arguments import as_setting, channel_scale, check_physics, check_streams
from irs_torch.problems.base import unexpanded
from irs_torch.problems.elementwise import Choice, sweep_bands
from irs_torch.problems.general import GeneralProblem
from irs_torch.problems.objective_checks import check_objective
from irs_torch.problems.objectives import ObjectiveSpec, Secrecy, as_objective
from irs_torch.problems.power_limits import PowerLimits, as_limits
from irs_torch.problems.precoding import Precoding
from irs_torch.problems.waterfilling import Modes
from irs_torch.surfaces.base import IDEAL, Surface, as_surface

KINDS: dict[str, type[Problem]] = {}
"""The problem for each ``Channels.kind``. A subclass that names its ``kind`` enters by itself."""
WITH_LIMITS = " with limits"


@dataclass(frozen=True, eq=False)
class Problem(GeneralProblem):
    """Channels with their power, noise and surface, as a solver sees them.

    Make one with :meth:`of`. The task is to maximise log2 det(I + C H(θ) G Gᴴ H(θ)ᴴ) over the
    surface's θ and the precoder G, with ‖G‖²_F = Ms and C = P / (σ² Ms).
    """

    kind: ClassVar[str] = "narrowband"
    solver_names: ClassVar[tuple[str, ...]] = ("unfolded", "lbfgs")
    """The solvers that an error message suggests when another one refuses this kind."""

    further_kinds: ClassVar[tuple[str, ...]] = ()
    """Those with more axes that the same code solves. Each gets a subclass of that name."""

    def __init_subclass__(cls) -> None:
        KINDS.setdefault(cls.kind, cls)
        for kind in vars(cls).get("further_kinds", ()):
            type(cls.__name__, (cls,), {"kind": kind, "solver_names": Problem.solver_names})

    @classmethod
    def of(
        cls,
        channels: Channels,
        power: Tensor | float,
        noise: Tensor | float = 1.0,
        streams: int | None = None,
        theta0: Any = None,
        *,
        surface: Surface | None = None,
        weights: Any = None,
        objective: ObjectiveSpec = None,
        limits: PowerLimits | None = None,
        scan: bool = True,
    ) -> Problem:
        """The problem of these channels' kind, from the arguments of :meth:`Solver.forward`.

        Args:
            scan: whether to look through the links for NaN and infinity.
        """
        channels, surface = as_channels(channels, scan=scan), as_surface(surface)
        streams, like = check_streams(channels, streams), channels.direct
        kind, levels = KINDS[channels.kind], (power, noise, streams, weights)
        settings = surface.setting_set(channels.elements)
        first = settings.first(channels.elements, like)
        if theta0 is None:
            problem = kind.assemble(channels, *levels, {"theta0": first}, False, surface)
            return problem.aimed_at(objective, power).limited_to(limits)
        precoder = getattr(theta0, "precoder", None)
        theta0 = theta0 if precoder is None else theta0.theta
        given = as_setting("theta0", theta0, channels, settings, phases_only=True)
        start = settings.position(surface.frame(given)[0], first)
        problem = kind.assemble(channels, *levels, {"theta0": start}, True, surface)
        problem = problem.aimed_at(objective, power).limited_to(limits)
        if precoder is not None:
            precoder = as_complex(
                "theta0's precoder", precoder, like, channels.precoder_axes(streams)
            )
            problem = problem.around(given, precoder)
            if surface.has_budget or problem.limits is not None:
                problem = problem._replace(given_precoder=precoder.detach())
        return problem._replace(given=given.detach())

    @classmethod
    def assemble(
        cls,
        channels: Channels,
        power: Any,
        noise: Any,
        streams: int,
        weights: Any,
        named: dict[str, Tensor],
        warm: bool = True,
        surface: Surface = IDEAL,
    ) -> Self:
        """The problem for channels that are already checked.

        Args:
            named: one θ, under the name that an error message should call it.
        """
        ((name, theta),) = named.items()
        check_physics(channels, surface)
        scale = channel_scale(power, noise, streams, channels.direct)
        weights, channels = cls.check_weights(channels, weights), surface.prepared(channels, noise)
        batch = broadcast_batch(
            channels=channels.batch_shape,
            weights=() if weights is None else weights.shape[:-1],
            **{"power and noise": scale.shape[:-2], name: theta.shape[:-1]},
        )
        theta = theta.expand(*batch, -1) if batch else theta
        return cls(unexpanded(channels), scale, streams, theta, warm, surface, weights)

    def aimed_at(self, objective: ObjectiveSpec, power: Tensor | float) -> Problem:
        """The same problem for an objective, given the power that it was made with."""
        if objective is None or (goal := as_objective(objective)) is None:
            return self
        cap = as_positive("power", power, self.channels.direct).double()
        check_objective(goal, self.scale.new_ones(1) if self.weights is None else self.weights, cap)
        kind = KINDS[f"{self.kind} {'secrecy' if isinstance(goal, Secrecy) else 'objective'}"]
        return self._as(kind, objective=goal, cap=cap)

    def limited_to(self, limits: PowerLimits | None) -> Problem:
        """The same problem, with a limit on the power of each group of antennas."""
        if limits is None or (limits := as_limits(limits, self.channels, self.surface)) is None:
            return self
        return self._as(KINDS[self.kind + WITH_LIMITS], limits=limits)

    @classmethod
    def check_weights(cls, channels: Channels, weights: Any) -> Tensor | None:
        if weights is not None:
            kind = "Wideband" * ("F" in channels.inner_axes) + "MultiUserChannels"
            raise ValueError(f"weights are for several users, but there is one; give {kind}")
        return None

    def modes(self, theta: Tensor, near: Precoding | None = None) -> Precoding:
        """The best precoding at θ, which gives its rate, its precoder and its gradient.

        Args:
            near: the modes of a nearby θ, from which an iterative precoder goes on.
        """
        return Modes.of(self.channel(theta), self.streams)

    def finish(self, theta: Tensor, near: Precoding | None = None) -> tuple[Tensor, Tensor]:
        """The precoder to return for θ, and the rate of that very pair."""
        modes = self.modes(theta)
        return modes.precoder(), modes.rate

    def score(self, theta: Tensor, precoder: Tensor) -> Tensor:
        """The rate of any design, in float64."""
        return rate_of(self.channel(theta) @ precoder.to(torch.complex128))

    def value(self, theta: Tensor, precoder: Tensor) -> Tensor:
        """The objective's value of any design. Without an objective, that is its rate."""
        return self.score(theta, precoder)

    def user_rates(self, theta: Tensor, precoder: Tensor) -> Tensor:
        """The unweighted parts of :meth:`score`, ``[..., U]``."""
        return self.score(theta, precoder).unsqueeze(-1)

    def sweep(self, theta: Tensor, modes: Precoding, choose: Choice) -> Tensor:
        """θ after each element in turn has made its choice, with the precoder held fixed."""
        links = self.channels.as_one_band()
        channel, precoder = modes.channel.unsqueeze(-3), modes.precoder().unsqueeze(-3)
        return sweep_bands(links, self.scale, theta, channel, precoder, choose)


KINDS[Problem.kind] = Problem


def basic_kind(kind: str) -> str:
    """The kind whose trained layers also serve this one, which has more axes or limits."""
    kind = kind.removesuffix(WITH_LIMITS).replace(" draws", "")
    return kind.replace("wideband multi-user", "multi-user")


def rate_of(received: Tensor) -> Tensor:
    """log2 det(I + Fᴴ F) for F ``[..., Mr, Ms]``. The logarithm of 1 + λ keeps tiny rates."""
    return eigenvalues(received.mH @ received).relu().log1p().sum(-1) / math.log(2)
