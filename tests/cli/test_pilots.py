import itertools
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.stats
import torch
import yaml
from shared_data import DATA, needs_data

from irs_torch import (
    FarFieldScenario,
    RicianScenario,
    make_estimator,
    observe,
    random_patterns,
    save_channels,
    save_pretrained,
)
from irs_torch.experiments.sounding import Sounding
from irs_torch.experiments.sweeps.config import load_sweep
from irs_torch.experiments.sweeps.run import SweepRun
from irs_torch.io.solution_files import load_solution
from irs_torch.numerics.randomness import complex_normal
from irs_torch.pilots.estimators import WithPrior

SMALL = {"elements": 4, "transmit_antennas": 2, "receive_antennas": 1, "snr_db": 0}
FLAGS = "--patterns sent --responses S21:subcarrier,pattern"


def sweep(*methods, **keys):
    entries = [{"method": "unfolded", "label": f"m{n}"} | each for n, each in enumerate(methods)]
    keys = {"parameter": "pilots", "values": [5], "samples": 12, "fixed": SMALL} | keys
    Path("mine.yaml").write_text(yaml.safe_dump(keys | {"methods": entries}))
    return "sweep mine.yaml"


@pytest.fixture(autouse=True)
def _no_figures_and_few_samples(monkeypatch):
    monkeypatch.setattr("irs_torch.experiments.sweeps.report.plot_curves", lambda *_, **__: None)
    monkeypatch.setattr("irs_torch.pilots.samples.LINKS", 500)


def test_a_sweep_scores_on_the_true_channels(cli):
    methods = {}, {"estimator": "ls", "patterns": "dft"}, {"estimator": "lmmse", "hedge": True}
    keys = {"parameter": "pilot_snr_db", "values": [-30, 60], "fixed": SMALL | {"pilots": 6}}
    rows = cli.json(sweep(*methods, **keys))
    (known, _), *estimated = np.reshape([row["se"] for row in rows], (3, 2))
    for drowned, clean in estimated:  # on its own estimate, ls would seem to gain from the noise
        assert drowned < 0.75 * known
        assert clean == pytest.approx(known, rel=0.01)
    assert "format_version: 3" in Path("runs/mine/sweep-record.yaml").read_text()


def test_each_curve_says_what_its_method_knows_and_names_its_estimator(cli, monkeypatch):
    drawn = []
    monkeypatch.setattr(
        "irs_torch.experiments.sweeps.report.plot_curves", lambda _, x, **__: drawn.append(x)
    )
    estimated = {"method": "unfolded", "estimator": "ls"}
    methods = ["random", estimated, estimated | {"label": "mine", "patterns": "dft"}]
    keys = {"parameter": "pilots", "values": [5], "samples": 2, "fixed": SMALL, "methods": methods}
    Path("mine.yaml").write_text(yaml.safe_dump(keys))
    table = cli("sweep mine.yaml").out
    shown = [
        "random (channels known)",
        "unfolded, estimator=ls (from pilots)",
        "mine (from pilots)",
    ]
    assert [curve.label for curve in drawn[0]] == shown
    assert [table.count(label) for label in shown] == [2, 2, 2]  # the rates and their differences
    assert [(row["method"], row["knowledge"]) for row in cli.json("sweep mine.yaml")] == [
        ("random", "channels known"),
        ("unfolded, estimator=ls", "from pilots"),
        ("mine", "from pilots"),
    ]


def test_learned_patterns_serve_a_few_bit_surface_better(cli, monkeypatch):
    monkeypatch.setattr("irs_torch.pilots.patterns._BATCH", 16)
    fixed = {"elements": 16, "transmit_antennas": 2, "users": 1, "pilot_snr_db": 35, "bits": 1}
    methods = ({"estimator": "mixture", "patterns": name} for name in ("random", "learned"))
    fixed["gain_db"] = [50, 20, 20]
    random, learned = cli.json(
        sweep(*methods, scenario="pilots", fixed=fixed, values=[3], samples=200)
    )
    assert learned["se"] > random["se"] + random["difference_ci95"]


def test_a_file_is_fitted_on_the_channels_that_are_not_tested(cli, monkeypatch):
    channels, fitted_on, fit = RicianScenario(2, 1, 4).sample(40, 0), [], WithPrior.fit
    monkeypatch.setattr(WithPrior, "fit", lambda self, x: fitted_on.append(x) or fit(self, x))
    save_channels("lab.npz", channels)
    keys = {"file": "lab.npz", "fixed": {}, "values": [2, 3]}
    assert "set `samples` under 40" in cli(sweep({"estimator": "lmmse"}, samples=40, **keys), 2).err
    cli(command := sweep({"estimator": "lmmse"}, **keys))
    (samples,) = fitted_on
    assert torch.equal(samples.direct, channels.direct[12:])
    channels.direct[-1] += 1
    save_channels("lab.npz", channels, overwrite=True)
    assert "a different sweep" in cli(command, 2).err


