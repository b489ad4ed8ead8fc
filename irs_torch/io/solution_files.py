"""Solutions to and from .npz and .mat files."""

import json
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from torch import Tensor

from irs_torch.channels.links import PLAIN_KIND, Channels
from irs_torch.checks import as_tensor
from irs_torch.io.array_files import (
    Settings,
    check_suffix,
    from_matlab,
    read_settings,
    to_matlab,
    write_arrays,
    written_kind,
)
from irs_torch.io.atomic import PathLike
from irs_torch.io.configs.objectives import ObjectiveKeys
from irs_torch.io.configs.surfaces import SurfaceKeys, summarise_surface
from irs_torch.io.guards import DEFAULT_MAX_GIB, FileError
from irs_torch.io.kinds import KIND_KEY
from irs_torch.io.readers import read_variables
from irs_torch.io.readers.variables import Variables
from irs_torch.io.versions import as_record, newer_contents, version_for
from irs_torch.problems.power_limits import PowerLimits
from irs_torch.solvers.solution import Delivered, Solution
from irs_torch.surfaces.base import IDEAL, Surface, as_surface
from irs_torch.surfaces.coupled import CoupledSurface
from irs_torch.surfaces.dispersive import DispersiveSurface

POWERS_KEY = "measured_power_unit"
"""The setting that marks a design from measured powers, whose rates are relative to their mean."""
_PER_USER = ("weights", "user_rates")
_VECTORS = ("theta", "history", "codes", "controls", *_PER_USER)
_SCALARS = ("se", "value", "power")
_SAMPLE_AXES = {"precoder": 2} | dict.fromkeys(_SCALARS, 0) | dict.fromkeys(_VECTORS, 1)
_PRECODER_AXES, _SURFACE, _SCATTERING = "precoder_axes", "surface_json", "scattering"
_PROGRAM, _OBJECTIVE, _LIMITS = "what_to_program", "objective_json", "limits_json"


class _Unpacked(NamedTuple):
    solution: Solution
    settings: dict[str, Any]
    codes: Tensor | None


class SavedSolution(_Unpacked):
    """All that a solution file holds. It unpacks into ``solution, settings, codes``.

    Attributes:
        codes: None unless the surface has few bits.
        surface: the surface that the design is for; None if it was of a class of your own.
        controls: the values to program into the elements; None if the design uses no surface.
        what_to_program: what ``controls`` holds, in words; None if the file does not say.
        kind: the kind of channels; None if it is not narrowband and ``channels`` was left out.
        weights: the weight of each user's rate, ``[..., U]``; None unless it was recorded.
        user_rates: each user's rate in bit/s/Hz, ``[..., U]``; None unless it was recorded.
        objective: its name and keys; None unless they were recorded. A design for an objective
            has its ``value`` and its ``power`` too.
        limits: the transmitters' power limits; None unless they were recorded.
    """

    surface: Surface | None = IDEAL
    controls: Tensor | None = None
    what_to_program: str | None = None
    kind: str | None = PLAIN_KIND
    weights: Tensor | None = None
    user_rates: Tensor | None = None
    objective: dict[str, Any] | None = None
    limits: PowerLimits | None = None


