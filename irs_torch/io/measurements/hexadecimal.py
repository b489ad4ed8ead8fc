"""Patterns as hexadecimal strings."""

import re
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

HexOrder = Literal["msb-first", "lsb-first"]
HEX = re.compile(r"(!?0[xX]|#|)([0-9a-fA-F]+)")


class HexForm(NamedTuple):
    """A pattern is one number, in which each element has ``bits`` bits that number its state."""

    prefix: str
    digits: int
    is_lower: bool
    order: str
    bits: int

    @classmethod
    def of(cls, parts: Sequence[tuple[str, ...]], order: str, bits: int) -> "HexForm":
        """The form of strings that `HEX` has split into a prefix and digits."""
        digits = [each for _, each in parts]
        is_lower = any(each != each.upper() for each in digits)
        return cls(parts[0][0], max(map(len, digits)), is_lower, order, bits)

    @property
    def elements(self) -> int:
        return 4 * self.digits // self.bits

    def read(self, strings: Sequence[str]) -> np.ndarray:
        """The states ``[T, Mi]`` of strings with no prefix."""
        even = self.digits + self.digits % 2
        data = np.frombuffer(bytes.fromhex("".join(s.zfill(even) for s in strings)), np.uint8)
        bits, used = np.unpackbits(data).reshape(len(strings), -1), self.elements * self.bits
        if not used or bits[:, :-used].any():
            raise ValueError(
                f"{self.digits} hexadecimal digits do not divide into elements of {self.bits} bits"
            )
        fields = bits[:, -used:].reshape(len(strings), -1, self.bits)
        states = fields @ 2.0 ** np.arange(self.bits)[::-1]
        return states if self.order == "msb-first" else states[:, ::-1].copy()

    def write(self, states: np.ndarray) -> str:
        number = 0
        for state in states.tolist()[:: 1 if self.order == "msb-first" else -1]:
            number = number << self.bits | state
        return self.prefix + format(number, f"0{self.digits}{'x' if self.is_lower else 'X'}")
