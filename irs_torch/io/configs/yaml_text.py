"""YAML as people type and paste it, and its parser's complaints in their terms."""

import re

_BLANKS = "\t\u00a0\u2007\u202f\u2009\u3000"
_INVISIBLE = re.compile("[\u200b\u2060\ufeff]")
# Between two words a non-breaking space may be meant, as in a title or a file's name.
_BESIDE_SYNTAX = re.compile(
    rf"(?:^|(?<=[-:,\[{{]))[ {_BLANKS}]+|[ {_BLANKS}]+(?=[#:,\]}}\r]|$)|\t", re.MULTILINE
)
_QUOTE_IT = "put that value in quotes"
# For each phrase of PyYAML's messages, the cause and the remedy in plain words.
_COMPLAINTS = {
    "mapping values are not": "a colon is out of place; indent the line like its neighbours, put a "
    "space after the colon above, or quote text that holds a colon",
    "expected ':'": "this is not `name: value`; put a colon and a space after the name",
    "flow sequence": "a list is not closed, or lacks a comma; write it as [a, b]",
    "flow mapping": "a mapping is not closed, or lacks a comma; write it as {a: 1, b: 2}",
    "flow node": "a list or mapping lacks a value; write it as [a, b] or {a: 1}",
    "escape": "a backslash in double quotes starts an escape; use single quotes",
    "quoted scalar": "a quotation is not closed; add the closing quote",
    "character '`'": "a backtick starts the value; remove any Markdown fence, or quote the text",
    "cannot start any token": f"a value starts with a reserved sign; {_QUOTE_IT}",
    "alias": f"* refers to an anchor that is not defined above; define it, or {_QUOTE_IT}",
    "single document": "a second document begins; remove the --- and merge the two",
    "constructor for the tag": "a config holds plain values, not tags; remove the one after !",
    "unhashable key": f"a list or mapping stands where a name should; {_QUOTE_IT}",
    "while parsing a block": "this does not line up with the lines above; indent the entries of "
    "one list or mapping equally, and quote a value as a whole",
}


def with_plain_spaces(text: str) -> str:
    """Tabs and non-breaking spaces become spaces. A ValueError starts with the line's number."""
    text = _INVISIBLE.sub("", text)
    indents = list(re.finditer(r"^([ \t])[ \t]*[^\s#]", text, re.MULTILINE))
    if len({indent[1] for indent in indents}) > 1:  # a tab's width would decide the nesting
        start = next(indent.start() for indent in indents if indent[1] == "\t")
        line = text.count("\n", 0, start) + 1
        raise ValueError(f"line {line}: a tab indents this line and spaces others; use only spaces")
    return _BESIDE_SYNTAX.sub(lambda run: " " * len(run[0].expandtabs(4)), text)


def explained(complaint: str) -> str:
    known = (words for phrase, words in _COMPLAINTS.items() if phrase in complaint)
    return next(known, f"this is not YAML ({complaint}); write lines of `name: value`")
