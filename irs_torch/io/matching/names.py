"""What a variable's name says about the link it holds."""

import re
from typing import NamedTuple

from irs_torch.io.guards import FileError
from irs_torch.io.readers.variables import Variable, Variables, dotted

LINKS = ("direct", "to_irs", "from_irs")
NO_LINK = "none"

_PAPER = {"direct": "h2", "to_irs": "hm", "from_irs": "h1"}
_NUMBERED = {"direct": "h0", "to_irs": "h1|h2", "from_irs": "h1|h2"}
# Patterns for a name in lower case without underscores. G and H serve for either surface link.
_SOURCE, _SURFACE, _SINK = "(tx|bs|ap)", "(irs|ris)", "(rx|ue|user)"
_CUSTOMARY = {
    "direct": rf"h?direct|hd|hdir|hsd|hbu|h{_SOURCE}2?{_SINK}",
    "to_irs": rf"h?to{_SURFACE}|h?forward|g|h|ht|hsr|hbi|h{_SOURCE}2?{_SURFACE}",
    "from_irs": rf"h?from{_SURFACE}|h?backward|g|h|hr|hrd|hiu|hru|h{_SURFACE}2?{_SINK}",
}
_REQUEST = re.compile(r"(?s)(.*?)(\^[HT*])?(:matrix|:vectors)?")


class Request(NamedTuple):
    """A variable to use as a link, with the suffixes of ``Hr^H:matrix``."""

    variable: Variable
    operation: str = ""
    form: str = ""


def flag(link: str) -> str:
    return "--" + link.replace("_", "-")


def requested(link: str, text: str, variables: Variables) -> list[Request | None]:
    """What a link argument asks for: several variables if only their case differs."""
    if not isinstance(text, str) or not (match := _REQUEST.fullmatch(text.strip())):
        raise FileError(f"{flag(link)} ({link}) must be a variable's name, got {text!r:.40}")
    name, operation, form = match.groups("")
    name = dotted(name)
    if link == "direct" and name.lower() == NO_LINK:
        return [None]
    names = [name] if name in variables.arrays else _any_case(name, variables)
    if not names:
        raise FileError(
            f"{variables.path} has no array {name!r} for {flag(link)}. Found {variables}.\n"
            "A name may end in ^H, ^T or ^*, and then in :matrix or :vectors."
        )
    return [Request(variables.arrays[found], operation, form) for found in names]


def candidates(link: str, variables: Variables) -> list[Variable]:
    """The variables whose names could mean this link."""
    arrays = variables.arrays.values()
    if own := [found for found in arrays if is_own_name(link, found.name)]:
        return own
    # Only beside Hm do H1 and H2 mean what they do in the paper.
    numbered = _PAPER if _has_paper_names(variables) else _NUMBERED
    pattern = re.compile(f"{numbered[link]}|{_CUSTOMARY[link]}")
    return [found for found in arrays if pattern.fullmatch(_plain(found.name))]


def is_own_name(link: str, name: str) -> bool:
    return _plain(name) == _plain(link)


def is_defined(link: str, name: str, variables: Variables) -> bool:
    """Whether the name also says which way round the link is stored: ours and the paper's do."""
    return is_own_name(link, name) or (_plain(name) == _PAPER[link] and _has_paper_names(variables))


def _has_paper_names(variables: Variables) -> bool:
    return _PAPER["to_irs"] in map(_plain, [*variables.arrays, *variables.unread])


def _any_case(name: str, variables: Variables) -> list[str]:
    return [found for found in variables.arrays if found.lower() == name.lower()]


def _plain(name: str) -> str:
    return re.sub("[-_ ]", "", name.rpartition(".")[2].lower())
