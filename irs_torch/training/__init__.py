"""Training unfolded solvers with Lightning."""

from irs_torch.training.data import ChannelDataModule
from irs_torch.training.module import UnfoldingModule
from irs_torch.training.sources import ChannelFile, ScenarioMix

__all__ = ["ChannelDataModule", "ChannelFile", "ScenarioMix", "UnfoldingModule"]
