"""The readings that a refused file supports. They are offered to the user, and never taken.

An array may be a link if it is complex, or if it is a real matrix with a link's name. Arrays whose
names tell their link are tried first. If those make no set, arrays with other names are tried too,
but only for a surface with at least as many elements as either end has antennas. Nothing is ranked.
"""

import re
from contextlib import suppress
from itertools import product

from irs_torch.io.channels.matching import names, variants
from irs_torch.io.channels.matching.axes import CASCADE, MATRIX_AXES, Request, View
from irs_torch.io.channels.matching.choice import MOST_CANDIDATES, LinkChooser, Options, plain
from irs_torch.io.channels.matching.layouts import Layout, agreeing, find_layouts, plainest
from irs_torch.io.channels.matching.names import LINKS
from irs_torch.io.channels.matching.tracers import TRACER_AXES
from irs_torch.io.guards import FileError
from irs_torch.io.readers.variables import Variable, Variables


def possible_links(variables: Variables) -> list[Variable]:
    """In a file with no complex array, every real matrix."""
    return [
        it
        for it in variables.arrays.values()
        if (it.is_complex and it.array.size > 1)
        or (it.is_complex and names.links_named(it.name, variables))
        or (it.is_matrix and (names.links_named(it.name, variables) or not variables.has_complex))
    ]


def traced_sets(chooser: LinkChooser) -> dict[str, Layout]:
    """By ray tracer, the layouts that fit."""
    found: dict[tuple, tuple[str, Layout]] = {}
    is_open = CASCADE not in chooser.asked and not any(map(names.has_axes, chooser.asked.values()))
    for tracer in TRACER_AXES if is_open else ():
        with suppress(FileError):
            layout = LinkChooser(chooser.variables, chooser.asked, tracer=tracer).choose()
            rank = max(view.variable.array.ndim for view in layout.views.values())
            if layout.elements > 1 and rank > 2:
                found.setdefault(variants.meaning(layout), (tracer, layout))
    return dict(found.values())


def sets_of_links(chooser: LinkChooser) -> list[Layout]:
    """The arrays that fit together as links, with each matrix either way round."""
    variables, given = chooser.variables, chooser.given
    arrays = possible_links(variables)
    meant = {it.name: names.links_named(it.name, variables) for it in arrays}
    named = {link: [it for it in arrays if link in meant[it.name]] for link in LINKS}
    if capitals := [it for it in named["to_irs"] if it.name[0].isupper()]:
        named["to_irs"] = capitals  # Beside H or G, a small h is the receivers' vector.
    unnamed = [it for it in arrays if not meant[it.name]]

    def search(options: Options) -> list[Layout]:
        options = {link: given.get(link) or requests for link, requests in options.items()}
        is_few = all(len(requests) <= MOST_CANDIDATES for requests in options.values())
        return chooser.search(options, _supported) if is_few else []

    if CASCADE in chooser.links:
        fits = search({"direct": plain(arrays), CASCADE: []})
        return fits or search({"direct": [None], CASCADE: []})
    by_name: Options = {link: plain(named[link]) for link in LINKS}
    by_name |= _numbered_surfaces(named)
    if not (fits := search(by_name)) and not given:
        # to_irs may lack an axis that the others have for their users.
        hops = search({"to_irs": by_name["to_irs"]})
        for ends, hop in product(search(by_name | {"to_irs": [None]}), hops):
            if len(ends.batch) == len(hop.batch) + 1 > 1 and not ends.flips + hop.flips:
                views = ends.views | hop.views
                fits += _roomy(agreeing(views[link].named() for link in LINKS))
    if not fits:
        widened: Options = {link: [*by_name[link], *plain(unnamed)] for link in LINKS}
        fits = _roomy(search(widened))
        if not any(it.is_complex for it in named["direct"]):
            blocked = search(by_name | {"direct": [None]})
            fits += blocked or ([] if fits else _roomy(search(widened | {"direct": [None]})))
    if fits and not _roomy(fits):  # The names may be mixed up.
        anyhow = search(dict.fromkeys(LINKS, plain(arrays)))
        fits += [layout for layout in _roomy(anyhow) if not layout.flips]
    if not fits and not given and len(arrays) == 2:
        return _cascades(chooser, *sorted(arrays, key=lambda it: it.array.size))
    if not fits and not given and len(unnamed) == len(variables.arrays) == 1:
        return search({"direct": [None], CASCADE: plain(it for it in arrays if it.array.ndim < 4)})
    return fits


