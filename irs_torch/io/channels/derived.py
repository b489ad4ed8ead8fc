"""Arrays that a link's argument makes from a file's own: ``Hd*db(-PL)``, ``Hr&Ht``, ``user[0:4]``.

The text is split by patterns and never evaluated. Each result becomes a variable whose name is
its text, so the matching treats it as any other, and the flags that it prints can be given back.
"""

import re
from copy import copy
from itertools import combinations
from typing import NamedTuple

import numpy as np

from irs_torch.io.channels.matching.axes import CASCADE, Axes, fit_axes
from irs_torch.io.channels.matching.names import flag
from irs_torch.io.channels.options import DERIVES, RANGE
from irs_torch.io.guards import FileError, SizeBudget
from irs_torch.io.readers.variables import Variable, Variables, dotted

_PART = re.compile(rf"(?s)(.*?)(\^[HT*])?(?::((?:[-\w, ]|(?<=\w){RANGE})+))?")
_SLICED = re.compile(r"(?s)(.*)\[((?:\d*:\d*,)*\d*:\d*)\]")
_FACTOR = re.compile(r"(?is)(?:(sqrt|db)\((-|1/)?(.+)\)|(.+?))((?:@\w+)*)")
_NUMBER = re.compile(r"(?i)-?(\d+\.?\d*|\.\d+)(e-?\d+)?")


class Derived(NamedTuple):
    """A file's variables and the links' arguments, with every derived array made.

    Attributes:
        variables: without the arrays that went into others, so no other link is guessed as one.
    """

    variables: Variables
    given: dict[str, str]


def derive(variables: Variables, given: dict[str, str], max_gib: float) -> Derived:
    makers = {link: _Maker(link, variables, SizeBudget(variables.path, max_gib)) for link in given}
    plain = {}
    for link, text in given.items():
        try:
            plain[link] = makers[link].rewritten(text) if isinstance(text, str) else text
        except FileError:
            raise
        except ValueError as error:
            raise FileError(f"{variables.path}: in {flag(link)} {text!r:.80}, {error}") from None
    if not any(maker.made for maker in makers.values()):
        return Derived(variables, given)
    if (direct := makers.get("direct")) and (cascade := makers.get(CASCADE)):
        is_shared = direct.links & cascade.links and direct.made.keys() != cascade.made.keys()
        if is_shared and "element[" not in given[CASCADE]:
            raise FileError(
                f"{variables.path}: the direct link is a part of the cascade's array, so give the "
                "range of the cascade's own elements, as in V:element[0:16],tx"
            )
    spent = {name for maker in makers.values() for name in maker.spent}
    spent -= {name for maker in makers.values() for name in maker.kept}
    result = copy(variables)
    result.arrays = {name: it for name, it in variables.arrays.items() if name not in spent}
    for maker in makers.values():
        result.arrays |= maker.made
    return Derived(result, plain)


def stored_names(name: str, variables: Variables) -> set[str]:
    """The variables that a name stands for, which are several for ``user{:}.H``."""
    before, *after = map(re.escape, re.split(r"\{:\}|\[:\]", name, maxsplit=1))
    if name in variables.arrays or not after:
        return {name}
    index = r"(?:[{\[]\d+[}\]])?"
    pattern = re.compile(f"(?i){before}{index}{after[0]}{index}")
    return set(filter(pattern.fullmatch, variables.arrays))


