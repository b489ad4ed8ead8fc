import json
from pathlib import Path

import pytest
import scipy.stats
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from irs_torch import ADMMAPG, RicianScenario, Solution, load_scenario, save_pretrained
from irs_torch.cli.compare import DEFAULT_METHODS
from irs_torch.cli.output import format_difference
from irs_torch.experiments import chunks
from irs_torch.experiments.statistics import mean_interval
from irs_torch.solvers.baselines.references import NoIRS


def logged(run):
    events = EventAccumulator(str(run)).Reload()
    return [event.value for event in events.Scalars("se_against_iteration")]


def test_each_run_gets_a_new_folder_with_results_plot_and_curves(cli):
    table = cli("compare --samples 3 --iterations 2").out
    folder = Path("runs/compare-1")
    results = json.loads((folder / "results.json").read_text())["results"]
    assert tuple(result["method"] for result in results) == DEFAULT_METHODS
    for result in results:
        assert f"{result['se']:.3f}" in table
        history = result["history"] if result["iterations"] else result["history"] * 3
        assert logged(folder / "tensorboard" / result["method"]) == pytest.approx(history)
    assert (folder / "convergence.png").read_bytes().startswith(b"\x89PNG")
    single = cli.json("compare --samples 1 --method no-irs")
    assert Path(single["out"]) == Path("runs/compare-2")
    assert single["results"][0]["ci95"] is None


@pytest.mark.usefixtures("without_rendering")
def test_chunks_give_the_statistics_of_the_whole_batch(cli, monkeypatch):
    monkeypatch.setattr(chunks, "MAX_CHUNK", 3)
    sample, drawn = RicianScenario.sample, []

    def counted(self, n, *args, **kwargs):
        drawn.append(n)
        return sample(self, n, *args, **kwargs)

    se = ADMMAPG(2)(load_scenario("small").sample(10, seed=7), 1.0).se.double()
    monkeypatch.setattr(RicianScenario, "sample", counted)
    flags = "--scenario small --samples 10 --seed 7 --snr-db 0 --iterations 2"
    (result,) = cli.json(f"compare {flags} --method admm-apg")["results"]
    assert max(drawn) == 3
    assert result["se"] == pytest.approx(se.mean().item(), rel=1e-5)
    assert result["ci95"] == pytest.approx(
        scipy.stats.sem(se.numpy()) * scipy.stats.t.ppf(0.975, 9), 1e-3
    )
    assert result["ci95"] == pytest.approx(mean_interval(se).half_width.item(), 1e-3)


def test_a_file_with_methods_listed_and_repeated(cli, channels):
    flags = "--samples 4 --iterations 2 --method admm-apg,ao no-irs --method paper-k5"
    results = cli.json(f"compare in.npz {flags}")["results"]
    assert [result["method"] for result in results] == ["admm-apg", "ao", "no-irs", "paper-k5"]
    assert results[0]["se"] == pytest.approx(ADMMAPG(2)(channels, 10.0).se[:4].mean().item(), 1e-5)


@pytest.mark.usefixtures("channels")
def test_rounding_to_bits_is_not_counted_as_an_iteration(cli):
    (result,) = cli.json("compare in.npz --method unfolded --bits 1")["results"]
    assert (result["iterations"], len(result["history"])) == (10, 12)


@pytest.mark.usefixtures("channels")
def test_a_files_name_stays_text_and_its_run_stays_in_the_folder(cli):
    name = "_[bold]$x^$.safetensors"
    save_pretrained(name, ADMMAPG(2))
    Path("sub").mkdir()
    assert name in cli(f"compare in.npz --method 'sub/../{name}' --out out").out
    (run,) = Path("out/tensorboard").iterdir()
    assert len(logged(run)) == 3


@pytest.mark.usefixtures("channels", "without_rendering")
def test_results_are_replaced_only_on_request_and_then_wholly(cli):
    cli("compare in.npz --method random no-irs --out out")
    assert "--overwrite" in cli("compare in.npz --out out", status=2).err
    cli("compare in.npz --method no-irs --out out --overwrite")
    assert [path.parent.name for path in Path("out").rglob("events.*")] == ["no-irs"]


@pytest.mark.usefixtures("without_rendering")
def test_the_curve_of_the_best_iterate_ends_at_its_rate(cli):
    last, best = cli.json("compare --samples 4 --method admm-apg admm-apg-best")["results"]
    assert best["se"] > last["se"] + 1
    assert best["history"] == sorted(best["history"])
    assert best["history"][-1] == pytest.approx(best["se"], rel=1e-5)


def test_a_run_that_fails_leaves_no_folder(cli, monkeypatch):
    monkeypatch.setattr(NoIRS, "solve", lambda _, p: Solution.at(p, 2 * p.theta0))
    assert "passive surface" in cli("compare --samples 2 --method no-irs", status=2).err
    assert not list(Path().iterdir())


def test_the_interval_of_a_difference_keeps_two_digits():
    assert format_difference(-0.0005, 0.0012) == "-0.0005 ± 0.0012"


@pytest.mark.usefixtures("without_rendering")
def test_the_outage_and_the_cdf_are_those_of_the_rates(cli):
    se = NoIRS()(load_scenario("small").sample(9, seed=0), 1.0).se.sort().values
    flags = f"--scenario small --snr-db 0 --samples 9 --method no-irs --threshold {se[2:4].mean()}"
    assert "3 of 9" in cli(f"compare {flags} --out out").out
    report = json.loads(Path("out/results.json").read_text())
    assert (report["format_version"], report["results"][0]["outage"]) == (4, 3 / 9)
    rows = [line.split(",") for line in Path("out/cdf.csv").read_text().splitlines()[1:]]
    assert [float(row[1]) for row in rows] == pytest.approx(se.tolist())
    assert [float(row[2]) for row in rows] == [n / 9 for n in range(1, 10)]
