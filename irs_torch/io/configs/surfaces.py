"""Surfaces by name, from a model's settings, or from a table of states."""

import hashlib
import os
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from irs_torch.channels.scenario import Scenario
from irs_torch.checks import call_with_options, check_choice
from irs_torch.io.atomic import PathLike
from irs_torch.io.checkpoints.plugins import CLASS_SPEC, find_surface
from irs_torch.io.configs.active_levels import (
    LEVEL_KEYS,
    SHARE,
    LinkLevels,
    RelativeActiveSurface,
    active_surface,
)
from irs_torch.io.configs.coupling import coupled_surface, dipoles_as_recorded
from irs_torch.io.configs.dispersion import (
    DISPERSIVE,
    STORED_KEYS,
    VARACTOR,
    band_of,
    dispersive_surface,
)
from irs_torch.io.configs.files import read_config
from irs_torch.io.configs.tabulated import tabulated_surface
from irs_torch.io.configs.values import naming, unquoted
from irs_torch.io.guards import FileError
from irs_torch.io.states.files import read_states
from irs_torch.io.states.headings import VALUE_ROLES, Heading
from irs_torch.io.states.keys import TableKeys
from irs_torch.io.states.touchstone import is_touchstone
from irs_torch.io.versions import as_record
from irs_torch.surfaces.active import ActiveSurface
from irs_torch.surfaces.base import IDEAL, DiscreteSurface, IdealSurface, Surface
from irs_torch.surfaces.connected import ConnectedSurface
from irs_torch.surfaces.coupled import CoupledSurface
from irs_torch.surfaces.dispersive import DispersiveSurface
from irs_torch.surfaces.lossy import LossySurface
from irs_torch.surfaces.star import StarSurface

SurfaceSpec = Surface | Mapping[str, Any] | PathLike | None

_MODELS: dict[str, Any] = {
    "ideal": IdealSurface,
    "lossy": LossySurface,
    "connected": ConnectedSurface,
    "star": StarSurface,
    "active": ActiveSurface,
}
_TABLE, _COUPLED = "tabulated", "coupled"
_BANDED = (DISPERSIVE, VARACTOR)
_NAMES = (*_MODELS, _COUPLED, *_BANDED)
_FILE_KEYS = ("scattering", "impedances", "touchstone", "table")
_AS_TYPED = (*_FILE_KEYS, "columns", "rows")
_CONFIGS = (".yaml", ".yml", ".json")
_WORD_KEYS = ("phases", "links")
# Keys that show which `model` was left out.
_TELLING_KEYS = {
    "active": (*LEVEL_KEYS, "power", "noise"),
    "connected": ("group_size", "reciprocal"),
    "star": ("sides",),
    _COUPLED: ("scattering", "impedances", "dipoles"),
    VARACTOR: ("l1", "l2"),
    DISPERSIVE: ("carrier", "bandwidth", "subcarriers", "frequencies"),
}


