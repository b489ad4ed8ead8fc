"""Each method's colour and marker, the same in every figure."""

import colorsys
import zlib
from collections.abc import Iterable, Sequence
from itertools import chain, count, product
from typing import NamedTuple


class Style(NamedTuple):
    """Named as Matplotlib's arguments are. The marker alone tells methods apart in grey print."""

    color: str
    marker: str | tuple[int, int, float]


STYLES = {
    "admm-apg": Style("#0072b2", "o"),
    "admm-apg-best": Style("#808000", "X"),
    "admm-apg-tuned": Style("#8a2be2", "d"),
    "unfolded": Style("#d55e00", "s"),
    "lbfgs": Style("#000000", "*"),
    "ao": Style("#009e73", "^"),
    "pgm": Style("#cc79a7", "v"),
    "spgm": Style("#e69f00", "D"),
    "ladmm": Style("#56b4e9", "P"),
    "dsm": Style("#8c564b", "<"),
    "rgd-net": Style("#6a3d9a", ">"),
    "middle-subcarrier": Style("#009e73", "d"),
    "wmmse": Style("#117755", "h"),
    "zero-forcing": Style("#882255", "8"),
    "random": Style("#666666", "x"),
    "no-irs": Style("#aaaaaa", "+"),
    "paper-k5": Style("#b2182b", "p"),
    "paper-k10": Style("#999933", "h"),
    "general-k10": Style("#b8860b", "8"),
    "general-k20": Style("#882255", "d"),
    "general-v2-k10": Style("#d55e00", "s"),
    "general-v2-k20": Style("#aa4499", "H"),
    "multi-user-k20": Style("#b8860b", "8"),
    "multi-user-v2-k20": Style("#d55e00", "s"),
}
# Far from the colours above, and stars of 3, 4, 6 or 8 points, which none of them has.
_SPARES = list(
    product(
        ("#332288", "#ee3377", "#7f0000", "#00bcd4", "#66bb00"),
        ((3, 1, 0), (4, 1, 0), (4, 1, 45), (6, 1, 0), (8, 1, 0)),
    )
)


def styles_for(methods: Iterable[str]) -> dict[str, Style]:
    """A style for each method. No two share a colour, since a level or a band has no marker.

    A method in ``STYLES`` gets that style if its colour is still free. Any other method gets a
    spare style, which is picked from its name so that it tends to be the same in every figure.
    """
    names = list(dict.fromkeys(methods))
    styles: dict[str, Style] = {}
    for method in sorted(names, key=lambda name: name not in STYLES):
        taken = [part for style in styles.values() for part in style]
        style = STYLES.get(method)
        styles[method] = style if style and style.color not in taken else _spare(method, taken)
    return {name: styles[name] for name in names}


def _spare(method: str, taken: Sequence[object]) -> Style:
    first = zlib.crc32(ascii(method).encode()) % len(_SPARES)
    spares = _SPARES[first:] + _SPARES[:first]
    color, marker = min(spares, key=lambda spare: (spare[0] in taken, taken.count(spare[1])))
    colors = chain([color], map(_further_color, count()))
    return Style(next(each for each in colors if each not in taken), marker)


def _further_color(number: int) -> str:
    """Steps of the golden ratio keep the hues apart, however many are needed."""
    parts = colorsys.hsv_to_rgb(number * 0.618034 % 1, 0.8, 0.55 + 0.15 * (number % 3))
    return "#" + bytes(round(255 * part) for part in parts).hex()
