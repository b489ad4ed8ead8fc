"""A refusal in words: the questions that a file leaves open, and the flags for each answer."""

import math
import re
import shlex
from collections.abc import Collection
from contextlib import suppress

from irs_torch.io.channels.matching import offers, variants
from irs_torch.io.channels.matching.axes import CASCADE, Request, View, is_index
from irs_torch.io.channels.matching.choice import LinkChooser, UnclearError
from irs_torch.io.channels.matching.layouts import Layout, find_layouts
from irs_torch.io.channels.matching.names import LINKS, NO_LINK, flag
from irs_torch.io.channels.recorded import weights_remark
from irs_torch.io.guards import FileError
from irs_torch.io.measurements import measurement_hint
from irs_torch.io.readers.variables import Variables
from irs_torch.words import counted

_MOST_ANSWERS = 8
_LAST_CELL = re.compile(r"\{\d+\}(?=\.[^{]*$)")
_USERS = "If the receivers are several users who share one theta, name their axis user."
_NOTATION = (
    "NAME:AXES lists what each stored axis is: tx, rx, element, user, subcarrier, draw, path, tap "
    "(with --subcarriers F), batch or an index, as in Hd:rx,tx,batch. NAME^*:AXES conjugates, "
    "G1+G2 joins surfaces, Hr&Ht joins users, Hd*sqrt(gain) scales, and user{:}.H takes every cell."
)
_FILL_IN = (
    "Fill in: --direct NAME:AXES --to-irs NAME:AXES --from-irs NAME:AXES\n"
    "Is an axis several users, one receiver's antennas or separate channels? Write user, rx or "
    "batch for it. Give --direct none if that link is blocked, --cascaded NAME:AXES for the "
    "product of the other two, or --to-irs none --from-irs none if there is no surface."
)


def refusal(chooser: LinkChooser, unclear: UnclearError) -> FileError:
    """What is wrong, what the file holds, and either every answer or a line to fill in."""
    variables = chooser.variables
    lines = [f"{variables.path}: {unclear}. Found {variables}."]
    lines += measurement_hint(variables)
    traced = offers.traced_sets(chooser)
    # Only a tracer's arrays have four axes or more; MATLAB may have dropped the last of them.
    is_traced = any(layout.rank > 3 for layout in traced.values())
    sets = [] if is_traced else offers.sets_of_links(chooser)
    found = {
        f"--layout {tool} {_as_flags(chooser.asked)}".strip(): it for tool, it in traced.items()
    }
    if found := found | _answers(sets, chooser):
        question = "Which tool's output is it?" if is_traced else _questions([*found.values()])
        lines.append(f"{question} The file does not say, and the order below means nothing:")
        for flags, layout in found.items():
            lines.append(f"  {flags}\n      {summary(layout)}{_left_out(layout, variables)}")
        users = {it.size("user") for it in found.values() if "user" in it.inner}
        notes = [weights_remark(variables, count) for count in sorted(users)] or [_USERS]
        return FileError("\n".join([*lines, " ".join([*filter(None, notes), _NOTATION])]))
    arrays = [_LAST_CELL.sub("{:}", it.name) for it in offers.possible_links(variables)]
    lines.append(f"Arrays that could be links: {_some(dict.fromkeys(arrays)) or 'none'}.")
    for link in chooser.links:
        choices = dict.fromkeys(it.views[link].request.name for it in sets if link in it.views)
        if len(choices) > 1:
            each = " or ".join(f"{flag(link)} {name}:AXES" for name in choices)
            lines.append(f"Which array is {link}? Give {each}.")
    return FileError("\n".join([*lines, _FILL_IN, _NOTATION]))


def alternatives(layout: Layout, variables: Variables) -> list[str]:
    """The flags for another reading, if the layout rests on a dropped axis or may hide a link."""
    requests = {link: view.request for link, view in layout.views.items()}
    rivals = find_layouts(requests, [layout.batch_axis]) if layout.drops_axes else []
    rivals.sort(key=lambda it: bool(it.flipped))
    others = [it for it in rivals if it.meaning != layout.meaning]
    found = [*others[:1], *variants.with_direct_row(layout)]
    return [flags for other in found if (flags := flags_for(other, variables))]


def flags_for(layout: Layout, variables: Variables, shortest: bool = True) -> str | None:
    """Flags that were tried and give this layout: without the axes, if those are not needed."""
    for spell in (_without_axes, _with_axes) if shortest else (_with_axes,):
        given = dict.fromkeys(["direct"] if layout.elements else LINKS, NO_LINK)
        given |= {link: str(spell(view)) for link, view in layout.views.items()}
        with suppress(FileError):
            if LinkChooser(variables, given).choose().meaning == layout.meaning:
                return _as_flags(given)
    return None


