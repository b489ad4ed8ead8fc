"""A solver's rates on a batch, layer by layer, and the loss made from them."""

from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import pad

from irs_torch.problems.rates import spectral_efficiency
from irs_torch.solvers.base import Solver, needed_keywords
from irs_torch.solvers.feasibility import check_feasible, within_true_budget
from irs_torch.solvers.gradients import SmoothedGradient, gradient_mode
from irs_torch.solvers.plan import plan
from irs_torch.surfaces.base import IDEAL, Surface
from irs_torch.training.batches import AnyBatch


def is_smoothed(solver: Solver) -> bool:
    return isinstance(gradient_mode(solver), SmoothedGradient)


def layer_rates(
    solver: Solver, batch: AnyBatch, surface: Surface = IDEAL, **keywords: Any
) -> Tensor:
    """The rate at the start and after each layer, ``[n, K+1]``; K is 0 without a history.

    The last is that of the returned design on the true channels; with estimates, the others are
    what the solver believes. ``keywords`` are for the solver's call.
    """
    if batch.estimate is not None and plan(solver, surface=surface).is_rounded:
        raise ValueError(
            "cannot train on estimates for bits or a table of states: only the rounded design is "
            "scored on the true channels, and it has no gradient. Leave out one of the two"
        )
    if batch.estimate is not None and is_smoothed(solver):
        raise ValueError(
            "cannot train on estimates with the smoothed gradient, which follows the rate on the "
            "channels that the solver is given; use the unrolled gradient, or leave out the error"
        )
    options = needed_keywords(surface, batch.weights)
    solution = solver(
        batch.estimate or batch.channels, batch.power, streams=batch.streams, **options, **keywords
    )
    se = solution.se
    if se.isfinite().all():  # or else training would learn to cheat
        check_feasible(type(solver).__name__, solution, surface)
    if batch.estimate is not None:
        solution = within_true_budget(solution, batch.channels, batch.power, surface=surface)
        se = spectral_efficiency(
            batch.channels, solution.theta, solution.precoder, batch.power, **options
        )
    rates = torch.cat([solution.history[..., :-1], se.unsqueeze(-1)], -1)
    return rates.reshape(-1, rates.shape[-1])


@torch.no_grad()
def validation_rates(
    solver: Solver, batches: list[AnyBatch], surface: Surface = IDEAL, **keywords: Any
) -> Tensor:
    """``[samples, K+1]``, in ``eval`` mode. Batches that stop early repeat their last rate."""
    modes = {part: part.training for part in solver.modules()}
    device = next((weight.device for weight in solver.parameters()), torch.device("cpu"))
    solver.eval()
    try:
        rates = [layer_rates(solver, batch.to(device), surface, **keywords) for batch in batches]
    finally:
        for part, mode in modes.items():
            part.training = mode
    longest = max(each.shape[-1] for each in rates)
    return torch.cat([pad(each, (0, longest - each.shape[-1]), "replicate") for each in rates])


def percent_loss(rates: Tensor) -> Tensor:
    """−100 · the mean of log SE over the first axis. A dead channel adds a constant."""
    return -100 * rates.clamp_min(1e-20).log().mean(0)
