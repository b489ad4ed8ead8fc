"""What a section of the benchmark returns."""

from typing import NamedTuple

Row = dict[str, str | int | float | None]


class Goal(NamedTuple):
    """A measured figure and the bound it should keep, if it has one."""

    name: str
    value: float | None
    at_least: float | None = None
    at_most: float | None = None

    @property
    def met(self) -> bool | None:
        """``None`` if there is no bound, or no figure."""
        if self.value is None:
            return None
        if self.at_least is not None:
            return self.value >= self.at_least
        return None if self.at_most is None else self.value <= self.at_most


class Report(NamedTuple):
    """A table, whose rows all have the same keys, and the goals that follow from it."""

    title: str
    rows: list[Row]
    goals: list[Goal]


def ratio(numerator: float | None, denominator: float | None) -> float | None:
    """The quotient, or ``None`` if either side could not be measured."""
    return numerator / denominator if numerator and denominator else None
