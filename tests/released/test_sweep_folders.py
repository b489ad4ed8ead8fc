"""Sweep folders that release 0.3.0 wrote: their points stay, and outdated ones are marked."""

import csv
import shutil
from pathlib import Path

import numpy as np
import pytest

from irs_torch.cli import main
from irs_torch.experiments.sweeps import report
from irs_torch.experiments.sweeps.config import load_sweep
from irs_torch.experiments.sweeps.corrections import OutdatedPointsWarning
from irs_torch.experiments.sweeps.identity import solver_digest
from irs_torch.experiments.sweeps.run import SweepRun
from irs_torch.io.checkpoints import names as trained_names
from irs_torch.io.configs.files import read_config, write_config
from irs_torch.reports import plots

HERE = Path(__file__).parent
USERS = "sweep-users"


@pytest.fixture(autouse=True)
def in_a_copy(tmp_path, monkeypatch):
    """Drawing is slow, so it is left to the tests that ask for `figures`."""
    monkeypatch.chdir(shutil.copytree(HERE / "0.3.0", tmp_path / "copy"))
    for name in ("plot_curves", "write_board"):
        monkeypatch.setattr(report, name, lambda *_, **__: None)


@pytest.fixture
def figures(monkeypatch):
    """Collect the figures in place of rendering them."""
    drawn = []
    monkeypatch.setattr(report, "plot_curves", plots.plot_curves)
    monkeypatch.setattr(plots, "save_figure", lambda figure, *_, **__: drawn.append(figure))
    return drawn


def config(name=USERS, **changes):
    write_config(f"{name}.yaml", read_config(f"{name}.yaml") | changes, overwrite=True)
    return f"{name}.yaml"


def sweep(name=USERS, *flags, **changes):
    assert main(["sweep", config(name, **changes), "--out", name, *flags]) == 0
    return table(name)


def table(name=USERS):
    return list(csv.DictReader(Path(name, f"{name}.csv").read_text("utf-8").splitlines()))


def version(name=USERS):
    """Release 0.3.0 refuses any over 2."""
    return int(Path(name, "sweep-record.yaml").read_text().splitlines()[0].split()[-1])


def ringed(axes):
    rings = [line for line in axes.lines if line.get_linestyle() == "None"]
    return sorted(x for line in rings for x in line.get_xdata())


def test_a_redraw_keeps_the_stored_numbers_and_the_format(capsys):
    before, after = table(), sweep()
    assert all("whom to serve" in row.pop("outdated") for row in after)
    assert after == before
    assert version() == 2
    assert "4 of 4 points are already done" in capsys.readouterr().err


def test_old_points_are_marked_among_new_ones(capsys, figures):
    old = {(row["method"], row["users"]): row["se"] for row in table()}
    rows = sweep(values=[1, 2, 3], methods=[*read_config(config())["methods"], "no-irs"])
    assert len(rows) == 9
    assert {(row["method"], row["users"]): row["se"] for row in rows if row["outdated"]} == old
    out, err = capsys.readouterr()
    for words in ("4 outdated points", "wmmse at users = 2, 3", "whom to serve", "--overwrite"):
        assert words in err
    means, gaps = (line.count("*") for line in out.splitlines() if "no-irs" in line)
    old_best = [int(r["users"]) for r in rows if r["outdated"] and float(r["difference"]) == 0]
    assert (means, gaps) == (0, len(old_best))
    assert ringed(figures[0].axes[0]) == [2, 2, 3, 3]
    assert ringed(figures[0].axes[1]) == sorted([2, 2, 3, 3, *old_best])
    assert "whom to serve" in figures[0].get_supxlabel()
    assert version() == 3
    assert sweep() == rows


def test_python_warns_before_anything_is_measured():
    with pytest.warns(OutdatedPointsWarning, match="(?s)unfolded at users = 3\n.*overwrite=True"):
        SweepRun(load_sweep(config(values=[3, 4])), USERS)


def test_a_point_that_is_measured_again_is_not_outdated():
    next(Path(USERS).glob("points/wmmse-*/at_3.0.npz")).unlink()
    assert [bool(row["outdated"]) for row in sweep()] == [True, True, True, False]


def test_overwriting_leaves_no_mark(capsys, figures):
    assert "outdated" not in sweep(USERS, "--overwrite", methods=["no-irs"])[0]
    assert "outdated" not in "".join(capsys.readouterr())
    assert (ringed(figures[0].axes[0]), figures[0].get_supxlabel()) == ([], "")
    assert version() == 3


