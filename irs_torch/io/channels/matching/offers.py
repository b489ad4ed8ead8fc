"""The readings that a refused file supports. They are offered to the user, and never taken."""

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from itertools import permutations

from irs_torch.io.channels.matching import names, variants
from irs_torch.io.channels.matching.axes import CASCADE, Request
from irs_torch.io.channels.matching.choice import MOST_CANDIDATES, LinkChooser, Options, plain
from irs_torch.io.channels.matching.layouts import Layout, find_layouts
from irs_torch.io.channels.matching.links import joined_links
from irs_torch.io.channels.matching.names import LINKS
from irs_torch.io.channels.matching.tracers import TRACER_AXES
from irs_torch.io.channels.recorded import is_result
from irs_torch.io.guards import FileError, SizeBudget
from irs_torch.io.readers.variables import Variable, Variables


def possible_links(variables: Variables) -> list[Variable]:
    """Complex arrays, and real matrices that have a link's name or no complex array beside them."""
    arrays = [it for it in variables.arrays.values() if not is_result(it.name)]
    likely = {it.name for it in arrays if names.links_named(it.name, variables)}
    likely |= {it.name for it in arrays if it.is_complex and it.array.size > 1}
    likely |= set() if variables.has_complex else {it.name for it in arrays if it.is_matrix}
    return [it for it in arrays if (it.is_complex or it.is_matrix) and it.name in likely]


def traced_sets(chooser: LinkChooser) -> dict[str, Layout]:
    """By ray tracer, the layouts that fit."""
    found: dict[tuple, tuple[str, Layout]] = {}
    is_open = CASCADE not in chooser.asked and not any(map(names.has_axes, chooser.asked.values()))
    for tracer in TRACER_AXES if is_open else ():
        with suppress(FileError):
            layout = LinkChooser(chooser.variables, chooser.asked, tracer=tracer).choose()
            if layout.elements > 1 and layout.rank > 2:
                found.setdefault(layout.meaning, (tracer, layout))
    return dict(found.values())


def sets_of_links(chooser: LinkChooser) -> list[Layout]:
    """The layouts of ever wider pools, until one of them has a surface of a likely size."""
    found: list[Layout] = []
    for fits in _widening(chooser):
        found += fits
        if _roomy(found):
            break
    return found


def answers(layout: Layout, chooser: LinkChooser, ask_users: bool) -> list[Layout]:
    """The layout as it is, and with conjugated links, with users, or with a direct row."""
    asked = {link: requests[0] for link, requests in chooser.given.items()}
    settled = {link for link, it in asked.items() if it and (it.operation or it.axes)}
    free = set() if CASCADE in layout.views else layout.views.keys() - settled
    doubtful = {view.link for view in chooser.doubtful(layout) if view.dropped}
    found = [layout, layout.conjugated(free & (layout.flipped | doubtful))]
    if ask_users and not any(it and it.axes for it in asked.values()):
        # Papers on several users write each one's links as hᴴ, and store them as columns.
        for stored in (layout, layout.conjugated(free - {"to_irs"})):
            users = variants.inner_readings(stored, "user") if len(layout.batch) > 1 else ()
            found += [it for _, it in users] or variants.with_receivers(stored, "user")
            if "from_irs" in layout.flipped and not layout.batch:
                found += variants.with_receivers(stored, "batch")
    return found + ([] if "direct" in asked else variants.with_direct_row(layout))


