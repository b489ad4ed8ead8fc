"""The commands on files as researchers have them."""

import inspect
import re
import shlex

import numpy as np
import pytest
import yaml
from shared_data import DATA, needs_data

from irs_torch import load_channels, make_solver
from irs_torch.experiments.sweeps.config import load_sweep
from irs_torch.io.channels.options import FileOptions
from irs_torch.io.versions import version_of
from irs_torch.training import ChannelFile

pytestmark = pytest.mark.usefixtures("without_rendering")
NAMES = ("direct", "to_irs", "from_irs")
QUICK = "--method random"


def links(*batch):
    draw = np.random.default_rng(0).normal
    shapes = [(*batch, 2, 3), (*batch[1:], 8, 3), (*batch, 2, 8)]
    return {
        name: draw(size=shape) + 1j * draw(size=shape)
        for name, shape in zip(NAMES, shapes, strict=True)
    }


def shown_flags(text):
    return re.findall(r"(?m)(?:^  |give )(--.*)", text)


def test_several_files_in_every_command(cli):
    for name, link in links(5).items():
        np.save(name, link)
    files = " ".join(f"{name}.npy" for name in NAMES)
    assert cli.json(f"solve {files} {QUICK}")["samples"] == 5
    assert cli.json(f"compare --samples 4 {files} {QUICK}")["settings"]["samples"] == 4
    assert cli.json(f"inspect {files}")["sizes"] == {"Mt": 3, "Mr": 2, "Mi": 8}
    np.savez("last.npz", from_irs=links(5)["from_irs"])
    command = f"solve direct.npy to_irs.npy last.npz {QUICK} --out last.npz --overwrite"
    assert "input" in cli(command, status=2).err


@pytest.mark.usefixtures("short_ending")
def test_a_training_config_with_several_files_and_named_axes(cli, tmp_path):
    for name, link in links(10, 4).items():
        np.save(name, link)
    axes = ["batch,subcarrier,rx,tx", "subcarrier,element,tx", "batch,subcarrier,rx,element"]
    file = {name: f"{name}:{each}" for name, each in zip(NAMES, axes, strict=True)}
    file |= {"path": [f"{name}.npy" for name in NAMES], "snr_db": 0}
    config = {"model": {"iterations": 2, "learn": ["tau"]}, "data": {"file": file, "batch_size": 2}}
    (tmp_path / "mine.yaml").write_text(yaml.safe_dump(config | {"trainer": {"max_steps": 1}}))
    cli("train mine.yaml --out run")
    stored = yaml.safe_load((tmp_path / "run" / "config.yaml").read_text())
    assert (stored["format_version"], stored["data"]["file"]["path"]) == (2, file["path"])


def test_only_newer_options_raise_a_configs_version():
    assert version_of(ChannelFile("a.mat", 0, direct="Hd^H:matrix")) == 1
    for options in ({"direct": "Hd:rx,tx"}, {"layout": "sionna"}, {"cascaded": "V"}):
        assert version_of(ChannelFile("a.mat", 0, **options)) == 2
    assert version_of(ChannelFile("a.mat", 0, direct="none")) == 1
    newer = [{"to_irs": text} for text in ("G1+G2", "none", "C{:}.G", "G:element,path")]
    for options in (*newer, {"layout": "sionna-cir"}, {"subcarriers": 8}):
        assert version_of(ChannelFile("a.mat", 0, **options)) == 3


def test_python_and_the_configs_take_the_same_options():
    options = FileOptions().file_options.keys()
    assert options <= inspect.signature(load_channels).parameters.keys()
    assert options <= inspect.signature(ChannelFile).parameters.keys()


