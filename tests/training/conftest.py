import pytest
from torch.utils.tensorboard import SummaryWriter

from irs_torch import registry
from irs_torch.solvers.lbfgs import LBFGS
from irs_torch.training import data


@pytest.fixture
def short_ending(monkeypatch):
    """A run's final table and picture take longer than its steps, and few tests look at them."""
    monkeypatch.setattr(data, "_TEST_BATCHES", 1)
    monkeypatch.setattr(data, "_TEST_SIZE", 4)
    monkeypatch.setitem(registry.SOLVERS, "lbfgs", lambda: LBFGS(3))
    monkeypatch.setattr(SummaryWriter, "add_figure", lambda *_, **__: None)