def _widening(chooser: LinkChooser) -> Iterator[list[Layout]]:
    """Shapes also fit by chance, so a layout that no name supports must pass `_roomy`."""
    variables, fits = chooser.variables, partial(_fits, chooser)
    arrays = possible_links(variables)
    if CASCADE in chooser.links:
        yield fits({"direct": plain(arrays), CASCADE: []}) or fits({"direct": [None], CASCADE: []})
        return
    hints = {it.name: names.links_named(it.name, variables) for it in arrays}
    unnamed = plain(it for it in arrays if not hints[it.name])
    named = {link: [it for it in arrays if link in hints[it.name]] for link in LINKS}
    # Beside H or G, a small h is the receivers' vector.
    named["to_irs"] = [it for it in named["to_irs"] if it.name[0].isupper()] or named["to_irs"]
    hinted = {link: plain(named[link]) for link in LINKS} | _numbered_surfaces(named)
    widened = {link: hinted[link] + unnamed for link in LINKS}
    has_direct = any(it.is_complex for it in named["direct"])
    reals = [it for it in variables.arrays.values() if it.is_matrix and it.name not in hints]
    spare = plain(it for it in reals if not is_result(it.name))[: MOST_CANDIDATES - 1]
    blocked: Options = {"direct": [] if has_direct else [*spare, None]}
    yield (by_name := fits(hinted))
    yield _roomy(fits(widened)) + fits({**hinted, **blocked})
    if len(arrays) == 2:
        yield _roomy(fits({**widened, **blocked}))
    if by_name:  # They fit only with too few elements, so the names may be mixed up.
        yield _roomy(fits(dict.fromkeys(LINKS, plain(arrays))))
    if not chooser.given and len(arrays) == 2:
        yield _cascades(chooser, *sorted(arrays, key=lambda it: it.array.size))
    if not chooser.given and len(unnamed) == len(variables.arrays) == 1:
        yield fits({"direct": [None], CASCADE: plain(it for it in arrays if it.array.ndim < 4)})


def _fits(chooser: LinkChooser, pools: Options) -> list[Layout]:
    """The layouts of one array from each pool. A link's flag takes the place of its pool."""
    pools = {link: chooser.given.get(link) or pool for link, pool in pools.items()}
    found = []
    for requests in chooser.combinations(pools):
        layouts = find_layouts(requests, chooser.batch_axes, by_length=True)
        found += [
            layout
            for layout in layouts
            if not _has_needless_vectors(layout, layouts) and _turns_squares_alike(layout, chooser)
        ]
    return found


def _has_needless_vectors(layout: Layout, rivals: list[Layout]) -> bool:
    """Any matrix is also a batch of vectors. That is needless if it makes more links common."""
    vectors = [view for view in layout.views.values() if view.dropped]
    shares_more = any(len(it.common_links) < len(layout.common_links) for it in rivals)
    return any(shares_more or view.batch == (1,) for view in vectors)


def _turns_squares_alike(layout: Layout, chooser: LinkChooser) -> bool:
    """A square matrix fits either way round. All that are in doubt are transposed, or none."""
    squares = {link for link, view in layout.views.items() if view.is_square}
    doubtful = {view.link for view in chooser.doubtful(layout)}
    return squares & layout.flipped in (set(), squares & doubtful)


def _roomy(layouts: list[Layout]) -> list[Layout]:
    """The layouts with several elements, and at least as many as either end has antennas."""
    return [it for it in layouts if it.elements >= max(it.size("tx"), it.size("rx"), 2)]


def _numbered_surfaces(named: dict[str, list[Variable]]) -> dict[str, list[Request | None]]:
    """G1, G2, Hr1 and Hr2 as G1+G2 and Hr1+Hr2."""
    hops = [[it for it in named[link] if re.search(r"\d$", it.name)] for link in LINKS[1:]]
    hops[1] = [it for it in hops[1] if it.name not in {other.name for other in hops[0]}]
    hops = [sorted(hop, key=lambda it: it.name) for hop in hops]
    to_irs, from_irs = ([re.sub(r"\D", "", it.name) for it in hop] for hop in hops)
    if to_irs != from_irs or len(set(to_irs)) != len(to_irs) or len(to_irs) < 2:
        return {}
    joined = zip(LINKS[1:], hops, strict=True)
    return {link: [Request(first, joined=tuple(others))] for link, (first, *others) in joined}


def _cascades(chooser: LinkChooser, direct: Variable, cascade: Variable) -> list[Layout]:
    """Almost any array has the shape of a cascade, so one that nobody named must also factor."""
    batch = ("batch",) * (cascade.array.ndim - 3)
    orders = permutations(("rx", "element", "tx")) if cascade.array.ndim > 2 else ()
    spelled = [axes for order in orders for axes in (batch + order, order + batch)]
    pool = [Request(cascade), *(Request(cascade, axes=axes) for axes in spelled)]
    fits = _roomy(_fits(chooser, {"direct": plain([direct]), CASCADE: pool}))
    budget = SizeBudget(chooser.variables.path, math.inf)
    return [it for it in fits if not it.drops_axes and joined_links([it], budget).has_hops]
