"""Fresh channels for every step and rank, and a fixed validation set."""

import hashlib
import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

from lightning import LightningDataModule
from torch.utils.data import DataLoader, Dataset, DistributedSampler

from irs_torch.channels.estimation import estimate_channels
from irs_torch.channels.links import Channels
from irs_torch.channels.rician import RicianScenario
from irs_torch.channels.scenario import Scenario
from irs_torch.checks import check_count
from irs_torch.io.versions import as_record
from irs_torch.numerics.randomness import derive_seed, random_stream
from irs_torch.training.batches import AnyBatch, Batch
from irs_torch.training.sources import ChannelFile, Draw, ScenarioMix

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
    ) -> None:
        super().__init__()
        self.source = source or RicianScenario()
        self.batch_size = check_count("batch_size", batch_size)
        self.steps_per_epoch = check_count("steps_per_epoch", steps_per_epoch)
        self.seed = check_count("seed", seed, minimum=0)
        self.streams, self.estimation_nmse_db = streams, estimation_nmse_db
        self.weights, self.snr_db = weights, snr_db
        if snr_db is not None and not isinstance(self.source, Scenario):
            raise ValueError(
                "data.snr_db is for a scenario; a mix and a file have their own snr_db"
            )
        samples = check_count("validation_samples", validation_samples)
        if isinstance(self.source, ChannelFile):
            parts = self.source.parts(seed)
            self._training_indices, self._validation_indices, self._test_indices = parts
            samples = len(self._validation_indices)
        self.validation = [
            self._validation_batch(i) for i in range(math.ceil(samples / batch_size))
        ]

    def fingerprint(self) -> dict[str, Any]:
        """Plain values that change with the contents of the file that the source was read from."""
        if not isinstance(self.source, ChannelFile):
            settings = as_record(self.source)
            return {f"scenario's {name}": value for name, value in settings.items()}
        digest = hashlib.sha256()
        for link in self.source.channels:
            digest.update(str(list(link.shape)).encode())
            digest.update(link.contiguous().numpy(force=True).data)
        return {"channel file": digest.hexdigest(), "kind of channels": self.source.channels.kind}

    def training_batch(self, index: int, rank: int = 0) -> AnyBatch:
        seed = derive_seed(self.seed, "training", index, rank)
        if not isinstance(self.source, ChannelFile):
            return self._synthetic(self.source, seed)
        order = random_stream(seed, "samples").permutation(len(self._training_indices))
        return self._batch(self.source.take(self._training_indices[order[: self.batch_size]]), seed)

    @property
    def has_test(self) -> bool:
        """Whether there are channels that neither training nor validation sees."""
        return not isinstance(self.source, ChannelFile) or len(self._test_indices) > 0

    def test_batches(self) -> list[AnyBatch]:
        """The test channels, or the validation channels if there are none."""
        if not self.has_test:
            return self.validation
        seed = partial(derive_seed, self.seed, "test")
        if isinstance(source := self.source, ChannelFile):
            parts = enumerate(self._test_indices.split(self.batch_size))
            return [self._batch(source.take(part), seed(index)) for index, part in parts]
        if isinstance(source, ScenarioMix):  # each batch is one setting
            return [self._synthetic(source, seed(index)) for index in range(len(self.validation))]
        return [self._synthetic(source, seed(index), _TEST_SIZE) for index in range(_TEST_BATCHES)]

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

    def _validation_batch(self, index: int) -> AnyBatch:
        seed = derive_seed(self.seed, "validation", index)
        if not isinstance(self.source, ChannelFile):
            return self._synthetic(self.source, seed)
        chosen = self._validation_indices.split(self.batch_size)[index]
        return self._batch(self.source.take(chosen), seed)

    def _synthetic(self, source: Scenario | ScenarioMix, seed: int, size: int = 0) -> AnyBatch:
        size = size or self.batch_size
        if isinstance(source, ScenarioMix):
            return self._batch(source.draw(size, seed), seed)
        snr_db = source.snr_db if self.snr_db is None else self.snr_db
        return self._batch(Draw.at_snr(source.sample(size, seed), snr_db), seed)

    def _batch(self, draw: Draw, seed: int) -> AnyBatch:
        estimate = None
        if self.estimation_nmse_db is not None:
            estimate = estimate_channels(draw.channels, nmse_db=self.estimation_nmse_db, seed=seed)
        streams = draw.streams if self.streams is None else self.streams
        batch = Batch(draw.channels, draw.power, streams, estimate)
        return batch.weighted(self._weights(draw.channels, seed))

    def _weights(self, channels: Channels, seed: int) -> Any:
        if self.weights is not None:
            return self.weights
        if isinstance(self.source, ScenarioMix):
            return self.source.draw_weights(channels, seed)
        return self.source.weights if isinstance(self.source, Scenario) else None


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
