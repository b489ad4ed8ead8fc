"""What a channel file records beside its links: frequencies, delays, users, and its level."""

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

from irs_torch.io.array_files import read_settings, written_kind
from irs_torch.io.readers.variables import Variable, Variables, plain_name

_FREQUENCIES = r"(subcarrier)?freq(s|uency|uencies)?(hz|ghz)?|subcarriers"
_DELAYS = r"(taus?|delays?|toa).*|.*(tau|delays?)"
_USERS = r"k|u|(n|nb|no|num|number)?(of)?(users?|ues?)(num|count)?"
_WEIGHTS = r"(user)?weights?|omega"
_COUNTS = re.compile(r"(?i)(.*\.)?(n|nb|num|numbers?|counts?|sizes?|index|idx)\.[^.]*")
_POWER = r"((tx|transmit)?power|pt|ptx|pmax)(?P<unit>dbm|dbw?|w|)"
_NOISE = r"(noise(power|var|variance)?|sigma2|n0|pn)(?P<unit>dbm|dbw?|w|)"
_SNR = r"snr(?P<unit>db|lin|linear|)"
_RESULT = re.compile(
    r"(?i).*(beamform|precod|combiner).*|(.*\.)?((opt|best|init|sum|avg|mean)_?)?"
    r"(w|theta|phi|phases?|rates?|se|wsr|capacity|sinr|n?mse|ber|obj|time|iters?)(opt)?(\d|_[^.]*)?"
)
_SETTINGS = r"(snr|noise|sigma|power).*|.*(pos|positions?|loc|locations?|angles?|idx|index|seed)"


class Level(NamedTuple):
    """A recorded ratio of power to noise.

    Attributes:
        source: the variables and their values.
        snr_db: the ratio in dB. An SNR without a unit has two, since it may be in dB or linear.
        flags: the command's flags that would give the first of those.
    """

    source: str
    snr_db: tuple[float, ...]
    flags: str


def is_result(name: str) -> bool:
    """Whether the name is that of a design or its score, such as w_all, theta or rates."""
    return _RESULT.fullmatch(name) is not None


def is_setting(name: str) -> bool:
    """Whether the name is that of a count, a level, a place or the like."""
    pattern = "|".join([_FREQUENCIES, _DELAYS, _USERS, _WEIGHTS, _POWER, _SETTINGS])
    return bool(re.fullmatch(pattern, plain_name(name)) or _COUNTS.fullmatch(name))


def recorded_frequencies(variables: Variables) -> Variable | None:
    return next((it for it in _real(_FREQUENCIES, variables) if it.array.size > 1), None)


def recorded_delays(variables: Variables, paths: int) -> Variable | None:
    return next((it for it in _real(_DELAYS, variables) if it.array.shape[-1:] == (paths,)), None)


def recorded_users(variables: Variables, users: int) -> str | None:
    """A sign that the file is about that many users: their number, or a weight for each."""
    counts = [it for it in _real(_USERS, variables) if it.array.ravel().tolist() == [users]]
    signs = [*(f"{it.name} = {users}" for it in counts), *map(str, _weights(variables, users))]
    return " and ".join(signs) if signs and users > 1 else None


def weights_remark(variables: Variables, users: int) -> str | None:
    for found in _weights(variables, users):
        values = ",".join(f"{value:.6g}" for value in found.array.flat)
        return f"If {found.name} holds the users' weights, add --weights {values} when solving."
    return None


def _weights(variables: Variables, users: int) -> list[Variable]:
    return [it for it in _real(_WEIGHTS, variables) if it.array.squeeze().shape == (users,)]


def _real(pattern: str, variables: Variables) -> list[Variable]:
    arrays = variables.arrays.values()
    return [it for it in arrays if re.fullmatch(pattern, plain_name(it.name)) and not it.is_complex]


def recorded_levels(variables: Variables) -> Iterator[Level]:
    numbers = {
        name: float(found.array.item())
        for name, found in variables.arrays.items()
        if found.array.size == 1 and not found.is_complex and not _COUNTS.fullmatch(name)
    }
    if written_kind(variables):
        with suppress(KeyError, ValueError, AttributeError):
            settings = read_settings(variables).items()
            numbers = {name: value for name, value in settings if type(value) in (int, float)}
    snr, power, noise = (_find(pattern, numbers) for pattern in (_SNR, _POWER, _NOISE))
    if snr:
        source, value, unit = snr
        as_linear = [10 * math.log10(value)] if unit != "db" and value > 0 else []
        as_db = [value] if unit in ("db", "") else []
        if meanings := as_db + as_linear:
            yield Level(source, tuple(meanings), f"--snr-db {meanings[0]:.6g}")
    if power and noise and math.isfinite((sent := _dbm(*power[1:])) - (heard := _dbm(*noise[1:]))):
        flags = f"--power-dbm {sent:.6g} --noise-dbm {heard:.6g}"
        yield Level(f"{power[0]} and {noise[0]}", (sent - heard,), flags)


def _find(pattern: str, numbers: dict[str, float]) -> tuple[str, float, str] | None:
    for name, value in numbers.items():
        if (match := re.fullmatch(pattern, plain_name(name))) and math.isfinite(value):
            return f"{name} = {value:.4g}", value, match["unit"]
    return None


def _dbm(value: float, unit: str) -> float:
    """A level in dBm. One without a unit is taken to be in watts."""
    if unit.startswith("db"):
        return value + 30 * (unit != "dbm")
    return 10 * math.log10(value) + 30 if value > 0 else math.nan
