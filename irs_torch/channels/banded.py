"""Links with several users on many subcarriers, and draws of any link that share one θ."""

from __future__ import annotations

from typing import Any, Self

from irs_torch.channels.links import (
    BandedChannels,
    Channels,
    as_channels,
    class_with,
    register,
)


class WidebandMultiUserChannels(BandedChannels):
    """The downlink to U users on F subcarriers, who all share one θ and the power.

    A user's rate is its mean over the subcarriers. F may be 1 in a link that is flat.

    Attributes:
        direct: ``[..., F, U, Mr, Mt]``.
        to_irs: ``[..., F, Mi, Mt]``, which all users share.
        from_irs: ``[..., F, U, Mr, Mi]``.
    """

    __slots__ = ()
    _inner = ("F", "U")

    @property
    def subcarriers(self) -> int:
        return self.inner_sizes["F"]

    @property
    def users(self) -> int:
        return self.inner_sizes["U"]

    def subcarrier(self, index: int) -> Channels:
        """The multi-user channels of one subcarrier."""
        return self.at("F", index)

    def user(self, index: int) -> Channels:
        """One user's wideband channels, as if it were alone."""
        return self.at("U", index)


class Draws(BandedChannels):
    """Channels of any kind, whose last batch axis holds D draws that must share one θ.

    Each draw has its own precoder and the full power, and a rate is the mean over the draws. So θ
    loses that axis, and the precoder keeps it. A design is fitted to its draws; score it on others
    with :func:`precode`.

    Args:
        channels: with a batch ``[..., D]``. A link that is the same in every draw may lack it.

    Example:
        >>> from irs_torch import Draws, load_scenario, make_solver
        >>> channels = load_scenario("small").sample(8, seed=0)
        >>> design = make_solver("lbfgs", iterations=5)(Draws(channels), power=10.0)
        >>> design.theta.shape, design.precoder.shape  # one θ, and a precoder for each draw
        (torch.Size([10]), torch.Size([8, 16, 4]))
    """

    __slots__ = ()

    def __new__(cls, *links: Any, **named: Any) -> Self:
        if cls is not Draws:  # each kind has a subclass, which is rebuilt from its links
            return super().__new__(cls, *links, **named)
        return _as_draws(*links, **named)

    @property
    def draws(self) -> int:
        return self.inner_sizes["D"]

    @property
    def each(self) -> Channels:
        """The same channels with the draws as their last batch axis, each to have its own θ."""
        return class_with(self.inner_axes[1:], self.has_hops)(*self)


def _as_draws(channels: Channels) -> Any:
    channels = as_channels(channels, scan=False)
    if isinstance(channels, Draws):
        raise ValueError("these channels are already Draws")
    if not channels.batch_shape or not channels.batch_shape[-1]:
        raise ValueError(
            "Draws needs channels whose last batch axis holds at least one draw, "
            f"but their batch has shape {list(channels.batch_shape)}"
        )
    links = zip(channels, channels.layouts, strict=True)
    return class_with(("D", *channels.inner_axes), channels.has_hops)(
        *[link.unsqueeze(0) if link.ndim == len(axes) else link for link, axes in links]
    )


class NarrowbandDraws(Draws):
    __slots__ = ()
    _inner = ("D",)


class WidebandDraws(Draws):
    __slots__ = ()
    _inner = ("D", "F")


class MultiUserDraws(Draws):
    __slots__ = ()
    _inner = ("D", "U")


class WidebandMultiUserDraws(Draws):
    __slots__ = ()
    _inner = ("D", "F", "U")


BANDED = (
    WidebandMultiUserChannels,
    NarrowbandDraws,
    WidebandDraws,
    MultiUserDraws,
    WidebandMultiUserDraws,
)
register(*BANDED)
