"""A scenario, a mix or a file as a `Source` from which training draws its batches."""

import hashlib
import math
from abc import abstractmethod
from collections.abc import Iterator
from typing import Any

from torch import Tensor

from irs_torch.channels.links import Channels
from irs_torch.channels.scenario import Scenario
from irs_torch.experiments.chunks import split_channels
from irs_torch.experiments.sources import DrawnSource, FileSource, Source
from irs_torch.io.versions import as_record
from irs_torch.numerics.randomness import random_stream
from irs_torch.training.sources import ChannelFile, Draw, ScenarioMix

Given = Scenario | ScenarioMix | ChannelFile


class Origin(Source):
    """A source with a part for ``"training"``, one for ``"validation"`` and one for the ``"test"``.

    Attributes:
        is_mixed: whether the sizes change from batch to batch.
    """

    is_mixed = False

    @property
    @abstractmethod
    def given(self) -> Given:
        """What the user named."""

    @abstractmethod
    def draw(self, part: str, index: int, size: int, seed: int) -> Draw:
        """That batch of the part. The seed is the batch's own."""

    def fading(self, size: int, draws: int, seed: int) -> Draw:
        """A batch in which each channel is that many draws of its fading."""
        raise ValueError(f"draws need a scenario, which knows its fading; {self.name} does not")

    def held(self, part: str) -> int | None:
        """The number of channels in the part; None if it has no end."""
        return None

    def draw_weights(self, channels: Channels, seed: int) -> Any:
        return self.weights

    def fingerprint(self) -> dict[str, Any]:
        """Plain values that change with the contents of the file that this was read from."""
        return {f"scenario's {name}": value for name, value in as_record(self.given).items()}


def origin_of(given: Given, seed: int, snr_db: float | None = None, name: str = "") -> Origin:
    """``snr_db`` replaces a scenario's own, and ``name`` is what the user called it."""
    if not isinstance(given, ChannelFile | ScenarioMix):
        fresh = _Fresh(name, given, 1, seed)
        fresh.snr_db = given.snr_db if snr_db is None else snr_db
        return fresh
    if snr_db is not None:
        raise ValueError("data.snr_db is for a scenario; a mix and a file have their own snr_db")
    return _Split(given, seed) if isinstance(given, ChannelFile) else _Mixed(given, seed)


class _Fresh(DrawnSource, Origin):
    @property
    def given(self) -> Scenario:
        return self.scenario

    def describe(self) -> list[str]:
        return [f"training on fresh channels from the scenario {self.name}"]

    def draw(self, part: str, index: int, size: int, seed: int) -> Draw:
        return Draw.at_snr(self.scenario.sample(size, seed), self.snr_db)

    def fading(self, size: int, draws: int, seed: int) -> Draw:
        return Draw.at_snr(self.scenario.sample_draws(size, draws, seed), self.snr_db)


class _Mixed(Origin):
    """As a fixed set of channels it is one small batch of the mix, at its first channel's power."""

    name, samples, is_mixed, draws_uncoupled_links = "the mix", 2, True, True

    def __init__(self, mix: ScenarioMix, seed: int) -> None:
        self._mix, first = mix, mix.draw(self.samples, seed)
        self.example, self.snr_db = first.channels, 10 * math.log10(first.power[0])

    @property
    def given(self) -> ScenarioMix:
        return self._mix

    def describe(self) -> list[str]:
        return ["training on fresh channels from the config's mix of settings"]

    def draw(self, part: str, index: int, size: int, seed: int) -> Draw:
        return self._mix.draw(size, seed)

    def draw_weights(self, channels: Channels, seed: int) -> Tensor | None:
        return self._mix.draw_weights(channels, seed)

    def _blocks(self, size: int) -> Iterator[Channels]:
        return split_channels(self.example, size)


class _Split(FileSource, Origin):
    def __init__(self, file: ChannelFile, seed: int) -> None:
        super().__init__(file.path, opened=file.opened)
        self._file, self.snr_db = file, file.snr_db
        self._parts = dict(zip(("training", "validation", "test"), file.parts(seed), strict=True))

    @property
    def given(self) -> ChannelFile:
        return self._file

    def describe(self) -> list[str]:
        sizes = "{} channels for training, {} for validation and {} for the test"
        parts = sizes.format(*map(len, self._parts.values()))
        return [*super().describe(), f"training on {self.name}: {parts}"]

    def draw(self, part: str, index: int, size: int, seed: int) -> Draw:
        indices = self._parts[part]
        if part != "training":
            return self._file.take(indices.split(size)[index])
        order = random_stream(seed, "samples").permutation(len(indices))
        return self._file.take(indices[order[:size]])

    def held(self, part: str) -> int:
        return len(self._parts[part])

    def fingerprint(self) -> dict[str, Any]:
        digest = hashlib.sha256()
        for link in self.channels:
            digest.update(str(list(link.shape)).encode())
            digest.update(link.contiguous().numpy(force=True).data)
        return {"channel file": digest.hexdigest(), "kind of channels": self.channels.kind}
