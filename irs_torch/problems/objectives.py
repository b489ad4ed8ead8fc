"""What a design may be made for, other than the highest sum rate."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, cast

import torch
from torch import Tensor

from irs_torch.checks import as_tensor, check_choice, check_number
from irs_torch.numerics.linalg import inverse_or_zero

# A rate under its target by less than this share counts as reaching it. That is rounding error.
REACHED = 1e-5


class Objective:
    """The base of every objective. A subclass defines :meth:`value`, which is maximised.

    A plain function of the rates needs no class. Write one to give it a name and a unit, or to let
    it depend on the power.

    Attributes:
        name: what the commands and stored files call it.
        label: what tables and figures call its value.
        unit: that of its value.
        spends_less: whether a design may gain by spending less than the call's power.
        lower_is_better: true only for :class:`LeastPower`, whose value is a power.
        has_fixed_aim: whether :meth:`aim` is the same at any prices, so that no step can overshoot.
        moves: how the precoder is improved. ``"slope"`` follows the gradient in the rates, and may
            drop users. ``"balance"`` steers the rates to :meth:`aim`, which also suits a kink.
    """

    name: str = "objective"
    label: str = "objective"
    unit: str = ""
    spends_less: ClassVar[bool] = False
    lower_is_better: ClassVar[bool] = False
    has_fixed_aim: ClassVar[bool] = False
    moves: ClassVar[tuple[str, ...]] = ("slope", "balance")

    def value(self, rates: Tensor, power: Tensor, weights: Tensor) -> Tensor:
        """The value ``[...]`` of a design. It must not fall when a rate rises.

        Args:
            rates: each user's, ``[..., U]``, in bit/s/Hz.
            power: what the design spends, ``[...]``, in the unit of the call's power.
            weights: the call's, ``[..., U]``; 1 by default.
        """
        raise NotImplementedError(f"{type(self).__name__} must define value(rates, power, weights)")

    def aim(self, rates: Tensor, prices: Tensor, weights: Tensor) -> Tensor | None:
        """The best proportions of the rates for a fixed Σ prices · rates, if they are known."""
        return None

    def targets(self, like: Tensor) -> Tensor | None:
        """The rates that the users must reach, if there are any."""
        return None

    def check_users(self, count: int) -> None:
        """Refuse a number of users that the objective does not fit."""


class SumRate(Objective):
    """The weighted sum of the rates, for methods that have no code of their own for it."""

    name, label, unit, moves = "sum-rate", "SE", "bit/s/Hz", ("slope",)

    def value(self, rates: Tensor, power: Tensor, weights: Tensor) -> Tensor:
        return (weights * rates).sum(-1)


@dataclass(frozen=True)
class MinRate(Objective):
    """The lowest of the users' rates."""

    name, label, unit, moves = "min-rate", "lowest rate", "bit/s/Hz", ("balance",)
    has_fixed_aim = True

    def value(self, rates: Tensor, power: Tensor, weights: Tensor) -> Tensor:
        return rates.amin(-1)

    def aim(self, rates: Tensor, prices: Tensor, weights: Tensor) -> Tensor:
        return torch.ones_like(rates)


@dataclass(frozen=True)
class ProportionalFair(Objective):
    """The geometric mean of the users' rates, with the call's weights."""

    name, label, unit = "proportional-fair", "geometric mean rate", "bit/s/Hz"
    moves = ("balance",)

    def value(self, rates: Tensor, power: Tensor, weights: Tensor) -> Tensor:
        shares = weights * inverse_or_zero(weights.sum(-1, keepdim=True))
        mean = (shares * rates.clamp_min(1e-300).log()).sum(-1).exp()
        return mean * ((rates > 0) | (weights == 0)).all(-1)

    def aim(self, rates: Tensor, prices: Tensor, weights: Tensor) -> Tensor:
        return weights * inverse_or_zero(prices)


@dataclass(frozen=True)
class LeastPower(Objective):
    """The least transmit power that gives each user its rate. The call's ``power`` is a cap.

    The value is that power, in the call's unit. It is infinite where no design under the cap was
    found, and the design then brings the users as near to their targets as the cap allows.

    Args:
        rates: the target in bit/s/Hz; one number, or one for each user. For a linear SINR target γ
            with one stream, give log₂(1 + γ).

    Example:
        >>> from irs_torch import LeastPower, load_scenario, make_solver
        >>> channels = load_scenario("small").sample(8, seed=0)
        >>> solver = make_solver("lbfgs", iterations=5)
        >>> design = solver(channels, power=10.0, objective=LeastPower(6.0))
        >>> round(float(design.se.mean()), 2)  # the target is met
        6.0
        >>> bool((design.value < 10.0).all())  # with less power than the cap
        True
    """

    rates: float | Sequence[float]

    name, label, moves = "least-power", "transmit power", ("balance",)
    spends_less = lower_is_better = True

    def __post_init__(self) -> None:
        given = as_tensor("rates", self.rates)
        if given.is_complex() or given.ndim > 1 or given.requires_grad or not given.numel():
            raise ValueError(
                f"rates must be one real number, or one for each user, with no gradient; "
                f"got {self.rates!r:.60}"
            )
        values = [check_number("a target rate", x) for x in given.reshape(-1).tolist()]
        if min(values) < 0 or not any(values):
            raise ValueError(f"target rates must not be negative or all zero, got {values}")
        object.__setattr__(self, "rates", tuple(values) if given.ndim else values[0])

    def value(self, rates: Tensor, power: Tensor, weights: Tensor) -> Tensor:
        is_reached = (rates >= self.targets(rates) * (1 - REACHED)).all(-1)
        return torch.where(is_reached, power, torch.inf)

    def targets(self, like: Tensor) -> Tensor:
        return like.new_tensor(self.rates).expand_as(like)

    def check_users(self, count: int) -> None:
        if isinstance(self.rates, tuple) and len(self.rates) != count:
            raise ValueError(f"rates has {len(self.rates)} targets, but the users number {count}")


