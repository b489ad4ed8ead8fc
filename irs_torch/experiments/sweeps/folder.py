"""A sweep's folder: the record of what is being measured, and the points finished so far."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from irs_torch import __version__
from irs_torch.io.atomic import PathLike, atomic_write, check_output
from irs_torch.io.configs import read_config, write_config
from irs_torch.io.versions import FORMAT_VERSION

Estimates = list[tuple[float, float]]
"""A mean and its 95% half-width: one pair, or one per iteration of a history."""

_RELEASE_KEY = "irs-torch version"
_RECORD = "sweep-record.yaml"


def stored_record(folder: PathLike) -> dict[str, Any]:
    """What the folder was begun with; nothing if it has not been."""
    stamp = Path(folder).expanduser() / _RECORD
    return read_config(stamp) if stamp.is_file() else {}


class SweepFolder:
    """Opens ``path`` for the sweep that ``record`` describes, and refuses any other sweep's.

    Args:
        outputs: names of the files that the finished sweep will write there.
        overwrite: discard the points already there.
        version: of the record's format.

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
    ) -> None:
        self.path = Path(path).expanduser()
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
            points = list(self.path.glob("points/value*-method*.json"))
            for stale in points + files:
                check_output(stale, overwrite=overwrite).unlink(missing_ok=True)
            write_config(
                stamp, record | {_RELEASE_KEY: __version__}, overwrite=overwrite, version=version
            )

    def has(self, value: int, method: int) -> bool:
        return self._file(value, method).is_file()

    def write(self, value: int, method: int, estimates: Estimates) -> None:
        with atomic_write(self._file(value, method), overwrite=True) as temporary:
            temporary.write_text(json.dumps(estimates))

    def read(self, value: int, method: int) -> Estimates:
        path = self._file(value, method)
        try:
            return [(float(mean), float(half)) for mean, half in json.loads(path.read_text())]
        except (OSError, TypeError, ValueError):
            raise ValueError(f"{path} is damaged; delete it to measure that point again") from None

    def _file(self, value: int, method: int) -> Path:
        return self.path / "points" / f"value{value}-method{method}.json"

    def _check_same(self, found: dict[str, Any], record: dict[str, Any]) -> None:
        if changed := [key for key in record | found if found.get(key) != record.get(key)]:
            raise ValueError(
                f"{self.path} holds results of a different sweep ({changed[0]} changed); "
                "choose another --out, or discard them with --overwrite"
            )
