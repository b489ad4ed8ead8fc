"""A solver's results on a batch, layer by layer, and the loss made from them."""

from collections.abc import Sequence
from itertools import cycle
from typing import Any, NamedTuple, cast

import torch
from torch import Tensor
from torch.nn.functional import pad

from irs_torch.channels.links import Channels
from irs_torch.io.configs.active_levels import as_trained
from irs_torch.problems.power_limits import PowerLimits
from irs_torch.problems.rates import objective_value, spectral_efficiency
from irs_torch.solvers.base import Solver, needed_keywords
from irs_torch.solvers.feasibility import check_feasible, within_true_budget
from irs_torch.solvers.gradients import SmoothedGradient, gradient_mode
from irs_torch.solvers.plan import plan
from irs_torch.solvers.precode import precode
from irs_torch.solvers.solution import Delivered
from irs_torch.surfaces.base import IDEAL, Surface
from irs_torch.training.aims import SUM_RATE, Aim
from irs_torch.training.batches import AnyBatch


class Layers(NamedTuple):
    """What a solver reached at the start and after each layer; K is 0 without a history.

    The last entries are those of the returned design on the true channels; with estimates, the
    others are what the solver believes.

    Attributes:
        values: the rate, or the objective's value, ``[n, K+1]``.
        worth: :meth:`Aim.worth` of each.
        se: that of the returned design, ``[n]``.
    """

    values: Tensor
    worth: Tensor
    se: Tensor

    @property
    def losses(self) -> Tensor:
        """For each layer, in percent. A dead channel adds a constant."""
        return -100 * self.worth.mean(0)


def is_smoothed(solver: Solver) -> bool:
    return isinstance(gradient_mode(solver), SmoothedGradient)


def run_layers(
    solver: Solver,
    batch: AnyBatch,
    surface: Surface = IDEAL,
    aim: Aim = SUM_RATE,
    *,
    fitted: int | None = None,
    **keywords: Any,
) -> Layers:
    """Solve a batch. ``keywords`` are for the solver's call.

    Args:
        fitted: design on this many of the batch's draws, and score that θ on the others.
    """
    if batch.estimate is not None:
        _check_takes_estimates(solver, surface, aim)
    channels, power, known = batch.channels, batch.power, batch.estimate or batch.channels
    if fitted:
        known, channels = (_some_draws(channels, s) for s in (slice(fitted), slice(fitted, None)))
    if aim.noise != 1:
        power, surface = power * aim.noise, as_trained(surface)
    options = needed_keywords(surface, batch.weights)
    call: dict[str, Any] = {"streams": batch.streams, **options, **keywords, **aim.keywords}
    solution = solver(known, power, **call)
    se, history = solution.se, solution.history
    merits = cast(Tensor, cast(Delivered, solution).merits) if aim.objective else None
    value = se if merits is None else solution.value
    if se.isfinite().all():  # or else training would learn to cheat
        check_feasible(type(solver).__name__, solution, surface)
        _check_within_limits(solver, solution.precoder, known, keywords.get("limits"))
    if known is not channels:
        if fitted:
            solution = precode(channels, solution.theta, power, **call)
        theta, precoder = within_true_budget(solution, channels, power, aim.noise, surface)[:2]
        value = se = spectral_efficiency(channels, theta, precoder, power, aim.noise, **options)
        if merits is not None:
            value = objective_value(channels, theta, precoder, power, **aim.keywords, **options)
            merits = _ending_at(merits, value)
    values = _ending_at(history, value)
    merits = values if merits is None else merits.reshape(values.shape)
    users = channels.user_count if channels.has_users else 1
    return Layers(values, aim.worth(merits, power, users), se.reshape(-1))


def layer_rates(
    solver: Solver, batch: AnyBatch, surface: Surface = IDEAL, **keywords: Any
) -> Tensor:
    """The rate at the start and after each layer, ``[n, K+1]``."""
    return run_layers(solver, batch, surface, **keywords).values


@torch.no_grad()
def validation_layers(
    solver: Solver,
    batches: list[AnyBatch],
    surface: Surface = IDEAL,
    aims: Sequence[Aim] = (SUM_RATE,),
    **keywords: Any,
) -> Layers:
    """On all the batches, in ``eval`` mode. Batches that stop early repeat their last entry."""
    modes = {part: part.training for part in solver.modules()}
    device = next((weight.device for weight in solver.parameters()), torch.device("cpu"))
    solver.eval()
    try:
        runs = [
            run_layers(solver, batch.to(device), surface, aim, **keywords)
            for batch, aim in zip(batches, cycle(aims))
        ]
    finally:
        for part, mode in modes.items():
            part.training = mode
    values, worth, se = zip(*runs, strict=True)
    return Layers(_joined(values), _joined(worth), torch.cat(se))


def validation_rates(
    solver: Solver, batches: list[AnyBatch], surface: Surface = IDEAL, **keywords: Any
) -> Tensor:
    """``[samples, K+1]``."""
    return validation_layers(solver, batches, surface, **keywords).values


def _some_draws(draws: Channels, part: slice) -> Channels:
    return type(draws)(*(link[:, part] for link in draws))


def _check_within_limits(
    solver: Solver, precoder: Tensor, channels: Channels, limits: PowerLimits | None
) -> None:
    if limits is not None and (used := limits.usage(precoder.detach(), channels).max()) > 1.001:
        raise ValueError(f"{type(solver).__name__} spends {used:.4g} times a transmitter's limit")


def _ending_at(history: Tensor, last: Tensor) -> Tensor:
    joined = torch.cat([history[..., :-1], last.unsqueeze(-1)], -1)
    return joined.reshape(-1, joined.shape[-1])


def _joined(histories: Sequence[Tensor]) -> Tensor:
    longest = max(each.shape[-1] for each in histories)
    return torch.cat([pad(each, (0, longest - each.shape[-1]), "replicate") for each in histories])


def _check_takes_estimates(solver: Solver, surface: Surface, aim: Aim) -> None:
    if aim.measure.lower_is_better:
        raise ValueError(
            f"cannot train on estimates for {aim.name}: a design that just reaches its targets on "
            "an estimate mostly misses them on the true channels. Leave out one of the two"
        )
    if plan(solver, surface=surface).is_rounded:
        raise ValueError(
            "cannot train on estimates for bits or a table of states: only the rounded design is "
            "scored on the true channels, and it has no gradient. Leave out one of the two"
        )
    if is_smoothed(solver):
        raise ValueError(
            "cannot train on estimates with the smoothed gradient, which follows the rate on the "
            "channels that the solver is given; use the unrolled gradient, or leave out the error"
        )
