"""What the site adds to the Markdown pages, which hold no Sphinx syntax so that they read alone.

The sidebar comes from the links of ``index.md``. A comment such as ``<!-- site: commands -->``,
which a Markdown viewer hides, is replaced by what the function of that name in ``PARTS`` returns.
"""

import re
import shutil
from collections.abc import Callable
from typing import Any

from sphinx.application import Sphinx

from extension import files, names, tables, typography

PARTS: dict[str, Callable[..., str]] = {
    "code": files.listing,
    "commands": tables.commands,
    "estimators": names.estimators,
    "names": names.overview,
    "objective": tables.objective_keys,
    "scenario": tables.scenario_keys,
    "solvers": names.solvers,
    "surface": tables.surface_keys,
    "sweep": tables.sweep_keys,
    "trainer": tables.trainer_defaults,
    "training": tables.training_keys,
}


def setup(app: Sphinx) -> None:
    app.connect("builder-inited", _write_pages)
    app.connect("source-read", _complete_page)
    app.connect("autodoc-process-docstring", names.keep_bars)
    app.connect("doctree-read", typography.typeset)


def _write_pages(_: Sphinx) -> None:
    shutil.rmtree(files.GENERATED, ignore_errors=True)
    names.write_pages()
    files.write_pages()


def _complete_page(_: Any, name: str, source: list[str]) -> None:
    page = files.DOCS / f"{name}.md"
    if page.is_relative_to(files.GENERATED):
        return
    text = files.with_site_links(source[0], page, page)
    text = re.sub(r"<!-- site: (\w+)(.*?) -->", lambda at: PARTS[at[1]](*at[2].split()), text)
    source[0] = text + (_sidebar(source[0]) if name == "index" else "")


def _sidebar(index: str) -> str:
    """Each list item that begins with a link, under its heading. Sphinx reports any other page."""
    trees = []
    for section in re.split(r"(?m)^## ", index)[1:]:
        pages = "\n".join(re.findall(r"(?m)^- \[[^]]+\]\(([\w/-]+)\.md\)", section))
        trees.append(
            f"\n```{{toctree}}\n:hidden:\n:caption: {section.splitlines()[0]}\n\n{pages}\n```\n"
        )
    return "".join(trees)
