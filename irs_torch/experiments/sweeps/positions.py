"""Positions as parameters: ``user_position``, ``user_position.x`` and ``user_position.0.x``."""

import math
import re
from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import torch
from torch import Tensor

from irs_torch.channels.arrays import as_points
from irs_torch.channels.geometric import GeometricScenario
from irs_torch.checks import check_number
from irs_torch.io.configs.files import find_config, read_config
from irs_torch.io.configs.scenarios import MODELS, scenario_keys
from irs_torch.io.configs.values import conform

_USER, _AREA = "user_position", "user_area"
_KEYS = (*(key for key in scenario_keys() if key.endswith("_position")), _AREA)
_NAME = re.compile(rf"({'|'.join(_KEYS)})(?:\.(0|[1-9][0-9]{{0,5}}))?(?:\.([xyz]))?")


class Point(NamedTuple):
    """A place in metres. It takes a number's format, so it may stand wherever a value is shown."""

    x: float
    y: float
    z: float

    def __format__(self, spec: str) -> str:
        return f"({', '.join(format(part, spec) for part in self)})"


Value = float | Point
"""One of a sweep's values."""


class Position(NamedTuple):
    """The parts of a parameter's name. ``user`` counts from 0."""

    key: str
    user: int | None
    axis: str | None

    @classmethod
    def named(cls, name: object) -> "Position | None":
        """None for the name of anything but a position."""
        if found := _NAME.fullmatch(str(name)):
            return cls(found[1], None if found[2] is None else int(found[2]), found[3])
        if (key := re.split(r"[.\[]", str(name))[0]) in _KEYS:
            one = f"; for one of several users, as in {key}.0.x" * key.startswith("user")
            raise ValueError(f"unknown coordinate {name!r}; write {key}.x, .y or .z{one}")
        return None

    def overlaps(self, name: object) -> bool:
        """Whether moving this position would undo what that coordinate says."""
        if not is_part(name) or (other := self.named(name)) is None:
            return False
        pairs = ((self.user, other.user), (self.axis, other.axis))
        is_same = self.key == other.key or {self.key, other.key} == {_USER, _AREA}
        return is_same and all(None in pair or pair[0] == pair[1] for pair in pairs)


def is_part(name: object) -> bool:
    """Whether this names a part of a position, and so is no key of a scenario."""
    return Position.named(name) is not None and name not in _KEYS


def checked_value(parameter: str, value: Any) -> Value:
    """A whole position takes a `Point`, and any other parameter a number."""
    position = Position.named(parameter)
    if position is None or position.axis:
        check_number("each of values", value)
        return value
    if not isinstance(value, list | tuple) or len(value) != 3:
        raise ValueError(
            f"each value of {parameter} must be a point [x, y, z] in metres, got {value!r:.40}; "
            f"to vary one coordinate, write `parameter: {parameter}.x`"
        )
    return Point(*(check_number(f"each coordinate of {parameter}", x) + 0.0 for x in value))


def placed(scenario: str, changes: dict[str, Any]) -> dict[str, Any]:
    """The changes as keys of the scenario. A coordinate moves a group or a box by its centre."""
    moves = {k: x for k, x in changes.items() if is_part(k) or isinstance(x, Point)}
    changes = {name: x for name, x in changes.items() if name not in moves}
    if not moves and not changes.keys() & {_USER, _AREA}:
        return changes
    config = read_config(find_config("scenarios", scenario))
    # The sweep's way of placing the users replaces the scenario's other way.
    for given, other in ((_USER, _AREA), (_AREA, _USER)):
        if changes.get(given) is not None and config.get(other) is not None:
            changes.setdefault(other, None)
    model = str(config.get("model", "rician")).lower()
    for name, value in moves.items() if model in MODELS else ():
        position = Position.named(name)
        assert position is not None
        if position.key not in scenario_keys(model):
            raise ValueError(
                f"{name} needs a scenario with `model: geometric`, but {scenario} is {model}"
            )
        keys = {key: getattr(MODELS[model], key, None) for key in _KEYS}
        changes |= _moved(name, position, value, keys | conform(MODELS[model], config | changes))
    return changes


def _moved(name: str, position: Position, value: Any, keys: dict[str, Any]) -> dict[str, Any]:
    key, user, axis = position
    if key == _AREA and keys[_USER] is not None:
        raise ValueError(f"the users have fixed places; write {name.replace(_AREA, _USER)}")
    key = _AREA if key == _USER and keys[_USER] is None else key
    points = _points(key, keys[key])
    listed = len(points) if points.ndim == 2 + (key == _AREA) else 0
    if user is not None and user >= listed:
        entries = f"lists {listed}, which count from 0" if listed else "is not a list of users"
        raise ValueError(f"{name} names user {user}, but {key} {entries}")
    if position == (_USER, None, None):
        if max(listed, keys.get("users") or 1) > 1:
            raise ValueError(
                f"a point places one user, but the scenario has several; move them together with "
                f"{_USER}.x" + f", or one of them with {_USER}.0" * bool(listed)
            )
        return {_USER: [list(value)] if listed or keys.get("users") else list(value), _AREA: None}
    part = (points if user is None else points[user]).view(-1, 3)
    if axis:
        targets = {axis: check_number(name, value)}
    else:
        targets = Point(*as_points(name, value, (), meaning="a point").tolist())._asdict()
    for letter, target in targets.items():
        column = part[:, "xyz".index(letter)]
        column.copy_(column - column.mean() + target)
    return {key: points.tolist()}


def _points(key: str, value: Any) -> Tensor:
    if key != _AREA:
        shapes = [(), (None,)] if key == _USER else [()]
        return as_points(key, value, *shapes, meaning="a point (x, y, z)").clone()
    if value is None:
        return torch.cat(GeometricScenario().layout()[-2:])
    return as_points(key, value, (2,), (None, 2), meaning="two corners (x, y, z)").clone()


def along(position: Position, values: Sequence[Any], scenario: Any) -> tuple[str, list[float]]:
    """The name of the axis, and where on it each value lies."""
    who = f"the {position.key.partition('_')[0]}"
    if position.key in (_USER, _AREA):
        low, high = scenario.layout()[-2:]
        is_group = len(low) > 1 and position.user is None
        who = who + "s" * is_group if position.user is None else f"user {position.user}"
        if not torch.equal(low, high):
            who = f"the centre of the area of {who}"
        elif is_group:
            who = f"the centre of {who}"
    if position.axis:
        return f"Position {position.axis} of {who}", list(values)
    columns = dict(zip("xyz", zip(*values, strict=True), strict=True))
    if len(varied := [axis for axis in columns if len(set(columns[axis])) > 1]) == 1:
        return along(position._replace(axis=varied[0]), columns[varied[0]], scenario)
    steps = (math.dist(*pair) for pair in pairwise(values))
    return f"Distance along the path of {who} from {values[0]:g}", [0.0, *accumulate(steps)]
