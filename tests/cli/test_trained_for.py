import pytest

from irs_torch import ADMMAPG, save_pretrained

pytestmark = pytest.mark.usefixtures("without_rendering")
LOSSY = {"model": "lossy"}


@pytest.fixture
def run(tmp_path):
    def export(**training):
        (tmp_path / "run").mkdir()
        save_pretrained(tmp_path / "run/solver.safetensors", ADMMAPG(2), training=training)

    return export


@pytest.mark.parametrize(
    ("training", "said"),
    [
        ({"data": {"scenario": "los"}, "surface": LOSSY}, "channels of los and the lossy surface"),
        ({"data": {"scenario": "small", "snr_db": -3}, "bits": 2}, "-3 dB and 2-bit elements"),
        ({"data": {"file": {"path": "in.npz", "snr_db": 10}, "streams": 1}}, "in.npz and Ms = 1"),
    ],
)
def test_the_flags_that_it_gives_end_the_remark(cli, channels, run, training, said):
    run(**training)
    for command in ("compare", "solve"):
        lines = cli(f"{command} --method run --samples 2 --scenario small").err.splitlines()
        (remark,) = (line for line in lines if "was trained for" in line)
        assert said in remark
        flags = remark.partition("only: ")[2]
        assert "trained for" not in cli(f"{command} {flags} --samples 2 --method run").err


def test_the_objective_counts_however_it_is_spelled(cli):
    aim = {"name": "least-power", "rates": 2.0}
    training = {"data": {"scenario": "multi-user"}, "objective": aim}
    save_pretrained("own.safetensors", ADMMAPG(1, rule="objective"), training=training)
    command = "solve --method own.safetensors --samples 1"
    (remark,) = cli.json(f"{command} --scenario multi-user --objective min-rate")["remarks"]
    assert "the objective {name: least-power, rates: 2.0}" in remark
    assert not cli.json(f"{command} {remark.partition('only: ')[2].replace('2.0', '2')}")["remarks"]


def test_the_scenarios_own_level_counts(cli, run):
    run(data={"scenario": "small"})
    (remark, *_) = cli.json("solve --method run --scenario small --samples 2 --snr-db 0")["remarks"]
    assert "a power/noise of 10 dB" in remark


@pytest.mark.parametrize("training", [{}, {"data": "mine"}, {"data": {"mix": {"a": 1}}}])
def test_a_record_that_names_no_link_gets_no_remark(cli, run, training):
    run(**training)
    assert "trained for" not in cli("solve --method run --scenario small --samples 2").err


def test_the_record_cannot_steer_the_terminal(cli, run):
    run(data={"scenario": "\x1b[2J"})
    assert r"channels of \x1b[2J" in cli("solve --method run --scenario small --samples 2").err