def save_solution(
    path: PathLike,
    solution: Solution,
    *,
    settings: Settings,
    codes: Tensor | None = None,
    surface: Surface | None = None,
    channels: Channels | None = None,
    weights: Tensor | Sequence[float] | None = None,
    user_rates: Tensor | None = None,
    objective: Any = None,
    limits: PowerLimits | None = None,
    overwrite: bool = False,
) -> None:
    """Write a solution to .npz, or to .mat with the batch last.

    Args:
        path: the file, ending in .npz or .mat.
        solution: what a solver returned.
        settings: a flat dict of strings, numbers, bools and None that records the run.
        codes: for a few-bit surface, each element's integer phase code, ``[..., Mi]``.
        surface: the surface that the design is for. It is recorded with each element's control.
        channels: the channels that were solved, or any part of them. Only their kind is recorded.
        weights: the weight of each user's rate in the sum, ``[..., U]``.
        user_rates: each user's rate, ``[..., U]``.
        objective: the one that the design is for, to record its name and keys. A design for an
            objective is saved with its ``value`` and its ``power`` in any case.
        limits: the power limits that the design keeps, to record them.
        overwrite: whether to replace an existing file.
    """
    arrays: dict[str, Any] = {
        name: field.numpy(force=True) for name, field in solution._asdict().items()
    }
    aim = _aim(solution, objective)
    arrays |= {name: getattr(solution, name).numpy(force=True) for name in _SCALARS if aim}
    if (controls := _controls(solution.theta, surface)) is not None:
        arrays["controls"] = controls.numpy(force=True)
    if codes is not None:
        shape = solution.theta.shape
        if isinstance(surface, DispersiveSurface):  # One code sets an element on all subcarriers.
            shape = shape[:-2] + shape[-1:]
        codes = as_tensor("codes", codes)
        arrays["codes"] = codes.numpy(force=True)
        if arrays["codes"].dtype.kind not in "iu" or codes.shape != shape:
            raise ValueError(
                f"codes must be integers of shape {list(shape)}, "
                f"got {codes.dtype} {list(codes.shape)}"
            )
    precoder_axes = max(2, solution.precoder.ndim - solution.se.ndim)
    if channels is not None and precoder_axes != len(channels.layouts[0]):
        raise ValueError(
            f"a precoder of shape {list(solution.precoder.shape)} with rates of shape "
            f"{list(solution.se.shape)} is not one for {channels.kind} channels"
        )
    for name, values in zip(_PER_USER, (weights, user_rates), strict=True):
        if values is not None:
            arrays[name] = _per_user(name, values, solution, channels)
    axes = _SAMPLE_AXES | {"precoder": precoder_axes}
    # On some surfaces these are not vectors, and the file then records how many axes they have.
    shaped = [n for n in ("theta", "controls") if np.ndim(arrays.get(n, 0)) > solution.se.ndim + 1]
    shaped = [] if as_surface(surface).has_usual_channel else shaped
    axes |= {name: arrays[name].ndim - solution.se.ndim for name in shaped}
    if check_suffix(path) == ".mat":
        arrays = {name: to_matlab(array, axes[name]) for name, array in arrays.items()}
        # Rows, with the batch last like the rest.
        arrays |= {name: np.atleast_2d(arrays[name]) for name in _SCALARS if name in arrays}
        arrays["batch_shape"] = np.array(solution.se.shape, int)
    contents = newer_contents(channels, surface) + ["power measurements"] * (POWERS_KEY in settings)
    if aim:
        contents.append("objective")
        arrays |= {} if objective is None else {_OBJECTIVE: json.dumps(aim.record)}
    if limits is not None:
        contents.append("power limits")
        arrays[_LIMITS] = _limits_record(limits, solution)
    if precoder_axes > 2:
        contents.append("channel kind" if precoder_axes == 3 else "users on a band")
        arrays[_PRECODER_AXES] = np.array(precoder_axes)
        if channels is not None:
            arrays[KIND_KEY] = channels.kind
    if not as_surface(surface).is_ideal:
        contents.append("surface")
        arrays[_SURFACE] = json.dumps(summarise_surface(as_surface(surface)))
    if surface is not None and not surface.has_usual_channel:
        contents.append("surface with its own channel")
        arrays |= {f"{name}_axes": np.array(axes[name]) for name in shaped}
        if controls is not None:
            arrays[_PROGRAM] = surface.what_to_program
        if type(surface) is CoupledSurface:
            arrays[_SCATTERING] = surface.scattering.numpy()
            contents += ["uncoupled links"] * (surface.links == "uncoupled")
    write_arrays(path, "solution", arrays, settings, overwrite, version_for(*contents))


def _aim(solution: Solution, objective: Any) -> ObjectiveKeys | None:
    """The keys to record; None if the design is for the sum rate."""
    keys = ObjectiveKeys.read(objective)
    has_value = isinstance(solution, Delivered) and solution.known_value is not None
    if objective is not None and has_value == keys.is_sum_rate:
        raise ValueError(f"this design is not one that a solver returned for the objective {keys}")
    return keys if has_value else None


def _limits_record(limits: PowerLimits, solution: Solution) -> str:
    antennas = solution.precoder.shape[-2]
    if not isinstance(limits, PowerLimits) or len(limits.groups) != antennas:
        raise ValueError(f"limits must be PowerLimits for {antennas} antennas, got {limits!r:.60}")
    return json.dumps(as_record(limits))


