"""Trying a user's own objective before any work, as a faulty one would give plausible designs."""

import torch
from torch import Tensor

from irs_torch.numerics.autodiff import adjoint_of, readable
from irs_torch.numerics.randomness import random_stream
from irs_torch.problems.objectives import OBJECTIVES, Objective

_TRIALS = 7


def check_objective(objective: Objective, weights: Tensor, power: Tensor) -> None:
    """Refuse one that does not fit the users, or that fails on a few ordinary rates."""
    objective.check_users(users := weights.shape[-1])
    if type(objective) in OBJECTIVES.values() or readable(weights) is None:
        return
    trials = _TRIALS + (users == _TRIALS)  # so that a sum over the wrong axis has the wrong shape
    drawn = random_stream(0, "objective").uniform(-2, 2.3, (2, trials, users))
    with torch.inference_mode(False), torch.enable_grad():
        rates = torch.tensor(drawn, device=weights.device).exp().requires_grad_()
        first = (readable(x).detach().clone() for x in (power, weights))  # type: ignore[union-attr]
        spent, shares = next(first).flatten()[:1], next(first).flatten()[:users]
        if not len(spent) or not len(shares):
            return
        others = spent.expand(rates.shape[:-1]), shares.expand_as(rates)
        try:
            value = objective.value(rates, *others)
        except (RuntimeError, IndexError, TypeError) as error:
            raise ValueError(
                f"{_called(objective)} failed on rates of shape {list(rates.shape)}: {error}. It "
                "must take any [..., U], use only PyTorch, and work along the last axis"
            ) from error
        _check_form(objective, value, rates)
        if not value.requires_grad:
            raise _no_gradient(objective)
        slopes = adjoint_of(
            lambda r: objective.value(r, *others), rates.detach(), value.new_ones(())
        )
    check_slopes(objective, value, slopes, rates)
    if not slopes.any():
        with torch.no_grad():  # a function that is flat here may still rise at other rates
            ends = (objective.value(rates * size, *others) for size in (1e-3, 1.0, 30.0))
            low, middle, high = ends
        if low.equal(high) or middle.unique().numel() > 1:
            raise _no_gradient(objective)


def check_slopes(objective: Objective, value: Tensor, slopes: Tensor, rates: Tensor) -> None:
    """Refuse NaN, and a value that falls when a rate rises. Solvers also call it as they go."""
    values = [readable(tensor.detach()) for tensor in (value, slopes, rates)]
    if (
        values[0] is None
        or values[1] is None
        or values[2] is None
        or not values[2].isfinite().all()
    ):
        return
    value, slopes, rates = values[0], values[1], values[2]
    faults = {
        "is NaN": value.isnan(),
        "has a gradient of NaN": slopes.isnan().any(-1),
        "falls when a rate rises": (slopes < -1e-9 * slopes.abs().amax(-1, keepdim=True)).any(-1),
    }
    for fault, where in faults.items():
        if where.any():
            at = ", ".join(f"{rate:.3g}" for rate in rates[where][0].tolist())
            advice = "; it is maximised, and must never do so" if "falls" in fault else ""
            raise ValueError(f"{_called(objective)} {fault}, at the rates [{at}]{advice}")


def _check_form(objective: Objective, value: object, rates: Tensor) -> None:
    if not isinstance(value, Tensor):
        hint = "; use .values, or amin" if isinstance(value, tuple) else ""
        raise ValueError(
            f"{_called(objective)} must return a tensor, got {type(value).__name__}{hint}"
        )
    if value.shape != rates.shape[:-1] or value.is_complex():
        raise ValueError(
            f"{_called(objective)} must return one real number for each design, as r.sum(-1) does; "
            f"for rates of shape {list(rates.shape)} it gave {value.dtype} of shape "
            f"{list(value.shape)}"
        )


def _no_gradient(objective: Objective) -> ValueError:
    return ValueError(
        f"{_called(objective)} has no gradient in the rates; write it in PyTorch, without "
        "detach(), NumPy or a hard threshold. A sigmoid can stand in for a threshold"
    )


def _called(objective: Objective) -> str:
    return "the objective" + ("" if objective.name == "objective" else f" {objective.name}")
