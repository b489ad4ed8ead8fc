"""Training unfolded solvers with Lightning."""

from irs_torch.training.batches import Batch, WeightedBatch
from irs_torch.training.data import ChannelDataModule
from irs_torch.training.module import UnfoldingModule
from irs_torch.training.patterns import PatternModule, train_patterns
from irs_torch.training.sources import ChannelFile, ScenarioMix

__all__ = [
    "Batch",
    "ChannelDataModule",
    "ChannelFile",
    "PatternModule",
    "ScenarioMix",
    "UnfoldingModule",
    "WeightedBatch",
    "train_patterns",
]
