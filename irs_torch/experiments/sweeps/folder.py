"""A sweep's folder: the record of what is being measured, and the points finished so far."""

import json
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np
import torch
from torch import Tensor

from irs_torch import __version__
from irs_torch.experiments.sweeps.corrections import CORRECTIONS, Correction, unrecorded_revision
from irs_torch.experiments.sweeps.positions import Point, Value
from irs_torch.io.atomic import PathLike, atomic_write, check_output
from irs_torch.io.configs.files import read_config, stored_version, write_config
from irs_torch.io.versions import FORMAT_VERSION, version_for

Estimates = list[tuple[float, float]]
"""A mean and its 95% half-width: one pair, or one per iteration of a history."""

KEYED_VERSION = version_for("newer key")
_RELEASE_KEY = "irs-torch version"
_RECORD = "sweep-record.yaml"
_DIGEST_FILE = "digests.yaml"


class Measured(list[tuple[float, float]]):
    """A point's estimates, with the final rate on each channel if those were kept.

    Attributes:
        missed: the corrections that were made after it was measured.
    """

    def __init__(
        self,
        estimates: Iterable[tuple[float, float]],
        rates: Tensor | None,
        missed: Sequence[Correction] = (),
    ) -> None:
        super().__init__(estimates)
        self.rates, self.missed = rates, missed


def rates_of(estimates: Estimates) -> Tensor | None:
    return estimates.rates if isinstance(estimates, Measured) else None


def misses_of(estimates: Estimates) -> int:
    """How many channels the mean leaves out, since their value is not finite."""
    return 0 if (rates := rates_of(estimates)) is None else int((~rates.isfinite()).sum())


def missed_by(estimates: Estimates) -> Sequence[Correction]:
    return estimates.missed if isinstance(estimates, Measured) else ()


def stored_digests(folder: PathLike, key: str) -> dict[str, Any]:
    """By the name of each point's file, a digest of what is measured there."""
    home = Path(folder).expanduser() / "points" / key
    # A plugin that failed at its first point may be mended and run again.
    return read_config(home / _DIGEST_FILE) if any(home.glob("at_*.npz")) else {}


def value_of(file_name: str) -> Value:
    value, *more = map(float, file_name.removeprefix("at_").removesuffix(".npz").split("_"))
    if more:
        return Point(value, *more)
    return int(value) if value.is_integer() else value


def _file_name(value: Value) -> str:
    parts = value if isinstance(value, Point) else [value]
    return f"at_{'_'.join(repr(float(part) + 0.0) for part in parts)}.npz"


def stored_record(folder: PathLike) -> dict[str, Any]:
    """What the folder was begun with; nothing if it has not been."""
    stamp = Path(folder).expanduser() / _RECORD
    return read_config(stamp) if stamp.is_file() else {}


