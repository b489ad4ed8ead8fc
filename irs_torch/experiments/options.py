"""What a user may ask of a link. Each option is declared here, once, for every command.

A field and its line in the docstring make a flag, its help, and its row in the reference. A field
of `Options` whose default is ``keyword(check)`` needs nothing more. It is also a parameter of
sweeps and a key of training, is recorded with the results, and reaches each call of a solver.
"""

import inspect
import re
from collections.abc import Callable, Mapping
from dataclasses import Field, dataclass, field, fields, replace
from functools import cached_property
from typing import Any, Self, TypeVar, get_args

from irs_torch.channels.estimation import relative_error
from irs_torch.checks import check_number
from irs_torch.experiments.levels import LEVEL_KEYS, Levels
from irs_torch.experiments.methods import Method
from irs_torch.experiments.plugins import Plugin
from irs_torch.io.channels.matching.names import flag
from irs_torch.io.channels.options import FileOptions
from irs_torch.io.configs.limits import LimitKeys, check_limits
from irs_torch.io.configs.objectives import ObjectiveKeys
from irs_torch.io.configs.surfaces import SurfaceKeys
from irs_torch.io.configs.values import naming
from irs_torch.newer import newer_field
from irs_torch.solvers.base import Solver

Config = TypeVar("Config", bound=type)

_PLAIN = str | int | list[Any] | dict[str, Any] | None
ERROR_KEYS = ("delta", "nmse_db")
DATA_KEYS = {"streams": "streams", "weights": "weights", "nmse_db": "estimation_nmse_db"}
"""The options that a training config keeps under ``data``, with their names there."""


def keyword(check: Callable[[str, Any], Any], contents: str = "newer training key") -> Any:
    """The default of an option that, if given, reaches the solver as ``check(name, value)``.

    Args:
        contents: the entry of ``INTRODUCED_IN`` that gives the version of a file which has it.
    """
    return field(default=None, metadata={"check": check, "contents": contents})


@dataclass(frozen=True, kw_only=True)
class LinkOptions(FileOptions):
    """The options that are short flags of ``train`` too, since its config keeps them deeper.

    Args:
        streams: the number of data streams of each user, Ms. By default it is the smaller of the
            numbers of transmit and receive antennas.
        weights: how much each user's rate counts in the sum that is maximised. Give one number for
            each user, such as 1,2,1,1. By default they are the scenario's, or all 1.
        snr_db: transmit power over noise in dB; by default the scenario's, or 10 for a file.
        power_dbm: the transmit power in dBm. Give it with the noise in dBm, in place of the ratio.
        noise_dbm: the noise power in dBm.
        nmse_db: design on estimates whose error in each link has this power in dB relative to the
            link, and score on the true channels.
    """

    streams: int | None = None
    weights: str | list[float] | None = None
    snr_db: float | None = None
    power_dbm: float | None = None
    noise_dbm: float | None = None
    nmse_db: float | None = None

    def spelled(self, name: str) -> str:
        """An option as the user typed it, for a message."""
        return flag(name)

    @property
    def given_weights(self) -> list[float] | None:
        if not isinstance(text := self.weights, str):
            return text
        try:
            return [float(part) for part in text.split(",")]
        except ValueError:
            raise ValueError(f"--weights takes numbers such as 1,2,1,1; got {text!r:.40}") from None

    def levels(self, usual_db: float) -> Levels:
        return Levels.from_named({self.spelled(k): getattr(self, k) for k in LEVEL_KEYS}, usual_db)


