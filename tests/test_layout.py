"""Imports run one way, in the order of the table in docs/architecture.md."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[1]


def test_a_package_imports_only_from_those_above_it():
    table = (ROOT / "docs" / "architecture.md").read_text("utf-8")
    order = re.findall(r"^\| `(\w+)/` \|", table, re.MULTILINE)
    assert set(order) == {path.parent.name for path in ROOT.glob("irs_torch/*/__init__.py")}
    for place, package in enumerate(order):
        for file in (ROOT / "irs_torch" / package).rglob("*.py"):
            imported = re.findall(r"(?:from|import) irs_torch\.(\w+)", file.read_text("utf-8"))
            assert not set(imported) & set(order[place + 1 :]), file
