import json
import shlex

import pytest

from irs_torch import RicianScenario, save_channels
from irs_torch.cli import main


class CommandLine:
    """Runs commands in this process, as typed."""

    def __init__(self, capsys):
        self.capsys = capsys

    def __call__(self, command, status=0):
        found = main(shlex.split(command))
        printed = self.capsys.readouterr()
        assert found == status, printed.err
        return printed

    def json(self, command):
        return json.loads(self(f"{command} --json").out)


@pytest.fixture
def cli(capsys, in_an_empty_folder):
    return CommandLine(capsys)


@pytest.fixture
def without_rendering(monkeypatch):
    """Figures are still built, but rendering them would take most of a small command's time."""
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda _, path, **__: path.touch())


@pytest.fixture
def channels(tmp_path):
    """Five small channels, also saved as in.npz."""
    channels = RicianScenario(3, 2, 8).sample(5, seed=0)
    save_channels(tmp_path / "in.npz", channels)
    return channels
