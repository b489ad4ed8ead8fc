"""Take the one reading that names and shapes allow, or say what leaves it open."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain, product

from irs_torch.io.channels.matching import names
from irs_torch.io.channels.matching.axes import CASCADE, Request, View
from irs_torch.io.channels.matching.layouts import (
    Layout,
    MismatchError,
    Requests,
    agree,
    contenders,
    find_layouts,
)
from irs_torch.io.channels.matching.names import LINKS
from irs_torch.io.channels.matching.tracers import with_tracer_axes
from irs_torch.io.guards import FileError
from irs_torch.io.readers.variables import Variable, Variables

BATCH_AXES = ("first", "last")
MOST_CANDIDATES = 6

Options = Mapping[str, Sequence[Request | None]]


class UnclearError(FileError):
    """No one reading stands out."""


class LinkChooser:
    """Matches a file's variables to the links, given the user's arguments for some of them."""

    def __init__(
        self,
        variables: Variables,
        given: dict[str, str],
        batch_axis: str | None = None,
        tracer: str | None = None,
    ) -> None:
        self.variables, self.asked = variables, given
        self.links = ("direct", CASCADE) if CASCADE in given else LINKS
        self.given = {link: names.requested(link, text, variables) for link, text in given.items()}
        absent = [link for link, requests in self.given.items() if requests == [None]]
        used = {it.variable.name for it in self.given.get("direct", ()) if it}
        is_alone = given.keys() == {"direct"} and used == variables.arrays.keys()
        if (absent and absent != ["direct"]) or (is_alone and not variables.unread):
            if "direct" in absent or given.keys() - {"direct", *absent}:
                raise FileError("with no surface, give --direct NAME --to-irs none --from-irs none")
            self.given |= {link: [None] for link in LINKS[1:]}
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
        if self.variables.has_complex and len(self.asked) < len(self.links):
            fits = [layout for layout in fits if not _is_gains(layout)]
        if not fits and len(self.variables.arrays) == 1 and not self.given:
            raise UnclearError(
                "it holds one array, so give the files of the other links with it, unless that "
                "array is a cascade or there is no surface"
            )
        if not fits:
            raise UnclearError(_mismatch(named))
        best = self._by_convention(contenders([it for it in fits if not _is_gains(it)] or fits))
        if len(best) > 1:
            raise UnclearError("it can be read in more than one way")
        (layout,) = best
        if layout.flipped:
            raise UnclearError("a link fits only when transposed, with or without conjugation")
        if doubtful := self.doubtful(layout):
            found = " and ".join(view.variable.name for view in doubtful)
            raise UnclearError(f"the shapes do not show which way round {found} is stored")
        self._check_not_parts(layout)
        return layout

    def combinations(self, options: Options) -> Iterator[Requests]:
        """Each way to give every link one of its options, unless there are too many to try."""
        if any(len(set(_names(requests))) > MOST_CANDIDATES for requests in options.values()):
            return
        for chosen in product(*options.values()):
            requests, used = dict(zip(options, chosen, strict=True)), _names(chosen)
            guessed = _names(it for link, it in requests.items() if link not in self.asked)
            # Only the user may take one variable for two links.
            if all(used.count(name) == 1 for name in guessed):
                yield requests

    def doubtful(self, layout: Layout) -> list[View]:
        """The links that may be stored conjugate-transposed, though their shapes cannot show it."""
        return [view for view in layout.views.values() if self.may_be_transposed(view, layout)]

    def may_be_transposed(self, view: View, layout: Layout) -> bool:
        name = view.variable.name
        if view.link in self.given or names.is_defined(view.link, name, self.variables):
            return False
        if "rx" in view.dropped:  # a single-antenna receiver's h is usually meant as hᴴ
            return view.is_complex
        # A square direct link is usual, and follows the surface links if those are as stored.
        hops = [it for it in layout.views.values() if it.link != "direct"]
        is_turned = any(it.request.operation or it.is_turned for it in hops)
        return view.is_square and (view.link != "direct" or is_turned)

    def search(self, options: Options) -> list[Layout]:
        fits = (find_layouts(requests, self.batch_axes) for requests in self.combinations(options))
        return sorted(chain(*fits), key=lambda layout: layout.assumptions)

    def _search_without_direct(self, named: Options) -> list[Layout]:
        """Take a file to have no direct link only if nothing else in it could be one."""
        fits = [] if "direct" in self.given else self.search({**named, "direct": [None]})
        used = fits[0].names if fits else ()
        if not fits or any(it and it.variable.name not in used for it in named["direct"]):
            return []
        spare = [it for it in self.variables.arrays.values() if it.name not in used]
        arrays = plain(it for it in spare if it.array.size > 1 or not self.variables.has_complex)
        is_open = self.variables.unread or any(it.is_complex for it in spare)
        if is_open or self.search({**named, "direct": arrays}):
            raise UnclearError("it is not clear which variable, if any, is the direct link")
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


def _names(requests: Iterable[Request | None]) -> list[str]:
    return [request.variable.name for request in requests if request]


def _is_gains(layout: Layout) -> bool:
    """Whether every link is one real number, as path gains under the links' names are."""
    return all(it.variable.array.size == 1 and not it.is_complex for it in layout.views.values())


def _mismatch(named: Options) -> str:
    """Why nothing fits, in detail if the axes were named."""
    first = {link: requests[0] for link, requests in named.items() if requests}
    views = [View.of(link, it, it.axes) for link, it in first.items() if it and it.axes]
    if not views and any(it and it.joined for it in first.values()):
        return "the surfaces must be as many in both links, and stored alike but for their elements"
    try:
        if views:
            agree(views)
    except MismatchError as error:
        return str(error)
    if any(request and not request.axes for request in first.values()) and views:
        return "the other links do not fit the axes that were named, so name theirs too"
    return "its names and shapes do not make a set of links"