@pytest.mark.usefixtures("short_ending")
def test_paths_in_every_command(cli, tmp_path):
    paths = {name: np.stack([link, 1j * link], -1) for name, link in links(10).items()}
    paths["to_irs"] = paths["to_irs"][None]
    np.savez("rays.npz", **paths, tau=[0, 1e-7])
    flags = "--layout deepmimo-paths --delays tau --bandwidth 20e6 --subcarriers 4"
    for command in (f"solve rays.npz {QUICK}", f"compare rays.npz {QUICK}", "inspect rays.npz"):
        assert "F = 4" in cli(f"{command} {flags}").out
    cli(f"train rays.npz {flags} --iterations 1 --trainer.max_steps 1 --out run")
    stored = yaml.safe_load((tmp_path / "run" / "config.yaml").read_text())
    assert (stored["format_version"], stored["data"]["file"]["subcarriers"]) == (3, 4)
    file = "{path: rays.npz, layout: deepmimo-paths, delays: tau, bandwidth: 20e6, subcarriers: 4}"
    sweep = f"parameter: snr_db\nvalues: [0]\nmethods: [random]\nfile: {file}"
    (tmp_path / "mine.yaml").write_text(sweep)
    assert load_sweep("mine.yaml").channel_file.channels.subcarriers == 4
    cli("sweep mine.yaml --out swept")
    assert "format_version: 3" in (tmp_path / "swept" / "sweep-record.yaml").read_text()


def test_what_a_tracers_layout_assumes(cli):
    arrays = {name: np.stack([link] * 3, -1) for name, link in links(5).items()}
    arrays["to_irs"] = arrays["to_irs"][None]
    np.savez("dm.npz", **arrays)
    remarks = cli(f"solve dm.npz {QUICK} --layout deepmimo").err
    assert "--layout deepmimo-paths" in remarks
    assert "--total-subcarriers" in remarks
    assert "divides" not in cli("inspect dm.npz --layout deepmimo --total-subcarriers 512").err
    assert not cli("inspect dm.npz --layout deepmimo-paths").err
    np.savez("rt.npz", **{name: np.expand_dims(link, (2, 5)) for name, link in arrays.items()})
    assert "--layout sionna-cir" in cli(f"solve rt.npz {QUICK} --layout sionna").err


@pytest.mark.parametrize("sign", [{"K": 2}, {"weight": [0.25, 0.75]}, {"num_users": 2}])
def test_as_many_users_as_receive_antennas(cli, sign):
    np.savez("in.npz", **links(5), **sign)
    (remark,) = cli.json(f"solve in.npz {QUICK}")["remarks"]
    assert ("--weights 0.25,0.75" in remark) == ("weight" in sign)
    report = cli.json(f"solve in.npz {QUICK} {shown_flags(remark)[0]}")
    assert (len(report["users"]), report["remarks"]) == (2, [])
    np.savez("in.npz", **links(5), K=3, weight=np.ones(4))
    assert not cli.json(f"solve in.npz {QUICK}")["remarks"]


def test_a_count_called_power_is_no_level(cli):
    np.savez("in.npz", **links(5), **{"number.power": 9, "receive.noise": 1e-8})
    assert not cli.json(f"solve in.npz {QUICK}")["remarks"]


def test_with_no_surface_the_precoder_is_solved_for(cli):
    np.savez("in.npz", H=np.diag([2, 1j]))
    report = cli.json("solve in.npz --direct H:user,tx --method unfolded --snr-db 10")
    # Two users who do not hear each other, with the powers 5.375 and 4.625 of water-filling.
    assert report["se"]["mean"] == pytest.approx(np.log2(22.5 * 5.625), abs=1e-3)


@pytest.mark.parametrize("command", ["solve", "compare"])
def test_a_second_batch_axis_and_frequencies(cli, command):
    arrays = links(5, 4)
    np.savez("band.npz", **arrays, frequencies=np.arange(4.0))
    remark = cli(f"{command} band.npz {QUICK}").err
    assert "frequencies (4), and each of the 5 x 4 channels gets its own theta" in remark
    (flags,) = shown_flags(remark)
    printed = cli(f"{command} band.npz {QUICK} {flags}")
    assert "5 channels, F = 4" in printed.out
    assert "own theta" not in printed.err

    np.savez("two.npz", **arrays)
    found = shown_flags(cli(f"{command} two.npz {QUICK}").err)
    sizes = [cli.json(f"inspect two.npz {flags}")["sizes"] for flags in found]
    assert [next(iter(each.items())) for each in sizes] == [("F", 4), ("F", 5), ("U", 5)]


