"""Take the one reading that names and shapes allow, or refuse and show the flags that settle it."""

import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice, product
from typing import NoReturn

import numpy as np

from irs_torch.io.guards import FileError
from irs_torch.io.matching import names
from irs_torch.io.matching.layouts import Layout, View, contenders, find_layouts, plainest
from irs_torch.io.matching.names import LINKS, NO_LINK, Request, flag
from irs_torch.io.readers.variables import Variable, Variables

BATCH_AXES = ("first", "last")
_MOST_CANDIDATES, _MOST_OFFERS = 6, 4

Options = dict[str, Sequence[Request | None]]


class LinkChooser:
    """Matches a file's variables to the links, given the user's arguments for some of them."""

    def __init__(self, variables: Variables, given: dict[str, str], batch_axis: str | None) -> None:
        self.variables = variables
        self.given = {link: names.requested(link, text, variables) for link, text in given.items()}
        usual_first = BATCH_AXES[::-1] if variables.from_matlab else BATCH_AXES
        self.batch_axes = (batch_axis,) if batch_axis else usual_first

    def choose(self) -> Layout:
        named = {
            link: self._requests(link, names.candidates(link, self.variables)) for link in LINKS
        }
        if any(len(requests) > _MOST_CANDIDATES for requests in named.values()):
            self._refuse("it holds many sets of channels", [])
        fits = self._search(named) or self._search_without_direct(named)
        if not fits:
            offers = [
                it for it in self._any_names() if "direct" in it.views or not any(named["direct"])
            ]
            self._refuse("its names and shapes do not make a set of links", offers)
        best = self._by_convention(contenders(fits))
        if len(best) > 1:
            self._refuse("it can be read in more than one way", fits)
        if best[0].flips:
            self._refuse_transposed(best[0], fits)
        if doubtful := [link for link in best[0].views if self._may_be_transposed(link, best[0])]:
            found = " and ".join(best[0].views[link].request.variable.name for link in doubtful)
            self._refuse(f"the shapes do not show which way round {found} is stored", best)
        self._check_not_parts(best[0])
        return best[0]

    def alternatives(self, layout: Layout) -> list[str]:
        """The flags for the runner-up, if the layout rests on a dropped axis."""
        requests = [view and view.request for view in map(layout.views.get, LINKS)]
        rivals = find_layouts(requests, [layout.batch_axis]) if layout.drops_axes else []
        others = [
            rival for rival in rivals if not rival.flips and rival.identity != layout.identity
        ]
        return [self._flags(rival) for rival in others[:1]]

    def _requests(self, link: str, variables: Iterable[Variable]) -> Sequence[Request | None]:
        return self.given.get(link) or [Request(variable) for variable in variables]

    def _search(self, options: Options) -> list[Layout]:
        """The plainest layouts of each way to give every link one of its options."""
        fits = []
        for requests in product(*(options[link] for link in LINKS)):
            used = [request and request.variable.name for request in requests]
            # Only the user may take one variable for two links.
            if all(
                link in self.given or used.count(used[at]) == 1 for at, link in enumerate(LINKS)
            ):
                fits += plainest(find_layouts(requests, self.batch_axes))
        return sorted(fits, key=lambda layout: (layout.assumptions, _count_structs(layout)))

    def _search_without_direct(self, named: Options) -> list[Layout]:
        """Take a file to have no direct link only if nothing else in it could be one."""
        fits = [] if "direct" in self.given else self._search({**named, "direct": [None]})
        # To both transpose a link and ignore a direct one is too far-fetched to suggest.
        if not fits or (fits[0].flips and _ignores_direct(fits[0], named)):
            return []
        spare = [
            found for found in self.variables.arrays.values() if found.name not in fits[0].names
        ]
        with_direct = self._search({**named, "direct": self._requests("direct", spare)})
        if (
            with_direct
            or self.variables.unread
            or any(np.iscomplexobj(found.array) for found in spare)
            or _ignores_direct(fits[0], named)
        ):
            offers = with_direct[: _MOST_OFFERS - 1] + fits
            self._refuse("it is not clear which variable, if any, is the direct link", offers)
        return fits

    def _any_names(self) -> list[Layout]:
        """What the shapes alone allow. Offered to the user, never taken."""
        largest = self.variables.largest(_MOST_CANDIDATES)
        options = {link: self._requests(link, largest) for link in LINKS}
        fits = self._search(options) or self._search({**options, "direct": [None]})
        return [layout for layout in fits if layout.assumptions <= fits[0].assumptions + 1]

    def _by_convention(self, layouts: list[Layout]) -> list[Layout]:
        """Outside MATLAB, the names of `Channels` bring its layout with them: the batch first."""
        own = all(
            names.is_own_name(link, view.request.variable.name)
            for layout in layouts
            for link, view in layout.views.items()
        )
        same_variables = len({layout.names for layout in layouts}) == 1
        if own and same_variables and not self.variables.from_matlab:
            return [layout for layout in layouts if layout.batch_axis == "first"] or layouts
        return layouts

    def _may_be_transposed(self, link: str, layout: Layout) -> bool:
        """Many papers store a link as the ᴴ of ours, which some shapes would hide."""
        view = layout.views[link]
        if link in self.given or names.is_defined(link, view.request.variable.name, self.variables):
            return False
        if -2 in view.dropped:  # a single-antenna receiver's h is usually meant as hᴴ
            return np.iscomplexobj(view.array)
        rows, columns = view.array.shape[-2:]
        # A square direct link is usual, and follows the surface links if those are as stored.
        others_turned = any(other.request.operation for other in layout.views.values())
        return rows == columns and (link != "direct" or others_turned)

    def _check_not_parts(self, layout: Layout) -> None:
        """Networks keep real and imaginary parts on an axis of 2, which passes for a batch axis."""
        views = layout.views.values()
        batch = max((view.batch for view in views), key=len)
        is_unusual = len(batch) > 1 or layout.is_unusual
        is_real = all(np.isrealobj(view.array) for view in views)
        if is_real and 2 in batch and is_unusual and len(self.batch_axes) > 1:
            raise FileError(
                f"{self.variables.path}: an axis of length 2 may hold real and imaginary parts. "
                f"Found {self.variables}.\nSave the links as complex arrays or, if they are real, "
                f"give --batch-axis {layout.batch_axis}."
            )

    def _refuse_transposed(self, layout: Layout, fits: list[Layout]) -> NoReturn:
        # If the name rules out a transpose, it may be the names that are mixed up.
        suspect_names = any(
            view.flipped and names.is_defined(link, view.request.variable.name, self.variables)
            for link, view in layout.views.items()
        )
        offers = [*contenders(fits), *(self._any_names() if suspect_names else fits)]
        self._refuse("a link fits only when transposed, with or without conjugation", offers)

    def _refuse(self, problem: str, offers: list[Layout]) -> NoReturn:
        distinct = {layout.identity: layout for layout in offers}.values()
        choices = ", or ".join(islice(map(self._flags, distinct), _MOST_OFFERS)) or (
            "--direct NAME (or none) --to-irs NAME --from-irs NAME, for Mr x Mt, Mi x Mt and "
            "Mr x Mi matrices, and --batch-axis first or last. On each batch axis the links must "
            "have the same length, or 1"
        )
        raise FileError(
            f"{self.variables.path}: {problem}. Found {self.variables}.\n"
            f"Give {choices}. NAME^H is the conjugate transpose, NAME^T the plain one."
        )

    def _flags(self, layout: Layout) -> str:
        """The shortest flags that select this layout."""
        for with_form, with_axis in product([False, True], repeat=2):
            requests = [
                view and _request_for(view, with_form) for view in map(layout.views.get, LINKS)
            ]
            axes = [layout.batch_axis] if with_axis else self.batch_axes
            selected = plainest(find_layouts(requests, axes))
            is_alone = [_shapes(found) for found in selected] == [_shapes(layout)]
            if is_alone and not selected[0].flips:
                break
        axis = [f"--batch-axis {layout.batch_axis}"] if with_axis else []
        return " ".join([*_link_flags(requests), *axis])


def _ignores_direct(layout: Layout, named: Options) -> bool:
    """Whether it leaves out a variable that is named as the direct link."""
    return any(request.variable.name not in layout.names for request in named["direct"] if request)


def _count_structs(layout: Layout) -> int:
    return len({name.rpartition(".")[0] for name in layout.names})


def _request_for(view: View, with_form: bool) -> Request:
    form = ":vectors" if view.dropped else ":matrix"
    return view.request._replace(
        operation="^H" if view.flipped else view.request.operation,
        form=form if with_form else view.request.form,
    )


def _shapes(layout: Layout) -> list[tuple[int, ...]]:
    return [view.array.shape for view in layout.views.values()]


def _link_flags(requests: Sequence[Request | None]) -> Iterator[str]:
    for link, request in zip(LINKS, requests, strict=True):
        text = request.variable.name + request.operation + request.form if request else NO_LINK
        # Double quotes protect ^ and braces in every shell.
        yield f"{flag(link)} {text}" if re.fullmatch(r"[\w.:]+", text) else f'{flag(link)} "{text}"'