class SweepFolder:
    """Opens ``path`` for the sweep that ``record`` describes, and refuses any other sweep's.

    A point is addressed by the indices of its value and its method. Format 1 named its file after
    those too. :meth:`store_by_key` names it after the method and the value, so lists may change.

    Args:
        outputs: names of the files that the finished sweep will write there.
        overwrite: discard the points already there.
        version: the format version of the record.
        corrections: for each method, the corrections that concern it.

    Attributes:
        release: the version of irs-torch that began the folder.
    """

    def __init__(
        self,
        path: PathLike,
        record: dict[str, Any],
        outputs: Iterable[str],
        *,
        overwrite: bool,
        version: int = FORMAT_VERSION,
        corrections: Sequence[Sequence[Correction]] = (),
    ) -> None:
        self._corrections, self._version = dict(enumerate(corrections)), version
        self.path = Path(path).expanduser()
        self._files: dict[tuple[int, int], Path] = {}
        stamp = self.path / _RECORD
        # Through JSON, so that tuples compare equal to the lists that are read back.
        record = json.loads(json.dumps(record, default=str))
        resuming = stamp.is_file() and not overwrite
        self.release = __version__
        if resuming:
            found = read_config(stamp)
            self.release = found.pop(_RELEASE_KEY, "of unknown version")
            self._check_same(found, record)
        files = [check_output(self.path / n, overwrite=resuming or overwrite) for n in outputs]
        if not resuming:
            patterns = ("value*-method*.json", "*/at_*.npz", f"*/{_DIGEST_FILE}")
            points = [file for each in patterns for file in self.path.glob(f"points/{each}")]
            for stale in points + files:
                check_output(stale, overwrite=overwrite).unlink(missing_ok=True)
            write_config(
                stamp, record | {_RELEASE_KEY: __version__}, overwrite=overwrite, version=version
            )

    def store_by_place(self, value: int, method: int, place: tuple[int, int]) -> None:
        """The point is the one that had these indices when the folder was begun."""
        self._files[value, method] = self._by_place(*place)

    def takes_by_place(self, method: int, place: tuple[int, int]) -> bool:
        """A new point with corrections is kept by key, since format 1 cannot record them."""
        return not self._corrections.get(method) or self._by_place(*place).is_file()

    def store_by_key(self, method: int, key: str, points: Mapping[int, tuple[Value, str]]) -> None:
        """Keep a method's points under ``key``, and refuse any that another solver measured.

        Args:
            points: by the index of each value, that value and a digest of what is measured there.
        """
        home = self.path / "points" / key
        found = stored_digests(self.path, key)
        digests = dict(found)
        for index, (value, digest) in points.items():
            name = _file_name(value)
            self._files[index, method] = home / name
            if digests.setdefault(name, digest) != digest:
                raise ValueError(
                    f"{self.path} holds results of a different sweep (weights or plugins changed); "
                    f"delete {home} to measure only that method again, or choose another --out"
                )
        if digests != found:
            write_config(home / _DIGEST_FILE, digests, overwrite=True, version=KEYED_VERSION)

    def has(self, value: int, method: int) -> bool:
        return self._file(value, method).is_file()

    def write(self, value: int, method: int, estimates: Estimates) -> None:
        corrections = self._corrections.get(method, ())
        # Only now, so that the release which began a folder still reads it after a mere redraw.
        version = max([self._version, *(c.version for c in corrections)])
        if version > KEYED_VERSION and version > stored_version(self.path / _RECORD):
            record = stored_record(self.path)
            write_config(self.path / _RECORD, record, overwrite=True, version=version)
        with atomic_write(self._file(value, method), overwrite=True) as temporary:
            if temporary.suffix == ".json":
                temporary.write_text(json.dumps(estimates), encoding="utf-8")
            else:
                rates = rates_of(estimates)
                kept = np.empty(0) if rates is None else rates.numpy()
                np.savez(
                    temporary,
                    estimates=np.array(estimates),
                    rates=kept.astype(np.float32),
                    revision=self._revision(method),
                )

    def read(self, value: int, method: int) -> Estimates:
        path, rates = self._file(value, method), None
        try:
            if path.suffix == ".json":
                pairs = json.loads(path.read_text(encoding="utf-8"))
                revision = unrecorded_revision(self.release)
            else:
                with path.open("rb") as file, np.load(file) as arrays:
                    pairs, kept = arrays["estimates"], arrays["rates"]
                    revision = int(arrays.get("revision", unrecorded_revision("0.3.0")))
                rates = torch.from_numpy(kept).double() if kept.size else None
            estimates = [(float(mean), float(half)) for mean, half in pairs]
        except (OSError, EOFError, KeyError, TypeError, ValueError, BadZipFile):
            raise ValueError(f"{path} is damaged; delete it to measure that point again") from None
        if revision > CORRECTIONS[-1].revision:
            raise ValueError(f"{path} has a correction that this release lacks; upgrade irs-torch")
        later = (c for c in self._corrections.get(method, ()) if c.revision > revision)
        return Measured(estimates, rates, [c for c in later if estimates[-1][0] < c.below])

    def _revision(self, method: int) -> int:
        return max((c.revision for c in self._corrections.get(method, ())), default=0)

    def _file(self, value: int, method: int) -> Path:
        return self._files.get((value, method)) or self._by_place(value, method)

    def _by_place(self, value: int, method: int) -> Path:
        return self.path / "points" / f"value{value}-method{method}.json"

    def _check_same(self, found: dict[str, Any], record: dict[str, Any]) -> None:
        if changed := [key for key in record | found if found.get(key) != record.get(key)]:
            raise ValueError(
                f"{self.path} holds results of a different sweep ({changed[0]} changed); "
                "choose another --out, or discard them with --overwrite"
            )
