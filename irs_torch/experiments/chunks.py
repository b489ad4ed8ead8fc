"""Solving any number of channels in bounded memory."""

import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import torch

from irs_torch.channels.links import Channels
from irs_torch.channels.scenario import Scenario
from irs_torch.checks import memory_bytes
from irs_torch.solvers.base import Solver
from irs_torch.solvers.baselines.references import NoIRS
from irs_torch.solvers.plan import plan
from irs_torch.solvers.solution import Solution
from irs_torch.surfaces.base import IDEAL, Surface, as_surface

CHUNK_BYTES = 128 * 2**20
# Small channels take more memory in their histories than in their links.
MAX_CHUNK = 4096
# A CPU is fastest on small chunks, but a GPU is idle unless a chunk takes a share of its memory.
GPU_SHARE = 1 / 8


def chunk_size(
    solvers: Iterable[Solver],
    channels: Channels,
    surface: Surface = IDEAL,
    device: torch.device | None = None,
) -> int:
    """How many such channels the hungriest of the solvers may take at once, on that device."""
    most = max(plan(solver, channels, surface).working_bytes for solver in solvers)
    growth = 1
    if device is not None and device.type == "cuda":
        growth = max(1, int(GPU_SHARE * memory_bytes(device)) // CHUNK_BYTES)
    return max(1, min(MAX_CHUNK * growth, CHUNK_BYTES * growth // most))


def block_size(channels: Channels, group: int = 1) -> int:
    """How many such channels to draw or score at once, whichever methods solve them.

    Args:
        group: a power of 2. A block holds whole groups of this size, or else lies within one.
    """
    size = chunk_size([NoIRS()], channels)
    return size - size % group or 2 ** (size.bit_length() - 1)


def split_channels(channels: Channels, size: int) -> Iterator[Channels]:
    """The flattened batch, ``size`` samples at a time. A common link stays common."""
    for start in range(0, max(1, math.prod(channels.batch_shape)), size):
        yield channels.select(slice(start, start + size))


def draw_chunks(scenario: Scenario, samples: int, seed: int, size: int) -> Iterator[Channels]:
    """``scenario.sample(samples, seed)``, never more than ``size`` channels at a time."""
    for start in range(0, samples, size):
        yield scenario.sample(min(size, samples - start), seed, start=start)


@torch.no_grad()
def solve_in_chunks(
    solver: Solver,
    channels: Channels,
    power: float,
    noise: float = 1.0,
    streams: int | None = None,
    *,
    device: torch.device | None = None,
    advance: Callable[[int], None] | None = None,
    **keywords: Any,
) -> Solution:
    """Call the solver chunk by chunk, without gradients. The solution is on the channels' device.

    Args:
        device: where each chunk is solved; by default where the channels are.
        advance: called with the number of channels in each finished chunk.
        keywords: for the solver, such as ``surface``.
    """
    home = channels.direct.device
    solver = solver.to(device or home)
    parts, surface = [], as_surface(keywords.get("surface"))
    size = chunk_size([solver], channels, surface, device or home)
    for chunk in split_channels(channels, size):
        solution = solver(chunk.to(device or home), power, noise, streams, **keywords)
        if (found := solution.se.numel()) != (count := math.prod(chunk.batch_shape)):
            raise ValueError(
                f"{type(solver).__name__} returned {found:,} designs for {count:,} channels; "
                "give theta the shape of problem.theta0"
            )
        parts.append([field.to(home) for field in solution])
        if advance:
            advance(found)
    fields = map(torch.cat, zip(*parts, strict=True))
    return Solution(*(field.reshape((*channels.batch_shape, *field.shape[1:])) for field in fields))