@dataclass(frozen=True, kw_only=True)
class Options(LinkOptions):
    """A link as it was written down. `Setting.of` works out what that means for a source.

    Args:
        iterations: how many iterations, or layers of a trained solver, to run. It applies to every
            method that iterates, lbfgs too. By default each method runs its own number.
        surface: ideal, lossy, a table of states in CSV, .mat or .npz, module:Class, or a YAML
            file whose model is lossy, connected, star, coupled, active, dispersive or varactor.
            With a geometric scenario, star needs no file.
        bits: design for a surface with this many bits per element.
        seed: the seed of a scenario's channels, and of methods that draw random phases.
        delta: the size δ of an estimation error as in the paper's equation (19), in place of
            its power in dB.
        objective: what to design for, in place of the sum rate: min-rate, proportional-fair,
            module:function, or keys such as '{name: least-power, rates: 2}', which may be in a
            YAML file. Secrecy and energy-efficiency take keys too.
        limits: give each transmitter its own share of the power. Write per-antenna; a number of
            equal transmitters, such as 2; or each antenna's transmitter, such as 0,0,0,1. The
            shares are equal unless you add them, as in '{groups: 2, shares: [0.7, 0.3]}'.
    """

    iterations: int | None = None
    surface: str | Any = None
    bits: int | None = None
    seed: int = 0
    delta: float | None = None
    objective: str | Any = None
    limits: str | Any = keyword(check_limits, "power limits")  # noqa: RUF009

    @cached_property
    def objective_keys(self) -> ObjectiveKeys | None:
        """None for the sum rate. `Setting` builds the objective, since it may hold a level."""
        keys = ObjectiveKeys.read(self.objective)
        return None if keys.is_sum_rate else keys

    @cached_property
    def surface_keys(self) -> SurfaceKeys:
        return SurfaceKeys.read(self.surface)

    @property
    def error(self) -> dict[str, float]:
        """The size of the estimation error, as a keyword; empty if there is none."""
        given = self._given(*ERROR_KEYS)
        if error := {name: check_number(self.spelled(name), x) for name, x in given.items()}:
            relative_error(1, **error)
        return error

    @cached_property
    def keywords(self) -> dict[str, Any]:
        """The further keywords of a solver's call, checked."""
        given = self._given(*KEYWORDS).items()
        return {name: KEYWORDS[name].metadata["check"](self.spelled(name), x) for name, x in given}

    def with_antennas(self, antennas: int) -> Self:
        """These options with their limits worked out, as a solver's call needs them."""
        if not isinstance(keys := self.keywords.get("limits"), LimitKeys):
            return self
        with naming(self.spelled("limits")):
            return replace(self, limits=keys.build(antennas))

    @property
    def recorded(self) -> dict[str, Any]:
        """What the settings of a result hold only if it was given."""
        aim = {"objective": str(self.objective_keys)} if self.objective_keys else {}
        return self.error | self.recorded_keywords | aim

    @property
    def recorded_keywords(self) -> dict[str, Any]:
        given = self._given(*self.keywords)
        return given | ({"limits": LimitKeys.read(self.limits).record} if "limits" in given else {})

    def build(
        self, method: Method, plugins: Mapping[str, Plugin] | None, iterations: int | None = None
    ) -> Solver:
        """The method's solver. Its own options win over these."""
        depth = iterations or self.iterations
        return method.build(iterations=depth, seed=self.seed, bits=self.bits, plugins=plugins)

    def _given(self, *names: str) -> dict[str, Any]:
        return {name: value for name in names if (value := getattr(self, name)) is not None}


class Keys(Options):
    """Options that come from a config, so that messages do not call them flags."""

    def spelled(self, name: str) -> str:
        return name

    @classmethod
    def of_training(cls, config: Mapping[str, Any]) -> "Keys":
        """From the plain values of a training config, any of which may be missing."""
        data, file = config["data"], config["data"].get("file") or {}
        given: dict[str, Any] = {name: data.get(key) for name, key in DATA_KEYS.items()}
        given |= {name: config.get(name) for name in ("surface", "bits", "objective", *KEYWORDS)}
        given |= {name: file[name] for name in FileOptions().file_options if name in file}
        return cls(**given, snr_db=file.get("snr_db", data.get("snr_db")))


@dataclass(frozen=True, kw_only=True)
class PilotOptions:
    """How a method comes to know the channels from simulated pilots.

    Args:
        pilots: design on what this many pilots show, and score on the true channels. Each antenna
            of each user sends one for each pattern.
        pilot_snr_db: the power of one antenna's pilots over the noise; by default the link's P/σ².
        estimator: what turns the pilots into channels: ls, lmmse, mixture or a saved estimator's
            file. With power or sample-mean, each pilot gives only its received power.
        meter_noise_db: for those two, the standard deviation of the error in each power.
        patterns: the surface's settings while the pilots are sent: random, dft or learned.
        hedge: adjust each design to allow for the uncertainty of the estimate.
    """

    pilots: int | None = None
    pilot_snr_db: float | None = None
    estimator: str = "ls"
    patterns: str = "random"
    hedge: bool = False
    meter_noise_db: float | None = None


KEYWORDS: dict[str, Field[Any]] = {
    key.name: key for key in fields(Options) if key.metadata.get("check")
}


def with_keywords(config: Config) -> Config:
    """Give a config's class a key for each keyword. One that is not given is never written."""
    for name, key in KEYWORDS.items():
        # Given `Any`, the parser of flags would import a class that the value names.
        is_open = Any in get_args(key.type)
        config.__annotations__[name] = _PLAIN if is_open else key.type
        setattr(config, name, newer_field(None, key.metadata["contents"], kw_only=True))
        lines = re.findall(rf"\n {{4}}{name}: .*(?:\n {{8}}.*)*", inspect.getdoc(Options) or "")
        config.__doc__ = "".join([inspect.getdoc(config) or "", *lines])
    return config
