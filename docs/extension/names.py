"""A page for each public name, from its docstring."""

import inspect
import re
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import irs_torch
import irs_torch.training
from extension.files import GENERATED, write_page
from extension.tables import as_markdown, table
from irs_torch.pilots.estimators import ESTIMATORS, Estimator
from irs_torch.registry import SOLVERS, VARIANTS

_TOPICS = {
    "channels": "Channels and scenarios",
    "solvers": "Solvers",
    "registry": "Solvers",
    "experiments": "Solvers",
    "problems": "Rates and problems",
    "surfaces": "Surfaces",
    "pilots": "Pilots",
    "io": "Files",
    "reports": "Plots",
    "training": "Training",
}
"""The heading for the names of each package, in the order in which they are shown."""
_PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (irs_torch, irs_torch.training)
    for name in sorted(module.__all__, key=str.lower)
}
_MADE_BY: dict[Any, str] = {
    **{kind: f'make_solver("{name}")' for name, kind in SOLVERS.items() if inspect.isclass(kind)},
    **{kind: f'make_estimator("{name}")' for name, kind in ESTIMATORS.items()},
    Estimator: "make_estimator(name)",
}
"""Classes that users get by name. They need a page too, since it lists their options."""
_PATHS = {kind: f"{kind.__module__}.{kind.__name__}" for kind in _MADE_BY} | {
    thing: path for path, thing in _PUBLIC.items()
}


def write_pages() -> None:
    for thing, path in _PATHS.items():
        module, _, name = path.rpartition(".")
        usage = f"from {module} import {name}" if path in _PUBLIC else _MADE_BY[thing]
        body = _class_page(path, thing) if inspect.isclass(thing) else f".. autofunction:: {path}\n"
        text = f"{name}\n{'=' * len(name)}\n\n.. code-block:: python\n\n   {usage}\n\n{body}"
        write_page(GENERATED / f"{path}.rst", text)


def overview() -> str:
    paths = defaultdict(list)
    for path, thing in _PUBLIC.items():
        paths[_TOPICS[thing.__module__.split(".")[1]]].append(path)
    return "\n".join(
        f"## {topic}\n\n"
        + table(["Name", "What it is"], [[_link(p), _summary(_PUBLIC[p])] for p in paths[topic]])
        + _hidden_tree(paths[topic])
        for topic in dict.fromkeys(_TOPICS.values())
        if topic in paths
    )


def solvers() -> str:
    rows = [
        _row(name, kind)
        if kind in _PATHS
        else [f"`{name}`", _link("irs_torch.load_pretrained"), "Trained layers that are shipped."]
        for name, kind in SOLVERS.items()
    ]
    for name, (base, options) in VARIANTS.items():
        preset = ", ".join(f"`{key}={value}`" for key, value in options.items())
        rows.append([f"`{name}`", _link(_PATHS[SOLVERS[base]]), f"`{base}` with {preset}."])
    return _by_name(rows, SOLVERS.values())


def estimators() -> str:
    rows = [_row(name, kind) for name, kind in ESTIMATORS.items()]
    return _by_name(rows, [Estimator, *ESTIMATORS.values()])


def keep_bars(_app: Any, _what: str, _name: str, _thing: Any, _how: Any, lines: list[str]) -> None:
    """In our docstrings |θ| is a magnitude, which reStructuredText would take for a macro."""
    lines[:] = [re.sub(r"(``.*?``)|\|", lambda found: found[1] or r"\|", line) for line in lines]


def _row(name: str, kind: Any) -> list[str]:
    return [f"`{name}`", _link(_PATHS[kind]), _summary(kind)]


def _by_name(rows: list[list[str]], kinds: Iterable[Any]) -> str:
    pages = [_PATHS[kind] for kind in kinds if kind in _PATHS and _PATHS[kind] not in _PUBLIC]
    return table(["Name", "Its options", "What it is"], rows) + _hidden_tree(pages)


def _class_page(path: str, kind: type) -> str:
    """A method is shown once, on the page of the first class that has both it and a page."""
    bases = kind.__mro__[1:]
    shown = [base for base in bases if base in _PATHS]
    elsewhere = [*shown, *(base for base in bases if "irs_torch" not in base.__module__)]
    # The fields of a named tuple are in the docstring of its class.
    hidden = {*getattr(kind, "_fields", ()), *(name for base in elsewhere for name in dir(base))}
    if not shown and "forward" in vars(kind):
        hidden.discard("forward")
    text = f".. autoclass:: {path}\n   :members:\n   :inherited-members: Module\n"
    text += f"   :exclude-members: {', '.join(sorted(hidden))}\n"
    if links := [f":class:`~{_PATHS[base]}`" for base in shown]:
        text += f"\nIt also has the methods and attributes of {' and '.join(links)}.\n"
    return text


def _summary(thing: Any) -> str:
    return as_markdown((inspect.getdoc(thing) or "").partition("\n\n")[0])


def _link(path: str) -> str:
    return f"{{py:obj}}`~{path}`"


def _hidden_tree(paths: list[str]) -> str:
    pages = "\n".join(f"/{GENERATED.name}/{path}" for path in paths)
    return f"\n```{{toctree}}\n:hidden:\n\n{pages}\n```\n"