@pytest.mark.parametrize(
    "recorded",
    [
        {"snr_db": 20},
        {"SNR": 20},
        {"power": 1.0, "noise": 0.01},
        {"Pt_dBm": 30, "noise_power": 0.01},
    ],
)
def test_a_recorded_level_that_differs(cli, recorded):
    np.savez("in.npz", **links(5), **recorded)
    (remark,) = cli.json(f"solve in.npz {QUICK}")["remarks"]
    report = cli.json(f"solve in.npz {QUICK} {shown_flags(remark)[0]}")
    assert (report["settings"]["snr_db"], report["remarks"]) == (pytest.approx(20), [])


def test_the_level_of_a_generated_file(cli):
    cli("generate --scenario small --samples 2")
    assert "records snr_db = 10" in cli(f"compare channels.npz {QUICK} --snr-db 3").err
    assert not cli.json(f"solve channels.npz {QUICK}")["remarks"]


def test_inspect(cli):
    np.savez("in.npz", G=np.full((8, 3), 0.1), Hr=np.full((5, 2, 8), 0.01j), carrier=3.5e9)
    printed = cli("inspect in.npz").out
    for line in (r"Hr +5x2x8 +complex128", r"carrier .* 3.5e\+09", r"direct .* zero"):
        assert re.search(line, printed)
    gains = [link["gain_db"] for link in cli.json("inspect in.npz")["links"].values()]
    assert gains == [None, pytest.approx(-20), pytest.approx(-40)]
    np.savez("odd.npz", **dict(zip("ABC", links(5).values(), strict=True)))
    refused = cli("inspect odd.npz", status=2)
    assert "5x2x3" in refused.out
    assert "5 narrowband channels" in cli(f"inspect odd.npz {shown_flags(refused.err)[0]}").out


@needs_data
@pytest.mark.parametrize(
    ("pattern", "offer", "se"),
    [
        ("sionna_siso.npz", "--layout sionna", 8.520),
        ("sionna_mimo.npz", "--layout sionna", 15.147),
        ("deepmimo_siso.npz", "--layout deepmimo", 8.654),
        ("deepmimo_mimo.npz", "--layout deepmimo", 15.506),
        ("users_in_columns.mat", '--direct "d^*" ', 10.814),
        ("two_transposes.mat", "H_BU_set^H", 24.960),
        ("workspace_scalars.mat", None, 14.868),
        ("one_link_per_file/*", None, 15.321),
        ("simris.mat", None, 15.321),
        ("cascaded.mat", "stacked:-1,tx,batch", 9.146),
        ("subcarriers.npz", "subcarrier", 16.85),
        ("sionna_cir.npz", "--layout sionna-cir", 9.445),
        ("no_direct_counts.mat", "channel.forward --from", 9.759),
    ],
)
@pytest.mark.filterwarnings("ignore::irs_torch.io.account.LeftOutWarning")
def test_published_layouts(cli, pattern, offer, se):
    files, options = sorted((DATA / "inputs").glob(pattern)), {}
    command = f"solve {shlex.join(map(str, files))} {QUICK}"
    if offer is not None:
        found = shown_flags(cli(command, status=0 if pattern == "subcarriers.npz" else 2).err)
        for flags in found:
            cli(f"{command} {flags}")
        words = shlex.split(next(flags for flags in found if offer in flags))
        options = {f[2:].replace("-", "_"): v for f, v in zip(words[::2], words[1::2], strict=True)}
    channels = load_channels(files, **options)
    # The figures are the best optima; from θ = 1 alone, some channels end in a lower one.
    phases = np.random.default_rng(0).random((32, *channels.batch_shape, channels.elements))
    solution = make_solver("lbfgs", backend="torch")(
        channels, 10.0, theta0=np.exp(2j * np.pi * phases)
    )
    assert solution.se.amax(0).mean().item() == pytest.approx(se, abs=0.001)


@needs_data
def test_the_street(cli):
    (flags,) = shown_flags(cli(f"inspect {DATA}/street.npz").err)
    levels = "--power-dbm 30 --noise-dbm -94"
    report = cli.json(f"solve {DATA}/street.npz {flags} --method unfolded {levels}")
    assert (report["samples"], report["remarks"]) == (40, [])
    assert report["se"]["mean"] == pytest.approx(17.4, abs=0.05)
