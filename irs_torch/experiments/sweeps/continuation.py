"""Going on with a sweep in a folder that this release, or an earlier one, began."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import torch

from irs_torch.experiments.methods import Method
from irs_torch.experiments.sweeps.config import Sweep
from irs_torch.experiments.sweeps.folder import stored_digests, value_of
from irs_torch.experiments.sweeps.identity import (
    method_key,
    point_digest,
    shared_settings,
    solver_digest,
)
from irs_torch.experiments.sweeps.positions import checked_value
from irs_torch.io.atomic import PathLike
from irs_torch.io.checkpoints.names import EARLIER_FOR_USERS
from irs_torch.io.checkpoints.plugins import Plugin
from irs_torch.registry import EARLIER_CHECKPOINTS

Places = dict[tuple[int, int], tuple[int, int]]

KEYED_CHECKPOINTS = {("unfolded", "multi-user"): (EARLIER_FOR_USERS,)}
"""By a name and a kind of channels, the checkpoints that it has stood for since release 0.3.0."""

_DIGESTS = "weights or plugins"
_FIRST_VALUE = "first value"


class Continuation(NamedTuple):
    """What a folder must hold for a sweep to go on in it.

    Attributes:
        methods: the sweep's, with the checkpoints that the folder was begun with.
        places: maps a point's indices of value and method to those it has in a folder of format 1.
    """

    record: dict[str, Any]
    methods: list[Method]
    places: Places


def drawn_as_begun(sweep: Sweep, stored: dict[str, Any]) -> Sweep:
    """The sweep with the draws of the folder's points, so that no curve mixes two kinds."""
    scenario = stored.get("scenario")
    is_earlier = isinstance(scenario, dict) and "same_direct" not in scenario
    return sweep.with_earlier_draws() if is_earlier and sweep.parameter == "elements" else sweep


def continuation(
    sweep: Sweep, stored: dict[str, Any], plugins: Mapping[str, Plugin], device: torch.device
) -> Continuation:
    """``stored`` is the folder's record, which is empty for a new one."""
    by_place = _DIGESTS in stored
    value = stored["values"][0] if by_place else stored.get(_FIRST_VALUE, sweep.values[0])
    try:
        value = checked_value(sweep.parameter, value)
        record = shared_settings(sweep, value)
    except ValueError:  # the folder is another sweep's, and will say so
        value, by_place = sweep.values[0], False
        record = shared_settings(sweep, value)
    record["device"] = device.type
    if not by_place or any(stored.get(key) != record[key] for key in record):
        return Continuation(record | {_FIRST_VALUE: value}, list(sweep.methods), {})
    record |= {key: stored[key] for key in ("values", "methods", _DIGESTS)}
    return _adopted(sweep, record, plugins)


def as_begun(
    sweep: Sweep,
    methods: list[Method],
    folder: PathLike,
    record: dict[str, Any],
    plugins: Mapping[str, Plugin],
) -> list[Method]:
    """The methods, with ``unfolded`` replaced by the checkpoint that measured its stored points.

    A method that has no points yet gets the same checkpoint as the others of its name.
    """
    kind, begun = sweep.example().kind, {}
    for index, method in enumerate(methods):
        earlier = KEYED_CHECKPOINTS.get((method.method, kind), ())
        if earlier and (digests := stored_digests(folder, method_key(method))):
            file, digest = next(iter(digests.items()))
            matches = (
                name
                for name in (method.method, *earlier)
                if point_digest(
                    record, sweep, replace(method, method=name), value_of(file), plugins
                )
                == digest
            )
            begun[index] = next(matches, method.method)
    by_name = {methods[i].method: name for i, name in begun.items() if name != methods[i].method}
    return [
        method
        if method.draws  # the earlier checkpoints take no draws
        else replace(method, method=begun.get(index) or by_name.get(method.method, method.method))
        for index, method in enumerate(methods)
    ]


def _adopted(sweep: Sweep, record: dict[str, Any], plugins: Mapping[str, Plugin]) -> Continuation:
    """Find this sweep's points in a folder of format 1, which stored them by their indices."""
    methods, values, digests = list(sweep.methods), record["values"], list(record[_DIGESTS])
    places: Places = {}
    has_bits = "bits" in (sweep.parameter, *sweep.fixed)
    for place, entry in enumerate(record["methods"]):
        begun = Method(**entry)
        if begun.method == "random" and (has_bits or "bits" in begun.options):
            continue  # those points are of phases that rounding went on to optimise
        same = [i for i, m in enumerate(sweep.methods) if method_key(m) == method_key(begun)]
        earlier = EARLIER_CHECKPOINTS.get(begun.method)
        if earlier and solver_digest(sweep, begun, values, plugins) != digests[place]:
            methods = [
                replace(m, method=earlier) if m.method == begun.method and not m.draws else m
                for m in methods
            ]
        for index in same:
            digests[place] = solver_digest(sweep, methods[index], values, plugins)
            kept = ((i, x) for i, x in enumerate(sweep.values) if x in values)
            places |= {(i, index): (values.index(x), place) for i, x in kept}
    return Continuation(record | {_DIGESTS: digests}, methods, places)
