"""Where an experiment's channels come from: a scenario or a file."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any

from irs_torch.channels.links import NO_WIDEBAND_USERS, Channels
from irs_torch.channels.multi_user import check_user_weights
from irs_torch.channels.rician import RicianScenario
from irs_torch.channels.scenario import Scenario
from irs_torch.checks import check_count
from irs_torch.experiments.chunks import block_size, draw_chunks, split_channels
from irs_torch.io.channel_files import Reading, read_channels
from irs_torch.io.scenarios import load_scenario

DEFAULT_SAMPLES = 200


class Source(ABC):
    """A fixed set of channels, which is the same each time it is gone through.

    Attributes:
        example: channels of its kind and sizes.
        snr_db: the P/σ² to use unless told otherwise.
        weights: of the users' rates, likewise.
    """

    name: str
    samples: int
    example: Channels
    snr_db: float
    weights: tuple[float, ...] | None = None

    def weights_for(self, given: Any) -> tuple[float, ...] | None:
        """The weights that a user gave, checked, or else the source's own."""
        if given is None:
            return self.weights
        if (users := self.example.inner_sizes.get("U")) is None:
            reason = NO_WIDEBAND_USERS if self.example.inner_sizes else "leave them out"
            raise ValueError(f"weights are for several users, but {self.name} has one; {reason}")
        return check_user_weights(given, users)

    def blocks(self, at_least: int = 1) -> Iterator[Channels]:
        """All the channels, in blocks of bounded memory that do not depend on any method."""
        return self._blocks(min(block_size(self.example), math.ceil(self.samples / at_least)))

    @abstractmethod
    def _blocks(self, size: int) -> Iterator[Channels]: ...


class DrawnSource(Source):
    """``scenario.sample(samples, seed)``, never held whole."""

    def __init__(self, name: str, scenario: Scenario, samples: int, seed: int) -> None:
        self.name, self.scenario, self.samples, self.seed = name, scenario, samples, seed
        self.example, self.snr_db = scenario.sample(1, seed), scenario.snr_db
        self.weights = scenario.weights

    def _blocks(self, size: int) -> Iterator[Channels]:
        return draw_chunks(self.scenario, self.samples, self.seed, size)


class FileSource(Source):
    """A file's channels, or the first ``samples``. The options are those of ``read_channels``."""

    def __init__(self, file: str, samples: int | None = None, **options: Any) -> None:
        channels, self.reading = read_batch(file, **options)
        held = math.prod(channels.batch_shape)
        if samples is not None and samples > held:
            raise ValueError(f"--samples must be at most {held}, the number of channels in {file}")
        self.example = self.channels = (
            channels if samples is None else channels.select(slice(samples))
        )
        self.name, self.samples, self.snr_db = file, samples or held, RicianScenario.snr_db

    def _blocks(self, size: int) -> Iterator[Channels]:
        return split_channels(self.channels, size)


def open_source(
    file: str | None = None,
    scenario: str | None = None,
    *,
    samples: int | None = None,
    seed: int = 0,
    **options: Any,
) -> Source:
    """The file, read with ``options``, or else the scenario, which is ``paper`` by default."""
    if samples is not None:
        check_count("--samples", samples)
    if file is not None:
        if scenario is not None:
            raise ValueError("give a channel file or --scenario, not both")
        return FileSource(file, samples, **options)
    if any(value for name, value in options.items() if name != "max_gib"):
        raise ValueError("the link flags and --batch-axis describe a file; give one first")
    name = scenario or "paper"
    return DrawnSource(name, load_scenario(name), samples or DEFAULT_SAMPLES, seed)


def read_batch(file: str, **options: Any) -> tuple[Channels, Reading]:
    """As ``read_channels``, for an experiment, which has nothing to report on an empty batch."""
    channels, reading = read_channels(file, **options)
    if 0 in channels.batch_shape:
        raise ValueError(f"{file} holds no channels: its batch is empty")
    return channels, reading
