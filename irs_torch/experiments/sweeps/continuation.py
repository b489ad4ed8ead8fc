"""Going on with a sweep in a folder that this release, or an earlier one, began."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import torch

from irs_torch.experiments.methods import Method
from irs_torch.experiments.sweeps.config import Sweep
from irs_torch.experiments.sweeps.identity import method_key, shared_settings, solver_digest
from irs_torch.io.plugins import Plugin
from irs_torch.registry import EARLIER_CHECKPOINTS

Places = dict[tuple[int, int], tuple[int, int]]

_DIGESTS = "weights or plugins"
_FIRST_VALUE = "first value"


class Continuation(NamedTuple):
    """What a folder must hold for a sweep to go on in it.

    Attributes:
        methods: the sweep's, with the checkpoints that the folder was begun with.
        places: by a point's indices of value and method, those that format 1 stored it under.
    """

    record: dict[str, Any]
    methods: list[Method]
    places: Places


def continuation(
    sweep: Sweep, stored: dict[str, Any], plugins: Mapping[str, Plugin], device: torch.device
) -> Continuation:
    """``stored`` is the folder's record, which is empty for a new one."""
    by_place = _DIGESTS in stored
    value = stored["values"][0] if by_place else stored.get(_FIRST_VALUE, sweep.values[0])
    try:
        record = shared_settings(sweep, value)
    except ValueError:  # the folder is another sweep's, and will say so
        value, by_place = sweep.values[0], False
        record = shared_settings(sweep, value)
    record["device"] = device.type
    if not by_place or any(stored.get(key) != record[key] for key in record):
        return Continuation(record | {_FIRST_VALUE: value}, list(sweep.methods), {})
    record |= {key: stored[key] for key in ("values", "methods", _DIGESTS)}
    return _adopted(sweep, record, plugins)


def _adopted(sweep: Sweep, record: dict[str, Any], plugins: Mapping[str, Plugin]) -> Continuation:
    """This sweep's points in a folder of format 1, with its digests in the record."""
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
                replace(m, method=earlier) if m.method == begun.method else m for m in methods
            ]
        for index in same:
            digests[place] = solver_digest(sweep, methods[index], values, plugins)
            kept = ((i, x) for i, x in enumerate(sweep.values) if x in values)
            places |= {(i, index): (values.index(x), place) for i, x in kept}
    return Continuation(record | {_DIGESTS: digests}, methods, places)
