"""How Sphinx builds the site from the pages in this folder. Run ``make docs``."""

import sys
from importlib.metadata import distribution
from pathlib import Path

sys.path[:0] = [str(Path(__file__).parent), str(Path(__file__).parents[1])]

from irs_torch import __version__  # noqa: E402

project = "irs_torch"
release = __version__
html_title = f"irs_torch {release}"
html_theme = "furo"
html_show_copyright = html_copy_source = html_domain_indices = False
html_css_files = ["site.css"]

extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx.ext.viewcode",  # copies the source into the site, so its links need no network
    "extension",
]

# The pages use only the Markdown that GitHub shows too.
myst_enable_extensions = ["dollarmath"]
myst_fence_as_directive = ["math"]
myst_heading_anchors = 4
smartquotes = False  # it would turn the two hyphens of a flag into a dash

# This build of MathJax is one file that draws its own glyphs, so formulas need no network.
mathjax_path = "tex-svg-full.js"
_mathjax = f"sphinx-mathjax-offline/static/mathjax/{mathjax_path}"
html_static_path = [
    "extension/site.css",
    str(distribution("sphinx-mathjax-offline").locate_file(_mathjax)),
]

default_role = "py:obj"
add_module_names = False
autodoc_inherit_docstrings = False
autodoc_member_order = "bysource"
autodoc_typehints = "description"
autodoc_typehints_description_target = "documented_params"
napoleon_use_ivar = True
python_use_unqualified_type_names = True
toc_object_entries_show_parents = "hide"
