"""What every model of random channels shares."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from copy import copy
from dataclasses import Field
from itertools import product
from typing import Any, ClassVar, Self

import numpy as np
import torch
from torch import Tensor

from irs_torch.channels.banded import Draws
from irs_torch.channels.links import Channels, complex_dtype
from irs_torch.checks import check_count, check_fits, check_number
from irs_torch.newer import newer_field
from irs_torch.numerics.randomness import random_stream, resolve_seed
from irs_torch.numerics.units import from_db

PerLink = float | tuple[float, float, float]
"""One value for all links, or one each for direct, to_irs and from_irs."""


class Scenario(ABC):
    """A frozen dataclass that draws channels. Its fields are the keys of a scenario file.

    Attributes:
        snr_db: the P/σ² at which the commands run it.
        weights: the weight of each user's rate; None for one user, or for weights of 1.
        same_direct: whether a seed gives the same users and direct links for any ``elements``.
    """

    __dataclass_fields__: ClassVar[dict[str, Field[Any]]]
    channel_class: ClassVar[type[Channels]] = Channels
    draws_uncoupled_links: ClassVar[bool] = True

    transmit_antennas: int
    receive_antennas: int
    elements: int
    snr_db: float
    weights: tuple[float, ...] | None = None
    same_direct: bool = False
    _pinned: float | None = None  # what stands for all scattering while the statistics are read

    def __post_init__(self) -> None:
        for name in ("transmit_antennas", "receive_antennas", "elements"):
            check_count(name, getattr(self, name))
        from_db(check_number("snr_db", self.snr_db), "snr_db")
        check_switch("same_direct", self.same_direct)

    @property
    def power(self) -> float:
        """``snr_db`` as a linear power, for a noise of 1."""
        return from_db(self.snr_db)

    @property
    def sides(self) -> tuple[int, ...] | None:
        """For each user, 0 in front of the surface and 1 behind; None if the model has no sides."""
        return None

    @property
    def serves_behind(self) -> bool:
        """Whether :meth:`for_surface` gave users behind the surface a link from it."""
        return False

    def for_surface(self, surface: object) -> Self:
        """The scenario from which to draw channels for that surface, and for no other.

        It differs only for a STAR surface with users behind it, who then get a link from it.
        """
        return self

    def sample(
        self,
        n: int,
        seed: int | None = None,
        dtype: torch.dtype = torch.complex64,
        device: torch.device | str | None = None,
        start: int = 0,
    ) -> Channels:
        """Draw ``n`` channels. A seed gives the same ones in every precision and on every device.

        Args:
            seed: any non-negative integer. By default one is drawn from PyTorch's generator.
            start: skip this many, so that a large set can be drawn in chunks.
        """
        n, start = check_count("n", n, minimum=0), check_count("start", start, minimum=0)
        seed, dtype = resolve_seed(seed), complex_dtype(dtype)
        shapes = self._shapes()
        entries = sum(map(math.prod, shapes))
        check_fits(f"{n:,} channels", n * entries * dtype.itemsize, "ask for fewer or smaller ones")
        self._check_drawable()
        links = [torch.empty(n, *shape, dtype=dtype, device=device) for shape in shapes]
        for size, stream, place, part in self._blocks(n, seed, start):
            for link, drawn in zip(links, self._draw(size, stream), strict=True):
                link[place] = drawn[part]
        return self.channel_class(*links)

    def sample_draws(
        self,
        n: int,
        draws: int,
        seed: int | None = None,
        dtype: torch.dtype = torch.complex64,
        device: torch.device | str | None = None,
        start: int = 0,
    ) -> Draws:
        """For each channel of :meth:`sample` with these arguments, other draws of its fading.

        They have its users, gains and lines of sight, and new scattering. So a θ that is designed
        from them can be scored on that channel. Fewer ``draws`` give the first of the same ones.
        """
        n, start = check_count("n", n, minimum=0), check_count("start", start, minimum=0)
        draws, seed, dtype = check_count("draws", draws), resolve_seed(seed), complex_dtype(dtype)
        size = draws * sum(map(math.prod, self._shapes())) * (n * dtype.itemsize + 4 * 16)
        check_fits(f"{draws:,} draws of {n:,} channels", size, "ask for fewer or smaller ones")
        # Every link is its mean plus a factor times its scattering, so two values tell both.
        means, ones = (
            self._pinned_at(x).sample(n, seed, torch.cdouble, "cpu", start) for x in (0, 1)
        )
        links = [torch.empty(n, draws, *x.shape[1:], dtype=dtype, device=device) for x in means]
        for link, sample in product(range(len(links)), range(n)):
            stream, mean = random_stream(seed, "fading", start + sample, link), means[link][sample]
            scattering = torch.from_numpy(self._scattering(link, draws, stream))
            links[link][sample] = mean + (ones[link][sample] - mean) * scattering
        return Draws(self.channel_class(*links))

    def _pinned_at(self, value: float) -> Self:
        scenario = copy(self)
        object.__setattr__(scenario, "_pinned", value)
        return scenario

    def _scattering(self, link: int, n: int, stream: np.random.Generator) -> np.ndarray:
        """``n`` samples of a link's scattering, whose entries have a variance of 1."""
        raise ValueError(f"{type(self).__name__} does not say what its fading is, so has no draws")

    def _scattered(self, link: int, n: int, stream: np.random.Generator) -> np.ndarray:
        """What :meth:`_draw` takes for the scattering."""
        drawn = self._scattering(link, n, stream)
        return drawn if self._pinned is None else np.full_like(drawn, self._pinned)

    def _check_drawable(self) -> None:
        """Drawing holds about four complex128 arrays of each link's size."""
        shapes = self._shapes()
        check_fits(
            f"drawing one channel, with links of shapes {', '.join(str(list(s)) for s in shapes)},",
            4 * 16 * sum(map(math.prod, shapes)),
            "use fewer antennas, elements, users or subcarriers",
        )

    def _blocks(
        self, n: int, seed: int, start: int
    ) -> Iterator[tuple[int, np.random.Generator, slice, slice]]:
        """For each block: its size and stream, where it goes in the result, and which part does."""
        # Fixed blocks, each with its own stream, make a channel independent of `n` and `start`.
        size = max(1, 2**16 // sum(map(math.prod, self._shapes())))
        if self.same_direct:  # every model draws its users and direct links before the hops
            size = max(1, min(16, 2**9 // math.prod(self._shapes()[0])))
        for first in range(start - start % size, start + n, size):
            low, high = max(first, start), min(first + size, start + n)
            place, part = slice(low - start, high - start), slice(low - first, high - first)
            yield size, random_stream(seed, "channels", first), place, part

    def _shapes(self) -> list[tuple[int, ...]]:
        """The shape of one sample of each link."""
        transmit, receive, elements = self.transmit_antennas, self.receive_antennas, self.elements
        return [(receive, transmit), (elements, transmit), (receive, elements)]

    @abstractmethod
    def _draw(self, n: int, stream: np.random.Generator) -> list[Tensor]:
        """``n`` samples of each link, in complex128."""


def newer_key(default: Any) -> Any:
    """A key of a scenario that came with format 4."""
    return newer_field(default, "newer scenario key", kw_only=True)


def check_switch(name: str, value: Any) -> None:
    if not isinstance(value, bool):
        raise ValueError(f"{name} must be true or false, got {value!r:.40}")


def each_link(name: str, value: PerLink) -> list[float]:
    values = list(value) if isinstance(value, tuple | list) else [value] * 3
    if len(values) != 3:
        raise ValueError(f"{name} must be one number or three (direct, to_irs, from_irs): {value}")
    return values
