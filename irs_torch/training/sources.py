"""Where training channels come from: one scenario, a mix of many, or a user's file."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial, wraps
from typing import Any, ClassVar, Literal, NamedTuple

import torch
from torch import Tensor

from irs_torch.channels.links import Channels
from irs_torch.channels.multi_user import MultiUserScenario
from irs_torch.channels.rician import RicianScenario
from irs_torch.checks import check_count, check_number
from irs_torch.io.channels.files import OpenedChannels, open_channels
from irs_torch.io.channels.matching.names import has_axes
from irs_torch.io.channels.options import FileOptions
from irs_torch.io.versions import newer_field
from irs_torch.newer import NEWER
from irs_torch.numerics.randomness import derive_seed, random_stream
from irs_torch.numerics.units import from_db

_SECTOR_FACTOR_DB, _SECTOR_RADIANS = (10.0, 30.0), (0.05, 0.6)


class Draw(NamedTuple):
    """Channels with their power ``[n]``, for a noise of 1."""

    channels: Channels
    power: Tensor
    streams: int | None = None

    @classmethod
    def at_snr(cls, channels: Channels, snr_db: float) -> "Draw":
        power = torch.full(channels.batch_shape, from_db(snr_db), dtype=torch.float64)
        return cls(channels, power)


@dataclass(frozen=True)
class ScenarioMix:
    """Rician channels of many kinds. Sizes change from batch to batch, and gains by sample.

    Half of each batch has unit-norm steering vectors, and half unit-modulus ones.

    Args:
        transmit_antennas: the values of Mt to choose from; repeat one to make it likelier.
        receive_antennas: the values of Mr to choose from.
        elements: the lowest and highest Mi. Its logarithm is drawn uniformly.
        rician_factor_db: the lowest and highest Rician factor, which is drawn uniformly.
        direct_db: the range of the direct link's power, in dB over the surface's at random phases.
        snr_db: the range of the received SNR in dB, for one pair of antennas at random phases.
        fewer_streams: the share of batches with a random Ms, not min(Mt, Mr).
        square: the share of batches that are made to have Mt = Mr.
        users: the values of U to choose from. Giving them makes the channels multi-user.
        spread_db: each user's gain is uniform in ± half of this, about ``snr_db``.
        weight_spread: each user's weight is uniform in 1 ± this.
        sectors: the share of batches whose users all have a line of sight, with a Rician factor of
            10 to 30 dB, within one narrow sector. Such users are hard to tell apart.
    """

    draws_uncoupled_links: ClassVar[bool] = True

    transmit_antennas: tuple[int, ...] = (4, 8, 16, 16, 32)
    receive_antennas: tuple[int, ...] = (2, 4, 4, 4, 8)
    elements: tuple[int, int] = (8, 400)
    rician_factor_db: tuple[float, float] = (-10.0, 15.0)
    direct_db: tuple[float, float] = (-30.0, 20.0)
    snr_db: tuple[float, float] = (-15.0, 40.0)
    fewer_streams: float = 0.25
    square: float = newer_field(0.0)
    users: tuple[int, ...] | None = newer_field(None)
    spread_db: float = newer_field(0.0)
    weight_spread: float = newer_field(0.0)
    sectors: float = newer_field(0.0, "newer training key")

    def __post_init__(self) -> None:
        for name in ("transmit_antennas", "receive_antennas", "elements"):
            check_count(name, min(getattr(self, name), default=None))
        for name in ("elements", "rician_factor_db", "direct_db", "snr_db"):
            low, high = (check_number(name, end) for end in getattr(self, name))
            if low > high:
                raise ValueError(f"{name} must be a range [low, high], got [{low}, {high}]")
        for name in ("fewer_streams", "square", "weight_spread", "sectors"):
            if not 0 <= getattr(self, name) <= 1:
                raise ValueError(f"{name} must be between 0 and 1, got {getattr(self, name)}")
        if self.users is not None:
            MultiUserScenario(users=min(self.users, default=0), spread_db=self.spread_db)  # checks
        elif self.spread_db or self.weight_spread or self.sectors:
            raise ValueError(
                "sectors, spread_db and weight_spread need several users; give `users`"
            )

    def draw(self, n: int, seed: int) -> Draw:
        stream = random_stream(seed, "mix")
        transmit = int(stream.choice(self.transmit_antennas))
        receive = int(stream.choice(self.receive_antennas))
        if self.square and stream.random() < self.square:
            transmit = receive
        fewest, most_elements = map(math.log, self.elements)
        elements = round(math.exp(stream.uniform(fewest, most_elements)))
        most = min(transmit, receive)
        streams = int(stream.integers(most)) + 1 if stream.random() < self.fewer_streams else most
        factors = stream.uniform(*self.rician_factor_db, 2).tolist()
        model: Callable[..., RicianScenario] = RicianScenario
        if self.users is not None:
            users = int(stream.choice(self.users))
            model = partial(MultiUserScenario, users=users, spread_db=self.spread_db)
        steering: Literal["unit-norm", "unit-modulus"] = "unit-norm"
        if self.sectors and stream.random() < self.sectors:
            factors, steering = [stream.uniform(*_SECTOR_FACTOR_DB)] * 2, "unit-modulus"
            model = partial(model, angle_range=stream.uniform(*_SECTOR_RADIANS))
        halves = [
            model(transmit, receive, elements, factors[0], steering).sample(
                n // 2, derive_seed(seed, "first half")
            ),
            model(transmit, receive, elements, factors[1], "unit-modulus").sample(
                n - n // 2, derive_seed(seed, "second half")
            ),
        ]
        direct, to_irs, from_irs = (torch.cat(links) for links in zip(*halves, strict=True))
        direct_gain = elements * torch.from_numpy(10 ** (stream.uniform(*self.direct_db, n) / 10))
        snr = torch.from_numpy(10 ** (stream.uniform(*self.snr_db, n) / 10))
        direct = direct * direct_gain.sqrt().float().reshape(n, *[1] * (direct.ndim - 1))
        channels = type(halves[0])(direct, to_irs, from_irs)
        return Draw(channels, snr / (direct_gain + elements), streams)

    def draw_weights(self, channels: Channels, seed: int) -> Tensor | None:
        """Weights ``[n, U]`` for the channels of :meth:`draw`, unless all are 1."""
        if not self.weight_spread:
            return None
        shape = *channels.batch_shape, channels.user_count
        offsets = random_stream(seed, "user weights").uniform(-1, 1, shape)
        return torch.from_numpy(1 + self.weight_spread * offsets)


def _in_released_order(kind: Any) -> Any:
    """Releases up to 0.4.0 took every key of a `ChannelFile` by position too, in this order."""
    order = (
        "path", "snr_db", "validation_share", "direct", "to_irs", "from_irs", "batch_axis",
        "max_gib", "cascaded", "layout", "test_share", "delays", "bandwidth", "subcarriers",
        "total_subcarriers",
    )  # fmt: skip

    @wraps(plain := kind.__init__)
    def __init__(self: Any, *given: Any, **named: Any) -> None:
        plain(self, **dict(zip(order[: len(given)], given, strict=True)), **named)

    kind.__init__ = __init__
    return kind


@_in_released_order
@dataclass(frozen=True)
class ChannelFile(FileOptions):
    """A user's channels, split once at random into training, validation and a test.

    Args:
        path: the file, or several that are read as one.
        snr_db: P/σ², the power in dBm less the noise in dBm.
        validation_share: the part that is held out to choose the best checkpoint.
        test_share: the part that is held out for the final table alone.
    """

    path: str | list[str]
    snr_db: float
    validation_share: float = 0.2
    test_share: float = newer_field(0.0, "newer training key", kw_only=True)
    # As plain text, a wrong word gets the reader's message and not that of the flags' parser.
    layout: str | None = field(default=None, kw_only=True, metadata={NEWER: "newer key"})  # type: ignore[assignment]
    batch_axis: str | None = field(default=None, kw_only=True)  # type: ignore[assignment]

    @property
    def options(self) -> FileOptions:
        return FileOptions(**self.file_options)

    @property
    def has_newer_values(self) -> bool:
        """Whether a key of format 1 has a value that format 1 lacks, such as several files."""
        links = (self.direct, self.to_irs, self.from_irs)
        return not isinstance(self.path, str) or any(has_axes(link or "") for link in links)

    @property
    def channels(self) -> Channels:
        return self.opened.channels

    @cached_property
    def opened(self) -> OpenedChannels:
        return open_channels(self.path, **self.file_options)

    def split(self, seed: int) -> tuple[Tensor, Tensor]:
        """The indices for training, and those for validation."""
        return self.parts(seed)[:2]

    def parts(self, seed: int) -> tuple[Tensor, Tensor, Tensor]:
        """The indices for training, for validation and for the test, which may have none."""
        count = math.prod(self.channels.batch_shape)
        held_out = math.ceil(count * check_number("validation_share", self.validation_share))
        if not 0 < held_out < count:
            raise ValueError(
                f"validation_share {self.validation_share} of the {count} channels in {self.path} "
                "leaves none for training or none for validation"
            )
        unseen = held_out + math.floor(count * check_number("test_share", self.test_share))
        if not held_out <= unseen < count:
            raise ValueError(
                f"test_share must be at least 0, and leave some of the {count} channels in "
                f"{self.path} for training; got {self.test_share}"
            )
        order = torch.from_numpy(random_stream(seed, "split").permutation(count))
        return order[unseen:], order[:held_out], order[held_out:unseen]

    def take(self, index: Tensor) -> Draw:
        return Draw.at_snr(self.channels.select(index), self.snr_db)
