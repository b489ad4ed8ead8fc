"""The flags of ``compare`` and ``solve``."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from irs_torch.channels.links import Channels
from irs_torch.experiments.evaluation import Conditions
from irs_torch.experiments.levels import Levels
from irs_torch.experiments.methods import Method
from irs_torch.experiments.plugins import Plugin, load_plugins
from irs_torch.experiments.sources import (
    DrawnSource,
    FileOptions,
    Files,
    FileSource,
    Source,
    holds_channels,
    listed,
)
from irs_torch.io.configs.surfaces import SurfaceKeys
from irs_torch.problems.arguments import check_streams
from irs_torch.solvers.base import Solver
from irs_torch.words import counted


@dataclass(frozen=True, kw_only=True)
class LinkFlags(FileOptions):
    """The flags about the link that ``solve``, ``compare`` and ``train`` all take.

    Args:
        streams: the number of data streams of each user, Ms. By default it is the smaller of the
            numbers of transmit and receive antennas.
        weights: how much each user's rate counts in the sum that is maximised. Give one number for
            each user, such as 1,2,1,1. By default they are the scenario's, or all 1.
        snr_db: transmit power over noise in dB; by default the scenario's, or 10 for a file.
        power_dbm: the transmit power in dBm. Give it with --noise-dbm, in place of --snr-db.
        noise_dbm: the noise power in dBm.
    """

    streams: int | None = None
    weights: str | None = None
    snr_db: float | None = None
    power_dbm: float | None = None
    noise_dbm: float | None = None

    @property
    def given_weights(self) -> list[float] | None:
        return None if self.weights is None else _numbers(self.weights)


@dataclass(frozen=True, kw_only=True)
class SharedFlags(LinkFlags):
    """The flags of ``solve`` and ``compare``.

    Args:
        plugin: Python files to run, whose classes --method and --surface may name as module:Class.
        iterations: how many iterations, or layers of a trained solver, to run. It applies to every
            method that iterates, lbfgs too. By default each method runs its own number.
        surface: ideal, lossy, a table of states in CSV, .mat or .npz, module:Class, or a YAML
            file whose model is lossy, connected, star, coupled or active. With a geometric
            scenario, star needs no file.
        bits: design for a surface with this many bits per element.
        seed: the seed of a scenario's channels, and of methods that draw random phases.
        device: cpu, cuda or cuda:N.
        overwrite: replace existing output.
        json: print JSON in place of the table.
    """

    iterations: int | None = None
    surface: str | None = None
    bits: int | None = None
    seed: int = 0
    device: str = "cpu"
    overwrite: bool = False
    json: bool = False
    plugin: list[str] | None = None

    @property
    def links(self) -> dict[str, str | None]:
        """The flags that say how to read a file."""
        return {name: value for name, value in self.file_options.items() if name != "max_gib"}

    @property
    def files(self) -> list[str]:
        """The inputs that these flags name, which no output may replace."""
        return [*filter(None, [self.surface]), *self.surface_keys.files, *(self.plugin or ())]

    @cached_property
    def surface_keys(self) -> SurfaceKeys:
        return SurfaceKeys.read(self.surface)

    def channel_files(self, file: Files | None, methods: Iterable[str] = ()) -> list[str]:
        """The files, and any that ended up in a list flag, as in ``--method ao a.npz``."""
        return [*listed(file or []), *filter(holds_channels, [*methods, *(self.plugin or ())])]

    def solver(self, method: str, iterations: int | None = None) -> Solver:
        return Method.named(method, method, {}).build(
            iterations=iterations or self.iterations,
            seed=self.seed,
            bits=self.bits,
            plugins=self._plugins,
        )

    @cached_property
    def _plugins(self) -> dict[str, Plugin]:
        return load_plugins(name for name in self.plugin or () if not holds_channels(name))

    def levels(self, usual_db: float) -> Levels:
        return Levels.from_flags(self.snr_db, self.power_dbm, self.noise_dbm, usual_db)

    def conditions(self, source: Source) -> Conditions:
        streams = check_streams(source.example, self.streams)
        weights = source.weights_for(self.given_weights)
        _ = self._plugins  # one of them may define the surface
        noise_dbm = self.noise_dbm
        scenario = source.scenario if isinstance(source, DrawnSource) else None
        if noise_dbm is None:
            noise_dbm = getattr(scenario, "noise_dbm", None)
        bare = Conditions(*self.levels(source.snr_db), streams, weights=weights)
        conditions = bare.on(self.surface_keys.placed_in(scenario), noise_dbm)
        if isinstance(source, FileSource):
            source.opened.check_surface(conditions.surface)
        return conditions

    def describe(self, source: Source, conditions: Conditions) -> str:
        streams, levels = check_streams(source.example, self.streams), conditions.levels
        setting = describe_setting(source.example, source.samples, streams, levels)
        if conditions.weights is not None:
            setting += ", weights " + ",".join(f"{weight:.3g}" for weight in conditions.weights)
        if self.surface:
            setting += f", surface {Path(self.surface).name}"
        if (share := self.surface_keys.transmit_share) < 1:
            setting += f", which leaves the transmitter {100 * share:g}% of the total power"
        return setting

    def naming_bits(self, text: str) -> str:
        return f"{text}, {self.bits}-bit" if self.bits else text


def describe_setting(channels: Channels, samples: int, streams: int, levels: Levels) -> str:
    inner = "".join(f"{axis} = {size}, " for axis, size in channels.inner_sizes.items())
    return (
        f"{counted(samples, 'channel')}, {inner}Mt = {channels.transmit_antennas}, "
        f"Mr = {channels.receive_antennas}, Mi = {channels.elements}, Ms = {streams}, "
        f"power/noise = {levels.snr_db:.4g} dB"
    )


def _numbers(text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise ValueError(f"--weights takes numbers such as 1,2,1,1; got {text!r:.40}") from None
