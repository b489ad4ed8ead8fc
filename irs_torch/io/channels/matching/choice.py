"""Take the one reading that names and shapes allow, or say what leaves it open."""

from collections.abc import Iterable, Sequence
from itertools import product

from irs_torch.io.channels.matching import names
from irs_torch.io.channels.matching.axes import CASCADE, MATRIX_AXES, Request, View
from irs_torch.io.channels.matching.layouts import (
    Layout,
    MismatchError,
    agree,
    contenders,
    find_layouts,
    plainest,
)
from irs_torch.io.channels.matching.names import LINKS
from irs_torch.io.channels.matching.tracers import with_tracer_axes
from irs_torch.io.guards import FileError
from irs_torch.io.readers.variables import Variable, Variables

BATCH_AXES = ("first", "last")
MOST_CANDIDATES = 6

Options = dict[str, Sequence[Request | None]]


class UnclearError(FileError):
    """No one reading stands out.

    Attributes:
        fits: those that the names allow.
        trusts_names: whether to suggest only those.
    """

    def __init__(
        self, problem: str, fits: Sequence[Layout] = (), trusts_names: bool = True
    ) -> None:
        super().__init__(problem)
        self.fits, self.trusts_names = list(fits), trusts_names and bool(fits)


class LinkChooser:
    """Matches a file's variables to the links, given the user's arguments for some of them."""

    def __init__(
        self,
        variables: Variables,
        given: dict[str, str],
        batch_axis: str | None = None,
        tracer: str | None = None,
    ) -> None:
        self.variables = variables
        self.links = ("direct", CASCADE) if CASCADE in given else LINKS
        self.given = {link: names.requested(link, text, variables) for link, text in given.items()}
        self._asked = set(given)
        if tracer:
            self.given = with_tracer_axes(tracer, self.given, variables)
        usual_first = BATCH_AXES[::-1] if variables.from_matlab else BATCH_AXES
        self.batch_axes = (batch_axis,) if batch_axis else usual_first

    def choose(self) -> Layout:
        named: Options = {
            link: self.given.get(link) or plain(names.candidates(link, self.variables))
            for link in self.links
        }
        if any(len(requests) > MOST_CANDIDATES for requests in named.values()):
            raise UnclearError("it holds many sets of channels")
        fits = self.search(named) or self._search_without_direct(named)
        if not fits and len(self.variables.arrays) == 1 and not self.given:
            raise UnclearError(
                "it holds one array, so give the files of the other links with it, unless that "
                "array is a cascade"
            )
        if not fits:
            raise UnclearError(_mismatch(named))
        best = self._by_convention(contenders([it for it in fits if not _is_gains(it)] or fits))
        if len(best) > 1:
            raise UnclearError("it can be read in more than one way", fits)
        (layout,) = best
        views = layout.views.values()
        if layout.flips:
            # If a name rules out a transpose, it may be the names that are mixed up.
            trusted = not any(view.flipped and self._is_defined(view) for view in views)
            problem = "a link fits only when transposed, with or without conjugation"
            raise UnclearError(problem, fits, trusted)
        if doubtful := [view for view in views if self.may_be_transposed(view, layout)]:
            found = " and ".join(view.variable.name for view in doubtful)
            raise UnclearError(f"the shapes do not show which way round {found} is stored", best)
        self._check_not_parts(layout)
        return layout

    def search(self, options: Options) -> list[Layout]:
        """The plainest layouts of each way to give every link one of its options."""
        fits = []
        for chosen in product(*options.values()):
            requests = dict(zip(options, chosen, strict=True))
            used = {link: request.variable.name for link, request in requests.items() if request}
            # Only the user may take one variable for two links.
            if all(link in self._asked or [*used.values()].count(used[link]) == 1 for link in used):
                fits += plainest(find_layouts(requests, self.batch_axes))
        return sorted(fits, key=lambda layout: layout.assumptions)

    def may_be_transposed(self, view: View, layout: Layout) -> bool:
        """Many papers store a link as the ᴴ of ours, which some shapes would hide."""
        if view.link in self.given or self._is_defined(view):
            return False
        if "rx" in view.dropped:  # a single-antenna receiver's h is usually meant as hᴴ
            return view.is_complex
        rows, columns = map(view.size, MATRIX_AXES[view.link])
        # A square direct link is usual, and follows the surface links if those are as stored.
        others_turned = any(it.request.operation or it.is_turned for it in layout.views.values())
        return rows == columns and (view.link != "direct" or others_turned)

    def _is_defined(self, view: View) -> bool:
        return names.is_defined(view.link, view.variable.name, self.variables)

    def _search_without_direct(self, named: Options) -> list[Layout]:
        """Take a file to have no direct link only if nothing else in it could be one."""
        fits = [] if "direct" in self.given else self.search({**named, "direct": [None]})
        if not fits:
            return []
        spare = [it for it in self.variables.arrays.values() if it.name not in fits[0].names]
        is_named = any(it and it.variable.name not in fits[0].names for it in named["direct"])
        # To both transpose a link and ignore a direct one is too far-fetched to suggest.
        if fits[0].flips and is_named:
            return []
        with_direct = self.search({**named, "direct": plain(spare)})
        if with_direct or is_named or self.variables.unread or any(it.is_complex for it in spare):
            problem = "it is not clear which variable, if any, is the direct link"
            raise UnclearError(problem, with_direct + fits, trusts_names=bool(with_direct))
        return fits

    def _by_convention(self, layouts: list[Layout]) -> list[Layout]:
        """Outside MATLAB, the names of `Channels` bring its layout with them: the batch first."""
        own = all(
            names.is_own_name(link, view.variable.name)
            for layout in layouts
            for link, view in layout.views.items()
        )
        same_variables = len({layout.names for layout in layouts}) == 1
        if own and same_variables and not self.variables.from_matlab:
            return [layout for layout in layouts if layout.batch_axis == "first"] or layouts
        return layouts

    def _check_not_parts(self, layout: Layout) -> None:
        """Networks keep real and imaginary parts on an axis of 2, which passes for a batch axis."""
        views = layout.views.values()
        batch = max((view.batch for view in views), key=len)
        is_unusual = len(batch) > 1 or layout.is_unusual
        is_open = len(self.batch_axes) > 1 and not any(it.is_named for it in views)
        if is_open and is_unusual and 2 in batch and not any(it.is_complex for it in views):
            raise FileError(
                f"{self.variables.path}: an axis of length 2 may hold real and imaginary parts. "
                f"Found {self.variables}.\nSave the links as complex arrays or, if they are real, "
                f"give --batch-axis {layout.batch_axis}."
            )


def plain(variables: Iterable[Variable]) -> list[Request | None]:
    return [Request(variable) for variable in variables]


def _is_gains(layout: Layout) -> bool:
    """Workspaces keep each link's path gain, a real number, under the link's name."""
    return all(it.variable.array.size == 1 and not it.is_complex for it in layout.views.values())


def _mismatch(named: Options) -> str:
    """Why nothing fits, in detail if the axes were named."""
    first = {link: requests[0] for link, requests in named.items() if requests}
    views = [View.of(link, it, it.axes) for link, it in first.items() if it and it.axes]
    try:
        if views:
            agree(views)
    except MismatchError as error:
        return str(error)
    if any(request and not request.axes for request in first.values()) and views:
        return "the other links do not fit the axes that were named, so name theirs too"
    return "its names and shapes do not make a set of links"
