"""What a sweep's numbers depend on: the settings that all points share, and each one's method."""

import hashlib
import json
import re
from collections.abc import Iterable, Mapping
from typing import Any

import safetensors.torch
import torch

from irs_torch.experiments.methods import OWN_SURFACE, Method
from irs_torch.experiments.plugins import Plugin, find_class
from irs_torch.experiments.sweeps.config import Sweep
from irs_torch.experiments.sweeps.positions import Value
from irs_torch.io.versions import as_record
from irs_torch.solvers.plan import plan
from irs_torch.solvers.schedule import SATURATED


def shared_settings(sweep: Sweep, value: Value) -> dict[str, Any]:
    """The config's keys, with each file's contents and with the scenario as it is at ``value``."""
    record, point = as_record(sweep), sweep.point(value)
    for name in ("title", "values", "methods", "threshold"):
        record.pop(name, None)
    record["measure"] = sweep.measured
    if "surface" in record:
        record["surface"] = _surface_record(sweep, value)
    if aim := point.options.objective_keys:
        record["objective"] = aim.identity
    if source := sweep.channel_file:
        return record | {"scenario": None, "file": source.digest}
    return record | {"scenario": as_record(point.scenario)}


def _surface_record(sweep: Sweep, value: Value, method: Method | None = None) -> dict[str, Any]:
    """The surface at one value. An active one adds its keys, since its budget may vary."""
    keys, surface = sweep.surface_keys(method), sweep.point(value, method).surface
    record = keys.identity(surface)
    return record | {"keys": keys.settings} if surface.has_budget else record


def method_key(method: Method) -> str:
    """A file name that follows from the solver and its options, whatever its label."""
    name = re.sub(r"[^a-z0-9]+", "-", method.method.lower())[-40:].strip("-")
    return f"{name}-{fingerprint(method.method, method.options)[:12]}"


def fingerprint(*plain_values: Any) -> str:
    text = json.dumps(plain_values, sort_keys=True, default=str)
    return hashlib.sha256(text.encode()).hexdigest()


def point_digest(
    record: dict[str, Any],
    sweep: Sweep,
    method: Method,
    value: Value,
    plugins: Mapping[str, Plugin],
) -> str:
    return fingerprint(record, solver_digest(sweep, method, [value], plugins))


def solver_digest(
    sweep: Sweep, method: Method, values: Iterable[Value], plugins: Mapping[str, Plugin]
) -> str:
    """A hash of the method's plugin, and of its weights, pilots and surface at these values."""
    found = find_class(method.method, plugins)
    digest = hashlib.sha256(found[1].encode() if found else b"")
    for value in values:
        kind = sweep.example(method if method.draws else None, value).kind
        if pilots := sweep.pilots(method, value):
            digest.update(pilots.digest().encode())
        if OWN_SURFACE in method.options:
            digest.update(fingerprint(_surface_record(sweep, value, method)).encode())
        solver = plan(sweep.point(value).options.build(method, plugins), kind).solver
        weights = {key: _as_digested(key, tensor) for key, tensor in solver.state_dict().items()}
        digest.update(safetensors.torch.save(weights))
    return digest.hexdigest()


def _as_digested(key: str, tensor: torch.Tensor) -> torch.Tensor:
    """Folders of format 1 took the digest of a share of 0 or 1 from an infinite logit."""
    if "schedule.logit_" in key:
        tensor = torch.where(tensor.abs() == SATURATED, tensor * torch.inf, tensor)
    return tensor.contiguous().clone()
