"""The tutorial, followed block by block."""

import csv
import re
import shlex
from pathlib import Path

import pytest

from irs_torch.cli import main

PAGE = Path(__file__).parents[1] / "docs" / "tutorial.md"


@pytest.mark.usefixtures("in_an_empty_folder")
def test_the_tutorial_ends_in_a_figure(capsys):
    for language, text in re.findall(r"(?ms)^```(\w+)\n(.*?)^```", PAGE.read_text("utf-8")):
        if language != "sh":
            Path(text.split()[1]).write_text(text, "utf-8")
            continue
        for program, *arguments in map(shlex.split, text.splitlines()):
            if program == "echo":
                line, _, file = arguments
                Path(file).write_text(f"{Path(file).read_text()}{line}\n")
            elif program == "tensorboard":
                events = Path(arguments[-1]).rglob("events.out.*")
                assert any(b"validation/se" in file.read_bytes() for file in events)
            else:
                status, printed = main(arguments), capsys.readouterr()
                assert status == 0, printed.err
    assert "12 of 15 points are already done" in printed.err
    assert Path("runs/power/power.pdf").read_bytes().startswith(b"%PDF")
    with Path("runs/power/power.csv").open(encoding="utf-8") as file:
        gaps = {row["method"]: float(row["difference"]) for row in csv.DictReader(file)}
    assert list(gaps) == ["as published", "trained layers", "unfolded", "lbfgs", "trained Glide"]
    assert gaps["as published"] + 1 < gaps["trained layers"] < gaps["unfolded"] <= 0
    assert -1 < gaps["trained Glide"] < gaps["unfolded"]
