"""Output for streams that lack our symbols, as redirected output does on Windows."""

import codecs
import io
import re
import sys
import unicodedata
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

_HANDLER = "irs-torch-spell"
_SYMBOLS = {
    "±": "+/-", "−": "-", "–": "-", "×": "x", "·": "*", "√": "sqrt", "‖": "||", "≥": ">=",
    "≤": "<=", "∞": "inf", "°": "deg", "µ": "u", "†": "*", "…": "...", "′": "'", "½": "1/2",
}  # fmt: skip


def _spell(symbol: str) -> str:
    if symbol in _SYMBOLS:
        return _SYMBOLS[symbol]
    if greek := re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(symbol, "")):
        name = greek[2].lower().replace("lamda", "lambda")
        return name if greek[1] == "SMALL" else name.title()
    if mark := {"<sup": "^", "<sub": "_"}.get(unicodedata.decomposition(symbol)[:4]):
        return mark + "".join(map(_spell, unicodedata.normalize("NFKC", symbol)))
    return symbol.encode("ascii", "backslashreplace").decode()


def _replace(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    return "".join(map(_spell, error.object[error.start : error.end])), error.end


codecs.register_error(_HANDLER, _replace)


def as_printed(text: str) -> str:
    """The text as stdout will spell it, for those who need its width."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return text.encode(encoding, _HANDLER).decode(encoding)


@contextmanager
def spelling_out() -> Iterator[None]:
    """What stdout or stderr cannot encode is written in ASCII, such as ``theta`` for θ."""
    with ExitStack() as stack:
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper):
                stack.callback(stream.reconfigure, errors=stream.errors)
                stream.reconfigure(errors=_HANDLER)
        yield
