"""A remark for a user's trained solver that is run on something it was not trained for."""

import shlex
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from irs_torch.cli.inputs import SharedFlags
from irs_torch.experiments.conditions import Conditions
from irs_torch.experiments.levels import SAME_DB
from irs_torch.experiments.methods import Method, method_names
from irs_torch.experiments.options import KEYWORDS, Keys
from irs_torch.experiments.sources import Source, listed
from irs_torch.io.channels.matching.names import flag
from irs_torch.io.checkpoints.files import read_checkpoint
from irs_torch.io.checkpoints.plugins import CLASS_SPEC
from irs_torch.io.configs.active_levels import LinkLevels
from irs_torch.io.configs.objectives import ObjectiveKeys
from irs_torch.io.configs.surfaces import SurfaceKeys, describe_surface, load_surface
from irs_torch.problems.objectives import SumRate

_SURFACE_NAMES = ("ideal", "lossy")
SUM_RATE = SumRate.name


def about_training(
    method: str, flags: SharedFlags, source: Source, conditions: Conditions
) -> Iterator[str]:
    """Only the checkpoint is read, never a file that it names. Any key may be missing."""
    spec = Method.named(method, method, {}).method
    if (
        spec in method_names()
        or CLASS_SPEC.fullmatch(spec)
        or not Path(spec).expanduser().is_file()
    ):
        return
    record = read_checkpoint(spec).training
    # save_pretrained takes any record, which need not be a training config.
    with suppress(AttributeError, LookupError, TypeError, ValueError):
        if any(record["data"].get(key) for key in ("file", "mix", "scenario")):
            yield from _remark(method, _Trained(record), flags, source, conditions)


def link_flags(record: dict[str, Any]) -> str | None:
    """The flags that describe a training config's link and objective, if flags alone can."""
    trained = _Trained(record)
    is_one_link = trained.files or trained.scenario
    return trained.flags() if is_one_link and not isinstance(trained.surface, dict) else None


class _Trained:
    """What a training config's plain values say of the link."""

    def __init__(self, record: dict[str, Any]) -> None:
        data, self.options = record["data"], Keys.of_training(record)
        self.files = listed(data["file"]["path"]) if data.get("file") else []
        self.scenario = None if self.files or data.get("mix") else data["scenario"]
        aims, self.noise_dbm = record.get("objective"), data.get("noise_dbm")
        self.objectives = list(map(_unopened, aims if isinstance(aims, list) else [aims]))
        self.surface = self.options.surface or "ideal"
        self.keys = SurfaceKeys.read(self.surface) if isinstance(self.surface, dict) else None
        lacks_sides = self.keys and self.keys.model == "star" and "sides" not in self.keys.settings
        if self.keys and self.keys.is_plain and not lacks_sides:
            self.surface = describe_surface(self.keys.build(LinkLevels()))
            names = (n for n in _SURFACE_NAMES if describe_surface(load_surface(n)) == self.surface)
            self.surface = next(names, self.surface)

    def differences(
        self, flags: SharedFlags, source: Source, conditions: Conditions
    ) -> Iterator[str]:
        trained, given = self.options, getattr(source, "files", [source.name])
        named = self.files or listed(self.scenario or [])
        is_same_source = list(map(_place, named)) == list(map(_place, given))
        if named and not is_same_source:
            yield f"the channels of {' + '.join(named)}"
        level = source.snr_db if trained.snr_db is None and is_same_source else trained.snr_db
        if level is not None and abs(level - conditions.levels.snr_db) > SAME_DB:
            yield f"a power/noise of {level:g} dB"
        if self.keys and isinstance(self.surface, dict):
            keys, model = flags.surface_keys, self.keys.model
            is_same = (keys.model, keys.settings) == (model, self.keys.settings)
            if not is_same and self.surface != describe_surface(conditions.surface):
                yield f"the {model} surface that its config describes"
        elif _place(self.surface) != _place(flags.surface or "ideal"):
            is_model = self.surface in _SURFACE_NAMES
            yield f"the {self.surface} surface" if is_model else f"the surface {self.surface}"
        if trained.bits != flags.bits:
            yield (
                f"{trained.bits}-bit elements" if trained.bits else "elements with no limit on bits"
            )
        if trained.streams not in (None, conditions.streams):
            yield f"Ms = {trained.streams}"
        if trained.weights and tuple(trained.weights) != tuple(conditions.weights or ()):
            yield "other weights of the users"
        recorded = trained.recorded_keywords
        asked = _unopened(flags.objective).record, (flags.objective_keys or _unopened(None)).record
        is_general = len({str(aim) for aim in self.objectives}) > 1 and flags.objective_keys
        if not (is_general or any(aim.record in asked for aim in self.objectives)):
            aims = " or ".join(map(str, self.objectives))
            yield "the sum rate" if aims == SUM_RATE else f"the objective {aims}"
        for name in KEYWORDS:
            if (value := recorded.get(name)) != flags.recorded.get(name):
                yield f"no {name}" if value is None else f"{name} = {value}"

    def flags(self) -> str:
        trained = self.options
        values = {
            "scenario": self.scenario,
            **{name: getattr(trained, name) for name in SharedFlags().links},
            "snr_db": None if trained.snr_db is None else f"{trained.snr_db:g}",
            "surface": None if self.surface == "ideal" else self.surface,
            "bits": trained.bits,
            "streams": trained.streams,
            "weights": ",".join(map(str, trained.weights)) if trained.weights else None,
            "objective": None if self.objectives[0].is_sum_rate else self.objectives[0],
            **trained.recorded_keywords,
        }
        if self.noise_dbm is not None and trained.snr_db is not None:
            levels = {"power_dbm": trained.snr_db + self.noise_dbm, "noise_dbm": self.noise_dbm}
            values |= {"snr_db": None} | {name: f"{level:g}" for name, level in levels.items()}
        if isinstance(self.surface, dict):
            values["surface"] = "FILE"
        words = [*self.files]
        for name, value in values.items():
            words += [] if value is None else [flag(name), str(value)]
        return shlex.join(words)


def _remark(
    method: str, trained: _Trained, flags: SharedFlags, source: Source, conditions: Conditions
) -> Iterator[str]:
    if not (differences := list(trained.differences(flags, source, conditions))):
        return
    listing = " and ".join(filter(None, [", ".join(differences[:-1]), differences[-1]]))
    text = f"{method} was trained for {listing}, unlike this run, so it may do less well here."
    if needed := trained.flags():
        text += f" To run it as it was trained instead, describe the link with only: {needed}"
    if isinstance(trained.surface, dict):
        text += " (where FILE is a YAML file with the keys of its config's `surface`)"
    # The text comes from a file, so control characters must not reach the terminal.
    yield "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def _unopened(objective: Any) -> ObjectiveKeys:
    """Its keys, or only its name if that could be a file's."""
    if isinstance(objective, str) and not objective.startswith("{"):
        return ObjectiveKeys(objective, {})
    return ObjectiveKeys.read(objective)


def _place(name: str) -> Path | str:
    """A form in which two spellings of one file, or of one shipped name, are equal."""
    path = Path(name).expanduser()
    return path.resolve() if path.is_file() else name.lower()
