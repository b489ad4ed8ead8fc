"""Objectives by name, from their settings, or from a plugin."""

import inspect
import os
from collections.abc import Mapping
from dataclasses import dataclass, is_dataclass, replace
from pathlib import Path
from typing import Any

from irs_torch.checks import call_with_options, check_choice, check_number
from irs_torch.io.checkpoints.plugins import _LOADED, CLASS_SPEC, class_spec
from irs_torch.io.configs.active_levels import LinkLevels
from irs_torch.io.configs.files import read_config
from irs_torch.io.configs.values import naming, unquoted
from irs_torch.io.configs.yaml_dialect import parse_yaml
from irs_torch.io.versions import as_record
from irs_torch.numerics.units import from_db
from irs_torch.problems.objectives import (
    OBJECTIVES,
    EnergyEfficiency,
    Function,
    LeastPower,
    Objective,
    Secrecy,
    SumRate,
    as_objective,
)

_IN_DBM, _OVER_NOISE = _CIRCUIT_KEYS = ("circuit_power_dbm", "circuit_power_over_noise_db")
_EXAMPLES = {
    LeastPower.name: "rates: 2",
    Secrecy.name: "eavesdroppers: [0]",
    EnergyEfficiency.name: f"{_IN_DBM}: 30",
}


@dataclass(frozen=True)
class ObjectiveKeys:
    """An objective as it was written down. A sweep may still change a key, or the link's levels.

    Attributes:
        name: a built-in name, ``module:name``, or an objective that is built already.
        origin: the file that holds the keys.
    """

    name: str | Objective
    settings: dict[str, Any]
    origin: Path | None = None

    @classmethod
    def read(cls, spec: Any) -> "ObjectiveKeys":
        if isinstance(spec, ObjectiveKeys):
            return spec
        if isinstance(spec, Mapping):
            return cls._of(spec)
        if not isinstance(spec, str | os.PathLike):
            return cls(as_objective(spec) or SumRate.name, {})
        text = str(spec).strip()
        if text.startswith("{"):
            return cls._of(parse_yaml(Path("the objective"), text))
        if text.lower() not in OBJECTIVES and (path := Path(text).expanduser()).is_file():
            keys = read_config(path)
            with naming(path):
                return cls._of(keys, path)
        if text.lower().endswith((".yaml", ".yml", ".json")):
            raise ValueError(f"the objective's file {text!r} does not exist")
        return cls._of({"name": text})

    @classmethod
    def _of(cls, keys: Any, origin: Path | None = None) -> "ObjectiveKeys":
        if not isinstance(keys, Mapping) or not isinstance(keys.get("name"), str):
            raise ValueError(
                "an objective needs a `name`, as in {name: least-power, rates: 2}, with a space "
                f"after each colon; got {keys!r:.60}"
            )
        name = keys["name"].strip()
        if not CLASS_SPEC.fullmatch(name):
            check_choice("objective", name := name.lower(), OBJECTIVES)
        return cls(name, {key: unquoted(x) for key, x in keys.items() if key != "name"}, origin)

    @property
    def record(self) -> dict[str, Any]:
        """Plain values that :meth:`read` takes. They hold a file's keys in place of its name."""
        if isinstance(self.name, Objective):
            return describe_objective(self.name)
        return {"name": self.name, **self.settings}

    @property
    def identity(self) -> dict[str, Any]:
        """The record, with what tells a plugin's objective from another of the same name."""
        own = isinstance(self.name, str) and _find_own(self.name)
        return self.record | ({"plugin": own[1]} if own else {})

    @property
    def is_sum_rate(self) -> bool:
        return self.name == SumRate.name and not self.settings

    def __str__(self) -> str:
        """As ``--objective`` takes it."""
        if len(record := self.record) == 1:
            return str(record["name"])
        return "{" + ", ".join(f"{key}: {value}" for key, value in record.items()) + "}"

    def with_changes(self, settings: Mapping[str, Any]) -> "ObjectiveKeys":
        return replace(self, settings={**self.settings, **settings})

    def build(self, link: LinkLevels | None = None) -> Objective | None:
        """The objective; None for the sum rate. Its levels are in the unit of ``link``."""
        with naming(self.origin):
            return as_objective(_build(self.name, self.settings, link))


