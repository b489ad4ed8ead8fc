"""The three links of an IRS-aided MIMO channel, for one user, many subcarriers or many users."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from typing import Any, ClassVar, NamedTuple, Self, TypeVar, cast

import torch
from torch import Tensor

from irs_torch.channels.hops import pulled, reflected
from irs_torch.checks import HALF_PRECISION, as_tensor, broadcast_batch, check_finite
from irs_torch.numerics.autodiff import is_transformed
from irs_torch.numerics.samples import select_samples

Answer = TypeVar("Answer")
Layouts = Sequence[Sequence[str]]
Shapes = Sequence[tuple[int, ...]]

_WORD_FOR_AXIS = {"F": "wideband", "U": "multi-user"}
INNER_AXES = ("D", "F", "U")
"""Those that may lie between the batch and the matrices, in order. A link may be common to one."""
PLAIN_KIND = "narrowband"
KIND_AXES: dict[str, tuple[str, ...]] = {}
"""The inner axes of each kind of link. `register` fills it."""
_CLASSES: dict[tuple[tuple[str, ...], bool], type[Channels]] = {}


class Channels(NamedTuple):
    """A batch of channels H(θ) = direct + from_irs · diag(θ) · to_irs.

    Leading axes broadcast and may be absent, so a link common to the batch is stored once.
    Other kinds of channels are subclasses, whose samples have more axes.

    Attributes:
        direct: transmitter to receiver, ``[..., Mr, Mt]``; the paper's H2. Zeros if blocked.
        to_irs: transmitter to surface, ``[..., Mi, Mt]``; the paper's Hm.
        from_irs: surface to receiver, ``[..., Mr, Mi]``; the paper's H1.

    Example:
        >>> import torch
        >>> from irs_torch import Channels
        >>> channels = Channels(
        ...     direct=torch.zeros(8, 2, 4, dtype=torch.complex64),
        ...     to_irs=torch.randn(32, 4, dtype=torch.complex64),  # the same for the whole batch
        ...     from_irs=torch.randn(8, 2, 32, dtype=torch.complex64),
        ... )
        >>> channels.effective(torch.ones(32, dtype=torch.complex64)).shape  # H(θ)
        torch.Size([8, 2, 4])
    """

    direct: Tensor
    to_irs: Tensor
    from_irs: Tensor

    @property
    def kind(self) -> str:
        """A name for the inner axes, for messages and stored files."""
        return kind_with(self.inner_axes)

    @property
    def has_hops(self) -> bool:
        """Whether ``to_irs`` and ``from_irs`` are known, and not only the cascade."""
        return True

    @property
    def layouts(self) -> tuple[tuple[str, ...], ...]:
        """For each link, the axes of one sample."""
        return ("Mr", "Mt"), ("Mi", "Mt"), ("Mr", "Mi")

    @property
    def transmit_antennas(self) -> int:
        return self.direct.shape[-1]

    @property
    def receive_antennas(self) -> int:
        return self.direct.shape[-2]

    @property
    def elements(self) -> int:
        return self.to_irs.shape[-2]

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return _from_shapes(_batch_shape, self)

    @property
    def inner_axes(self) -> tuple[str, ...]:
        # Those between the batch and the matrices of H(θ). The users, if any, come last.
        return self.layouts[0][:-2]

    @property
    def inner_sizes(self) -> dict[str, int]:
        """The name and length of each inner axis."""
        if len((layouts := self.layouts)[0]) == 2:
            return {}
        sizes = dict.fromkeys(layouts[0][:-2], 0)
        for link, axes in zip(self, layouts, strict=True):
            for place, axis in enumerate(axes[:-2]):
                if axis in sizes:
                    sizes[axis] = max(sizes[axis], link.shape[place - len(axes)])
        return sizes

    @property
    def inner_count(self) -> int:
        """The matrices in one sample's H(θ)."""
        return math.prod(self.inner_sizes.values())

    @property
    def band_axes(self) -> tuple[str, ...]:
        """The inner axes other than that of the users. A rate is a mean over them."""
        return self.inner_axes[: -1 if self.has_users else None]

    @property
    def band_count(self) -> int:
        return self.inner_count // self.user_count

    @property
    def has_users(self) -> bool:
        """Whether there is an axis of users, even one of length 1."""
        return "U" in self.layouts[0]

    @property
    def user_count(self) -> int:
        return self.inner_sizes.get("U", 1)

    def precoder_axes(self, streams: int | None = None) -> dict[str, int | None]:
        """The names and lengths of the axes of one sample's precoder."""
        return {**self.inner_sizes, "Mt": self.transmit_antennas, "Ms": streams}

    def aligned(self, values: Tensor, after: int = 2) -> Tensor:
        """A sample's values, with inner axes of length 1 before their last ``after`` axes."""
        for _ in self.inner_axes:
            values = values.unsqueeze(-1 - after)
        return values

    def inner_mean(self, values: Tensor, after: int = 0) -> Tensor:
        """The mean over the inner axes, which ``after`` more axes follow."""
        for _ in self.inner_axes:
            values = values.mean(-1 - after)
        return values

    def by_user(self, matrices: Tensor) -> Tensor:
        """All of each user's entries, ``[..., U, n]``, of matrices with the inner axes."""
        axes = len(self.layouts[0])
        if self.has_users:
            return matrices.movedim(-3, -axes).flatten(1 - axes)
        return matrices.flatten(-axes).unsqueeze(-2)

    @property
    def entries(self) -> int:
        """The numbers in one sample, were no link common to its subcarriers or users."""
        sizes = {"Mr": self.receive_antennas, "Mt": self.transmit_antennas, "Mi": self.elements}
        sizes |= self.inner_sizes
        return sum(math.prod([sizes[axis] for axis in axes]) for axes in self.layouts)

    def effective(self, theta: Tensor) -> Tensor:
        """H(θ), ``[..., Mr, Mt]``, for reflection coefficients ``[..., Mi]``."""
        return self.direct + reflected(theta, self.to_irs, self.from_irs)

    def pull(self, weights: Tensor) -> Tensor:
        """The adjoint of :meth:`effective`: diag(from_irsᴴ · M · to_irsᴴ), for a gradient M."""
        return pulled(weights.to(self.direct.dtype), self.to_irs, self.from_irs)

    def path(self, element: int) -> Tensor:
        """What one element adds to :meth:`effective` for a coefficient of 1, in complex128."""
        column = self.from_irs[..., element, None].to(torch.cdouble)
        return column * self.to_irs_of_each[..., None, element, :].to(torch.cdouble)

    def reached(self) -> Tensor:
        """Which users any path leads to, ``[..., U]``."""
        links = self.direct, self.to_irs_of_each, self.from_irs
        direct, to_irs, from_irs = (self.by_user(link.detach() != 0).any(-1) for link in links)
        return direct | (from_irs & to_irs)

    def paths(self, gain: Tensor) -> Iterator[Tensor]:
        """What each element in turn adds to :meth:`effective`, times ``gain``, in complex128."""
        hops = zip(self.from_irs.unbind(-1), self.to_irs_of_each.unbind(-2), strict=True)
        for column, row in hops:
            yield (column.unsqueeze(-1) * gain) * row.to(torch.cdouble).unsqueeze(-2)

    @property
    def to_irs_of_each(self) -> Tensor:
        """``to_irs`` with all the inner axes, of which it leaves out that of the users."""
        return self.to_irs.unsqueeze(-3) if self.has_users else self.to_irs

    @property
    def cascade(self) -> Tensor:
        # What each element adds for a coefficient of 1, [..., Mi, Mr, Mt].
        return (self.from_irs.mT.unsqueeze(-1) * self.to_irs_of_each.unsqueeze(-2)).contiguous()

    def with_gain(self, gain: float) -> Self:
        """The same channels, with every path by way of the surface multiplied by ``gain``."""
        return self._replace(from_irs=self.from_irs * gain)

    def cascaded(self) -> Channels:
        """The same channels with one matrix for each element, in place of the two hops."""
        links: Sequence[Tensor] = self.direct, self.cascade
        return class_with(self.inner_axes, has_hops=False)(*links)

    def with_axis(self, axis: str) -> Channels:
        """The same channels with that inner axis, whose length is 1 if they lacked it."""
        if axis in self.inner_axes:
            return self
        inner = [each for each in INNER_AXES if each == axis or each in self.inner_axes]
        kind = class_with(inner, self.has_hops)
        return kind(*[
            link.unsqueeze(axes.index(axis) - len(axes)) if axis in axes else link
            for link, axes in zip(self, blank(kind).layouts, strict=True)
        ])  # fmt: skip

    def at(self, axis: str, index: int) -> Channels:
        """The channels at one place on an inner axis, without that axis."""
        index = range(self.inner_sizes[axis])[index]
        kind = class_with([each for each in self.inner_axes if each != axis], self.has_hops)
        return kind(*[
            at_inner(link, index, len(axes) - 1 - axes.index(axis)) if axis in axes else link
            for link, axes in zip(self, self.layouts, strict=True)
        ])  # fmt: skip

    def apart(self) -> Channels:
        """Each user and subcarrier as if it were alone, with the inner axes as last batch axes."""
        return Channels(self.direct, self.to_irs_of_each, self.from_irs)

    def bands_apart(self) -> Channels:
        """Narrowband channels, with the draws and the subcarriers as last batch axes."""
        return class_with(("U",) if self.has_users else (), self.has_hops)(*self)

    def users_apart(self) -> Channels:
        """Each user as if it were alone, with the users as the last batch axis."""
        return class_with(self.band_axes, self.has_hops)(*[
            link.movedim(axes.index("U") - len(axes), -len(axes)) if "U" in axes
            else link.unsqueeze(-1 - len(axes))
            for link, axes in zip(self, self.layouts, strict=True)
        ])  # fmt: skip

    def as_one_band(self) -> Channels:
        """Narrowband channels as wideband ones with a single subcarrier."""
        return self.with_axis("F")

    def as_one_user(self) -> MultiUserChannels:
        """Narrowband channels as a downlink with a single user."""
        return cast(MultiUserChannels, self.with_axis("U"))

    @property
    def incident(self) -> Tensor:
        """The waves at the elements, ``[..., Mi, n]``.

        There is a column for each transmit antenna and subcarrier.
        """
        return self.to_irs

    def with_incident(self, waves: Tensor) -> Self:
        return self._replace(to_irs=waves)

    def received(self, outgoing: Tensor) -> Tensor:
        """The channel when the elements answer :attr:`incident` with the waves ``outgoing``."""
        return self.direct + self.from_irs @ self.with_incident(outgoing).to_irs

    def map(self, function: Callable[[Tensor], Tensor]) -> Self:
        """Channels of the same kind, with ``function`` applied to each link."""
        return type(self)(*[function(link) for link in self])

    def to(self, *args: Any, **kwargs: Any) -> Self:
        """As ``Tensor.to`` on each link, except that a real dtype means its complex twin."""
        links = []
        for name, value in self._asdict().items():
            link = as_tensor(name, value)
            target = link.real.new_empty(0).to(*args, **kwargs)
            dtype = complex_dtype(target.dtype)
            links.append(link.to(target.device, dtype, kwargs.get("non_blocking", False)))
        return type(self)(*links)

    def select(self, index: int | slice | Tensor, batch: tuple[int, ...] | None = None) -> Self:
        """The samples at ``index`` of the flattened batch. A common link stays common.

        Args:
            batch: a larger shape to which the batch broadcasts first.
        """
        batch = self.batch_shape if batch is None else batch
        links = zip(self, self.layouts, strict=True)
        return type(self)(*(select_samples(link, batch, index, len(axes)) for link, axes in links))


