"""The flags of ``compare`` and ``solve``."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from irs_torch.channels.links import Channels
from irs_torch.experiments.conditions import Conditions
from irs_torch.experiments.levels import Levels
from irs_torch.experiments.methods import Method
from irs_torch.experiments.options import Options
from irs_torch.experiments.plugins import Plugin, load_plugins
from irs_torch.experiments.setting import Setting
from irs_torch.experiments.sources import (
    Files,
    Source,
    holds_channels,
    listed,
    open_source,
)
from irs_torch.problems.arguments import check_streams
from irs_torch.solvers.base import Solver
from irs_torch.words import counted


@dataclass(frozen=True, kw_only=True)
class SharedFlags(Options):
    """The flags of ``solve`` and ``compare``.

    Args:
        plugin: Python files to run, whose classes --method, --surface and --objective may name as
            module:Class.
        device: cpu, cuda or cuda:N.
        overwrite: replace existing output.
        json: print JSON in place of the table.
    """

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
        aim = self.objective_keys
        named = filter(None, [self.surface, aim and aim.origin and str(aim.origin)])
        return [*named, *self.surface_keys.files, *(self.plugin or ())]

    def channel_files(self, file: Files | None, methods: Iterable[str] = ()) -> list[str]:
        """The files, and any that ended up in a list flag, as in ``--method ao a.npz``."""
        return [*listed(file or []), *filter(holds_channels, [*methods, *(self.plugin or ())])]

    def solver(self, method: str, iterations: int | None = None) -> Solver:
        return self.build(Method.named(method, method, {}), self._plugins, iterations)

    @cached_property
    def _plugins(self) -> dict[str, Plugin]:
        return load_plugins(name for name in self.plugin or () if not holds_channels(name))

    def source(self, files: list[str], scenario: str | None, samples: int | None) -> Source:
        return open_source(files, scenario, samples=samples, seed=self.seed, **self.file_options)

    def setting(self, source: Source) -> Setting:
        _ = self._plugins  # one of them may define the surface
        setting = Setting.of(self, source)
        self.keywords.update(setting.options.keywords)  # the limits now know the antennas
        return setting

    def conditions(self, source: Source) -> Conditions:
        return self.setting(source).conditions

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

    def naming_further(self, text: str) -> str:
        """The text, followed by the estimation error and the keywords that were given."""
        words = {"nmse_db": "NMSE = {:g} dB", "delta": "delta = {:g}"}
        given = self.recorded.items()
        return ", ".join([text, *(words.get(key, key + " = {}").format(x) for key, x in given)])

    def naming_bits(self, text: str) -> str:
        return f"{text}, {self.bits}-bit" if self.bits else text


def describe_setting(channels: Channels, samples: int, streams: int, levels: Levels) -> str:
    inner = "".join(f"{axis} = {size}, " for axis, size in channels.inner_sizes.items())
    return (
        f"{counted(samples, 'channel')}, {inner}Mt = {channels.transmit_antennas}, "
        f"Mr = {channels.receive_antennas}, Mi = {channels.elements}, Ms = {streams}, "
        f"power/noise = {levels.snr_db:.4g} dB"
    )
