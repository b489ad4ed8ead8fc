from pathlib import Path

import numpy as np
import pytest

from irs_torch import MultiUserScenario, RicianScenario, TappedScenario, save_channels
from irs_torch.reports import designs


@pytest.fixture
def figures(monkeypatch):
    """Those that are drawn; they are not rendered."""
    drawn = []
    monkeypatch.setattr(designs, "save_figure", lambda figure, *_, **__: drawn.append(figure))
    return drawn


@pytest.mark.parametrize(
    ("model", "flags"),
    [
        (RicianScenario, "--bits 2"),
        (TappedScenario, "--surface lossy"),
        (MultiUserScenario, "--weights 1,2,1,1"),
    ],
)
def test_the_plot_shows_the_rates_and_the_median_design(cli, figures, model, flags):
    save_channels("in.npz", model(3, 1, 8).sample(5, seed=0))
    facts = cli.json(f"solve in.npz --method lbfgs --iterations 4 {flags} --out s.npz --plot s.png")
    (figure,), stored = figures, np.load("s.npz")
    solved, bare = (line.get_xdata()[1:] for line in figure.axes[0].lines)
    np.testing.assert_allclose(solved, np.sort(stored["se"]), rtol=1e-4)
    assert bare.mean() == pytest.approx(facts["se_no_irs"]["mean"])
    median = stored["theta"][np.argsort(stored["se"])[2]]
    phases = figure.axes[1].collections[0].get_offsets()[:, 1]
    np.testing.assert_allclose(phases, np.angle(median), atol=1e-6)
    assert (len(figure.axes) == 3) == ("lossy" in flags)


def test_one_channel_without_a_surface_is_drawn(cli, channels):
    save_channels("one.npz", channels.select(0))
    assert "drew one.svg" in cli("solve one.npz --method no-irs --plot one.svg").out
    assert "No element reflects" in Path("one.svg").read_text("utf-8")


def test_the_name_is_checked_before_solving(cli, channels):
    Path("taken.png").write_text("mine")
    for name, message in [("taken.png", "--overwrite"), ("plot.txt", ".png, .pdf or .svg")]:
        printed = cli(f"solve in.npz --out s.npz --plot {name}", status=2)
        assert message in printed.err
        assert not printed.out
    assert Path("taken.png").read_text() == "mine"
    assert not Path("s.npz").exists()
    cli("solve in.npz --method random --plot taken.png --overwrite")
    assert Path("taken.png").read_bytes().startswith(b"\x89PNG")
