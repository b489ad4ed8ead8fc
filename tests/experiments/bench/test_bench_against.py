import json
from contextlib import nullcontext
from functools import partial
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


def test_the_trees_take_turns_and_the_median_pair_counts(baseline, monkeypatch, capsys):
    order = []

    def timed(tree):
        order.append(tree)
        lucky_or_slow_spell = {1: 0.5, 3: 3}.get(len(order) % 6, 1)
        return against.Timing((2 if tree == baseline else 1) * lucky_or_slow_spell, 1.0)

    def contender(*arguments, **_):
        return nullcontext(partial(timed, arguments[-1]))

    monkeypatch.setattr(against, "_contender", contender)
    monkeypatch.setattr(against, "_first_solve", timed)
    assert main(["bench", "--only", "against", "--baseline", str(baseline), "--json"]) == 0
    goals = json.loads(capsys.readouterr().out)["goals"]
    assert order == [baseline, against.HERE] * (5 * 27 + 8 * 3)
    assert [goal["value"] for goal in goals] == [2] * 13
    assert [goal["met"] for goal in goals] == [True] * 6 + [False] * 6 + [True]


def test_a_child_imports_the_tree_and_not_the_present_folder(baseline, monkeypatch):
    monkeypatch.chdir(against.HERE)
    program = ["-c", "import irs_torch; print(irs_torch.__file__)"]
    with against._python(baseline, program, {}) as ask:
        assert Path(ask(None).strip()).is_relative_to(baseline)


def test_a_contender_answers_each_turn():
    with against._contender(0.0, "training", 1, against.HERE) as turn:
        first, second = turn(), turn()
    assert first.rate == second.rate > 50
    assert 0 < first.seconds != second.seconds


def test_a_contender_that_fails_gives_its_cause(baseline):
    child = against._python(baseline, ["-c", "import irs_torch; irs_torch.load_scenario"], {})
    with child as ask, pytest.raises(ValueError, match=r"failed.*no attribute 'load_scenario'"):
        ask("1\n")


@pytest.mark.parametrize("flags", [["--only", "against"], ["--baseline", "nowhere"]])
def test_a_missing_baseline_is_refused_before_anything_is_measured(capsys, flags):
    assert main(["bench", *flags]) == 2
    (message,) = capsys.readouterr().err.splitlines()
    assert "--baseline" in message
