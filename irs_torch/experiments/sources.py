"""Where an experiment's channels come from: a scenario or a file."""

import hashlib
import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from copy import copy
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
import torch

from irs_torch.channels.links import Channels
from irs_torch.channels.multi_user import check_user_weights
from irs_torch.channels.rician import RicianScenario
from irs_torch.channels.scenario import Scenario
from irs_torch.checks import check_count
from irs_torch.experiments.chunks import block_size, draw_chunks, split_channels
from irs_torch.io.channels.files import OpenedChannels, open_channels
from irs_torch.io.channels.matching.names import flag
from irs_torch.io.channels.options import FileOptions as FileOptions
from irs_torch.io.checkpoints.files import read_checkpoint
from irs_torch.io.configs.scenarios import load_scenario
from irs_torch.io.guards import FileError
from irs_torch.surfaces.base import Surface

DEFAULT_SAMPLES = 200
_ARRAY_SUFFIXES = (".mat", ".npz", ".npy", ".pt", ".pth", ".h5", ".hdf5")

Files = Sequence[str] | str


class Source(ABC):
    """A fixed set of channels, which is the same each time it is gone through.

    Attributes:
        example: channels of its kind and sizes.
        snr_db: the P/σ² to use unless told otherwise.
        weights: the weights of the users' rates, unless others are given.
        scenario: the one that draws the channels, if one does.
        opened: the channel file that holds them, if one does.
    """

    name: str
    samples: int
    example: Channels
    snr_db: float
    weights: tuple[float, ...] | None = None
    scenario: Scenario | None = None
    opened: OpenedChannels | None = None
    _without_users = "leave them out"

    @property
    def noise_dbm(self) -> float | None:
        return getattr(self.scenario, "noise_dbm", None)

    def describe(self) -> list[str]:
        """How the channels were read, for the user to check."""
        return self.opened.reading.describe() if self.opened else []

    @property
    def record(self) -> dict[str, Any]:
        """Where the channels came from, for a solution's settings."""
        return {"scenario": self.name}

    def weights_for(self, given: Any) -> tuple[float, ...] | None:
        """The weights that a user gave, checked, or else the source's own."""
        if given is None:
            return self.weights
        if not self.example.has_users:
            reason = self._without_users
            raise ValueError(f"weights are for several users, but {self.name} has one; {reason}")
        return check_user_weights(given, self.example.user_count)

    def for_surface(self, surface: Surface) -> Self:
        """The channels that this surface has. See ``Scenario.for_surface``."""
        return self

    def blocks(self, at_least: int = 1, group: int = 1) -> Iterator[Channels]:
        """All the channels, in blocks of bounded memory that do not depend on any method."""
        return self._blocks(
            min(block_size(self.example, group), math.ceil(self.samples / at_least))
        )

    def whole(self) -> Channels:
        """All the channels at once."""
        return next(self._blocks(self.samples))

    def to_search(self, most: int) -> tuple[Channels, str]:
        """Channels to search constants on, and words for them, however many are solved."""
        channels = self.opened.channels if self.opened else self.whole()
        count = min(most, held := math.prod(channels.batch_shape))
        spread = torch.arange(count) * held // count
        return channels.select(spread), f"{count} of the file's own channels"

    def unseen(self) -> Channels | Scenario:
        """What to learn from: the scenario's own stream, or the file after the tested channels."""
        if self.scenario is not None:
            return self.scenario
        channels = self.opened.channels if self.opened else self.whole()
        if (held := math.prod(channels.batch_shape)) == self.samples:
            raise ValueError(
                f"it must learn on channels that are not tested; set `samples` under {held}, and "
                "the rest of the file will serve"
            )
        return channels.select(slice(self.samples, None))

    @abstractmethod
    def _blocks(self, size: int) -> Iterator[Channels]: ...


