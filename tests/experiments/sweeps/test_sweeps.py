import csv
import json
from itertools import count
from pathlib import Path

import pytest
from sweep_samples import config

from irs_torch import RicianScenario, make_solver
from irs_torch.cli import main
from irs_torch.experiments.sweeps.config import load_sweep
from irs_torch.experiments.sweeps.run import SweepRun
from irs_torch.io.configs.files import shipped_configs
from irs_torch.registry import FOR_OTHER_KINDS, SOLVERS

pytestmark = pytest.mark.usefixtures("in_an_empty_folder")
AT_EIGHT = RicianScenario(elements=8, same_direct=True).sample(6, 0)


def means(**changes):
    job = SweepRun(load_sweep(config(**changes)), "out", overwrite=True)
    list(job.steps())
    return [job.folder.read(i, 0)[-1][0] for i in range(len(job.sweep.values))]


@pytest.mark.parametrize("name", shipped_configs("sweeps"))
def test_shipped_sweeps_build(name):
    assert SweepRun(load_sweep(name), "out").pending()


def test_without_methods_every_solver_is_swept():
    labels = [method.label for method in load_sweep("fig2-power").methods]
    assert sorted(labels) == sorted({*SOLVERS, "admm-apg-best"} - set(FOR_OTHER_KINDS))


def test_methods_share_channels_and_labels_stay_text():
    assert (
        main(["sweep", config(methods=["unfolded", {"method": "unfolded", "label": "=$x"}])]) == 0
    )
    rows = list(csv.DictReader(Path("runs/mine/mine.csv").read_text().splitlines()))
    direct = make_solver("unfolded")(AT_EIGHT, 10.0).se.mean()
    assert float(rows[1]["se"]) == pytest.approx(direct.item(), rel=1e-4)
    assert (rows[3]["method"], rows[3]["se"]) == ("'=$x", rows[1]["se"])
    assert Path("runs/mine/mine.pdf").read_bytes().startswith(b"%PDF")
    assert len(list(Path("runs/mine/tensorboard").glob("*/events*"))) == 2


def test_resumes_and_refuses_another_config():
    next(SweepRun(load_sweep(config()), "out").steps())
    assert list(SweepRun(load_sweep(config()), "out").steps()) == [(0, [1])]
    with pytest.raises(ValueError, match="seed changed"):
        SweepRun(load_sweep(config(seed=1)), "out")
    assert len(SweepRun(load_sweep(config(seed=1)), "out", overwrite=True).pending()) == 2


def test_error_in_the_links_costs_more_than_in_the_effective_channel():
    links = means(parameter="delta", values=[0, 0.4])
    effective = means(parameter="delta", values=[0, 0.4], estimate="effective")
    assert links[0] == pytest.approx(effective[0], rel=1e-4)
    assert links[1] < effective[1] < effective[0]


def test_a_short_last_batch_does_not_inflate_the_time_per_channel(monkeypatch):
    # On this clock a call takes one second, however many channels it solves.
    monkeypatch.setattr("irs_torch.experiments.evaluation.perf_counter", count().__next__)
    monkeypatch.setattr("irs_torch.experiments.evaluation.FASTER_EIGH", [])
    keys = {"measure": "time", "values": [4], "methods": ["random"]}
    assert means(samples=21, **keys) == means(samples=25, **keys) == [1000 / 5]


def test_rates_near_zero_draw_the_units_warning(capsys):
    assert main(["sweep", config(scenario="literal")]) == 0
    assert "different units" in capsys.readouterr().err


def test_more_bits_give_more_rate():
    one, three = means(parameter="bits", values=[1, 3], fixed={"elements": 16})
    assert one < three


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"parameter": "element"}, "did you mean"),
        ({"values": 4}, "must be a list"),
        ({"methods": ["ao", "ao"]}, "distinct"),
        ({"methods": [{"method": "ao", "typo": 1}]}, "typo"),
        ({"fixed": {"streams": 5}}, "at most"),
        ({"fixed": {"delta": -1}}, "negative"),
        ({"fixed": {"nmse_db": True}}, "nmse_db must be a finite number"),
        ({"fixed": {"delta": 1, "nmse_db": 0}}, "either"),
    ],
)
def test_a_bad_config_writes_nothing(changes, message, capsys):
    assert main(["sweep", config(**changes)]) == 2
    assert message in capsys.readouterr().err
    assert not Path("runs").exists()


def test_reproduce_in_worker_processes(capsys):
    assert main(["reproduce", "--quick", "--only", "fig8", "table1", "--workers=2", "--json"]) == 0
    report = json.loads(capsys.readouterr().out)
    best = [r["se"] for r in report["fig8-convergence"] if r["method"] == "admm-apg-best"][:101]
    assert best == sorted(best)
    assert best[-1] > best[0]
    assert report["table1"][0]["total"] == 234_400


def test_a_finished_sweep_computes_only_new_methods_and_values():
    before = SweepRun(load_sweep(config(methods=["random"])), "out").finish()["random"]
    renamed = {"method": "random", "label": "chance"}
    assert not SweepRun(load_sweep(config(methods=[renamed], title="New")), "out").pending()
    job = SweepRun(load_sweep(config(methods=["no-irs", renamed], values=[2, 8, 4])), "out")
    assert list(job.steps()) == [(0, [0]), (0, [1]), (0, [2]), (1, [0])]
    assert [job.folder.read(i, 1) for i in (2, 1)] == before
    rates = make_solver("random")(AT_EIGHT, 10.0).se
    assert job.folder.read(1, 1).rates.tolist() == pytest.approx(rates.tolist(), rel=1e-5)
    assert SweepRun(load_sweep(config(methods=[renamed | {"seed": 3}])), "out").pending()
    assert "format_version: 4" in Path("out/sweep-record.yaml").read_text()


def test_random_phases_stay_random_at_any_resolution():
    keys = {"methods": ["random"], "samples": 200}
    (continuous,) = means(values=[16], **keys)
    few_bit = means(parameter="bits", values=[1, 3], fixed={"elements": 16}, **keys)
    assert few_bit == pytest.approx([continuous] * 2, abs=0.4)
