"""The contract of every solver."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from itertools import chain
from typing import Any, ClassVar

import torch
from torch import Tensor, nn

from irs_torch.channels.links import Channels, as_channels
from irs_torch.numerics.autodiff import is_forward_mode, readable, refuse_tangent
from irs_torch.numerics.memory import if_out_of_memory
from irs_torch.problems import Problem
from irs_torch.problems.aimed import AimedProblem
from irs_torch.problems.narrowband import WITH_LIMITS
from irs_torch.problems.objectives import ObjectiveSpec
from irs_torch.problems.power_limits import PowerLimits
from irs_torch.solvers.footprint import (
    check_surface_fits,
    check_users_fit,
    interference_bytes,
    one_user_bytes,
)
from irs_torch.solvers.gradients import (
    GradientMode,
    UnrolledGradient,
    as_gradient_mode,
    gradient_mode,
)
from irs_torch.solvers.optimum import SHORT
from irs_torch.solvers.solution import Solution, delivered
from irs_torch.surfaces.base import DiscreteSurface, Surface


class NotFiniteError(ValueError):
    """A solver's iterations left the range of their precision."""


class Solver(nn.Module, ABC):
    """The base of every solver. A subclass implements :meth:`solve`.

    To design, call the solver like a function, with the arguments of :meth:`forward`. The
    attributes below tell the package what a subclass can do.

    Attributes:
        channel_kinds: the kinds of channels that it solves; None for all. A solver that only uses
            the problem's ``modes`` and ``pull`` can say None.
        any_surface: whether it returns coefficients of ``problem.surface``. If not, it is refused
            continuous surfaces other than the ideal one.
        any_physics: whether it also takes surfaces with a channel or a set of settings of their
            own. It must then move within ``problem.setting_set``, and give θ to ``problem.pull``.
        takes_cascades: whether it solves :class:`CascadedChannels`, which have no ``to_irs`` and
            no ``from_irs``. A solver that only uses the problem's methods can say so.
        optimises: false for a reference, which must not be given an easier form of the problem.
        any_states: whether it is left to pick a discrete surface's states itself. If not, it
            designs for a circle that fits them, and the design is rounded.
        passes_nan_on: whether NaN or infinity in a link is sure to reach the rate. The links are
            then scanned only if it has, which spares a pass over them.
        keeps_warm_start: whether a sample that would end under its warm start returns that start.
            It is false for the published methods, whose results must stay their own.
        gradient: how a call is differentiated. Assign ``"unrolled"``, ``"implicit"`` or
            ``"smoothed"``, or an :class:`ImplicitGradient` or :class:`SmoothedGradient`.
        unrolls: false where the iterations detach values, so that unrolling them would be wrong.
        implicit_steps: the default length of the implicit gradient's series.
    """

    channel_kinds: tuple[str, ...] | None = ("narrowband",)
    any_surface = any_physics = any_states = passes_nan_on = keeps_warm_start = False
    takes_cascades = False
    optimises = True
    gradient: GradientMode | str = UnrolledGradient()
    unrolls: ClassVar[bool] = True
    implicit_steps: int = SHORT

    def __init__(self) -> None:
        # nn.Module's signature takes any option, which would hide a misspelt one.
        super().__init__()

    def __setattr__(self, name: str, value: Any) -> None:
        if name == "gradient" and isinstance(value, str | GradientMode):
            value = as_gradient_mode(value)
            if isinstance(value, UnrolledGradient) and not self.unrolls:
                raise ValueError(
                    f"{type(self).__name__} has no unrolled gradient, since its iterations detach "
                    'values; use gradient="implicit"'
                )
        super().__setattr__(name, value)

    @if_out_of_memory("solve fewer or smaller channels at a time")
    def forward(
        self,
        channels: Channels,
        power: Tensor | float,
        noise: Tensor | float = 1.0,
        streams: int | None = None,
        theta0: Tensor | Solution | None = None,
        *,
        surface: Surface | None = None,
        weights: Tensor | Sequence[float] | None = None,
        objective: ObjectiveSpec = None,
        limits: PowerLimits | None = None,
    ) -> Solution:
        """Design θ and G for each channel. dtype and device follow the channels.

        Args:
            channels: the links, of any kind that this solver takes.
            power: P, the transmit power, linear and not in dB; a float, or a tensor that broadcasts
                with the batch.
            noise: σ², the noise power, in the same unit and form.
            streams: Ms, the number of streams of each user; by default min(Mt, Mr).
            theta0: a warm start ``[..., Mi]``: complex coefficients, not angles. Their magnitudes
                are ignored. By default ones. With several users, give the whole ``Solution``, so
                that its choice of users is kept too.
            surface: which settings are allowed, and which channel each gives; by default any θ of
                unit modulus. ``theta0`` and ``Solution.theta`` have its shape.
            weights: the weights of the users' rates, where there are several.
            objective: what to design for, in place of the sum rate: ``"min-rate"``,
                ``"proportional-fair"``, an :class:`Objective`, or a function of the users' rates.
            limits: a share of the power for each transmitter or antenna, which it may not pass.
        """
        if is_forward_mode():
            for name, tensor in chain(self.named_parameters(), self.named_buffers()):
                refuse_tangent(name, tensor)
        problem = Problem.of(
            channels,
            power,
            noise,
            streams,
            theta0,
            surface=surface,
            weights=weights,
            objective=objective,
            limits=limits,
            scan=not self.passes_nan_on,
        )
        check_suits(self, problem)
        check_users_fit(problem)
        check_surface_fits(problem, moves=getattr(self, "iterations", 0) != 0)
        try:
            with _without_autocast(problem.theta0):
                solve = partial(gradient_mode(self).solve, self)
                solution = self.before_rounding()._posed(problem, solve)
        except torch.linalg.LinAlgError as error:
            raise self._not_finite(problem) from error
        if not hasattr(solution, "se"):
            raise ValueError(
                f"{type(self).__name__}.solve returned {type(solution).__name__}; "
                "return Solution.at(problem, theta)"
            )
        rates = readable(solution.se)
        if rates is not None and _has_failed(rates, problem):
            raise self._not_finite(problem)
        return delivered(solution, problem, power)

    @abstractmethod
    def solve(self, problem: Problem) -> Solution:
        """The design for a problem, usually as ``Solution.at(problem, theta)``."""

    def takes_kind(self, kind: str) -> bool:
        return self.channel_kinds is None or kind in self.channel_kinds

    def for_kind(self, kind: str) -> "Solver":
        """The solver that does the work on that kind of channels, which is usually this one."""
        return self

    def before_rounding(self) -> "Solver":
        """The solver whose design is rounded to bits, or else this one."""
        return self

    def takes_population(self, problem: Problem) -> bool:
        """Whether its parameters may each gain an axis of samples after their first.

        The smoothed gradient then makes all its perturbed runs in one call.
        """
        return False

    def objective_pull(self, problem: Problem, theta: Tensor) -> Tensor:
        """The gradient in θ of what this solver maximises, up to a positive factor per sample.

        The implicit gradient keeps θ aligned with it as the inputs change.
        """
        modes = problem.placed(theta)[1] if problem.surface.has_budget else problem.modes(theta)
        return problem.bearing(modes.ascent(), theta, modes).pull

    def working_bytes(self, channels: Channels) -> int:
        """Roughly the memory that solving one such channel takes. Chunk sizes come from it."""
        shared = interference_bytes(channels, channels.user_count) if channels.has_users else 0
        return one_user_bytes(channels) + shared

    def _posed(self, problem: Problem, solve: Callable[[Problem], Solution]) -> Solution:
        """A method with a precoder of its own solves another problem, and maps the design back."""
        return solve(problem)

    def _not_finite(self, problem: Problem) -> NotFiniteError:
        as_channels(problem.channels)  # names the link and the sample, if they are the cause
        owner = type(self).__name__
        for name, tensor in chain(self.named_parameters(), self.named_buffers()):
            if (values := readable(tensor)) is not None and not values.isfinite().all():
                return NotFiniteError(f"{name} of {owner} holds NaN or infinity")
        wider = ", or use complex128" if problem.theta0.dtype == torch.complex64 else ""
        return NotFiniteError(
            f"{owner} overflowed or met NaN in {problem.theta0.dtype}; check that the power, the "
            f"noise and the gains are in the same units{wider}"
        )


