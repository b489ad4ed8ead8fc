"""Rows of results as a CSV file."""

import csv
from pathlib import Path
from typing import Any

from irs_torch.io.atomic import atomic_write


def write_csv(path: Path, table: list[dict[str, Any]]) -> None:
    with (
        atomic_write(path, overwrite=True) as temporary,
        temporary.open("w", newline="", encoding="utf-8") as file,
    ):
        writer = csv.DictWriter(file, list(table[0]))
        writer.writeheader()
        texts = table[0].keys() & {"method", "objective", "unit"}
        writer.writerows(row | {key: _as_text(row[key]) for key in texts} for row in table)


def _as_text(label: str) -> str:
    """A spreadsheet would run a cell that starts like a formula."""
    return f"'{label}" if label.lstrip().startswith(("=", "+", "-", "@")) else label
