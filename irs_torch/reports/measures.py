"""What a table or a figure measures: a label, a unit and a direction."""

import math
import re
from typing import Any, NamedTuple

from torch import Tensor

from irs_torch.problems.objectives import EnergyEfficiency, Objective


class Measure(NamedTuple):
    """How an objective's values are shown. The defaults are those of the sum rate.

    Attributes:
        objective: its name; None for the sum rate.
        factor: turns a value into ``unit``, before any decibels are taken.
    """

    objective: str | None = None
    label: str = "SE"
    unit: str = "bit/s/Hz"
    lower_is_better: bool = False
    factor: float = 1.0
    in_db: bool = False

    @classmethod
    def of(cls, objective: Objective | None, noise: float, noise_dbm: float | None) -> "Measure":
        """``noise`` is in the unit of the call's power, and ``noise_dbm`` is the same, if known."""
        if objective is None:
            return cls()
        plain = cls(str(objective.name), str(objective.label), str(objective.unit))
        if objective.lower_is_better:
            power = cls.of_power(noise, noise_dbm)
            return power._replace(objective=plain.objective, label=plain.label)
        if not isinstance(objective, EnergyEfficiency):
            return plain
        if noise_dbm is None:
            return plain._replace(unit="bit/s/Hz per unit of P/σ²", factor=noise)
        return plain._replace(factor=1e3 / cls.of_power(noise, noise_dbm).factor)

    @classmethod
    def of_power(cls, noise: float, noise_dbm: float | None) -> "Measure":
        unit = "dB over the noise" if noise_dbm is None else "dBm"
        return cls(
            "power", "transmit power", unit, True, 10 ** ((noise_dbm or 0) / 10) / noise, True
        )

    def shown(self, values: Tensor) -> Tensor:
        """Values in the unit of a solver's call, in this measure's unit."""
        if self.objective is None:
            return values
        values = values.double() * self.factor
        return 10 * values.log10() if self.in_db else values

    @property
    def sign(self) -> int:
        return -1 if self.lower_is_better else 1

    @property
    def key(self) -> str:
        """What JSON and CSV files call it."""
        return "se" if self.objective is None else "value"

    @property
    def tag(self) -> str:
        """What TensorBoard calls it."""
        words = "se" if self.objective is None else f"{self.label} {self.unit}"
        return re.sub(r"\W+", "_", words).strip("_") or "objective"

    @property
    def heading(self) -> str:
        return self.label + (f" ({self.unit})" if self.unit else "")

    @property
    def axis_label(self) -> str:
        direction = "\nlower is better" if self.lower_is_better else ""
        return self.heading[:1].upper() + self.heading[1:] + direction

    @property
    def gap_label(self) -> str:
        unit = "dB" if self.in_db else self.unit
        return "Gap to the best" + (f" ({unit})" if unit else "")

    @property
    def missing(self) -> str:
        """What is wrong with channels whose value is not finite."""
        return "miss their targets" if self.lower_is_better else "have no finite value"

    def outage_event(self, threshold: float) -> str:
        side = "over" if self.lower_is_better else "under"
        label = "rate" if self.objective is None else self.label
        return f"{label} {side} {threshold:g} {self.unit}".rstrip()

    @property
    def facts(self) -> dict[str, Any]:
        """For a JSON report; empty for the sum rate."""
        about = {"name": self.objective, "label": self.label, "unit": self.unit}
        about_all = about | {"lower_is_better": self.lower_is_better}
        return {} if self.objective is None else {"objective": about_all}

    def mean_keys(
        self, key: str, mean: float, missed: int, *, always: bool = False
    ) -> dict[str, Any]:
        """A mean that leaves out channels gets another key, so that it passes for no whole one."""
        if not (missed or always or self.lower_is_better):
            return {key: mean}
        partial = mean if math.isfinite(mean) else None
        return {key: None if missed else partial, f"{key}_where_reached": partial, "missed": missed}


SE = Measure()