def answers(layout: Layout, chooser: LinkChooser, ask_users: bool) -> list[Layout]:
    """One set's readings: as stored or conjugated, for one receiver or for several users."""
    views, asked = layout.views, {link: its[0] for link, its in chooser.given.items()}
    free = [] if CASCADE in views else [it for it in views if not _is_settled(asked.get(it))]
    flipped = [link for link in free if views[link].flipped]
    doubtful = [link for link in free if chooser.may_be_transposed(views[link], layout)]
    has_axes, found = any(request and request.axes for request in asked.values()), []
    for turned in ([], doubtful):
        for each in variants.transposed(layout, turned):
            found += [each, *variants.conjugated(each, flipped + turned)]
            # Papers on several users write each one's links as hᴴ.
            received = [each, *variants.conjugated(each, set(free) - {"to_irs"})]
            for stored in received if ask_users and not has_axes else ():
                inner = variants.inner_readings(stored, "user") if len(layout.batch) > 1 else ()
                found += [it for _, it in inner] or variants.with_receivers(stored, "user")
                if "from_irs" in flipped + turned and not layout.batch:  # a column for each
                    found += variants.with_receivers(stored, "batch")
    return found + ([] if "direct" in asked else variants.with_direct_row(layout))


def _supported(layouts: list[Layout]) -> list[Layout]:
    """Every reading as matrices. Those of one channel stand also for their columns as a batch."""
    matrices = [
        it for it in layouts if not it.drops_axes and not any(map(_is_moot, it.views.values()))
    ]
    is_one = any(not layout.batch for layout in matrices)
    return matrices + [it for it in plainest(layouts) if it.drops_axes and not is_one]


def _is_moot(view: View) -> bool:
    """A square matrix fits as it is stored; `answers` asks whether it is meant that way."""
    return view.flipped and len({view.size(axis) for axis in MATRIX_AXES[view.link]}) == 1


def _is_settled(request: Request | None) -> bool:
    return bool(request and (request.operation or request.axes))


def _roomy(layouts: list[Layout]) -> list[Layout]:
    return [it for it in layouts if it.elements >= max(it.size("tx"), it.size("rx"), 2)]


def _numbered_surfaces(named: dict[str, list[Variable]]) -> Options:
    """G1, G2, Hr1 and Hr2 as G1+G2 and Hr1+Hr2."""
    hops = [[it for it in named[link] if re.search(r"\d$", it.name)] for link in LINKS[1:]]
    hops[1] = [it for it in hops[1] if it.name not in {other.name for other in hops[0]}]
    hops = [sorted(hop, key=lambda it: it.name) for hop in hops]
    to_irs, from_irs = ([re.sub(r"\D", "", it.name) for it in hop] for hop in hops)
    if to_irs != from_irs or len(set(to_irs)) != len(to_irs) or len(to_irs) < 2:
        return {}
    joined = [Request(first, joined=tuple(others)) for first, *others in hops]
    return {"to_irs": joined[:1], "from_irs": joined[1:]}


def _cascades(chooser: LinkChooser, direct: Variable, cascade: Variable) -> list[Layout]:
    """A cascade is Mi×Mt for one receive antenna, or has one axis more than the direct link."""
    fits = chooser.search({"direct": plain([direct]), CASCADE: plain([cascade])})
    shape = cascade.array.shape
    for alone in find_layouts({"direct": Request(direct)}, chooser.batch_axes):
        view = alone.views["direct"]
        for at in range(len(shape)):
            if shape[:at] + shape[at + 1 :] == view.shape:
                axes = (*view.axes[:at], "element", *view.axes[at:])
                fits += agreeing([view, View.of(CASCADE, Request(cascade, axes=axes), axes)])
    return [layout for layout in _roomy(fits) if not layout.drops_axes]