class DrawnSource(Source):
    """``scenario.sample(samples, seed)``, never held whole."""

    scenario: Scenario

    def __init__(self, name: str, scenario: Scenario, samples: int, seed: int) -> None:
        self.name, self.scenario, self.samples, self.seed = name, scenario, samples, seed
        self.snr_db, self.weights = scenario.snr_db, scenario.weights

    @cached_property
    def example(self) -> Channels:  # type: ignore[override]
        return self.scenario.sample(1, self.seed)

    def for_surface(self, surface: Surface | None) -> Self:
        other = copy(self)
        other.scenario = self.scenario.for_surface(surface)
        vars(other).pop("example", None)
        return other

    def to_search(self, most: int) -> tuple[Channels, str]:
        return self.scenario.sample(most, self.seed + 1), f"{most} other channels of the scenario"

    def _blocks(self, size: int) -> Iterator[Channels]:
        return draw_chunks(self.scenario, self.samples, self.seed, size)


class FileSource(Source):
    """The channels of one or several files, or the first ``samples``. See `FileOptions`."""

    opened: OpenedChannels
    _without_users = (
        "leave them out. If an axis of the file does hold users, name that axis `user` in the "
        "direct link and the link from the surface, as in Hd:user,tx,batch"
    )

    def __init__(
        self,
        file: Files,
        samples: int | None = None,
        *,
        opened: OpenedChannels | None = None,
        **options: Any,
    ) -> None:
        self.files, self.opened = listed(file), opened or _open_batch(file, **options)
        channels, self.reading, name = *self.opened[:2], " + ".join(self.files)
        held = math.prod(channels.batch_shape)
        if samples is not None and samples > held:
            raise ValueError(f"--samples must be at most {held}, the number of channels in {name}")
        self.example = self.channels = (
            channels if samples is None else channels.select(slice(samples))
        )
        self.name, self.samples, self.snr_db = name, samples or held, RicianScenario.snr_db

    @property
    def record(self) -> dict[str, Any]:
        return {"file": self.name, **self.reading.links}

    def whole(self) -> Channels:
        return self.channels

    @cached_property
    def digest(self) -> str:
        """A hash of the channels as they were read."""
        return digest_of(self.channels)

    def _blocks(self, size: int) -> Iterator[Channels]:
        return split_channels(self.channels, size)


def open_source(
    file: Files | None = None,
    scenario: str | None = None,
    *,
    samples: int | None = None,
    seed: int = 0,
    **options: Any,
) -> Source:
    """The file, read with ``options``, or else the scenario, which is ``paper`` by default."""
    if samples is not None:
        check_count("--samples", samples)
    if file is not None and listed(file):
        if scenario is not None:
            raise ValueError("give a channel file or --scenario, not both")
        return FileSource(file, samples, **options)
    if given := [name for name, value in options.items() if value and name != "max_gib"]:
        raise ValueError(f"flags such as {flag(given[0])} describe a file; give one first")
    name = scenario or "paper"
    return DrawnSource(name, load_scenario(name), samples or DEFAULT_SAMPLES, seed)


def digest_of(channels: Channels) -> str:
    digest = hashlib.sha256(channels.kind.encode())
    for link in channels:
        digest.update(f"{list(link.shape)} {link.dtype}".encode())
        digest.update(np.ascontiguousarray(link.numpy(force=True)).data)
    return digest.hexdigest()


def holds_channels(name: str) -> bool:
    """Whether the name has the suffix of a channel file, and is not that of a trained solver."""
    if Path(name).suffix.lower() not in _ARRAY_SUFFIXES:
        return False
    try:
        read_checkpoint(name)
    except FileError:
        return True
    return False


def listed(file: Files) -> list[str]:
    return list(map(str, file)) if isinstance(file, list | tuple) else [str(file)]


def _open_batch(file: Files, **options: Any) -> OpenedChannels:
    opened = open_channels(file, **options)
    if 0 in opened.channels.batch_shape:
        raise ValueError(f"{opened.variables.path} holds no channels: its batch is empty")
    return opened
