"""The flags that ``irs-torch train`` shares with ``compare``, and the keys that they set."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

from irs_torch.channels.rician import RicianScenario
from irs_torch.experiments.options import DATA_KEYS, LinkOptions
from irs_torch.experiments.sources import FileOptions
from irs_torch.io.channels.matching.names import flag
from irs_torch.training.config import SOURCES, DataConfig
from irs_torch.training.recipes import TEST_SHARE
from irs_torch.training.sources import ChannelFile


@dataclass(frozen=True, kw_only=True)
class ShortFlags(LinkOptions):
    """The short flags of ``train``, each of which replaces a key of the config.

    Args:
        scenario: a shipped name or a YAML file, in place of a channel file.
        iterations: K, the number of layers to train, each of which is one iteration of the solver.
            By default it is the config's number, or as many as are shipped.
        draws: train for one θ that serves this many draws of a scenario's fading.
    """

    scenario: str | None = None
    iterations: int | None = None
    draws: int | None = None

    def laid_over(self, data: DataConfig, files: list[str], given: Collection[str]) -> DataConfig:
        """``given`` holds the names of all the flags on the command line."""
        options = replace(self, weights=self.given_weights)
        keys = {key: getattr(options, name) for name, key in DATA_KEYS.items()}
        keys["draws"] = self.draws
        data = replace(self._with_source(data, files, given), **_without_none(keys))
        snr_db, plain = self._snr_db(), FileOptions().file_options
        reading = {name: value for name, value in self.file_options.items() if value != plain[name]}
        if data.file:
            return replace(
                data, file=replace(data.file, **reading, **_without_none({"snr_db": snr_db}))
            )
        if reading:
            raise ValueError(
                f"{flag(next(iter(reading)))} describes a channel file; give one first"
            )
        if snr_db is not None and data.mix:
            raise ValueError("a mix has a range of SNRs; set it with --data.mix.snr_db [LOW,HIGH]")
        return data if snr_db is None else replace(data, snr_db=snr_db)

    def _with_source(
        self, data: DataConfig, files: list[str], given: Collection[str]
    ) -> DataConfig:
        """A source that a flag names replaces the config's, of whatever sort that is."""
        flagged = {name.split(".")[1] for name in given if name.startswith("data.")}
        named = {key for key in SOURCES if key in flagged and getattr(data, key)}
        if self.scenario is not None:
            data, named = replace(data, scenario=self.scenario), named | {"scenario"}
        if files:
            path = files[0] if len(files) == 1 else files
            snr_db = RicianScenario.snr_db if data.snr_db is None else data.snr_db
            file = data.file or ChannelFile(path, snr_db, test_share=TEST_SHARE)
            data, named = (
                replace(data, file=replace(file, path=path), snr_db=None),
                named | {"file"},
            )
        if len(named) > 1:
            raise ValueError(f"the flags name a {' and a '.join(sorted(named))}; give only one")
        unused: dict[str, Any] = dict.fromkeys(set(SOURCES) - named)
        return replace(data, **unused) if named else data

    def _snr_db(self) -> float | None:
        levels = self.levels(0)
        return self.snr_db if self.power_dbm is None else round(levels.snr_db, 9)


def _without_none(values: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value is not None}