class _Maker:
    """Makes the arrays of one link, and notes which of the file's it took."""

    def __init__(self, link: str, variables: Variables, budget: SizeBudget) -> None:
        self.link, self.variables, self.budget = link, variables, budget
        self.made: dict[str, Variable] = {}
        self.spent: set[str] = set()
        self.kept: set[str] = set()
        self.links: set[str] = set()  # the arrays taken as the link, and not as factors

    def rewritten(self, text: str) -> str:
        """The argument in the matching's notation."""
        texts = [text] if self._is_stored(_split(text)[0]) else text.split("+")
        parts = [_split(part) for part in texts]
        entries = [it.strip().lower() for it in parts[-1][2].split(",") if it.strip()]
        is_ranged = any("[" in entry for entry in entries)
        rewritten = []
        for whole, (name, operation, axes) in zip(texts, parts, strict=True):
            if not is_ranged and (self._is_stored(name) or not DERIVES.search(name)):
                found = self.variables.find(name)
                self.kept |= (names := self._stored(found))
                self.links |= names
                rewritten.append(whole)
                continue
            if axes not in ("", parts[-1][2]):
                raise ValueError("the axes of all surfaces follow the last name")
            variable = self._array(name, entries)
            self.made[variable.name] = variable
            rewritten.append(variable.name + operation + re.sub(RANGE, "", axes and f":{axes}"))
        return "+".join(rewritten)

    def _array(self, name: str, entries: list[str]) -> Variable:
        bounds: list[str] = []
        if not self._is_stored(name) and (match := _SLICED.fullmatch(name)):
            name, bounds = match[1], match[2].split(",")
        groups = [name] if self._is_stored(name) else name.split("&")
        variable = self._users([self._scaled(group, entries) for group in groups], entries)
        variable = _sliced(variable._replace(name=dotted(name)), bounds)
        if not any("[" in entry for entry in entries):
            return variable
        axes = self._axes(variable, entries)
        # Axes of length 1 may have been put in among those that the user named.
        places = [at for at, axis in enumerate(axes) if axis != "0"]
        named = [entry for entry in entries if entry != "0"]
        bounds = [":"] * len(axes)
        for at, entry in zip(places, named, strict=True):
            bounds[at] = entry.partition("[")[2].rstrip("]") or ":"
        return _sliced(variable, bounds)

    def _users(self, groups: list[Variable], entries: list[str]) -> Variable:
        if len(groups) == 1:
            return groups[0]
        if "user" not in [entry.partition("[")[0] for entry in entries]:
            raise ValueError("& joins users, so name the axes, as in Hr&Ht:user,element")
        fitted = [self._axes(group, entries) for group in groups]
        axes, at = fitted[0], fitted[0].index("user")
        arrays = [_padded(group, len(its)) for group, its in zip(groups, fitted, strict=True)]
        shapes = {array.shape[:at] + array.shape[at + 1 :] for array in arrays}
        if len(shapes) > 1 or any(its != axes for its in fitted):
            raise ValueError(f"{' and '.join(map(str, groups))} may differ only in their users")
        self.budget.charge(len(arrays) * max(array.nbytes for array in arrays))
        return groups[0]._replace(array=np.concatenate(arrays, at))

    @np.errstate(all="ignore")  # `as_channels` reports a product that is too large
    def _scaled(self, text: str, entries: list[str]) -> Variable:
        name, *factors = [text] if self._is_stored(text) else text.split("*")
        variable = self._find(name)
        self.links |= self._stored([variable])
        array = variable.array
        for factor in factors:
            values = self._factor(factor.strip(), variable, entries)
            least = np.complex64 if np.iscomplexobj(values) else np.float32
            dtype = np.result_type(array if array.dtype.kind in "fc" else float, least)
            self.budget.charge(array.size * dtype.itemsize)
            array = np.asarray(array * values, dtype)
        return variable._replace(array=array)

    def _factor(self, text: str, link: Variable, entries: list[str]) -> np.ndarray:
        """The amplitudes, on the link's stored axes."""
        if not (match := _FACTOR.fullmatch(text)):
            raise ValueError("* needs a number or an array on each side")
        unit, change, name = (match[1] or "").lower(), match[2], (match[3] or match[4]).strip()
        is_number = _NUMBER.fullmatch(name)
        factor = Variable(name, np.array(float(name))) if is_number else self._find(name)
        if unit and factor.is_complex:
            raise ValueError(f"{unit}() takes real values, but {factor} is complex")
        values = factor.array.astype(complex if factor.is_complex else float).squeeze()
        values = -values if change == "-" else 1 / values if change else values
        values = np.sqrt(values) if unit == "sqrt" else 10 ** (values / 20) if unit else values
        if not np.isfinite(values).all():
            raise ValueError(f"{text:.40} is not finite; for a gain in dB, write db({name:.40})")
        shape, said = link.array.shape, match[5].lower().split("@")[1:]
        fits = [
            places
            for places in combinations([at for at, n in enumerate(shape) if n != 1], values.ndim)
            if tuple(shape[at] for at in places) == values.shape
        ]
        if said and values.ndim:
            axes = self._axes(link, entries) if entries else ("",) * len(shape)
            fits = [places for places in fits if [axes[at] for at in places] == said]
        if len(fits) != 1:
            raise ValueError(
                f"{factor} fits the axes of {link} in {len(fits)} ways. Its axes must be in the "
                "link's order; to say which they are, write as in Hd*pd@user:user,tx"
            )
        return values.reshape([n if at in fits[0] else 1 for at, n in enumerate(shape)])

    def _axes(self, variable: Variable, entries: list[str]) -> Axes:
        axes = tuple(entry.partition("[")[0] for entry in entries)
        return fit_axes(self.link, axes, variable, self.variables.from_matlab)

    def _find(self, name: str) -> Variable:
        if len(found := self.variables.find(name.strip())) != 1:
            raise ValueError(
                f"there is no array {name!r:.40}. Found {self.variables}.\nA factor is a number or "
                "an array, alone or in sqrt() or db(). ^H and the axes follow the last name."
            )
        self.spent |= self._stored(found)
        return found[0]

    def _stored(self, found: list[Variable]) -> set[str]:
        return {name for it in found for name in stored_names(it.name, self.variables)}

    def _is_stored(self, name: str) -> bool:
        """A variable's own name may hold any of the signs."""
        is_open = "+" in name or DERIVES.search(name)
        return dotted(name) in self.variables.arrays if is_open else bool(self.variables.find(name))


def _split(text: str) -> tuple[str, ...]:
    """The name, the operation and the axes."""
    match = _PART.fullmatch(text.strip())
    return match.groups("") if match else (text, "", "")


def _padded(variable: Variable, rank: int) -> np.ndarray:
    """With the trailing axes of length 1 that MATLAB leaves out."""
    return variable.array.reshape(variable.array.shape + (1,) * (rank - variable.array.ndim))


def _sliced(variable: Variable, bounds: list[str]) -> Variable:
    if not bounds:
        return variable
    array, picks = _padded(variable, len(bounds)), []
    for text, length in zip(bounds, array.shape, strict=False):
        first, last = text.split(":")
        picks.append(pick := slice(int(first or 0), int(last or length)))
        if not pick.start < pick.stop <= length:
            raise ValueError(f"[{text}] is empty, or outside an axis of {length} of {variable}")
    name = f"{variable.name}[{','.join(bounds)}]"
    return variable._replace(name=name, array=array[tuple(picks)])
