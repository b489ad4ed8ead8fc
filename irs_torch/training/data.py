"""Fresh channels for every step and rank, and a fixed validation set."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from lightning import LightningDataModule
from torch.utils.data import DataLoader, Dataset, DistributedSampler

from irs_torch.channels.estimation import estimate_channels
from irs_torch.channels.rician import RicianScenario
from irs_torch.channels.scenario import Scenario
from irs_torch.checks import check_count
from irs_torch.numerics.randomness import derive_seed
from irs_torch.training.batches import AnyBatch, Batch
from irs_torch.training.origins import origin_of
from irs_torch.training.sources import ChannelFile, ScenarioMix

_TEST_BATCHES, _TEST_SIZE = 4, 64


class ChannelDataModule(LightningDataModule):
    """Gives Lightning its training and validation channels.

    A batch depends only on the seed, the step and the process, so a run resumes exactly.

    Args:
        source: a scenario, a `ScenarioMix` or a `ChannelFile`; by default the ``paper`` scenario.
        batch_size: the channels in each step of each process.
        steps_per_epoch: batches between validations.
        validation_samples: the size of the validation set, rounded up to whole batches. A file has
            its own share instead.
        streams: Ms, in place of the source's.
        estimation_nmse_db: design on estimates with this error in each link.
        weights: the weights of the users' rates, in place of the source's.
        snr_db: P/σ² in dB, in place of a scenario's. A mix and a file have their own.
        draws: make each channel this many `Draws` of a scenario's fading. Test batches hold twice
            as many, so that a design can be scored on draws that it has not seen.
        seed: the seed of the channels.
    """

    def __init__(
        self,
        source: Scenario | ScenarioMix | ChannelFile | None = None,
        *,
        batch_size: int = 32,
        steps_per_epoch: int = 100,
        validation_samples: int = 512,
        streams: int | None = None,
        estimation_nmse_db: float | None = None,
        weights: Sequence[float] | None = None,
        seed: int = 0,
        snr_db: float | None = None,
        draws: int | None = None,
    ) -> None:
        super().__init__()
        self.source = source or RicianScenario()
        self.batch_size = check_count("batch_size", batch_size)
        self.steps_per_epoch = check_count("steps_per_epoch", steps_per_epoch)
        self.seed = check_count("seed", seed, minimum=0)
        self.streams, self.estimation_nmse_db = streams, estimation_nmse_db
        self.weights, self.snr_db = weights, snr_db
        self.draws = draws if draws is None else check_count("draws", draws)
        if draws and estimation_nmse_db is not None:
            raise ValueError("cannot train on draws and on estimates together; leave out one")
        self.origin = origin_of(self.source, self.seed, snr_db)
        samples = check_count("validation_samples", validation_samples)
        self.validation = self._batches("validation", self.origin.held("validation") or samples)

    def fingerprint(self) -> dict[str, Any]:
        """Plain values that change with the contents of the file that the source was read from."""
        return self.origin.fingerprint()

    def training_batch(self, index: int, rank: int = 0) -> AnyBatch:
        return self._batch("training", index, self.batch_size, rank)

    @property
    def has_test(self) -> bool:
        """Whether there are channels that neither training nor validation sees."""
        return self.origin.held("test") != 0

    def test_batches(self) -> list[AnyBatch]:
        """The test channels, or the validation channels if there are none."""
        if (held := self.origin.held("test")) is not None:
            return self._batches("test", held) or self.validation
        if self.origin.is_mixed:  # each batch is one setting
            return self._batches("test", len(self.validation) * self.batch_size)
        size = min(_TEST_SIZE, self.batch_size) if self.draws else _TEST_SIZE
        return [self._batch("test", index, size) for index in range(_TEST_BATCHES)]

    def train_dataloader(self) -> DataLoader[AnyBatch]:
        trainer = self.trainer
        rank = trainer.global_rank if trainer else 0
        return _loader(
            lambda index: self.training_batch(index, rank),
            self.steps_per_epoch,
            lambda: trainer.global_step * trainer.accumulate_grad_batches if trainer else 0,
        )

    def val_dataloader(self) -> DataLoader[AnyBatch]:
        return _loader(self.validation.__getitem__, len(self.validation), lambda: 0)

    def _batches(self, part: str, samples: int) -> list[AnyBatch]:
        size = self.batch_size
        return [self._batch(part, index, size) for index in range(math.ceil(samples / size))]

    def _batch(self, part: str, index: int, size: int, *rank: int) -> AnyBatch:
        seed, estimate, weights = derive_seed(self.seed, part, index, *rank), None, self.weights
        if self.draws:
            drawn = self.origin.fading(size, self.draws * (2 if part == "test" else 1), seed)
        else:
            drawn = self.origin.draw(part, index, size, seed)
        channels, power, streams = drawn
        if self.estimation_nmse_db is not None:
            estimate = estimate_channels(channels, nmse_db=self.estimation_nmse_db, seed=seed)
        if weights is None:
            weights = self.origin.draw_weights(channels, seed)
        streams = streams if self.streams is None else self.streams
        return Batch(channels, power, streams, estimate).weighted(weights)


class _Batches(Dataset[AnyBatch]):
    def __init__(self, make: Callable[[int], AnyBatch]) -> None:
        self.make = make

    def __getitem__(self, index: int) -> AnyBatch:
        return self.make(index)


class _Steps(DistributedSampler[int]):
    """Consecutive indices from ``first()``. Lightning leaves a DistributedSampler as it is."""

    def __init__(self, count: int, first: Callable[[], int]) -> None:
        self.num_samples, self.first, self.shuffle = count, first, False

    def __iter__(self) -> Iterator[int]:
        first = self.first()
        yield from range(first, first + self.num_samples)


def _loader(
    make: Callable[[int], AnyBatch], count: int, first: Callable[[], int]
) -> DataLoader[AnyBatch]:
    return DataLoader(_Batches(make), batch_size=None, sampler=_Steps(count, first))