class BandedChannels(Channels):
    """The base of channels with subcarriers or draws. Each such band is a narrowband link."""

    __slots__ = ()
    _inner: ClassVar[tuple[str, ...]] = ()

    @property
    def layouts(self) -> tuple[tuple[str, ...], ...]:
        inner = self._inner
        bands = inner[:-1] if "U" in inner else inner
        return (*inner, "Mr", "Mt"), (*bands, "Mi", "Mt"), (*inner, "Mr", "Mi")

    def effective(self, theta: Tensor) -> Tensor:
        """H(θ) on each band."""
        for _ in self.band_axes:
            theta = theta.unsqueeze(-2)
        return self.bands_apart().effective(theta)

    def pull(self, weights: Tensor) -> Tensor:
        bands, axes = range(-len(self.band_axes), 0), 2 + self.has_users
        hops = self.to_irs.shape[:-2], self.from_irs.shape[:-axes]
        if common := [band - axes for band in bands if hops[0][band] == hops[1][band] == 1]:
            weights = weights.sum(common, keepdim=True)
        return self.bands_apart().pull(weights).sum([band - 1 for band in bands])

    @property
    def incident(self) -> Tensor:
        first = -len(self.layouts[1])
        return self.to_irs.movedim(-2, first).flatten(first + 1)

    def with_incident(self, waves: Tensor) -> Self:
        first = -len(self.layouts[1])
        sizes = *self.to_irs.shape[first:-2], self.transmit_antennas
        return self._replace(to_irs=waves.unflatten(-1, sizes).movedim(first, -2))

    def received(self, outgoing: Tensor) -> Tensor:
        return self.bands_apart().received(self.with_incident(outgoing).to_irs)

    def as_one_band(self) -> Channels:
        """With the draws and the subcarriers on one axis, as if all were subcarriers."""
        count, sizes = len(self.band_axes), [self.inner_sizes[axis] for axis in self.band_axes]

        def merged(link: Tensor, axes: tuple[str, ...]) -> Tensor:
            first = link.ndim - len(axes)
            if math.prod(link.shape[first : first + count]) > 1:
                link = link.expand(*link.shape[:first], *sizes, *link.shape[first + count :])
            return link.flatten(first, first + count - 1)

        kind = class_with(("F", "U") if self.has_users else ("F",), self.has_hops)
        return kind(*map(merged, self, self.layouts))


