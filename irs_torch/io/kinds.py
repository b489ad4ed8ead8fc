"""The kinds of channels that files hold."""

from irs_torch.channels.links import Channels, MultiUserChannels, WidebandChannels

KIND_KEY = "channel_kind"
PLAIN_KIND = "narrowband"
"""That of a file which names none."""
KINDS: dict[str, type[Channels]] = {
    PLAIN_KIND: Channels,
    "wideband": WidebandChannels,
    "multi-user": MultiUserChannels,
}


def layouts_of(kind: str) -> tuple[tuple[str, ...], ...]:
    return KINDS[kind]._make([None] * 3).layouts
