import re
from pathlib import Path

import pytest
import yaml
from sweep_samples import config

from irs_torch.cli import main
from irs_torch.experiments.sweeps.config import load_sweep
from irs_torch.experiments.sweeps.run import SweepRun

pytestmark = pytest.mark.usefixtures("in_an_empty_folder")

DOCS = Path(__file__).parents[2] / "docs"
PLUGIN = """
from pathlib import Path
from irs_torch import Solution, Solver
Path("ran").touch()
class Mirror(Solver):
    def solve(self, problem):
        return Solution.at(problem, problem.theta0)
"""


@pytest.fixture(autouse=True)
def _without_reports(monkeypatch):
    monkeypatch.setattr("irs_torch.experiments.sweeps.run.write_report", lambda *_: None)


def last_block(page, language):
    return re.findall(f"(?s)```{language}\n(.*?)```", (DOCS / page).read_text("utf-8"))[-1]


def test_only_a_named_plugin_runs_and_editing_it_is_noticed():
    Path("own.py").write_text(PLUGIN)
    sweep = load_sweep(config(methods=["own:Mirror"]))
    with pytest.raises(ValueError, match=r"--plugin own\.py"):
        SweepRun(sweep, "out")
    assert not Path("ran").exists()
    assert len(list(SweepRun(sweep, "out", plugins=["own.py"]).steps())) == 2
    Path("own.py").write_text(PLUGIN + "# edited")
    with pytest.raises(ValueError, match="plugins changed"):
        SweepRun(sweep, "out", plugins=["own.py"])


def test_the_recipe_in_the_docs(capsys):
    Path("my_solver.py").write_text(last_block("solvers.md", "python"), "utf-8")
    methods = yaml.safe_load(last_block("experiments.md", "yaml"))
    Path("bare.py").write_text(
        Path("my_solver.py").read_text().replace("iterations=10):", "iterations):")
    )
    assert main(["sweep", config(methods=["bare:Align"]), "--plugin", "bare.py"]) == 2
    assert "needs the option 'iterations'" in capsys.readouterr().err
    assert main(["sweep", config(methods=methods), "--plugin", "my_solver.py"]) == 0


@pytest.mark.parametrize(
    ("imports", "edited"),
    [
        ("import own_neighbour", "own_neighbour.py"),
        ("from own_parts.deep import step", "own_parts/deep/step.py"),
        ("import own_empty, own_later", "own_later.py"),
    ],
)
def test_a_plugin_imports_its_neighbour_and_editing_that_is_noticed(imports, edited):
    Path("own.py").write_text(imports + PLUGIN)
    for folder in ("own_parts/deep", "own_empty"):  # packages without an __init__.py
        Path(folder).mkdir(parents=True)
    Path(edited).write_text("STEP = 1")
    sweep = load_sweep(config(methods=["own:Mirror"]))
    next(SweepRun(sweep, "out", plugins=["own.py"]).steps())
    Path(edited).write_text("STEP = 2")
    with pytest.raises(ValueError, match="plugins changed"):
        SweepRun(sweep, "out", plugins=["own.py"])


@pytest.mark.parametrize(
    ("ending", "options", "cause"),
    [
        ("2 * problem.theta0)", {}, "passive surface"),
        ("problem.theta0)._replace(precoder=problem.channels.direct.mH)", {}, "over the limit"),
        ("problem.theta0)", {"iterations": 3}, "unknown option"),
    ],
)
def test_an_unfair_design_or_a_stray_option_is_refused(ending, options, cause, capsys):
    Path("own.py").write_text(PLUGIN.replace("problem.theta0)", ending))
    methods = [{"method": "own:Mirror", **options}]
    assert main(["sweep", config(methods=methods), "--plugin", "own.py"]) == 2
    assert cause in capsys.readouterr().err
    assert not list(Path().glob("runs/mine/points/*/*.npz"))
    Path("own.py").write_text(PLUGIN)
    assert main(["sweep", config(methods=["own:Mirror"]), "--plugin", "own.py"]) == 0
