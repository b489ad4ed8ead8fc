"""Surfaces by name, from a model's settings, or from a table of states."""

import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from irs_torch.checks import call_with_options, check_choice
from irs_torch.io.atomic import PathLike
from irs_torch.io.configs.files import read_config
from irs_torch.io.configs.values import unquoted
from irs_torch.io.guards import FileError
from irs_torch.io.states.columns import Column, states_of
from irs_torch.io.states.files import read_states
from irs_torch.io.versions import as_record
from irs_torch.surfaces.base import IDEAL, DiscreteSurface, IdealSurface, Surface
from irs_torch.surfaces.lossy import LossySurface
from irs_torch.surfaces.tabulated import TabulatedSurface

SurfaceSpec = Surface | Mapping[str, Any] | PathLike | None

_MODELS: dict[str, Any] = {"ideal": IdealSurface, "lossy": LossySurface}
_TABLE = "tabulated"


def load_surface(spec: SurfaceSpec = None) -> Surface:
    """A surface from its name, its settings or its file.

    Args:
        spec: ``"ideal"`` or None; ``"lossy"``; a mapping or YAML file with a ``model`` and its
            arguments; a table of states in CSV, .mat or .npz; or a :class:`Surface`.
    """
    if spec is None or isinstance(spec, Surface):
        return IDEAL if spec is None else spec
    if isinstance(spec, Mapping):
        return _from_settings(dict(spec))
    if not isinstance(spec, str | os.PathLike):
        raise ValueError(
            f"surface must be a name, a file, a mapping or a Surface, got {spec!r:.40}"
        )
    if spec in _MODELS:
        return _from_settings({"model": spec})
    if not (path := Path(spec).expanduser()).is_file():
        raise ValueError(f"surface {str(spec)!r} is neither a file nor one of {', '.join(_MODELS)}")
    is_model = path.suffix.lower() in (".yaml", ".yml", ".json")
    contents = read_config(path) if is_model else read_states(path)
    try:
        return (
            _from_settings(contents) if isinstance(contents, dict) else TabulatedSurface(contents)
        )
    except ValueError as error:
        raise FileError(f"{path}: {error}") from None


def describe_surface(surface: Surface | None) -> dict[str, Any]:
    """Plain values that `load_surface` reads back. Of a class of your own, only the name."""
    surface = load_surface(surface)
    for model, kind in _MODELS.items():
        if type(surface) is kind:
            return {"model": model, **as_record(surface)}
    if isinstance(surface, DiscreteSurface):
        states = surface.states
        return {"model": _TABLE, "real": states.real.tolist(), "imag": states.imag.tolist()}
    return {"model": "own", "class": type(surface).__qualname__}


def _from_settings(settings: dict[str, Any]) -> Surface:
    if not settings:
        raise ValueError("a surface needs a `model`, such as lossy")
    is_lossy = any(key.name in settings for key in fields(LossySurface))
    model = settings.pop("model", "lossy" if is_lossy else _TABLE)
    check_choice("surface model", model, [*_MODELS, _TABLE])
    if model == _TABLE:
        return TabulatedSurface(states_of(_column(*item) for item in settings.items()))
    return call_with_options(f"the {model} surface", _MODELS[model], unquoted(settings))


def _column(name: Any, values: Any) -> Column:
    try:
        array = np.asarray(values)
    except ValueError:
        raise ValueError(f"{name!r} must be a list of numbers") from None
    if array.dtype.kind == "U":  # YAML has no complex numbers, so 0.5+0.2j arrives as text
        with suppress(ValueError):
            array = np.char.replace(array, " ", "").astype(complex)
    return Column(str(name), array)