def rewrite(point, **changes):
    with np.load(point) as stored:
        arrays = {name: stored[name] for name in ("estimates", "rates")}
    np.savez(point, **arrays, **changes)


def test_an_outdated_history_says_so_in_its_label(figures):
    sweep(USERS, "--overwrite", measure="history", methods=[{"method": "wmmse", "iterations": 2}])
    rewrite(next(Path(USERS).glob("points/wmmse-*/at_2.0.npz")))
    assert {row["users"] for row in sweep() if row["outdated"]} == {"2"}
    labels = [text.get_text() for text in figures[-1].legends[0].get_texts()]
    assert ["outdated" in label for label in labels] == [True, False]


def test_a_point_with_a_later_correction_is_refused():
    rewrite(next(Path(USERS).glob("points/wmmse-*/at_2.0.npz")), revision=99)
    with pytest.raises(ValueError, match="upgrade irs-torch"):
        SweepRun(load_sweep(config()), USERS)


def test_a_folder_for_one_user_stays_unmarked_and_in_its_format():
    before, after = table("sweep"), sweep("sweep")
    assert after == before
    assert (
        "outdated" not in sweep("sweep", methods=["no-irs", {"method": "pgm", "iterations": 5}])[0]
    )
    assert version("sweep") == 2


def test_a_correction_at_low_rates_marks_only_those():
    keys = {"parameter": "snr_db", "values": [-40, 20], "fixed": {"elements": 4}}
    sweep("sweep", "--overwrite", methods=[{"method": "pgm", "iterations": 2}, "no-irs"], **keys)
    assert version("sweep") == 2
    for point in Path("sweep").glob("points/*/*.npz"):
        rewrite(point)
    assert ["low SNR" in row["outdated"] for row in sweep("sweep")] == [True, False, False, False]


def test_a_correction_of_one_method_marks_only_its_points():
    """The oldest folder, as it would be had its method been pgm."""
    shutil.rmtree("sweep")
    shutil.copytree(HERE / "0.1.0" / "sweep", "sweep")
    record = read_config("sweep/sweep-record.yaml")
    record["methods"] = [{"method": "pgm", "label": "pgm", "options": {}}]
    shutil.copy(HERE / "0.1.0" / "sweep.yaml", "sweep.yaml")
    job = load_sweep(config("sweep", methods=["pgm", "no-irs"]))
    record["weights or plugins"] = [solver_digest(job, job.methods[0], job.values, {})]
    write_config("sweep/sweep-record.yaml", record, overwrite=True)
    Path("sweep/points/value1-method0.json").unlink()
    assert ["0.1.0" in row["outdated"] for row in sweep("sweep")] == [True, False, False, False]


@pytest.mark.parametrize("values", [[2, 3, 4], [4]])
def test_unfolded_goes_on_with_the_checkpoint_that_it_began_with(values, monkeypatch, capsys):
    monkeypatch.setattr(trained_names, "UNFOLDED_FOR_USERS", "general-v2-k20")
    short = {"method": "unfolded", "label": "short", "iterations": 3}
    methods = ["unfolded", short, "multi-user-k20", "general-v2-k20"]
    rows = sweep(values=values, methods=methods)
    notes = capsys.readouterr().err
    assert "unfolded stays multi-user-k20" in notes
    assert "short stays multi-user-k20" in notes
    se = {row["method"]: row["se"] for row in rows if row["users"] == "4"}
    assert se["unfolded"] == se["multi-user-k20"] != se["general-v2-k20"]
    assert sweep() == rows
    (fresh,) = sweep(USERS, "--overwrite", values=[4], methods=["unfolded"])
    assert fresh["se"] == se["general-v2-k20"]
    assert sweep() == [fresh]


def test_weights_that_match_no_checkpoint_are_still_refused(monkeypatch):
    monkeypatch.setattr(trained_names, "UNFOLDED_FOR_USERS", "general-v2-k20")
    sweep(USERS, "--overwrite", values=[2], methods=["unfolded"])
    monkeypatch.setattr(trained_names, "UNFOLDED_FOR_USERS", "general-v2-k10")
    with pytest.raises(ValueError, match="weights or plugins changed"):
        SweepRun(load_sweep(config()), USERS)
