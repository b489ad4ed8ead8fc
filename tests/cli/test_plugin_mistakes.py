"""A newcomer's own solver gets the right rate, or a message that leads to the mend."""

from pathlib import Path

import pytest
import torch

from irs_torch import load_pretrained, save_pretrained
from irs_torch.io.checkpoints.plugins import load_plugins

PLUGIN = """
import torch
from irs_torch import IterativeSolver, Point, Solution, Solver

class Own(IterativeSolver):
    def __init__(self, iterations=5):
        super().__init__(iterations, keep_best=True)
        self.steps = torch.nn.Parameter(torch.linspace(0.2, 1, iterations))

    def init(self, problem):
        return Point.at(problem, problem.theta0)

    def step(self, problem, state, k):
        theta = (state.theta + self.steps[k] * problem.rate_pull(state.modes).sgn()).sgn()
        return {}

class Direct(Solver):
    def solve(self, problem):
        theta = problem.rate_pull(problem.modes(problem.theta0)).sgn()
        return {}

class Bare(Own):
    def __init__(self, iterations):
        super().__init__(iterations)
"""
pytestmark = pytest.mark.usefixtures("channels", "without_rendering")


def plugin(step="Point.at(problem, theta)", solve="Solution.at(problem, theta)"):
    Path("own.py").write_text(PLUGIN.format(step, solve))
    return "--plugin own.py"


@pytest.mark.parametrize(
    ("theta", "same"),
    [
        ("theta.imag.sign()", "theta.imag.sign() + 0j"),
        ("theta[0]", "theta[0].expand_as(theta)"),
    ],
)
@pytest.mark.parametrize("name", ["Own", "Direct"])
def test_a_real_or_common_theta_means_what_it_says(cli, name, theta, same):
    def rates(theta):
        flag = plugin(f"Point.at(problem, {theta})", f"Solution.at(problem, {theta})")
        return cli.json(f"solve in.npz --method own:{name} {flag}")["se"]

    assert rates(theta) == pytest.approx(rates(same))


@pytest.mark.parametrize(
    ("method", "bug", "message"),
    [
        ("own:Own", {"step": "theta"}, "Own.step returned Tensor; return Point.at("),
        ("own:Own", {"step": "None"}, "Own.step returned None"),
        ("own:Own", {"step": "Point.at(problem, theta[..., None])"}, "[..., Mi = 8]"),
        ("own:Own", {"step": "Point.at(problem, theta[:, None])"}, "shape of problem.theta0"),
        ("own:Direct", {"solve": "theta"}, "Direct.solve returned Tensor; return Solution.at("),
        ("own:Direct", {"solve": "Solution.at(problem, theta[:, None])"}, "25 designs for 5"),
        ("own:Direct", {"solve": "Solution.at(problem, 3 * theta.real)"}, "real; if it holds ang"),
        ("Own", {}, "own:Own"),
        ("own:Bare", {}, "--iterations"),
        ("own:Own --surface lossy", {}, "declare `any_surface`"),
    ],
)
def test_a_bug_is_named(cli, method, bug, message):
    assert message in cli(f"solve in.npz {plugin(**bug)} --method {method}", status=2).err


def test_trained_layers_are_cut_short_but_not_extended(cli, channels):
    flags = f"in.npz {plugin()} --method own.safetensors"
    own = load_plugins(["own.py"])["own"].module.Own
    save_pretrained("own.safetensors", own())
    short = load_pretrained("own.safetensors", solver=own, iterations=2)(channels, 10.0)
    torch.testing.assert_close(short.history, own()(channels, 10.0).history[:, :3])
    (result,) = cli.json(f"compare {flags} --against-time")["results"]
    assert [run["iterations"] for run in result["against_time"]] == [1, 2, 5]
    assert "trained with iterations=5" in cli(f"solve {flags} --iterations 6", status=2).err


@pytest.mark.usefixtures("short_ending")
def test_a_run_that_failed_at_its_first_step_resumes_once_mended(cli):
    Path("c.yaml").write_text(
        "{solver: 'own:Own', data: {scenario: small, validation_samples: 4, batch_size: 4},"
        " trainer: {max_steps: 1, enable_progress_bar: false}}"
    )
    broken = plugin("Point.at(problem, theta.detach())")
    assert "detach()" in cli(f"train c.yaml {broken}", status=2).err
    assert "--resume, delete it" in cli(f"train c.yaml {plugin()}", status=2).err
    assert "exported" in cli(f"train c.yaml {plugin()} --resume").out
