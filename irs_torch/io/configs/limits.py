"""Limits on the power of transmitters or antennas, as people type them."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from irs_torch.checks import check_choice
from irs_torch.io.configs.values import naming, unquoted
from irs_torch.io.configs.yaml_dialect import parse_yaml
from irs_torch.problems.power_limits import PowerLimits

PER_ANTENNA = "per-antenna"
_FORMS = (
    "give per-antenna, a number of equal transmitters such as 2, each antenna's transmitter such "
    "as 0,0,0,1, or '{groups: 2, shares: [0.7, 0.3]}'"
)


@dataclass(frozen=True)
class LimitKeys:
    """Limits as they were written down, which may leave the number of antennas open.

    Attributes:
        groups: ``per-antenna``, a number of equal transmitters, or each antenna's transmitter.
    """

    groups: str | int | tuple[int, ...]
    shares: tuple[float, ...] | None = None

    @classmethod
    def read(cls, spec: Any) -> "LimitKeys":
        if isinstance(spec, PowerLimits):
            spec = vars(spec)
        if isinstance(spec, str) and spec.strip().startswith(("{", "[")):
            spec = parse_yaml(Path("the text"), spec)
        keys = spec if isinstance(spec, Mapping) else {"groups": spec}
        for name in keys:
            check_choice("key", name, ("groups", "shares"))
        groups, shares = (_value(keys.get(name)) for name in ("groups", "shares"))
        is_count = type(groups) is int and groups > 0
        is_list = isinstance(groups, tuple) and all(type(owner) is int for owner in groups)
        if not (is_count or is_list or groups == PER_ANTENNA):
            raise ValueError(f"{_FORMS}; got {spec!r:.60}")
        if shares is not None and not (
            isinstance(shares, tuple) and all(type(share) in (int, float) for share in shares)
        ):
            raise ValueError(f"shares must be numbers such as [0.7, 0.3], got {shares!r:.60}")
        return cls(groups, shares)

    def build(self, antennas: int) -> PowerLimits:
        if isinstance(self.groups, tuple):
            if len(self.groups) != antennas:
                raise ValueError(
                    f"a list names the transmitter of each of the {antennas} transmit antennas, "
                    f"but this one has {len(self.groups)} entries"
                )
            return PowerLimits(self.groups, self.shares)
        count = self.groups if isinstance(self.groups, int) else antennas
        if antennas % count:
            raise ValueError(
                f"{antennas} transmit antennas do not make {count} equal transmitters; "
                "list each antenna's transmitter, as in 0,0,0,1"
            )
        return PowerLimits([m * count // antennas for m in range(antennas)], self.shares)

    @property
    def record(self) -> str | int:
        """One spelling of these limits, which the flag takes too."""
        groups = list(self.groups) if isinstance(self.groups, tuple) else self.groups
        if self.shares is not None:
            return f"{{groups: {groups}, shares: {list(self.shares)}}}"
        return str(groups).replace(" ", "") if isinstance(groups, list) else groups


def check_limits(name: str, spec: Any) -> PowerLimits | LimitKeys:
    with naming(name):
        return spec if isinstance(spec, PowerLimits) else LimitKeys.read(spec)


def _value(typed: Any) -> Any:
    if isinstance(typed, str):
        typed = typed.split(",") if "," in typed else typed.strip().lower().replace("_", "-")
    if isinstance(typed, list | tuple):
        return tuple(map(_value, typed))
    number = unquoted(typed)
    return int(number) if isinstance(number, float) and number.is_integer() else number
