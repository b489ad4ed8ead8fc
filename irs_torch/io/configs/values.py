"""A config's values, as the fields of its dataclass expect them."""

import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import fields, is_dataclass
from types import NoneType
from typing import Any, get_args, get_origin, get_type_hints

from irs_torch.io.configs.yaml_dialect import NUMBER

_INFINITY = re.compile(r"([-+]?)(?:\.?inf|infinity|∞)", re.IGNORECASE)
# For these keys the word says that there is no such link, whereas None would have one looked for.
_LINK_KEYS = ("direct", "to_irs", "from_irs", "cascaded")


@contextmanager
def naming(origin: object | None) -> Iterator[None]:
    """Put the config's name, if there is one, before any refusal."""
    try:
        yield
    except ValueError as error:
        if origin is None:
            raise
        raise ValueError(f"{origin}: {error}") from None


def conform(kind: Any, config: dict[str, Any], choices: Collection[str] = ()) -> dict[str, Any]:
    """Unquote numbers, and drop or refuse empty values. The dataclass checks the rest.

    Args:
        choices: keys whose value is one of a few lower-case words, typed in any case.
    """
    hints, defaults = get_type_hints(kind), {key.name: key.default for key in fields(kind)}
    conformed = {}
    for name, value in with_nones(kind, config).items():
        hint = hints[name] if name in defaults else Any
        members = (hint, get_origin(hint), *get_args(hint))
        nested = nested_dataclass(hint)
        if value is None and hint is not Any and NoneType not in members:
            if not (dict in members or nested or hint is bool or defaults[name] == ""):
                raise ValueError(f"`{name}` has no value; give it one, or remove the line")
            continue
        if nested and isinstance(value, dict):
            value = conform(nested, value, choices)
        elif name in choices and isinstance(value, str):
            value = value.strip().lower()
        elif hint is str and type(value) in (int, float):
            value = str(value)
        elif hint is not Any and str not in members and not nested:
            value = unquoted(value)
        conformed[name] = value
    return conformed


def with_nones(kind: Any, config: dict[str, Any]) -> dict[str, Any]:
    """The config with None in place of that word, except where the word could be meant as text."""
    hints, changed = get_type_hints(kind), dict(config)
    for name in config.keys() & hints.keys():
        value, members = config[name], (hints[name], *get_args(hints[name]))
        if isinstance(value, dict) and (nested := nested_dataclass(hints[name])):
            changed[name] = with_nones(nested, value)
        elif str in members:
            if value == "None" and NoneType in members and name not in _LINK_KEYS:
                changed[name] = None
        elif isinstance(value, str) and value.lower() == "none":
            changed[name] = None
    return changed


def nested_dataclass(hint: Any) -> Any:
    """The dataclass that a field of this type holds, or None."""
    return next(filter(is_dataclass, (hint, get_origin(hint), *get_args(hint))), None)


def unquoted(value: Any) -> Any:
    """The value, with numbers, truth values and None in place of the strings that spell them."""
    if isinstance(value, dict):
        return {name: unquoted(part) for name, part in value.items()}
    if isinstance(value, list):
        return list(map(unquoted, value))
    if not isinstance(value, str):
        return value
    if NUMBER.fullmatch(text := value.strip().replace("\u2212", "-")):
        return int(text) if text.lstrip("+-").isdigit() else float(text)
    if infinity := _INFINITY.fullmatch(text):
        return float(f"{infinity[1]}inf")
    return None if text == "None" else {"true": True, "false": False}.get(text.lower(), value)
