"""What a variable's name says about the link it holds."""

import re

from irs_torch.io.channels.matching.axes import CASCADE, Request, fit_axes
from irs_torch.io.guards import FileError
from irs_torch.io.readers.variables import Variable, Variables, dotted, plain_name

LINKS = ("direct", "to_irs", "from_irs")
NO_LINK = "none"

_PAPER = {"direct": "h2", "to_irs": "hm", "from_irs": "h1"}
_INITIALS = {"d": "direct", "t": "to_irs", "r": "from_irs"}
_NUMBERED = {"direct": "h0", "to_irs": "h1|h2", "from_irs": "h1|h2"}
# Patterns for a name in lower case without underscores. G and H serve for either surface link.
_SOURCE, _SURFACE, _SINK = "(tx|bs|ap)", "(irs|ris)", "(rx|ue|user)"
_CUSTOMARY = {
    "direct": rf"h?direct|hd|hdir|hsd|hbu|h{_SOURCE}2?{_SINK}",
    "to_irs": rf"h?to{_SURFACE}|h?forward|g|h|ht|hsr|hbi|h{_SOURCE}2?{_SURFACE}",
    "from_irs": rf"h?from{_SURFACE}|h?backward|g|h|hr|hrd|hiu|hru|h{_SURFACE}2?{_SINK}",
}
_REQUEST = re.compile(r"(?s)(.*?)(\^[HT*])?(:[-\w, ]+)?")
_OPERATIONS = {"h", "t", "conj", "herm", "hermitian"}
_FORMS = ("", ":matrix", ":vectors")


def flag(link: str) -> str:
    return "--" + link.replace("_", "-")


def requested(link: str, text: str, variables: Variables) -> list[Request | None]:
    """What a link argument asks for: several variables if only their case differs."""
    if not isinstance(text, str) or not (match := _REQUEST.fullmatch(text.strip())):
        raise FileError(f"{flag(link)} ({link}) must be a variable's name, got {text!r:.40}")
    if "+" in text and not variables.find(match[1]):
        return [_joined(link, text, variables)]
    name, operation, form = match.groups("")
    if not operation and form not in _FORMS and variables.find(text):
        name, form = text, ""  # The colon is part of the name.
    if link != CASCADE and dotted(name).lower() == NO_LINK:
        return [None]
    if not (found := variables.find(name)):
        raise FileError(
            f"{variables.path} has no array {dotted(name)!r} for {flag(link)}. Found {variables}."
            "\nA name may end in ^H, ^T or ^*, and then in its axes, such as :rx,tx,batch."
        )
    if form in _FORMS:
        return [Request(variable, operation, form) for variable in found]
    axes = tuple(axis.strip().lower() for axis in form[1:].split(","))
    try:
        return [
            Request(it, operation, axes=fit_axes(link, axes, it, variables.from_matlab))
            for it in found
        ]
    except ValueError as error:
        raise FileError(f"{variables.path}: in {flag(link)} {text!r:.80}, {error}") from None


def _joined(link: str, text: str, variables: Variables) -> Request:
    """Several surfaces. What follows the last name holds for all of them."""
    parts = [requested(link, part, variables)[0] for part in text.split("+")]
    found = [part for part in parts if part]
    suffixes = {part[1:] for part in found[:-1] if any(part[1:])} | {it[1:] for it in found[-1:]}
    if link == "direct" or len(found) < len(parts) or len(suffixes) > 1:
        raise FileError(
            f"in {flag(link)} {text!r:.80}: + joins the links of surfaces that are stored alike, "
            "as in --from-irs Hr1+Hr2^H or --from-irs Hr1+Hr2:user,element"
        )
    first, *others = (part.variable for part in found)
    return found[-1]._replace(variable=first, joined=tuple(others))


def has_axes(text: str) -> bool:
    match = _REQUEST.fullmatch(text.strip())
    return match is not None and (match[3] or "") not in _FORMS


def candidates(link: str, variables: Variables) -> list[Variable]:
    """The variables whose names could mean this link."""
    arrays = variables.arrays.values()
    if own := [found for found in arrays if is_own_name(link, found.name)]:
        return own
    pattern = _pattern(link, variables)
    known = [found for found in arrays if re.fullmatch(pattern, plain_name(found.name))]
    # A last word that all complex arrays share says nothing, as in Hd_ALL, G_ALL and Hr_ALL.
    split = [(it, *it.name.rpartition("_")[::2]) for it in arrays if it.is_complex]
    endings = {ending.lower() for _, _, ending in split}
    if not known and len(split) > 2 and len(endings) == 1 and not endings & _OPERATIONS:
        known = [it for it, stem, _ in split if re.fullmatch(pattern, plain_name(stem))]
    if known or link != "direct":
        return known
    # A real D is as likely to hold distances.
    return [it for it in arrays if plain_name(it.name) == "d" and it.is_complex]


def links_named(name: str, variables: Variables) -> list[str]:
    """The links that a name hints at, by how it or its struct starts: Hd_w, channel_bs_irs."""
    for part in reversed(name.lower().split(".")):
        words = re.split("[-_ ]", re.sub("^chan(nel)?s?_", "h_", part))
        # The longest start that means anything decides, so that H_BU is not taken for an H.
        for stem in ("".join(words[:count]) for count in range(len(words), 0, -1)):
            for bare in (stem, re.sub("[0-9k]$", "", stem)):
                meant = [it for it in LINKS if re.fullmatch(_pattern(it, variables), bare)]
                if meant or (bare in _INITIALS and variables.arrays[name].is_complex):
                    return meant or [_INITIALS[bare]]
    return []


def is_own_name(link: str, name: str) -> bool:
    return plain_name(name) == plain_name(link)


def is_defined(link: str, name: str, variables: Variables) -> bool:
    """Whether the name also says which way round the link is stored: ours and the paper's do."""
    return is_own_name(link, name) or (
        plain_name(name) == _PAPER.get(link) and _has_paper_names(variables)
    )


def _pattern(link: str, variables: Variables) -> str:
    # Only beside Hm do H1 and H2 mean what they do in the paper.
    numbered = _PAPER if _has_paper_names(variables) else _NUMBERED
    return f"{numbered[link]}|{_CUSTOMARY[link]}"


def _has_paper_names(variables: Variables) -> bool:
    return _PAPER["to_irs"] in map(plain_name, [*variables.arrays, *variables.unread])
