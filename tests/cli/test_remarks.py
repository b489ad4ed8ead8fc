import json

import pytest
import torch

from irs_torch import ADMMAPG, Channels, RicianScenario, Solution, save_channels
from irs_torch.cli import result_remarks as remarks
from irs_torch.solvers.few_bit import FewBit

pytestmark = pytest.mark.usefixtures("without_rendering")
each_command = pytest.mark.parametrize("command", ["solve", "compare"])


def remarks_of(cli, command, channels, flags="--method admm-apg --iterations 3"):
    save_channels("case.npz", channels)
    return cli(f"{command} case.npz {flags}").err


def about(history, solver, method="admm-apg"):
    history = torch.tensor(history)
    solution = Solution(None, None, history[..., -1], history)
    return "".join(remarks.about_history(method, solver, solution))


def test_a_run_that_falls_from_its_best_says_so_under_json_too(cli):
    direct, *surface = RicianScenario(4, 4, 32).sample(4, seed=0)
    save_channels("blocked.npz", Channels(0 * direct, *surface))
    printed = cli("solve blocked.npz --snr-db 20 --json")
    (remark,) = json.loads(printed.out)["remarks"]
    assert "best iterate" in remark
    assert "--method unfolded" in remark
    assert remark in printed.err
    assert cli.json("solve blocked.npz --method ao --iterations 2")["remarks"] == []


def test_a_mean_does_not_hide_one_bad_channel():
    history = [[1.0, 10.0, 9.95]] * 999
    assert not about(history, ADMMAPG())
    assert "1 of 1,000 channels: 5.000 against 10.000" in about([*history, [1, 10, 5]], ADMMAPG())


def test_unfolded_is_not_told_to_try_itself():
    assert "--method lbfgs" in about([1.0, 10.0, 5.0], ADMMAPG(), "unfolded")


def test_rounding_is_not_blamed_on_the_iterations():
    solver = FewBit(ADMMAPG(), 1)
    assert not about([1.0, 9.0, 10.0, 7.0], solver)
    assert not about([1.0, 10.0, 8.0, 10.0], solver)
    assert not about([1.0, 10.0, 8.0, 7.0], FewBit(ADMMAPG(keep_best=True), 1))
    assert "8.000 against 10.000 before rounding" in about([1.0, 10.0, 8.0, 7.0], solver)


@each_command
def test_zero_links_are_named_and_units_are_not_blamed(cli, channels, command):
    said = remarks_of(cli, command, Channels(*(0 * link for link in channels)))
    assert all(f"{name} is all zero" in said for name in Channels._fields)
    assert "units" not in said
    assert "real-valued" not in said


@each_command
def test_a_surface_that_does_nothing_is_named(cli, channels, command):
    channels.from_irs[:2] = 0
    said = remarks_of(cli, command, channels)
    assert "from_irs is all zero in 2 of 5 channels, so the surface does nothing" in said


@each_command
def test_a_start_that_cancels(cli, command):
    one = torch.ones(1, 1, dtype=torch.cdouble)
    channels = Channels(0 * one, one.expand(4, 1), torch.tensor([[1, 1j, -1, -1j]]) * one)
    said = remarks_of(cli, command, channels)
    assert "cancel at the start" in said
    assert "--method unfolded" in said
    assert "units" not in said


@each_command
def test_real_links(cli, channels, command):
    assert "real-valued" not in cli(f"{command} in.npz --method admm-apg --iterations 3").err
    real = Channels(*(link.real + 0j for link in channels))
    assert "cannot leave" in remarks_of(cli, command, real)
    assert "cannot leave" not in cli(f"{command} case.npz --method random").err


@pytest.mark.usefixtures("without_rendering")
def test_compare_says_when_a_method_ends_under_its_earlier_iterates(cli):
    said = cli("compare --samples 4 --iterations 10 --method admm-apg admm-apg-best unfolded").err
    (remark,) = [line for line in said.splitlines() if "after iteration" in line]
    assert remark.startswith("admm-apg ")
    assert "admm-apg-best" in said
