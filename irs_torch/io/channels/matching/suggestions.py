"""The flags for each reading that a file may be meant in, the likeliest first."""

import math
import re
import shlex
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain, islice, product

from irs_torch.io.channels.matching import names, variants
from irs_torch.io.channels.matching.axes import CASCADE, INNER_AXES, Request, View, is_index
from irs_torch.io.channels.matching.choice import (
    MOST_CANDIDATES,
    LinkChooser,
    Options,
    UnclearError,
    plain,
)
from irs_torch.io.channels.matching.layouts import Layout, find_layouts
from irs_torch.io.channels.matching.links import links_of
from irs_torch.io.channels.matching.names import LINKS, NO_LINK, flag
from irs_torch.io.channels.matching.tracers import TRACER_AXES
from irs_torch.io.guards import FileError, SizeBudget
from irs_torch.io.readers.variables import Variable, Variables
from irs_torch.words import counted

_MOST_OFFERS = 8
_NOTATION = (
    "Each link can be given as NAME:AXES, such as --direct Hd:rx,tx,batch, where an axis is tx, "
    "rx, element, user, subcarrier, batch or an index. NAME^*:AXES conjugates it."
)


def refusal(chooser: LinkChooser, unclear: UnclearError) -> FileError:
    """What is wrong, what the file holds, and the readings on offer with their consequences."""
    variables = chooser.variables
    offers = dict(islice(_offers(chooser, unclear), _MOST_OFFERS))
    lines = [f"{variables.path}: {unclear}. Found {variables}."]
    if offers:
        lines.append("Give the flags of the reading that you mean; the likeliest is first:")
        lines += [f"  {flags}\n      {summary(layout)}" for flags, layout in offers.items()]
    else:
        lines.append(
            "Give --direct NAME (or none) --to-irs NAME --from-irs NAME, for Mr x Mt, Mi x Mt and "
            "Mr x Mi matrices, or --cascaded NAME for the product of the last two. On each batch "
            "axis the links must have the same length, or 1. If they are in several files, give "
            "them all."
        )
    return FileError("\n".join([*lines, _NOTATION]))


def alternatives(layout: Layout, variables: Variables) -> list[str]:
    """The flags for the runner-up, if the layout rests on a dropped axis or may hide a link."""
    requests = {link: view.request for link, view in layout.views.items()}
    rivals = find_layouts(requests, [layout.batch_axis]) if layout.drops_axes else []
    others = [rival for rival in rivals if rival.identity != layout.identity]
    others.sort(key=lambda rival: rival.flips > 0)
    found = [*others[:1], *variants.with_direct_row(layout)]
    return [flags for other in found if (flags := flags_for(other, variables))]


def flags_for(layout: Layout, variables: Variables, shortest: bool = True) -> str | None:
    """Flags that were tried and give this layout: without the axes, if those are not needed."""
    for spell in (_without_axes, _with_axes) if shortest else (_with_axes,):
        given = {"direct": NO_LINK} | {link: str(spell(it)) for link, it in layout.views.items()}
        with suppress(FileError):
            if variants.meaning(LinkChooser(variables, given).choose()) == variants.meaning(layout):
                if CASCADE in layout.views:  # Whether it factors depends on its values.
                    links_of(layout, SizeBudget(variables.path, math.inf))
                return _as_flags(given)
    return None


def summary(layout: Layout) -> str:
    """The sizes that a layout gives, and the formula that it implies."""
    count, inner = math.prod(layout.batch), layout.inner
    sizes = [counted(count, "channel")]
    sizes += [counted(layout.size(inner), inner)] if inner else []
    sizes += [f"Mt = {layout.size('tx')}", f"Mr = {layout.size('rx')}", f"Mi = {layout.elements}"]
    terms = {link: _term(view) for link, view in layout.views.items()}
    if CASCADE not in terms:
        path = f"{terms['from_irs']} diag(theta) {terms['to_irs']}"
    elif layout.direct_row is None:
        path = f"theta^T {terms[CASCADE]}"
    else:
        path = f"theta^T (the other rows of {terms[CASCADE]})"
    formula = " + ".join(filter(None, [terms.get("direct"), path]))
    return f"{', '.join(sizes)}: {'user k sees ' if inner == 'user' else ''}{formula}"


def _offers(chooser: LinkChooser, unclear: UnclearError) -> Iterator[tuple[str, Layout]]:
    variables, traced = chooser.variables, dict(_tracer_offers(chooser))
    yield from traced.items()
    pool = unclear.fits if unclear.trusts_names or traced else unclear.fits + _any_names(chooser)
    pool = [layout for layout in pool if _keeps_direct(layout, chooser)]
    if not unclear.trusts_names:
        pool = [layout for layout in pool if layout.elements > 1 or layout in unclear.fits]
    pool.sort(key=lambda layout: _rank(layout, variables))
    readings = chain.from_iterable(_readings(layout, chooser) for layout in pool)
    for layout in variants.unique(readings):
        # Flags that leave the axes to a guess could mean something else beside --batch-axis.
        if flags := flags_for(layout, variables, shortest=len(chooser.batch_axes) > 1):
            yield flags, layout