def test_a_sweep_takes_a_saved_estimator_and_notices_another(cli):
    for seed, status in enumerate([0, 2]):
        estimator = make_estimator("lmmse").fit(RicianScenario(2, 1, 4).sample(40, seed))
        save_pretrained("prior.safetensors", estimator, overwrite=True)
        printed = cli(sweep({"estimator": "prior.safetensors"}), status)
    assert "a different sweep" in printed.err


@pytest.mark.parametrize(
    ("method", "keys", "message"),
    [
        ({"estimator": "ls"}, {"values": [5, 4]}, "at least Mi + 1 = 5 patterns, got 4"),
        ({"estimator": "ls"}, {"fixed": {"elements": 4}}, "a multiple of 4"),
        ({"estimator": "ls"}, {"fixed": {"elements": 4}, "values": [8]}, "8 pilots, 4 for each"),
        ({"estimator": "mixtrue"}, {}, "did you mean 'mixture'"),
        ({"estimator": "ls", "patterns": "best"}, {}, "random, dft, learned"),
        ({"estimator": "ls", "method": "ao"}, {}, "cascade"),
        ({"estimator": "ls", "method": "random", "hedge": True}, {}, "only a reference"),
        ({"estimator": "ls"}, {"parameter": "bits"}, "give the number of `pilots`"),
        ({"estimator": "ls"}, {"measure": "time"}, "measure: se"),
        ({"estimator": "ls"}, {"surface": {"model": "connected", "group_size": 2}}, "themselves"),
        ({}, {}, "need a method with an estimator"),
    ],
)
def test_a_bad_sweep_is_refused_before_it_writes(cli, method, keys, message):
    assert message in cli(sweep(method, **keys), 2).err
    assert not Path("runs").exists()


def rates_of_switches(direct, cascade):
    """The water-filled rate at 10 dB of every pattern of switches, for ``cascade [Mi, F]``."""
    switches = np.array(list(itertools.product([0, 1], repeat=len(cascade))))
    floors = np.sort(1 / (10 * abs(direct + (1 - 2 * switches) @ cascade) ** 2))
    count = floors.shape[1]
    level = ((count + floors.cumsum(1)) / np.arange(1, count + 1)).min(1, keepdims=True)
    rates = np.log2(np.maximum(level / floors, 1)).mean(1)
    return dict(zip(map(tuple, switches), rates, strict=True))


@pytest.fixture
def testbed(cli):
    """A 2 x 3 surface on three frequencies, as MATLAB cells, and each pattern's rate."""
    stream = np.random.default_rng(0)
    table, switches = complex_normal(stream, (7, 3)), stream.integers(2, size=(30, 2, 3))
    heard = table[0] + (1 - 2 * switches.reshape(30, 6)) @ table[1:]
    cells = np.empty(30, object)
    cells[:] = list(switches.astype(float))
    variables = {"sent": cells, "S21": (heard + 0.01 * complex_normal(stream, heard.shape)).T}
    others = {"phases": 180.0 * switches, "signs": 1.0 - 2 * switches, "late": switches[::-1]}
    scipy.io.savemat("lab.mat", variables | others | {"size": abs(heard)})
    return rates_of_switches(table[0], table[1:])


@pytest.mark.parametrize("states", ["--states 1,-1", "--bits 1"])
def test_solve_finds_the_best_pattern_from_measurements(cli, testbed, states):
    facts = cli.json(f"solve lab.mat {FLAGS} {states} --out best.mat")
    (pattern,) = facts["pattern"]
    assert tuple(np.ravel(pattern)) == max(testbed, key=testbed.get)
    assert facts["se"]["mean"] == pytest.approx(max(testbed.values()), rel=0.005)
    assert float(facts["settings"]["variance"].split(",")[0]) == pytest.approx(1e-4, rel=0.3)
    saved = load_solution("best.mat")
    codes = saved.controls if saved.codes is None else saved.codes
    assert codes.reshape(3, 2).T.tolist() == pattern  # MATLAB's reshape(codes, 2, 3)


def test_phases_come_back_as_phases_and_doubts_are_told(cli, testbed):
    responses = "--responses S21:subcarrier,pattern"
    (pattern,) = cli.json(f"solve lab.mat {responses} --patterns phases --states degrees --bits 1")[
        "pattern"
    ]
    assert tuple(np.round(np.abs(pattern) / 180).ravel()) == max(testbed, key=testbed.get)
    printed = cli(f"solve lab.mat {responses} --patterns signs")
    assert "take only 2 values" in printed.err
    assert "unexplained" not in printed.err
    assert "pattern to program" in printed.out
    assert "unexplained" in cli(f"solve lab.mat {responses} --patterns late --bits 1").err