@dataclass(frozen=True)
class SurfaceKeys:
    """A surface as it was written down. A sweep may still change a key, or the link's levels.

    Attributes:
        origin: the file that holds the keys. The files that they name are found from its folder.
        band: what the channels say of their subcarriers, for a surface that depends on those.
    """

    model: Any
    settings: dict[str, Any]
    origin: Path | None = None
    band: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def read(cls, spec: SurfaceSpec) -> "SurfaceKeys":
        if isinstance(spec, Surface):
            return cls(spec, {})
        if isinstance(spec, Mapping):
            return cls._of(dict(spec))
        if not isinstance(spec, str | os.PathLike | None):
            raise ValueError(
                f"surface must be a name, a file, a mapping or a Surface, got {spec!r:.40}"
            )
        if spec is None or spec in ("ideal", "lossy"):
            return cls(spec or IDEAL, {})
        if not (path := Path(spec).expanduser()).is_file():
            if (name := _model_name(str(spec))) in _NAMES or CLASS_SPEC.fullmatch(name):
                return cls(name, {})
            raise ValueError(f"surface {str(spec)!r} is neither a file nor one of ideal, lossy")
        if is_touchstone(path):
            raise FileError(
                f"{path} needs a frequency, so name it in a YAML file, such as "
                f"{{model: coupled, scattering: {path.name}, frequency: 3.5e9}}; for one-ports, "
                "{touchstone: [off.s1p, on.s1p], frequency: 3.5e9}"
            )
        if path.suffix.lower() in _CONFIGS:
            return cls._of(read_config(path), path)
        return cls(_TABLE, _parts(read_states(path, TableKeys())), path)

    @classmethod
    def _of(cls, settings: dict[str, Any], origin: Path | None = None) -> "SurfaceKeys":
        with naming(origin):
            model = (
                _model_name(settings.pop("model")) if "model" in settings else _implied(settings)
            )
        if model in _NAMES:
            words = {key: x for key in _WORD_KEYS if isinstance(x := settings.get(key), str)}
            settings |= {key: x.strip().lower() for key, x in words.items()}
        return cls(model, settings, origin)

    @property
    def files(self) -> list[str]:
        """The files that the keys name."""
        named = (self._located().get(key, []) for key in _FILE_KEYS)
        listed = (each if isinstance(each, list) else [each] for each in named)
        return [name for names in listed for name in names if isinstance(name, str)]

    @property
    def is_plain(self) -> bool:
        """Whether it needs no file, plugin or long calculation, as a stored description must."""
        if self.model in _BANDED:
            return self.settings.keys() == STORED_KEYS
        needs_more = self.files or "dipoles" in self.settings
        return self.model in (*_NAMES, _TABLE) and not needs_more

    @property
    def transmit_share(self) -> float:
        """The share of the total power that the surface leaves to the transmitter."""
        return 1 - unquoted(self.settings.get(SHARE, 0)) if self.model == "active" else 1

    @property
    def plugin_record(self) -> dict[str, Any]:
        """For a plugin's class, what tells it from another of the same name."""
        own = isinstance(self.model, str) and find_surface(self.model)
        return {"keys": self.settings, "plugin": own[1]} if own else {}

    def with_defaults(self, settings: Mapping[str, Any]) -> "SurfaceKeys":
        return replace(self, settings={**settings, **self.settings})

    def with_changes(self, settings: Mapping[str, Any]) -> "SurfaceKeys":
        return replace(self, settings={**self.settings, **settings})

    def placed_in(self, scenario: object) -> "SurfaceKeys":
        """With the keys that follow from where the channels come from, unless they are given."""
        if self.model in _BANDED:
            return replace(self, band=band_of(scenario))
        if self.model == _COUPLED and getattr(scenario, "draws_uncoupled_links", False):
            return self.with_defaults({"links": "uncoupled"})
        if self.model != "star" or self.settings.get("sides") is not None:
            return self
        sides = scenario.sides if isinstance(scenario, Scenario) else None
        return self if sides is None else self.with_changes({"sides": list(sides)})

    def identity(self, surface: Surface) -> dict[str, Any]:
        """What a folder records of the surface that these keys gave, to notice a later change."""
        if isinstance(surface, DispersiveSurface):  # its table may be too long for a config
            return {"model": DISPERSIVE, "sha256": _digest(surface.states)} | self.plugin_record
        record = summarise_surface(surface) | self.plugin_record
        if self.model == _COUPLED:
            record.pop("links", None)  # unless it is typed, it follows from the source
            record |= {key: self.settings[key] for key in self.settings.keys() & {"links"}}
            if "dipoles" in self.settings:
                numbers = {key: unquoted(x) for key, x in self.settings.items()}
                record["sha256"] = _digest(dipoles_as_recorded(numbers))
        return record

    def build(self, link: LinkLevels | None = None) -> Surface:
        try:
            return _build(self.model, self._located(), link, self.band, self._typed_in)
        except ValueError as error:
            if self.origin is None:
                raise
            raise FileError(f"{self.origin}: {error}") from None

    @property
    def _typed_in(self) -> Path | None:
        """The YAML file of the keys. A table that was given by itself has had its account."""
        return self.origin if self.origin and self.origin.suffix.lower() in _CONFIGS else None

    def _located(self) -> dict[str, Any]:
        def located(value: Any) -> Any:
            if isinstance(value, list):
                return list(map(located, value))
            if not isinstance(value, str | os.PathLike):
                return value
            return str((self.origin.parent if self.origin else Path()) / Path(value).expanduser())

        keys = _FILE_KEYS if self.model in (_COUPLED, _TABLE, DISPERSIVE) else ()
        return {key: located(x) if key in keys else x for key, x in self.settings.items()}