def _with_value(solution: Solution, variables: Variables) -> Solution:
    """A design knows its power through the call's, which is found from the share that it spends."""
    value, power = (_field(name, variables).reshape(solution.se.shape) for name in _SCALARS[1:])
    return Delivered.of(solution, (power / Delivered.of(solution, 1.0).power).nan_to_num(), value)


def _per_user(name: str, values: Any, solution: Solution, channels: Channels | None) -> np.ndarray:
    """The values as ``[..., U]``, repeated over the solution's whole batch."""
    if solution.precoder.ndim < solution.se.ndim + 3 or (channels and not channels.has_users):
        raise ValueError(f"{name} are for several users, but this solution is for one")
    array = as_tensor(name, values).numpy(force=True)
    shape = (*solution.se.shape, solution.precoder.shape[-3])
    if array.shape[-1:] == shape[-1:] and not np.iscomplexobj(array):
        with suppress(ValueError):
            return np.broadcast_to(array, shape).astype(float)
    raise ValueError(
        f"{name} must be real, with shape {list(shape)}; got {array.dtype} {list(array.shape)}"
    )


def _controls(theta: Tensor, surface: Surface | None) -> Tensor | None:
    """The controls that set the elements to θ, or None if the surface cannot take it."""
    elements, theta = as_surface(surface), theta.detach()
    if (elements.miss(theta) <= 1e-3).all():
        return elements.controls(theta)
    if surface is not None and theta.any():
        raise ValueError(f"theta holds coefficients that {surface!r} cannot take")
    return None


def load_solution(path: PathLike, *, max_gib: float = DEFAULT_MAX_GIB) -> SavedSolution:
    """Read back what `save_solution` wrote."""
    variables = read_variables(Path(path).expanduser(), max_gib)
    if written_kind(variables) != "solution":
        raise FileError(f"{path} is not a solution written by irs-torch. Found {variables}.")
    try:
        solution = Solution(*(_field(name, variables) for name in Solution._fields))
        if "value" in variables.arrays:
            solution = _with_value(solution, variables)
        codes, controls, weights, user_rates = (
            _field(name, variables) if name in variables.arrays else None
            for name in ("codes", "controls", *_PER_USER)
        )
        saved = SavedSolution(solution, read_settings(variables), codes)
        saved.controls, saved.weights, saved.user_rates = controls, weights, user_rates
        if _PRECODER_AXES in variables.arrays:
            saved.kind = variables.texts.get(KIND_KEY)
        if _SURFACE in variables.texts:
            saved.surface = _surface(variables)
        if _OBJECTIVE in variables.texts:
            saved.objective = dict(json.loads(variables.texts[_OBJECTIVE]))
        if _LIMITS in variables.texts:
            saved.limits = PowerLimits(**json.loads(variables.texts[_LIMITS]))
        saved.what_to_program = variables.texts.get(_PROGRAM)
        return saved
    except (LookupError, ValueError, TypeError) as error:
        raise FileError(f"{path} is not a whole solution ({error}). Found {variables}.") from None


def _surface(variables: Variables) -> Surface | None:
    keys = SurfaceKeys.read(dict(json.loads(variables.texts[_SURFACE])))
    if _SCATTERING in variables.arrays:
        return CoupledSurface(
            variables.arrays[_SCATTERING].array, keys.settings.get("links", "ports")
        )
    if "class" in keys.settings:
        return None
    if not keys.is_plain:
        raise ValueError("its surface is not described in full")
    return keys.build()


def _field(name: str, variables: Variables) -> Tensor:
    array, sample_axes = variables.arrays[name].array, _SAMPLE_AXES[name]
    if stated := variables.arrays.get(f"{name}_axes"):
        sample_axes = min(int(stated.array.item()), 32)
    if variables.texts["batch_axis"] == "last":
        # MATLAB gives every array two axes, and leaves out trailing ones of length 1.
        batch = variables.arrays["batch_shape"].array.ravel().tolist()
        sample = (*array.shape, *[1] * sample_axes)[:sample_axes]
        array = from_matlab(array.reshape([*sample, *batch]), sample_axes, len(batch))
    return as_tensor(name, array)
