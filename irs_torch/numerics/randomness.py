"""Independent, reproducible random streams.

They come from NumPy because PyTorch's CPU generator keeps only 32 bits of a seed.
"""

import hashlib
import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache

import numpy as np
import torch
from torch import Tensor

from irs_torch.checks import check_count
from irs_torch.numerics.autodiff import constant_when_compiled


def resolve_seed(seed: int | None) -> int:
    """The seed itself, checked, or a new one that follows ``torch.manual_seed``."""
    if seed is None:
        return int(torch.randint(2**62, (), device="cpu"))
    return check_count("seed", seed, minimum=0)


def derive_seed(seed: int, purpose: str, *indices: int) -> int:
    """A 256-bit seed that no other seed, purpose or index shares."""
    key = repr((int(seed), purpose, *map(int, indices)))
    return int.from_bytes(hashlib.sha256(key.encode()).digest())


def random_stream(seed: int, purpose: str, *indices: int) -> np.random.Generator:
    return np.random.default_rng(derive_seed(seed, purpose, *indices))


@contextmanager
def seeded(seed: int, purpose: str) -> Iterator[None]:
    """Seed PyTorch, which initial weights are drawn from, and restore the caller's stream after."""
    with torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(derive_seed(seed, purpose) % 2**63)
        yield


def complex_normal(stream: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    """CN(0, 1) entries, in complex128."""
    return (stream.standard_normal((*shape, 2)) * math.sqrt(0.5)).view(np.complex128)[..., 0]


def unit_phases(stream: np.random.Generator, shape: tuple[int, ...]) -> torch.Tensor:
    """Uniform entries of unit modulus, in complex128."""
    return torch.from_numpy(np.exp(1j * stream.uniform(0, math.tau, shape)))


def random_phases(seed: int, leading: tuple[int, ...], like: torch.Tensor) -> torch.Tensor:
    """Uniform unit-modulus vectors ``[*leading, Mi]``, of the length and kind of ``like``."""
    phases = _phases(seed, tuple(int(size) for size in (*leading, like.shape[-1])))
    return phases.to(like.device, like.dtype)


@constant_when_compiled
def _phases(seed: int, shape: tuple[int, ...]) -> torch.Tensor:
    return unit_phases(random_stream(seed, "phases"), shape)


def scattered_phases(like: Tensor) -> Tensor:
    """Phases with no pattern that a link could share. They are the same for every sample."""
    phases = _scattered(int(like.shape[-1]), like.dtype)
    phases = phases if like.is_cpu else phases.to(like.device)
    return phases if like.ndim == 1 else phases.expand_as(like)


@constant_when_compiled
def _scattered(elements: int, dtype: torch.dtype) -> Tensor:
    return torch.from_numpy(
        _drawn(elements).astype(np.complex64 if dtype == torch.complex64 else np.complex128)
    )


@lru_cache(maxsize=8)
def _drawn(elements: int) -> np.ndarray:
    """Cached, since seeding a random stream takes a tenth as long as solving one channel."""
    return np.exp(2j * np.pi * random_stream(0, "start").random(elements))