@dataclass(frozen=True)
class EnergyEfficiency(Objective):
    """The weighted sum rate over the power drawn. It may spend less than the call's ``power``.

    The power drawn is the transmit power over ``amplifier_efficiency``, plus ``circuit_power``.

    Args:
        circuit_power: what all the circuits draw, in the unit of the call's ``power``. Count an
            active surface's budget in it.
        amplifier_efficiency: the share of the amplifier's power that is sent, above 0 and up to 1.
    """

    circuit_power: float
    amplifier_efficiency: float = 1.0

    name, label, unit, moves = "energy-efficiency", "energy efficiency", "bit/J/Hz", ("slope",)
    spends_less = True

    def __post_init__(self) -> None:
        for name in ("circuit_power", "amplifier_efficiency"):
            object.__setattr__(self, name, check_number(name, getattr(self, name), positive=True))
        if self.amplifier_efficiency > 1:
            raise ValueError(
                f"amplifier_efficiency must be at most 1, got {self.amplifier_efficiency:g}"
            )

    def value(self, rates: Tensor, power: Tensor, weights: Tensor) -> Tensor:
        return (weights * rates).sum(-1) / (power / self.amplifier_efficiency + self.circuit_power)


@dataclass(frozen=True)
class Secrecy(Objective):
    """The weighted sum of what each user can decode, less what the best eavesdropper could.

    A user for whom that is negative counts as zero. An eavesdropper decodes one user's streams with
    those of the others as noise, and eavesdroppers do not work together.

    Args:
        eavesdroppers: their places on the axis of users, counted from 0. They get no streams.
    """

    eavesdroppers: int | Sequence[int]

    name, label, unit = "secrecy", "secrecy rate", "bit/s/Hz"

    def __post_init__(self) -> None:
        given = as_tensor("eavesdroppers", self.eavesdroppers)
        places = given.reshape(-1).tolist() if given.ndim <= 1 else []
        if not places or any(type(x) not in (int, float) or x < 0 or x % 1 for x in places):
            raise ValueError(
                "eavesdroppers must list the places of one or more users, counted from 0; "
                f"got {self.eavesdroppers!r:.60}"
            )
        object.__setattr__(self, "eavesdroppers", tuple(sorted({int(x) for x in places})))

    @property
    def places(self) -> list[int]:
        assert isinstance(self.eavesdroppers, tuple)
        return list(self.eavesdroppers)

    def value(self, rates: Tensor, power: Tensor, weights: Tensor) -> Tensor:
        """Here ``rates`` are the users' own, less what the best eavesdropper decodes of each."""
        return (weights * rates.relu()).sum(-1)

    def check_users(self, count: int) -> None:
        if self.places[-1] >= count:
            raise ValueError(
                f"eavesdropper {self.places[-1]} does not exist: the users number {count}, and are "
                "counted from 0. An eavesdropper is a user of MultiUserChannels"
            )
        if len(self.places) == count:
            raise ValueError("every user is an eavesdropper; leave at least one to send to")


class Function(Objective):
    """A user's function of the rates."""

    def __init__(self, function: Callable[[Tensor], Tensor]) -> None:
        self.function = function
        name = getattr(function, "__name__", type(function).__name__)
        self.name = self.label = "objective" if name == "<lambda>" else name

    def value(self, rates: Tensor, power: Tensor, weights: Tensor) -> Tensor:
        return self.function(rates)


OBJECTIVES: dict[str, Any] = {
    kind.name: kind
    for kind in (SumRate, MinRate, ProportionalFair, LeastPower, Secrecy, EnergyEfficiency)
}
ObjectiveSpec = Objective | Callable[[Tensor], Tensor] | str | None
_EXAMPLES = {
    LeastPower: "LeastPower(rates=2.0)",
    Secrecy: "Secrecy(eavesdroppers=[1])",
    EnergyEfficiency: "EnergyEfficiency(circuit_power=1.0)",
}


def as_objective(spec: ObjectiveSpec) -> Objective | None:
    """The objective, checked. The sum rate becomes None, since it has faster code of its own."""
    if isinstance(spec, str):
        check_choice("objective", spec, OBJECTIVES)
        spec = OBJECTIVES[spec]
    if isinstance(spec, type) and issubclass(spec, Objective):
        if spec in _EXAMPLES:
            raise ValueError(
                f"the objective {spec.name} needs its settings, as in {_EXAMPLES[spec]}"
            )
        spec = spec()
    if spec is None or isinstance(spec, Objective):
        return None if type(spec) is SumRate else spec
    if not callable(spec):
        raise ValueError(
            f"objective must be a name, an Objective or a function of the rates, got {spec!r:.40}"
        )
    return Function(cast(Any, spec))