def test_a_prior_makes_do_with_few_patterns(cli):
    scenario = FarFieldScenario(users=2, transmit_antennas=3, elements=9)
    seen = observe(scenario.sample(4, 1, torch.cdouble), random_patterns(5, 9), 1e-4, seed=0)
    np.savez("lab.npz", y=seen.responses[..., 0, :], q=seen.patterns.T)
    save_channels("earlier.npz", samples := scenario.sample(50, 0))
    save_pretrained("prior.safetensors", estimator := make_estimator("lmmse").fit(samples))
    command = "solve lab.npz --responses y:batch,pattern,user,tx --patterns q --method no-irs"
    assert "ls needs at least" in cli(command, 2).err
    assert "--variance" in cli(f"{command} --estimator prior.safetensors", 2).err
    save_channels("estimate.npz", estimator(seen))
    expected = cli.json("solve estimate.npz --method no-irs")["se"]
    for prior in ("prior.safetensors", "lmmse --prior earlier.npz"):
        found = cli.json(f"{command} --variance 1e-4 --estimator {prior}")["se"]
        assert found == pytest.approx(expected)


@pytest.mark.parametrize(("gain", "word"), [(1e-3, "stronger"), (1, None), (1e3, "weaker")])
def test_solve_says_when_the_responses_do_not_fit_the_prior(cli, testbed, gain, word):
    samples = RicianScenario(1, 1, 6, rician_factor_db=None).sample(40, 0)
    save_channels("earlier.npz", samples._replace(direct=gain * samples.direct).with_gain(gain))
    facts = cli.json(f"solve lab.mat {FLAGS} --bits 1 --estimator lmmse --prior earlier.npz")
    doubts = [remark for remark in facts["remarks"] if "than the prior expects" in remark]
    assert [f"about 60 dB {word}" in remark for remark in doubts] == ([True] if word else [])


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("", "--responses S21:AXIS,pattern"),
        (FLAGS, "--states 1,-1 if switches"),
        ("--patterns sent --states 1,-1", "both --patterns and --responses"),
        ("--patterns sent --responses S21 --bits 1", "say what each axis"),
        ("--patterns sent --responses size:pattern,rx --bits 1", "--responses-as"),
        ("--patterns phases --responses S21:rx,pattern --bits 1", "run from 0 to 180"),
        ("--patterns phases --responses S21:rx,pattern --states radians", "try --states degrees"),
        (f"{FLAGS} --states on,off", "coefficients such as"),
        (f"{FLAGS} --bits 1 --estimator lmmse", "go together"),
        (f"{FLAGS} --bits 1 --direct S21", "only for a file as --prior"),
    ],
)
def test_unclear_measurements_are_refused(cli, testbed, flags, message):
    assert message in cli(f"solve lab.mat {flags}", 2).err


@needs_data
def test_a_testbeds_file_gives_nearly_the_best_of_all_its_patterns(cli):
    file, truth = DATA / "inputs/patterns_s21.mat", np.load(DATA / "inputs/patterns_s21_truth.npz")
    flags = "--patterns patterns.rand --responses results.rand.S21:pattern,"
    assert f"{flags}AXIS" in cli(f"solve {file}", 2).err
    facts = cli.json(f"solve {file} {flags}subcarrier --states 1,-1")
    rates = rates_of_switches(truth["d"], truth["v"])
    reached = rates[tuple(np.ravel(facts["pattern"][0]))]
    assert reached > 0.98 * max(rates.values())
    assert facts["se"]["mean"] == pytest.approx(reached)


def test_the_intervals_count_each_draw_of_patterns_once(cli):
    known, drawn = cli.json(sweep({}, {"estimator": "ls"}, samples=40))
    results = SweepRun(load_sweep("mine.yaml"), "again", "mine").finish()
    best, rates = (points[0].rates.double() for points in results.values())

    def half_width(values):
        return scipy.stats.t.ppf(0.975, len(values) - 1) * scipy.stats.sem(values)

    assert known["ci95"] == pytest.approx(half_width(best))
    assert drawn["ci95"] == pytest.approx(half_width(rates.view(5, 8).mean(1)))
    assert drawn["difference_ci95"] == pytest.approx(half_width((rates - best).view(5, 8).mean(1)))


@pytest.mark.parametrize(("block", "groups"), [(3, [2] * 10), (13, [8, 8, 4]), (99, [8, 8, 4])])
def test_no_draw_of_patterns_spans_two_groups(cli, monkeypatch, block, groups):
    sizes, observed = [], Sounding._observed

    def counted(self, channels, seed):
        sizes.append(len(channels.direct))
        return observed(self, channels, seed)

    monkeypatch.setattr(Sounding, "_observed", counted)
    monkeypatch.setattr("irs_torch.experiments.chunks.MAX_CHUNK", block)
    cli.json(sweep({"estimator": "ls"}, samples=20))
    assert sizes == groups
