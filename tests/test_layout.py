"""Imports run one way, and the tests' folders mirror the packages."""

import ast
import re
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
SOURCE = ROOT / "irs_torch"
TESTS = ROOT / "tests"


def imports_in(package):
    """For each module, those of the package that it imports, for types or in a function too."""
    files = {
        ".".join(file.relative_to(package.parent).with_suffix("").parts): file
        for file in package.rglob("*.py")
    }
    modules = {name.removesuffix(".__init__") for name in files}
    graph = {}
    for name, file in files.items():
        found = set()
        for node in ast.walk(ast.parse(file.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                found |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                above = name.split(".")[: -node.level]  # empty for an absolute import
                origin = ".".join([*above, *filter(None, [node.module])])
                wanted = (f"{origin}.{alias.name}" for alias in node.names)
                found |= {each if each in modules else origin for each in wanted}
        graph[name.removesuffix(".__init__")] = found & modules
    return graph


def circle_in(graph):
    try:
        TopologicalSorter(graph).prepare()
    except CycleError as error:
        return error.args[1][::-1]
    return []


@pytest.fixture(scope="module")
def imports():
    return imports_in(SOURCE)


def test_a_package_imports_only_from_those_above_it(imports):
    table = (ROOT / "docs" / "architecture.md").read_text("utf-8")
    order = re.findall(r"^\| `(\w+)/` \|", table, re.MULTILINE)
    assert set(order) == {path.parent.name for path in SOURCE.glob("*/__init__.py")}
    places = {
        module: order.index(package)
        for module in imports
        if (package := f"{module}.".split(".")[1]) in order
    }
    for module, place in places.items():
        assert not [each for each in imports[module] if places.get(each, 0) > place], module


def test_no_imports_run_in_a_circle(imports):
    circle = circle_in(imports)
    assert not circle, " imports ".join(circle)


@pytest.mark.parametrize(
    "closing",
    [
        "import toy.first",
        "from toy import first",
        "from .. import first",
        "from ..first import thing",
        "if TYPE_CHECKING:\n    from toy.first import Thing",
        "def late():\n    from toy.first import thing",
    ],
)
def test_a_planted_circle_is_found(tmp_path, closing):
    (package := tmp_path / "toy").joinpath("inner").mkdir(parents=True)
    (package / "__init__.py").touch()
    (package / "first.py").write_text("from toy.inner import thing")
    (package / "inner" / "__init__.py").write_text("from .last import thing")
    (package / "inner" / "last.py").write_text("import math")
    assert not circle_in(imports_in(package))
    (package / "inner" / "last.py").write_text(closing)
    assert set(circle_in(imports_in(package))) == {"toy.first", "toy.inner", "toy.inner.last"}


def test_the_folders_of_the_tests_mirror_the_packages():
    packages = {path.parent.relative_to(SOURCE) for path in SOURCE.rglob("__init__.py")}
    folders = {path.parent.relative_to(TESTS) for path in TESTS.rglob("test_*.py")}
    # The tests of compat/ lie beside what the releases left, on which they run.
    folders = {Path("compat") if folder == Path("released") else folder for folder in folders}
    assert folders <= packages
    assert {package for package in packages if len(package.parts) == 1} <= folders