class WidebandChannels(BandedChannels):
    """Channels on F subcarriers, which one θ must serve. F may be 1 in a link that is flat.

    Attributes:
        direct: ``[..., F, Mr, Mt]``.
        to_irs: ``[..., F, Mi, Mt]``.
        from_irs: ``[..., F, Mr, Mi]``.
    """

    __slots__ = ()
    _inner = ("F",)

    @property
    def subcarriers(self) -> int:
        return self.inner_sizes["F"]

    def subcarrier(self, index: int) -> Channels:
        """The narrowband channels of one subcarrier."""
        return self.at("F", index)


class MultiUserChannels(Channels):
    """The downlink to U users, each with Mr antennas, through one surface.

    Attributes:
        direct: ``[..., U, Mr, Mt]``.
        to_irs: ``[..., Mi, Mt]``, which all users share.
        from_irs: ``[..., U, Mr, Mi]``.
    """

    __slots__ = ()

    @property
    def layouts(self) -> tuple[tuple[str, ...], ...]:
        return ("U", "Mr", "Mt"), ("Mi", "Mt"), ("U", "Mr", "Mi")

    @property
    def users(self) -> int:
        return self.inner_sizes["U"]

    def effective(self, theta: Tensor) -> Tensor:
        """Each user's H(θ), ``[..., U, Mr, Mt]``."""
        stacked = reflected(theta, self.to_irs, self.from_irs.flatten(-3, -2))
        return self.direct + stacked.unflatten(-2, self.from_irs.shape[-3:-1])

    def pull(self, weights: Tensor) -> Tensor:
        weights = weights.sum(-3, keepdim=True) if self.from_irs.shape[-3] == 1 else weights
        stacked = Channels(self.direct, self.to_irs, self.from_irs.flatten(-3, -2))
        return stacked.pull(weights.flatten(-3, -2))

    def received(self, outgoing: Tensor) -> Tensor:
        stacked = self.from_irs.flatten(-3, -2) @ outgoing
        return self.direct + stacked.unflatten(-2, self.from_irs.shape[-3:-1])

    def user(self, index: int) -> Channels:
        """One user's channels, as if it were alone."""
        return self.at("U", index)