def load_objective(spec: Any = None, link: LinkLevels | None = None) -> Objective | None:
    """An objective from its name, its settings or its file. The sum rate gives None.

    Args:
        spec: a name; a mapping with a ``name`` and that objective's arguments, or its YAML text or
            file; ``module:name`` for a function or a class of a loaded plugin; or an `Objective`.
        link: the noise that a level in dB or dBm refers to. Only commands give it.
    """
    return ObjectiveKeys.read(spec).build(link)


def describe_objective(objective: Any) -> dict[str, Any]:
    """Plain values that `load_objective` reads back; one of your own only if it is a plugin's."""
    objective = as_objective(objective) or SumRate()
    settings = as_record(objective) if is_dataclass(objective) else {}
    if type(objective) in OBJECTIVES.values():
        return {"name": objective.name, **settings}
    code: Any = objective.function if isinstance(objective, Function) else objective
    if isinstance(objective, Function) and hasattr(code, "__name__"):
        return {"name": class_spec(code)}
    return {"name": class_spec(type(code)), **settings}


def _build(name: str | Objective, settings: dict[str, Any], link: LinkLevels | None) -> Any:
    owner = f"the objective {getattr(name, 'name', name)}"
    kind = name if isinstance(name, Objective) else (_find_own(name) or [OBJECTIVES.get(name)])[0]
    if not isinstance(kind, type) or not inspect.signature(kind).parameters:
        if settings:
            raise ValueError(f"{owner} takes no settings; remove {next(iter(settings))!r}")
        return kind() if isinstance(kind, type) else kind
    if kind is EnergyEfficiency and (link or set(settings) & set(_CIRCUIT_KEYS)):
        settings = _with_circuit_power(settings, link)
    remedy = f"write it as '{{name: {name}, {_EXAMPLES.get(str(name), 'key: value')}}}'"
    return call_with_options(owner, kind, settings, remedy)


def _find_own(spec: str) -> tuple[Any, str] | None:
    """What ``module:name`` names and its plugin's digest; None for any other form."""
    if not (match := CLASS_SPEC.fullmatch(spec)):
        return None
    stem, name = match.groups()
    if stem not in _LOADED:
        raise ValueError(f"{spec} needs --plugin {stem}.py: a config alone never runs code")
    found = {key: it for key, it in vars(_LOADED[stem].module).items() if _could_be_one(it)}
    check_choice(f"function or Objective of {stem}.py", name, found)
    return found[name], _LOADED[stem].digest


def _could_be_one(it: object) -> bool:
    if isinstance(it, type):
        return issubclass(it, Objective) and it is not Objective
    return isinstance(it, Objective) or callable(it)


def _with_circuit_power(settings: dict[str, Any], link: LinkLevels | None) -> dict[str, Any]:
    """The weighted sum rate over the power drawn. Give one of the two keys for the circuits.

    Keys:
        circuit_power_dbm: what all the circuits draw, if the noise is known in dBm too.
        circuit_power_over_noise_db: the same in dB over the receiver's noise.
        amplifier_efficiency: the share of the amplifier's power that is sent, above 0 and up to 1.
    """
    for key in settings.keys() - {"circuit_power"}:
        check_choice("key of energy-efficiency", key, [*_CIRCUIT_KEYS, "amplifier_efficiency"])
    given = [key for key in (*_CIRCUIT_KEYS, "circuit_power") if key in settings]
    if len(given) != 1 or given[0] not in _CIRCUIT_KEYS:
        raise ValueError(
            f"energy-efficiency needs one key that carries its unit, {_IN_DBM} or {_OVER_NOISE}, "
            f"as in '{{name: energy-efficiency, {_EXAMPLES[EnergyEfficiency.name]}}}'"
        )
    key, others = given[0], {name: x for name, x in settings.items() if name not in given}
    if link is None:
        raise ValueError(
            f"{key} needs the link's own levels; give this objective to solve_scenario or a "
            "command, or give `circuit_power` in the unit of the call's power"
        )
    level = check_number(key, settings[key])
    if key == _IN_DBM:
        if link.noise_dbm is None:
            raise ValueError(
                f"{key} needs the receiver's noise in dBm, but this run has only a ratio of power "
                f"to noise; give {_OVER_NOISE}, which is {key} minus that noise in dBm"
            )
        level -= link.noise_dbm
    return others | {"circuit_power": link.noise * from_db(level, key)}
