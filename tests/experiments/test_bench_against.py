import json
from pathlib import Path

import pytest

from irs_torch.cli import main
from irs_torch.experiments.bench import against

pytest.importorskip("numba")


@pytest.fixture
def baseline(tmp_path):
    (tmp_path / "irs_torch").mkdir()
    (tmp_path / "irs_torch" / "__init__.py").touch()
    return tmp_path.resolve()


def test_the_trees_take_turns_and_the_fastest_of_each_counts(baseline, monkeypatch, capsys):
    order = []

    def timed(*arguments, **_):
        order.append(tree := arguments[-1])
        is_slow_spell = len(order) % 6 in (1, 4)
        return against.Timing((2 if tree == baseline else 1) + is_slow_spell, 1.0)

    monkeypatch.setattr(against, "_call", timed)
    monkeypatch.setattr(against, "_first_solve", timed)
    assert main(["bench", "--only", "against", "--baseline", str(baseline), "--json"]) == 0
    goals = json.loads(capsys.readouterr().out)["goals"]
    assert order == [baseline, against.HERE] * 18
    assert [goal["value"] for goal in goals] == [2] * 6
    assert [goal["met"] for goal in goals] == [True, True, True, False, True, False]


def test_a_child_imports_the_tree_and_not_the_present_folder(baseline, monkeypatch):
    monkeypatch.chdir(against.HERE)
    printed = against._python(baseline, ["-c", "import irs_torch; print(irs_torch.__file__)"], {})
    assert Path(printed.strip()).is_relative_to(baseline)


@pytest.mark.parametrize("flags", [["--only", "against"], ["--baseline", "nowhere"]])
def test_a_missing_baseline_is_refused_before_anything_is_measured(capsys, flags):
    assert main(["bench", *flags]) == 2
    (message,) = capsys.readouterr().err.splitlines()
    assert "--baseline" in message