def check_suits(solver: Solver, problem: Problem) -> None:
    """Refuse a kind of problem or of surface that the solver's method was not made for."""
    given, solver, surface = solver, solver.before_rounding(), problem.surface
    if solver is not given and not problem.has_phases:
        surface.on_grid(1)  # refuses
    if not solver.takes_kind(problem.kind):
        raise _wrong_kind(solver, problem)
    if not (solver.takes_cascades or problem.channels.has_hops):
        raise _unsuited(
            solver,
            "needs the two hops, to_irs and from_irs; for cascaded channels, use unfolded or lbfgs",
            "takes_cascades",
        )
    if not (solver.any_physics or (surface.has_usual_channel and problem.has_phases)):
        raise _unsuited(
            solver,
            "designs only for elements that each reflect by themselves; "
            f"for {type(surface).__name__}, use unfolded or lbfgs",
            "any_physics",
        )
    if not (solver.any_surface or surface.is_ideal or isinstance(surface, DiscreteSurface)):
        raise _unsuited(
            solver,
            "designs only for lossless elements or a table of states; "
            f"for a {type(surface).__name__}, use unfolded, lbfgs, admm-apg or ao",
            "any_surface",
        )


def _wrong_kind(solver: Solver, problem: Problem) -> ValueError:
    if problem.limits is not None and solver.takes_kind(problem.kind.removesuffix(WITH_LIMITS)):
        reason = "was not made for limits on groups of antennas; use unfolded or lbfgs"
        return _unsuited(solver, reason, "channel_kinds = None")
    if isinstance(problem, AimedProblem):
        reason = f"was not made for the objective {problem.objective.name}; use unfolded or lbfgs"
        return _unsuited(solver, reason, "channel_kinds = None")
    if solver.takes_kind(f"{problem.channels.kind} objective"):
        return ValueError("these layers were made for an objective; give one, or use unfolded")
    kinds, names = " and ".join(solver.channel_kinds or ()), problem.solver_names
    others = f"{', '.join(names[:-1])} or {names[-1]}"
    reason = f"solves only {kinds} channels; for {problem.channels.kind} ones, use {others}"
    return _unsuited(solver, reason, "channel_kinds")


def _has_failed(rates: Tensor, problem: Problem) -> bool:
    """An objective such as a logarithm is rightly −∞ where a user is out of reach."""
    total = (rates if rates.numel() == 1 else rates.sum()).item()
    return not math.isfinite(total) and not (total < 0 and isinstance(problem, AimedProblem))


def _unsuited(solver: Solver, reason: str, attribute: str) -> ValueError:
    is_shipped = type(solver).__module__.startswith("irs_torch.")
    hint = "" if is_shipped else f", or declare `{attribute}` if the class can do more"
    return ValueError(f"{type(solver).__name__} {reason}{hint}")


def needed_keywords(surface: Surface, weights: Any) -> dict[str, Any]:
    """The keywords for a call, without defaults, which a subclass's ``forward`` may not take."""
    given = {"surface": None if surface.is_ideal else surface, "weights": weights}
    return {name: value for name, value in given.items() if value is not None}


def _without_autocast(like: Tensor) -> AbstractContextManager[Any]:
    """A solver's precision follows the channels, so no product may drop to half precision."""
    device = "cpu" if like.is_cpu else like.device.type
    if torch.amp.is_autocast_available(device) and torch.is_autocast_enabled(device):
        return torch.autocast(device, enabled=False)
    return nullcontext()
