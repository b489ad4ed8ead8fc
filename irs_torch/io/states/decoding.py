"""The text of a table, in whichever encoding a spreadsheet saved it."""

import json
import re

# A file does not say which code page it uses, but only three signs change what a number means.
_CODE_PAGES = "cp1252 mac-roman cp437 cp1253 cp932 gbk big5 euc-kr"
# Where each sign may stand. Elsewhere in a heading, the same bytes are letters.
_PLACES = {
    "°": r"(?<=[(\[\d])(?:{})(?![A-Za-z\x80-\xff])",
    "²": r"(?<=[|)\d])(?:{})(?![A-Za-z\x80-\xff])",
    "π": r"(?<![A-Za-z\x80-\xff])(?:{})(?= ?rad|[)\]])",
}


def text_of(data: bytes) -> str:
    try:
        text = data.decode(json.detect_encoding(data))
    except UnicodeDecodeError:
        text = _from_a_code_page(data)
    if text.startswith("PK") or "\0" in text:
        raise ValueError("not a text file; save the table as CSV, .mat or .npz")
    return re.sub(r"\r\n?", "\n", text).rstrip("\x1a")


def _from_a_code_page(data: bytes) -> str:
    text = data.decode("latin-1")
    for sign, place in _PLACES.items():
        forms = {sign.encode(page, "ignore").decode("latin-1") for page in _CODE_PAGES.split()}
        text = re.sub(place.format("|".join(map(re.escape, sorted(forms - {""})))), sign, text)
    return text
