"""Wording that messages share."""


def counted(count: int, noun: str) -> str:
    """As in ``1 channel`` and ``2,000 channels``."""
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"