def summary(layout: Layout) -> str:
    """The sizes that a layout gives, and the formula that it implies."""
    sizes = [counted(math.prod(layout.batch), "channel")]
    sizes += [counted(layout.size(axis), axis) for axis in layout.inner]
    sizes += ["paths summed"] if "path" in layout.axes else []
    sizes += [f"Mt = {layout.size('tx')}", f"Mr = {layout.size('rx')}", f"Mi = {layout.elements}"]
    terms = {link: _term(view) for link, view in layout.views.items()}
    path = " diag(theta) ".join(terms[link] for link in ("from_irs", "to_irs") if link in terms)
    if CASCADE in terms:
        is_whole = layout.direct_row is None
        path = "theta^T " + (
            terms[CASCADE] if is_whole else f"(the other rows of {terms[CASCADE]})"
        )
    formula = " + ".join(filter(None, [terms.get("direct"), path]))
    return f"{', '.join(sizes)}: {'user k sees ' if 'user' in layout.inner else ''}{formula}"


def _answers(sets: list[Layout], chooser: LinkChooser) -> dict[str, Layout]:
    """Every answer, all those for one receiver, or none. A list cut short would mislead."""
    for ask_users in (True, False):
        readings = [it for layout in sets for it in offers.answers(layout, chooser, ask_users)]
        distinct = {layout.meaning: layout for layout in readings}.values()
        # Flags that leave the axes to a guess could mean something else beside --batch-axis.
        is_short = len(chooser.batch_axes) > 1
        if len(distinct) <= 4 * _MOST_ANSWERS:
            found = {flags_for(it, chooser.variables, is_short) or "": it for it in distinct}
            found.pop("", None)
            if len(found) <= _MOST_ANSWERS:
                return found
    return {}


def _questions(layouts: list[Layout]) -> str:
    """A question for each way in which the answers differ."""
    differences: dict[str, set[object]] = {
        "Which array is which link?": {(*it.views, *it.names) for it in layouts},
        "Are the receivers several users, or not?": {it.inner for it in layouts},
        "Are links stored conjugated?": {
            any(view.request.conjugates for view in it.views.values()) for it in layouts
        },
        "Which axis is the batch?": {it.batch for it in layouts if it.batch},
    }
    asked = [question for question, found in differences.items() if len(found) > 1]
    return " ".join(asked) or "Is this what you mean?"


def _left_out(layout: Layout, variables: Variables) -> str:
    arrays = [it for it in variables.arrays.values() if it.is_complex or it.is_matrix]
    held = [*(it.name for it in arrays), *variables.unread]
    spare = [name for name in held if name not in layout.names]
    return f"; leaves out {_some(spare)}" if spare else ""


def _some(names: Collection[str]) -> str:
    more = f" and {len(names) - _MOST_ANSWERS} more" if len(names) > _MOST_ANSWERS else ""
    return ", ".join([*names][:_MOST_ANSWERS]) + more


def _with_axes(view: View) -> Request:
    return view.named().request


def _without_axes(view: View) -> Request:
    return view.request._replace(operation=_operation(view, view.is_turned), form="", axes=())


def _operation(view: View, turned: bool) -> str:
    return (("", "^*"), ("^T", "^H"))[turned][view.request.conjugates and view.is_complex]


def _term(view: View) -> str:
    """The link as it appears in the formula. As in papers, a vector is a column."""
    is_row = view.link in ("direct", "from_irs") and "rx" not in view.axes
    picks = [
        "k" if axis == "user" else axis if is_index(axis) and length > 1 else ":"
        for axis, length in zip(view.axes, view.shape, strict=True)
    ]
    index = f"[{','.join(picks)}]" if set(picks) - {":"} else ""
    name = re.sub(r".*[+*&].*", r"(\g<0>)", view.request.name)
    return name + index + _operation(view, view.is_turned or is_row)


def _as_flags(given: dict[str, str]) -> str:
    return " ".join(f"{flag(link)} {_quoted(text)}" for link, text in given.items())


def _quoted(text: str) -> str:
    if re.fullmatch(r"[\w.:+]+", text):
        return text
    # Double quotes protect ^, &, commas and braces in every shell, but not what a file may hide.
    return f'"{text}"' if re.fullmatch(r"[-+\w.:,^*&@(){}\[\] ]+", text) else shlex.quote(text)
