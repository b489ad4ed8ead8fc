import doctest
import re
import runpy
from pathlib import Path

import pytest
from scripts import assert_runs

import irs_torch

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
WITH_EXAMPLES = [
    name for name in irs_torch.__all__ if ">>>" in (getattr(irs_torch, name).__doc__ or "")
]


def examples(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


def anchors(page):
    headings = re.findall(r"(?m)^#+ (.*)", page.read_text("utf-8"))
    return [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("page", list(filter(examples, PAGES)), ids=lambda page: page.name)
def test_the_examples_run(page, tmp_path):
    script = tmp_path / "example.py"
    script.write_text("\n".join(examples(page)), "utf-8")
    assert_runs(script)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_local_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists()
        assert not anchor or anchor in anchors(target)


@pytest.mark.usefixtures("in_an_empty_folder")
@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_a_docstring_prints_what_it_shows(name):
    text = getattr(irs_torch, name).__doc__
    example = doctest.DocTestParser().get_doctest(text, {}, name, None, 0)
    assert not doctest.DocTestRunner(verbose=False).run(example).failed


def test_the_site_sets_scripts_as_type_and_leaves_code_alone():
    core = pytest.importorskip("docutils.core")
    tree = core.publish_doctree("‖G‖²_F d^−β e^(2 x) Hr^H to_irs ``2^bits`` --bits, *a* -- *b*")
    runpy.run_path(str(ROOT / "docs" / "extension" / "typography.py"))["typeset"](None, tree)
    assert str(tree[0]) == (
        "<paragraph>‖G‖²<subscript>F</subscript> d<superscript>−β</superscript> "
        "e<superscript>2 x</superscript> Hr^H to_irs <literal>2^bits</literal> --bits, "
        "<emphasis>a</emphasis>: <emphasis>b</emphasis></paragraph>"
    )
