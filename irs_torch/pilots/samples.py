"""The channels that a prior or patterns are learned from, read a few links at a time."""

import math
from collections.abc import Iterator

import torch
from torch import Tensor

from irs_torch.channels.links import Channels, as_channels
from irs_torch.channels.scenario import Scenario
from irs_torch.numerics.randomness import derive_seed, random_stream
from irs_torch.pilots.observations import CHUNK_ENTRIES

LINKS = 24_000
"""The most links that are learned from."""
_DRAWN_ENTRIES = 2**25
_FEWEST_DRAWN = 2_000


def training_channels(source: Channels | Scenario, seed: int) -> Channels:
    """Checked channels. A scenario's come from a stream that no seed of ``sample`` leads to."""
    if not isinstance(source, Scenario):
        return as_channels(source).map(Tensor.detach)
    seed = derive_seed(seed, "learning from pilots")
    one = source.sample(1, seed)
    wanted = max(_FEWEST_DRAWN, LINKS // one.inner_count)
    return source.sample(max(1, min(wanted, _DRAWN_ENTRIES // one.entries)), seed)


class LinkSamples:
    """Each user or subcarrier of each channel, as one sample of a narrowband link.

    A link's table has 1 + Mi rows: the direct link, then each element's matrix, each flattened.
    Tables are far larger than the two hops, so they are made only when asked for.
    """

    def __init__(self, channels: Channels, seed: int = 0) -> None:
        self.shape = (*channels.batch_shape, *channels.inner_sizes.values()) or (1,)
        self.elements, self.like = channels.elements, channels.direct
        self.antennas = channels.receive_antennas, channels.transmit_antennas
        alone = channels.apart()
        self._links = type(alone)._make(
            link.expand(*self.shape, *link.shape[-len(axes) :])
            for link, axes in zip(alone, alone.layouts, strict=True)
        )
        count = math.prod(self.shape)
        chosen = random_stream(seed, "links").choice(count, min(count, LINKS), replace=False)
        # In order, so that the links of one channel stay on one side of a split.
        self.places = torch.from_numpy(chosen).sort().values.to(self.like.device)

    def __len__(self) -> int:
        return len(self.places)

    @property
    def table_shape(self) -> tuple[int, int]:
        return 1 + self.elements, math.prod(self.antennas)

    def channels(self, index: Tensor) -> Channels:
        where = torch.unravel_index(self.places[index], self.shape)
        return self._links.map(lambda link: link[where])

    def tables(self, index: Tensor) -> Tensor:
        """``[len(index), 1 + Mi, Mr · Mt]``."""
        return as_tables(self.channels(index))

    def in_parts(self, index: Tensor) -> Iterator[Tensor]:
        for part in index.split(max(1, CHUNK_ENTRIES // 4 // math.prod(self.table_shape))):
            yield self.tables(part)

    def everything(self) -> Tensor:
        return torch.arange(len(self), device=self.places.device)


def as_tables(channels: Channels) -> Tensor:
    """The tables of narrowband channels whose links all have the whole batch."""
    links = channels.cascaded()
    return torch.cat([links.direct.unsqueeze(-3), links.cascade], -3).flatten(-2)
