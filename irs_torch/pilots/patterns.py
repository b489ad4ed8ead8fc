"""The patterns to send pilots with: random, from a DFT, or learned for an estimator."""

import math
from collections.abc import Callable

import torch
from torch import Tensor, nn

from irs_torch.channels.links import Channels
from irs_torch.channels.scenario import Scenario
from irs_torch.checks import check_count, check_fits
from irs_torch.numerics.linalg import squared_magnitude, unit_phase
from irs_torch.numerics.memory import if_out_of_memory
from irs_torch.numerics.randomness import derive_seed, random_stream, unit_phases
from irs_torch.pilots.estimators import Estimator, check_estimator
from irs_torch.pilots.observations import CHUNK_ENTRIES, observe
from irs_torch.pilots.samples import LinkSamples, as_tables, training_channels
from irs_torch.solvers.few_bit import MAX_BITS
from irs_torch.surfaces.base import DiscreteSurface, Surface, as_surface

_BATCH, _LEARNING_RATE, _TRIALS = 192, 0.25, 4
_FEWER = "use fewer patterns or elements"


def random_patterns(
    count: int,
    elements: int,
    seed: int = 0,
    *,
    surface: Surface | None = None,
    bits: int | None = None,
) -> Tensor:
    """Uniformly drawn patterns, ``[count, Mi]`` in complex128. A larger count only adds rows."""
    count, elements = check_count("count", count), check_count("elements", elements)
    stream = random_stream(derive_seed(check_count("seed", seed, minimum=0), "patterns"), "phases")
    spread = probing(surface, bits).spread
    return _in_parts(
        count, elements, lambda start, stop: spread(unit_phases(stream, (stop - start, elements)))
    )


def dft_patterns(
    count: int, elements: int, *, surface: Surface | None = None, bits: int | None = None
) -> Tensor:
    """The first rows of a DFT matrix, ``[count, Mi]`` in complex128.

    From Mi + 1 rows on they are the best for ``ls``, unless the surface has to round them.
    """
    count, elements = check_count("count", count), check_count("elements", elements)
    size, project = max(count, elements + 1), probing(surface, bits).project

    def rows(start: int, stop: int) -> Tensor:
        turns = torch.outer(torch.arange(start, stop), torch.arange(1, elements + 1)) % size
        return project(torch.exp(-2j * math.pi / size * turns.double()))

    return _in_parts(count, elements, rows)


@if_out_of_memory(_FEWER)
def _in_parts(count: int, elements: int, rows: Callable[[int, int], Tensor]) -> Tensor:
    """Patterns from ``rows(start, stop)``, in little more memory than they take themselves."""
    check_fits(f"{count:,} patterns of {elements:,} elements", 16 * count * elements, _FEWER)
    step = max(1, CHUNK_ENTRIES // 4 // elements)
    first = rows(0, min(step, count))
    patterns = first.new_empty(count, elements)
    patterns[:step] = first
    for start in range(step, count, step):
        patterns[start : start + step] = rows(start, min(start + step, count))
    return patterns


def probing(surface: Surface | None, bits: int | None) -> Surface:
    """The surface that takes the patterns, with its bits. It must have the usual channel."""
    surface = as_surface(surface)
    if not surface.has_usual_channel:
        raise ValueError(
            "pilots are only for elements that each reflect by themselves, "
            f"not for {type(surface).__name__}"
        )
    if bits is not None and check_count("bits", bits) > MAX_BITS:
        raise ValueError(f"bits must be at most {MAX_BITS}, got {bits}")
    return surface if bits is None else surface.on_grid(bits)


class TrainablePatterns(nn.Module):
    """Patterns that a surface can take, as a function of one free point for each coefficient.

    A surface with few states takes the state in that point's direction. The gradient then passes
    straight through to the point, which has to cross a border before the state changes.
    """

    def __init__(self, start: Tensor, surface: Surface) -> None:
        super().__init__()
        self.surface = surface
        points = surface.frame(start)[0] * (0.25 if isinstance(surface, DiscreteSurface) else 1)
        self.points = nn.Parameter(torch.view_as_real(points.resolve_conj()).clone())

    def forward(self) -> Tensor:
        points = torch.view_as_complex(self.points)
        if not isinstance(self.surface, DiscreteSurface):
            return self.surface.project(unit_phase(points, 1.0))
        return self.surface.project(unit_phase(points.detach(), 1.0)) + (points - points.detach())

    @torch.no_grad()
    def confine(self) -> None:
        """Keep the points in the unit disc, where a step can still turn them."""
        self.points.div_(self.points.norm(dim=-1, keepdim=True).clamp_min(1))


@if_out_of_memory(_FEWER)
def learn_patterns(
    estimator: Estimator,
    channels: Channels | Scenario,
    count: int,
    variance: float,
    *,
    surface: Surface | None = None,
    bits: int | None = None,
    steps: int = 200,
    seed: int = 0,
) -> Tensor:
    """The patterns ``[count, Mi]`` with which that estimator's squared error is least.

    The optimiser Adam improves random patterns. If DFT patterns do better, those are returned.

    Args:
        estimator: an estimator that is already fitted.
        channels: samples to learn on, or a scenario to draw them from.
        variance: the variance of the noise, as in :func:`observe`.
        surface: the patterns are settings of this surface, or with ``bits`` of its grid.
    """
    check_estimator(estimator)
    check_count("steps", steps, minimum=0)
    surface, seed = probing(surface, bits), check_count("seed", seed, minimum=0)
    with torch.inference_mode(False), torch.enable_grad():
        samples = LinkSamples(training_channels(channels, seed), seed)
        size = max(8, min(_BATCH, CHUNK_ENTRIES // 4 // math.prod(samples.table_shape)))
        start = random_patterns(count, samples.elements, seed, surface=surface).to(samples.like)
        patterns = TrainablePatterns(start, surface)

        def error(of: Tensor, step: int) -> Tensor:
            index = random_stream(seed, "batch", step).integers(len(samples), size=size)
            links = samples.channels(torch.from_numpy(index).to(start.device))
            estimate = estimator(observe(links, of, variance, derive_seed(seed, "noise", step)))
            misses = (as_tables(estimate) - as_tables(links)).to(torch.cdouble)
            rows = squared_magnitude(misses).sum((0, 2))
            # A design adds the elements in phase, and so the errors that they have in common.
            return rows[0] + samples.elements * rows[1:].sum()

        optimizer = torch.optim.Adam(patterns.parameters(), _LEARNING_RATE, betas=(0.9, 0.99))
        schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, max(steps, 1))
        for step in range(steps):
            optimizer.zero_grad()
            # The logarithm frees the gradient of the channels' units.
            (error(patterns(), step) + 1e-300).log().backward(inputs=[patterns.points])
            optimizer.step()
            schedule.step()
            patterns.confine()
        with torch.no_grad():
            rivals, fresh = [patterns(), start], range(steps, steps + _TRIALS)
            if not isinstance(surface, DiscreteSurface):  # rounded rows may repeat each other
                rivals.append(dft_patterns(count, samples.elements, surface=surface).to(start))
            return min(rivals, key=lambda each: sum(error(each, step).item() for step in fresh))
