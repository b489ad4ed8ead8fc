import pytest
from torch.utils.tensorboard import SummaryWriter


@pytest.fixture
def short_ending(short_ending, monkeypatch):
    """Also leaves out the run's final picture, which takes longer than its steps."""
    monkeypatch.setattr(SummaryWriter, "add_figure", lambda *_, **__: None)
