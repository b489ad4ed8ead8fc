"""``solve`` on a testbed's CSV files, powers and groups of elements."""

import itertools
import json
from pathlib import Path

import numpy as np
import pytest
import scipy.io

from irs_torch import RicianScenario, save_channels
from irs_torch.io.measurements.hexadecimal import HexForm
from irs_torch.io.measurements.record import Meaning
from irs_torch.io.measurements.table import read_table
from irs_torch.io.solution_files import load_solution
from irs_torch.numerics.randomness import complex_normal

STREAM = np.random.default_rng(1)
PATHS, SWITCHES = 1e-3 * complex_normal(STREAM, (7,)), STREAM.integers(2, size=(48, 6))
POWERS = "--responses dbm --responses-as dBm --states 1,-1"


@pytest.fixture(autouse=True)
def _one_fold(monkeypatch):
    monkeypatch.setattr("irs_torch.pilots.trust._ENOUGH_HELD_OUT", 1)


def field(switches):
    return PATHS[0] + (1 - 2 * np.asarray(switches)) @ PATHS[1:]


def dbm(switches):
    return 20 * np.log10(abs(field(switches)))


def best_of(patterns):
    return [int(x) for x in max(patterns, key=dbm)]


EVERY = list(itertools.product([0, 1], repeat=6))
BEST = best_of(EVERY)


def as_hex(switches):
    return f"0x{int(''.join(map(str, switches)), 2):02X}"


def write(switches=SWITCHES, **more):
    heard = field(switches)
    columns = {f"e{n + 1}": column for n, column in enumerate(switches.T)} | {
        "code": [as_hex(row) for row in switches],
        "dbm": dbm(switches),
        "mw": abs(heard) ** 2,
        "re": heard.real,
        "im": heard.imag,
        "deg": np.angle(heard, deg=True),
    }
    rows = [[*(columns := columns | more)], *zip(*columns.values(), strict=True)]
    Path("log.csv").write_text("".join(",".join(map(str, row)) + "\n" for row in rows))


@pytest.mark.parametrize(
    ("flags", "level"),
    [
        ("dbm --responses-as dbm", lambda x: x),
        ("mw --responses-as linear", lambda x: 10 ** (x / 10)),
    ],
)
def test_powers_give_the_best_pattern_and_its_power_in_their_unit(cli, flags, level):
    write()
    facts = cli.json(f"solve log.csv --patterns e1..e6 --bits 1 --responses {flags} --out s.mat")
    assert facts["pattern"] == [BEST]
    found, mean = facts["received_power"], np.mean(abs(field(SWITCHES)) ** 2)
    assert found["predicted"] == pytest.approx([level(dbm(BEST))], rel=1e-3)
    assert found["best_measured"] == pytest.approx([level(dbm(SWITCHES).max())])
    assert found["mean_measured"] == pytest.approx([level(10 * np.log10(mean))])
    snr = 10 * abs(field(BEST)) ** 2 / mean
    assert facts["se"]["mean"] == pytest.approx(np.log2(1 + snr), rel=1e-3)
    assert facts["se_no_irs"] is None
    assert facts["trust"]["explained"] > 0.99
    assert load_solution("s.mat").settings["pattern"] == ",".join(map(str, BEST))
    assert scipy.io.loadmat("s.mat")["format_version"] == 4


@pytest.mark.parametrize("parts", ["re,im real,imag", "dbm,deg db,degrees"])
def test_responses_may_come_in_two_columns_or_variables(cli, parts):
    write()
    table = np.genfromtxt("log.csv", delimiter=",", names=True)
    scipy.io.savemat("log.mat", {name: table[name] for name in table.dtype.names} | {"e": SWITCHES})
    flags = "--responses {} --responses-as {} --bits 1 --snr-db 60".format(*parts.split())
    for file in ("log.csv --patterns e?", "log.mat --patterns e"):
        facts = cli.json(f"solve {file} {flags}")
        assert facts["pattern"] == [BEST]
        assert facts["se"]["mean"] == pytest.approx(np.log2(1 + 1e6 * abs(field(BEST)) ** 2))


@pytest.mark.parametrize("order", ["msb-first", "lsb-first"])
def test_a_hexadecimal_pattern_comes_back_as_one(cli, order):
    write()
    printed = cli(f"solve log.csv --patterns code --hex {order} {POWERS} --out s.npz").out
    assert f"\n  {as_hex(BEST)}\n" in printed
    assert "2 never switch" in printed
    saved, states = load_solution("s.npz"), [0, 0, *BEST]
    assert saved.settings["pattern"] == as_hex(BEST)
    assert saved.controls.tolist() == [states if order == "msb-first" else states[::-1]]


@pytest.mark.parametrize(
    ("order", "bits", "states"),
    [("msb-first", 2, [0, 1, 2, 3]), ("lsb-first", 2, [3, 2, 1, 0]), ("lsb-first", 3, [3, 3])],
)
def test_an_element_may_have_several_bits(order, bits, states):
    form = HexForm.of([("!0x", "1b")], order, bits)
    assert form.read(["1b"]).tolist() == [states]
    assert form.write(np.array(states)) == "!0x1b"