def kind_with(inner_axes: Sequence[str]) -> str:
    if not inner_axes:
        return PLAIN_KIND
    if inner_axes[0] == "D":
        return f"{kind_with(inner_axes[1:])} draws"
    return " ".join([_WORD_FOR_AXIS.get(axis, axis) for axis in inner_axes])


def blank(kind: type[Channels]) -> Channels:
    """Channels of a class that hold nothing, and tell only its axes."""
    return kind(*cast(Any, [None] * len(kind._fields)))


def register(*classes: type[Channels]) -> None:
    """Make these the classes for their inner axes, so that files and pilots can name them."""
    for each in map(blank, classes):
        KIND_AXES[each.kind] = each.inner_axes
        _CLASSES[each.inner_axes, each.has_hops] = type(each)


def class_with(inner_axes: Sequence[str], has_hops: bool = True) -> type[Channels]:
    """The class of the channels with those inner axes, as two hops or as a cascade."""
    if (key := (tuple(inner_axes), has_hops)) not in _CLASSES:
        raise ValueError(f"no class of channels has the inner axes {', '.join(inner_axes)}")
    return _CLASSES[key]


def registered_classes() -> list[type[Channels]]:
    return list(_CLASSES.values())


register(Channels, WidebandChannels, MultiUserChannels)


