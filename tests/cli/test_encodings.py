"""Windows encodes redirected output, and text files by default, in a code page such as cp1252."""

import ast
import io
import json
import sys
from pathlib import Path

import pytest

import irs_torch
from irs_torch.cli import COMMANDS, main
from irs_torch.cli.output import print_table


@pytest.fixture(params=["cp1252", "ascii"])
def run(request, monkeypatch, in_an_empty_folder):
    def run(*argv, status=0):
        streams = [io.TextIOWrapper(io.BytesIO(), request.param) for _ in range(2)]
        with monkeypatch.context() as patch:
            patch.setattr(sys, "stdout", streams[0])
            patch.setattr(sys, "stderr", streams[1])
            found = main(list(argv))
        assert [stream.errors for stream in streams] == ["strict"] * 2
        printed = [stream.detach().getvalue().decode(request.param) for stream in streams]
        assert found == status, printed
        return printed

    return run


def test_every_help_is_spelled_out(run):
    for command in COMMANDS:
        out, _ = run(command, "--help")
        assert "usage" in out
        assert "\\u" not in out


@pytest.mark.usefixtures("channels")
def test_names_in_output_errors_and_json(run):
    solve = "solve", "in.npz", "--method", "no-irs", "--out"
    assert "theta\\u9762.npz" in "".join(run(*solve, "θ面.npz"))
    assert Path("θ面.npz").exists()
    assert "tau.npz" in run("solve", "τ.npz", status=2)[1]
    Path("in.npz").rename("θ面.npz")
    report = json.loads(
        run("solve", "θ面.npz", "--method", "no-irs", "--json", "--out", "τ.npz")[0]
    )
    assert "τ.npz" in str(report)


def test_a_spelled_table_keeps_its_columns(run, monkeypatch):
    rows = [["θ", "1 ± 2"], ["a", "‖G‖²"]]
    monkeypatch.setattr("irs_torch.cli._dispatch", lambda _: print_table(["τ", "b"], rows))
    lines = run()[0].splitlines()
    assert lines[2].startswith("theta")
    assert len(set(map(len, lines))) == 1


def test_every_text_file_names_its_encoding():
    unnamed = []
    for path in Path(irs_torch.__file__).parent.rglob("*.py"):
        source = path.read_text(encoding="utf-8")
        if not any(word in source for word in ("open(", "_text(", "text=True")):
            continue
        for call in (it for it in ast.walk(ast.parse(source)) if isinstance(it, ast.Call)):
            name, keys = ast.unparse(call.func), {keyword.arg for keyword in call.keywords}
            is_open = name.split(".")[-1] == "open" and name not in ("os.open", "archive.open")
            modes = {it.value for it in call.args if isinstance(it, ast.Constant)}
            is_text = (
                name.endswith((".read_text", ".write_text"))
                or (is_open and not modes & {"rb", "wb", "ab", "xb", "r+b"})
                or (name.startswith("subprocess.") and "text" in keys)
            )
            if is_text and "encoding" not in keys:
                unnamed.append(f"{path.name}:{call.lineno}")
    assert not unnamed
