import re
import subprocess
import sys

import pytest

from irs_torch.cli import COMMANDS


def test_help_lists_every_command_without_importing_torch():
    command = [sys.executable, "-X", "importtime", "-m", "irs_torch", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert all(name in done.stdout for name in COMMANDS)
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "irs_torch.cli" in imported
    assert not imported & {"torch", "numpy"}


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_has_help_without_types_or_empty_defaults(cli, command):
    text = " ".join(cli(f"{command} --help").out.split())
    assert f"irs-torch {command}" in text
    assert not re.findall(r"type:|default: (?:null|None|False|\[\]|{})|\w\+ [A-Z]", text)


def test_the_help_of_train_gives_each_default_once(cli):
    text = " ".join(cli("train --help").out.split())
    assert "past this size. (default: 4.0) The keys of a training config" in text
    assert "(default: 0.03) --layer_decay" in text
    assert "type:" not in cli("train --data.file.help").out


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("slove", "invalid choice"),
        ("solve", "give a channel file"),
        ("solve missing.mat", "missing.mat"),
        ("solve in.npz --snr_db 3", "try --snr-db"),
        ("solve in.npz --snr-db nan", "--snr-db must be a finite"),
        ("solve in.npz --power-dbm 30", "--noise-dbm"),
        ("solve in.npz --snr-db 1 --power-dbm 30 --noise-dbm -90", "either"),
        ("solve in.npz --method unfoldd", "did you mean 'unfolded'"),
        ("solve in.npz --method gone.ckpt", "gone.ckpt"),
        ("solve in.npz --iterations many", "--iterations"),
        ("solve in.npz --streams 3", "at most"),
        ("solve in.npz --bits 0", "bits"),
        ("solve in.npz --device cuda:99", "not available"),
        ("solve in.npz --max-gib 1e-9", "max-gib"),
        ("solve in.npz --out out.csv", ".npz or .mat"),
        ("solve in.npz --out in.npz --overwrite", "is an input"),
        ("compare --samples 0", "--samples"),
        ("compare --scenario papr", "paper"),
        ("compare --direct Hd", "file"),
        ("compare --out in.npz", "not a folder"),
        ("compare in.npz --scenario paper", "not both"),
        ("compare in.npz --samples 6", "at most 5"),
        ("generate --out in.npz", "--overwrite"),
        ("generate --samples 1000000000000", "GiB"),
    ],
)
@pytest.mark.usefixtures("channels")
def test_a_mistake_gets_a_short_message_and_writes_nothing(cli, tmp_path, command, cause):
    message = cli(command, status=2).err
    assert cause in message
    assert len(message.splitlines()) <= 2
    assert [path.name for path in tmp_path.iterdir()] == ["in.npz"]
