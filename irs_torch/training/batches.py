"""One form of batch, from whatever a DataLoader yields."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import torch
from torch import Tensor

from irs_torch.channels.links import Channels, as_channels
from irs_torch.checks import as_positive, as_tensor, broadcast_batch, check_choice, check_count
from irs_torch.problems.narrowband import KINDS

_LINKS = Channels._fields
_KEYS = ("channels", *_LINKS, "power", "noise", "streams", "estimate", "weights")
_BY_LENGTH = {1: ("channels",), 2: ("channels", "power"), 3: _LINKS, 4: (*_LINKS, "power")}
_FORMS = (
    "a batch must be Channels, (direct, to_irs, from_irs), (direct, to_irs, from_irs, power), "
    "(channels, power), a dict with those names, or a Batch"
)


class Batch(NamedTuple):
    """Channels for one step of training, with their power.

    Attributes:
        channels: the true channels, on which the design is scored.
        power: P/σ², linear, for each channel.
        streams: Ms; by default min(Mt, Mr).
        estimate: if given, the channels on which the solver designs.
    """

    channels: Channels
    power: Tensor
    streams: int | None = None
    estimate: Channels | None = None

    @property
    def weights(self) -> Tensor | None:
        return None

    def to(self, target: torch.device | torch.dtype) -> "Batch":
        """With the channels on that device or in that precision."""
        estimate = self.estimate and self.estimate.to(target)
        return self._replace(channels=self.channels.to(target), estimate=estimate)

    def weighted(self, weights: Any) -> "AnyBatch":
        """With the users' weights, ``[U]`` or ``[n, U]``, unless they are None."""
        if weights is None:
            return self
        if isinstance(weights, tuple | list) and any(getattr(w, "ndim", 0) for w in weights):
            raise ValueError(
                "give each sample's weights as a tensor; a DataLoader transposes lists"
            )
        weights = KINDS[self.channels.kind].check_weights(self.channels, weights)
        _check_per_sample("weights", weights.shape[:-1], self.channels, "one set")
        return WeightedBatch(*self, weights)


class WeightedBatch(NamedTuple):
    """A :class:`Batch` with a fifth field, ``weights``, for the weights of the users' rates."""

    channels: Channels
    power: Tensor
    streams: int | None
    estimate: Channels | None
    weights: Tensor

    def to(self, target: torch.device | torch.dtype) -> "WeightedBatch":
        return WeightedBatch(*Batch(*self[:4]).to(target), self.weights)


AnyBatch = Batch | WeightedBatch


def as_batch(batch: Any, power: float, streams: int | None = None, weights: Any = None) -> AnyBatch:
    """A checked batch. ``power``, ``streams`` and ``weights`` are used if it has none itself."""
    try:
        parts = {name: part for name, part in _named(batch).items() if part is not None}
        channels = _channels(parts.get("channels", parts))
        estimate = _channels(parts["estimate"]) if "estimate" in parts else None
    except ValueError as error:
        raise ValueError(f"{_FORMS}; {error}") from None
    if "noise" in parts and "power" not in parts:
        raise ValueError("a batch that holds a noise must hold the power too, in the same unit")
    ratio = _per_sample("power", parts.get("power", power), channels)
    ratio = ratio / _per_sample("noise", parts.get("noise", 1.0), channels)
    if "streams" in parts:  # a DataLoader stacks one for each sample
        counts = as_tensor("streams", parts["streams"]).unique().tolist()
        if len(counts) != 1:
            raise ValueError(f"streams must be the same throughout a batch, got {counts}")
        streams = check_count("streams", counts[0])
    return Batch(channels, ratio, streams, estimate).weighted(parts.get("weights", weights))


def _named(batch: Any) -> Mapping[str, Any]:
    if hasattr(batch, "_fields"):  # channels keep their class, which is their kind
        is_links = isinstance(batch, Channels) or batch._fields == _LINKS
        batch = {"channels": batch} if is_links else batch._asdict()
    if isinstance(batch, Mapping):
        for name in batch:
            check_choice("key", name, _KEYS)
        return batch
    if not isinstance(batch, tuple | list):
        raise ValueError(f"got {type(batch).__name__}")
    if len(batch) not in _BY_LENGTH:
        raise ValueError(f"got {len(batch)} items")
    return dict(zip(_BY_LENGTH[len(batch)], batch, strict=True))


def _channels(links: Any) -> Channels:
    if isinstance(links, Mapping):
        if missing := [name for name in _LINKS if name not in links]:
            raise ValueError(f"{missing[0]} is missing")
        links = [links[name] for name in _LINKS]
    return as_channels(links)


def _per_sample(name: str, value: Any, channels: Channels) -> Tensor:
    tensor = as_positive(name, value, channels.direct)
    _check_per_sample(name, tensor.shape, channels, "one number")
    return tensor


def _check_per_sample(name: str, shape: torch.Size, channels: Channels, one: str) -> None:
    """A column ``[n, 1]`` would broadcast in silence, pairing every value with every channel."""
    samples = channels.batch_shape
    if samples and broadcast_batch(channels=samples, **{name: shape}) != samples:
        raise ValueError(
            f"a batch's {name} must be {one}, or one for each channel, {list(samples)}; "
            f"got shape {list(shape)}"
        )
