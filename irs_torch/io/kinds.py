"""How a file tells the kind of its channels: by a stored name, or by the names of its axes."""

KIND_KEY = "channel_kind"
_SYMBOLS = {"subcarrier": "F", "user": "U"}


def inner_axes_named(*names: str | None) -> tuple[str, ...]:
    """The inner axes of the channels whose arrays have axes with these names."""
    return tuple(symbol for name, symbol in _SYMBOLS.items() if name in names)