def as_channels(channels: Any, *, scan: bool = True) -> Channels:
    """Checked complex tensors of one dtype, from tensors or arrays, real or complex.

    Args:
        scan: whether to look through the links for NaN and infinity.
    """
    kind = type(channels) if isinstance(channels, Channels) else Channels
    if not isinstance(channels, tuple | list) or len(channels) != len(kind._fields):
        raise ValueError(
            f"channels must be Channels(direct, to_irs, from_irs), got {type(channels).__name__}"
        )
    links = kind(*map(as_tensor, kind._fields, channels))
    _from_shapes(_check_shapes, links)
    if len({link.device for link in links}) > 1:
        found = ", ".join(f"{name} on {link.device}" for name, link in links._asdict().items())
        raise ValueError(f"the links must be on one device, got {found}")
    if scan:
        for name, link, axes in zip(links._fields, links, links.layouts, strict=True):
            check_finite(name, link, sample_axes=len(axes))
    if len({link.dtype for link in links}) == 1 and links.direct.is_complex():
        return links
    precisions = {complex_dtype(link.dtype) for link in links}
    dtype = torch.complex128 if torch.complex128 in precisions else torch.complex64
    return links.map(lambda link: link.to(dtype))


def complex_dtype(dtype: torch.dtype) -> torch.dtype:
    if dtype in HALF_PRECISION:
        raise ValueError(f"half precision ({dtype}) is not supported, use single or double")
    return torch.complex128 if dtype in (torch.float64, torch.complex128) else torch.complex64


def at_inner(link: Tensor, index: int, axes_after: int = 2) -> Tensor:
    """A link's matrices at one place on its inner axis, to which they may be common."""
    return link.select(-1 - axes_after, min(index, link.shape[-1 - axes_after] - 1))


def _from_shapes(function: Callable[..., Answer], links: Channels) -> Answer:
    """``function`` of the links' names, axes and shapes. Recent answers are remembered."""
    described = links._fields, links.layouts, tuple([link.shape for link in links])
    # A traced length is a symbol, and a tensor of another type may hold such lengths too.
    is_plain = type(links[0]) is Tensor and not (is_transformed() or torch.jit.is_tracing())
    return _remembered(function, *described) if is_plain else function(*described)


@lru_cache(maxsize=256)
def _remembered(function: Callable[..., Any], *described: Any) -> Any:
    return function(*described)


def _batch_shape(names: Sequence[str], layouts: Layouts, shapes: Shapes) -> tuple[int, ...]:
    links = zip(names, layouts, shapes, strict=True)
    return broadcast_batch(**{name: shape[: -len(axes)] for name, axes, shape in links})


def _check_shapes(names: Sequence[str], layouts: Layouts, shapes: Shapes) -> None:
    """Each axis has one length in all links, except that an inner axis may also have 1."""
    known: dict[str, tuple[int, str]] = {}
    for name, axes, shape in zip(names, layouts, shapes, strict=True):
        sizes = shape[-len(axes) :]
        if len(shape) < len(axes) or 0 in sizes:
            raise _misshapen(name, shape, axes, "sizes of at least 1")
        for axis, size in zip(axes, sizes, strict=True):
            is_inner = axis in INNER_AXES
            if (size != 1 or not is_inner) and known.setdefault(axis, (size, name))[0] != size:
                expected = f"{axis} = {known[axis][0]} as in {known[axis][1]}"
                raise _misshapen(name, shape, axes, f"{expected}, or 1" if is_inner else expected)
    _batch_shape(names, layouts, shapes)  # raises if the batch axes do not broadcast


def _misshapen(name: str, shape: Sequence[int], axes: Sequence[str], expected: str) -> ValueError:
    layout = ", ".join(("...", *axes))
    return ValueError(f"{name} must have shape [{layout}] with {expected}, got {list(shape)}")