def load_surface(spec: SurfaceSpec = None, link: LinkLevels | None = None) -> Surface:
    """A surface from its name, its settings or its file.

    Args:
        spec: ``"ideal"`` or None; ``"lossy"``; a mapping or YAML file with a ``model`` and its
            arguments; a table of states in CSV, .mat or .npz; or a :class:`Surface`.
        link: the power and noise that an active surface's keys refer to. Only commands give it.
    """
    return SurfaceKeys.read(spec).build(link)


def describe_surface(surface: Surface | None) -> dict[str, Any]:
    """Plain values that `load_surface` reads back. A class of your own gives only its name."""
    surface = load_surface(surface)
    if isinstance(surface, RelativeActiveSurface):
        return surface.as_keys()
    for model, kind in _MODELS.items():
        if type(surface) is kind:
            return {"model": model, **as_record(surface)}
    if type(surface) is CoupledSurface:
        return {"model": _COUPLED, **_parts(surface.scattering), **_links(surface)}
    if type(surface) is DispersiveSurface:
        return {"model": DISPERSIVE, **_parts(surface.states)}
    if isinstance(surface, DiscreteSurface) and surface.has_usual_channel:
        return {"model": _TABLE, **_parts(surface.states)}
    return {"model": "own", "class": type(surface).__qualname__}


def summarise_surface(surface: Surface) -> dict[str, Any]:
    """As :func:`describe_surface`, but with a hash in place of a long scattering matrix."""
    if type(surface) is not CoupledSurface:
        return describe_surface(surface)
    matrix = surface.scattering
    return {
        "model": _COUPLED,
        "elements": len(matrix),
        "sha256": _digest(matrix),
        **_links(surface),
    }


def _links(surface: CoupledSurface) -> dict[str, Any]:
    return {} if surface.links == "ports" else {"links": surface.links}


def _digest(matrix: Any) -> str:
    """Rounded, since the last digits of a computed matrix differ between machines."""
    return hashlib.sha256((matrix.numpy().round(6) + 0j).tobytes()).hexdigest()


def _parts(values: Any) -> dict[str, Any]:
    return {"real": values.real.tolist(), "imag": values.imag.tolist()}


def _model_name(model: Any) -> Any:
    name = model.strip().lower() if isinstance(model, str) else None
    return name if name in (*_NAMES, _TABLE) else model


def _implied(settings: Mapping[str, Any]) -> str | None:
    """Only a lossy surface and a table may leave out their `model`."""
    if any(key.name in settings for key in fields(LossySurface)):
        return "lossy"
    lists = (str(key) for key, x in settings.items() if np.iterable(x) and type(x) is not str)
    if not any(Heading.of(key).role in VALUE_ROLES for key in lists):
        for model, keys in _TELLING_KEYS.items():
            for key in filter(settings.__contains__, keys):
                raise ValueError(f"the surface has `{key}` but no `model`; add `model: {model}`")
    return _TABLE if settings else None


def _build(
    model: Any,
    settings: dict[str, Any],
    link: LinkLevels | None,
    band: Mapping[str, Any],
    origin: Path | None,
) -> Surface:
    if model is None:
        raise ValueError("a surface needs a `model`, such as lossy")
    if isinstance(model, Surface):
        if settings:
            raise ValueError(f"to set {next(iter(settings))}, give `surface` with a `model`")
        return model
    if own := find_surface(str(model)):
        return call_with_options(model, own[0], settings)
    check_choice("surface model", model, [*_NAMES, _TABLE])
    settings = {key: x if key in _AS_TYPED else unquoted(x) for key, x in settings.items()}
    if model == _TABLE:
        return tabulated_surface(settings, origin)
    if model in _BANDED:
        return dispersive_surface(model, settings, band)
    if model == _COUPLED:
        return coupled_surface(settings)
    if model == "active":
        return active_surface(settings, link)
    if model == "star" and settings.get("sides") is None:
        raise ValueError(
            "the star surface needs the option 'sides', as in `{model: star, sides: [0, 1]}` in "
            "a YAML file. Only a command with a geometric scenario takes them from the positions; "
            "in Python, use StarSurface(scenario.sides)"
        )
    remedy = f"write it in a YAML file, below `model: {model}`"
    return call_with_options(f"the {model} surface", _MODELS[model], settings, remedy)