@pytest.mark.parametrize(
    "flags", ["dbm --responses-as dbm", "y", "y --estimator lmmse --prior earlier.npz"]
)
def test_elements_that_switch_together_or_never_stay_so(cli, flags):
    switches = SWITCHES[:, [0, 0, 1, 2, 1, 3]] | [0, 0, 0, 1, 0, 0]
    write(switches, y=1e3 * field(switches))
    save_channels("earlier.npz", RicianScenario(1, 1, 6, rician_factor_db=None).sample(40, 0))
    facts = cli.json(f"solve log.csv --patterns e* --states 1,-1 --responses {flags} --out s.npz")
    best = best_of(it for it in EVERY if it[0] == it[1] and it[2] == it[4] and it[3])
    assert facts["pattern"] == [best] == load_solution("s.npz").controls.tolist()
    assert facts["settings"]["elements"].startswith("5 switch in 3 groups")


@pytest.mark.parametrize("file", ["log.csv --patterns e*", "log.npz --patterns P"])
def test_what_varies_is_told_and_can_be_picked(cli, file):
    switches, place = np.tile(SWITCHES, (2, 1)), np.repeat([5.8, 2], 48)
    powers = np.append(dbm(SWITCHES), dbm(1 - SWITCHES))
    write(switches, dbm=powers, place=place, room=[7] * 96)
    np.savez("log.npz", P=switches, dbm=powers, place=place.astype("f4"), room=[7] * 96)
    left_out = json.dumps(cli.json(f"solve {file} {POWERS}")["account"][0]["left_out"])
    assert "place, which takes 2 values" in left_out
    assert "room" not in left_out
    facts = cli.json(f"solve {file} {POWERS} --where place=5.80")
    assert facts["pattern"] == [BEST]
    assert "place" not in json.dumps(facts["account"][0]["left_out"])


def test_signs_come_back_as_signs_and_drift_is_told(cli):
    np.savez("log.npz", P=1 - 2 * SWITCHES, y=field(SWITCHES) * np.exp(0.01j * np.arange(48)))
    facts = cli.json("solve log.npz --patterns P --responses y --states 1,-1")
    assert facts["pattern"] == [[1 - 2 * x for x in BEST]]
    assert any("drifted" in remark for remark in facts["remarks"])


@pytest.mark.parametrize(
    "text",
    [
        "Lab 3\n\na;b;p\n;;(dBm)\n0;1;−40,5\n# moved\na;b;p\n1;0;-50 dBm\n;;\n",
        "# a  b  p\r\n 0  1  -40.5\r\n 1  0  -5e1 \r\n",
        '\ufeff"A","B","P",\n"0","1","-40,5",\n1.0,0.0,-50\n',
        "0\t1\t-40.5\n1\t0\t-50",
    ],
)
def test_a_table_is_read_however_it_was_saved(tmp_path, text):
    (path := tmp_path / "log.csv").write_bytes(text.encode())
    names = ("col3", "col1..col2") if text[0] == "0" else ("p", "a..b")
    read = read_table(path, *names, Meaning("dbm"))
    assert read.settings.tolist() == [[0, 1], [1, 0]]
    assert read.responses.flatten().tolist() == pytest.approx([10**-4.05, 1e-5])


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("", "name its columns"),
        ("--patterns e* --responses dbm --bits 1", "say what the column dbm holds"),
        ("--patterns e* --responses dbm --responses-as linear --bits 1", "is it dB?"),
        ("--patterns e* --responses mw,deg --responses-as magnitude,radians", "in degrees?"),
        ("--patterns e* --responses dbm --responses-as dbm --bits 2", "only 2 states"),
        ("--patterns e* --responses dbm --responses-as dbm --states radians", "only 2 states"),
        (f"--patterns code {POWERS}", "--hex msb-first"),
        (f"--patterns e1..e9 {POWERS}", "no column 'e1..e9'"),
        (f"--patterns e1..dbm {POWERS}", "'dbm' twice"),
        (f"--patterns e*,gap {POWERS}", "line 49: 'gap' must be a number"),
        ("--patterns e* --responses count --responses-as linear", "may separate thousands"),
        (f"--patterns e* {POWERS} --where e1=2", "no rows with e1 = 2"),
        (f"--patterns e1 {POWERS} --where e1=1", "is the same"),
        (f"--patterns e* {POWERS} --estimator ls", "phases too"),
        (f"--patterns e* {POWERS} --noise-dbm -90 --power-dbm 0", "--snr-db"),
        (f"--patterns code --hex msb-first {POWERS} --max-gib 7.2e-5", "limit"),
    ],
)
def test_unclear_measurements_are_refused(cli, flags, message):
    write(gap=[1] * 47 + [""], count=['"1,250"', 980] * 24)
    assert message in cli(f"solve log.csv {flags}", 2).err
