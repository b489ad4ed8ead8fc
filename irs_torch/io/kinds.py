"""The kinds of channels that files hold."""

from irs_torch.channels.links import Channels, MultiUserChannels, WidebandChannels

KIND_KEY = "channel_kind"
PLAIN_KIND = "narrowband"
"""The kind of a file that does not name one."""
KINDS: dict[str, type[Channels]] = {
    PLAIN_KIND: Channels,
    "wideband": WidebandChannels,
    "multi-user": MultiUserChannels,
}
KIND_WITH_AXIS = {None: PLAIN_KIND, "user": "multi-user", "subcarrier": "wideband"}