def _tracer_offers(chooser: LinkChooser) -> Iterator[tuple[str, Layout]]:
    asked = {link: its[0] for link, its in chooser.given.items()}
    if CASCADE in asked or any(request and request.axes for request in asked.values()):
        return
    given = {link: str(request or NO_LINK) for link, request in asked.items()}
    for tracer, axes in TRACER_AXES.items():
        with suppress(FileError):
            layout = LinkChooser(chooser.variables, given, tracer=tracer).choose()
            rank = max(view.variable.array.ndim for view in layout.views.values())
            if layout.elements > 1 and rank >= min(len(axes), 4) - 1:
                yield f"--layout {tracer} {_as_flags(given)}".strip(), layout


def _readings(layout: Layout, chooser: LinkChooser) -> Iterator[Layout]:
    """The readings of one layout; first those with the users or subcarriers that were named."""
    doubtful = [link for link, it in layout.views.items() if chooser.may_be_transposed(it, layout)]
    asked = [request for requests in chooser.given.values() for request in requests if request]
    readings = list(variants.turned_readings(layout, doubtful))
    for axis in (axis for axis in INNER_AXES if any(axis in request.axes for request in asked)):
        found = [it for reading in readings for _, it in variants.inner_readings(reading, axis)]
        yield from sorted(found, key=lambda it: -sum(view.request in asked for view in _all(it)))
    if "direct" not in chooser.given:
        yield from variants.with_direct_row(layout)
    yield from readings
    if len(layout.batch) > 1:
        for axis in INNER_AXES:
            yield from (it for _, it in islice(variants.inner_readings(layout, axis), 1))


def _any_names(chooser: LinkChooser) -> list[Layout]:
    """What the shapes alone allow. Offered to the user, never taken."""
    variables = chooser.variables
    arrays = sorted(variables.arrays.values(), key=lambda it: _promise(it, variables))
    likely = plain(arrays[:MOST_CANDIDATES])
    options: Options = {link: chooser.given.get(link) or likely for link in chooser.links}
    # The axes that were named may be what is wrong.
    unnamed: Options = {
        link: [it and Request(it.variable, _operation(False, it.conjugates)) for it in requests]
        for link, requests in options.items()
    }
    if fits := chooser.search(options):
        return fits
    fits = chooser.search(unnamed) if chooser.given else []
    for chosen in product(*unnamed.values()):
        if len({it and it.variable.name for it in chosen}) == len(chosen):
            fits += islice(variants.by_lengths(dict(zip(unnamed, chosen, strict=True))), 3)
    if not fits and "direct" not in chooser.given and not names.candidates("direct", variables):
        fits = chooser.search({**unnamed, "direct": [None]})
    surface = {it.name for link in LINKS[1:] for it in names.candidates(link, variables)}
    if not fits and not chooser.given and len(surface) < 2:
        largest = [it for it in likely[:2] if it and it.variable.array.size > 1]
        fits = chooser.search({"direct": likely, CASCADE: largest})
        fits += chooser.search({"direct": [None], CASCADE: largest[:1]})
    return fits


def _keeps_direct(layout: Layout, chooser: LinkChooser) -> bool:
    """A variable called direct is the direct link, unless the user says otherwise."""
    called = [name for name in chooser.variables.arrays if names.is_own_name("direct", name)]
    if not called or "direct" in chooser.given:
        return True
    return "direct" in layout.views and layout.views["direct"].variable.name in called


def _promise(variable: Variable, variables: Variables) -> tuple[bool, int, int]:
    """A sort key: arrays before scalars, then complex ones and known stems, then large ones."""
    has_stem = any(names.has_stem(link, variable.name, variables) for link in LINKS)
    return variable.array.size <= 1, -variable.is_complex - has_stem, -variable.array.size


def _rank(layout: Layout, variables: Variables) -> tuple[int, ...]:
    views = _all(layout)
    signs = sum(
        it.is_complex + names.has_stem(it.link, it.variable.name, variables) for it in views
    )
    # Most work is on a downlink, through a surface that has more elements than either end.
    transmit, receive = layout.size("tx"), layout.size("rx")
    oddities = (receive > transmit) + (layout.elements < max(transmit, receive))
    return (
        layout.elements == 1,
        -signs,
        -sum(view.variable.array.size for view in views),
        layout.remoteness + 2 * oddities,
        len({name.rpartition(".")[0] for name in layout.names}),
    )


def _all(layout: Layout) -> list[View]:
    return list(layout.views.values())


def _with_axes(view: View) -> Request:
    return view.named().request


def _without_axes(view: View) -> Request:
    return Request(view.variable, _operation(view.is_turned, view.request.conjugates))


def _operation(turned: bool, conjugated: bool) -> str:
    if turned:
        return "^H" if conjugated else "^T"
    return "^*" if conjugated else ""


def _term(view: View) -> str:
    """As in papers, a vector is a column."""
    is_row = view.link in ("direct", "from_irs") and "rx" not in view.axes
    operation = _operation(view.is_turned or is_row, view.request.conjugates)
    picks = [
        "k" if axis == "user" else axis if is_index(axis) and length > 1 else ":"
        for axis, length in zip(view.axes, view.shape, strict=True)
    ]
    index = f"[{','.join(picks)}]" if set(picks) - {":"} else ""
    return view.variable.name + index + operation


def _as_flags(given: dict[str, str]) -> str:
    return " ".join(f"{flag(link)} {_quoted(text)}" for link, text in given.items())


def _quoted(text: str) -> str:
    if re.fullmatch(r"[\w.:]+", text):
        return text
    # Double quotes protect ^, commas and braces in every shell, but not what a file may hide.
    return f'"{text}"' if re.fullmatch(r"[-\w.:,^*{}\[\] ]+", text) else shlex.quote(text)
