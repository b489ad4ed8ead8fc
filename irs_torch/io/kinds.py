"""How a file tells the kind of its channels: by a stored name, or by the names of its axes."""

from collections.abc import Collection

KIND_KEY = "channel_kind"
SYMBOLS = {"draw": "D", "subcarrier": "F", "user": "U"}
"""What a file calls each inner axis, in the order of our arrays."""


def inner_among(names: Collection[str]) -> tuple[str, ...]:
    """The inner axes among those of a file, in order."""
    return tuple(name for name in SYMBOLS if name in names)


def symbols(names: Collection[str]) -> tuple[str, ...]:
    """The same, as the channels call them."""
    return tuple(SYMBOLS[name] for name in inner_among(names))
