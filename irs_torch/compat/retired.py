"""What only programs for earlier releases use. ``moved.py`` serves it under its old paths."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from torch import Tensor

from irs_torch.channels.links import Channels
from irs_torch.compat.retired_kinds import KINDS
from irs_torch.experiments.methods import Method
from irs_torch.experiments.sources import Files, FileSource
from irs_torch.experiments.sweeps.config import OWN_KEYS, SCENARIO_KEYS
from irs_torch.io.channels.readings import Reading
from irs_torch.problems import Problem
from irs_torch.reports.plots import Curve
from irs_torch.solvers.base import Solver
from irs_torch.solvers.solution import Point

PARAMETERS = (*SCENARIO_KEYS, *OWN_KEYS)
"""What a sweep on a Rician scenario can vary."""


def build_method(
    spec: str,
    *,
    iterations: int | None = None,
    seed: int | None = None,
    bits: int | None = None,
    **options: Any,
) -> Solver:
    """Short for :meth:`Method.build`."""
    return Method.named(spec, spec, options).build(iterations=iterations, seed=seed, bits=bits)


def read_batch(file: Files, **options: Any) -> tuple[Channels, Reading]:
    """As ``read_channels``, for an experiment, which has nothing to report on an empty batch."""
    return FileSource(file, **options).opened[:2]


def crowded_gaps(curves: Sequence[Curve]) -> list[Curve]:
    """The curves that lie close to the best one, each as its gap to the best at every ``x``."""
    means = np.array([curve.mean for curve in curves])
    gaps, resolution = means - means.max(0), 0.04 * np.ptp(means)
    crowded = [
        curve._replace(mean=gap.tolist(), half_width=None)
        for curve, gap in zip(curves, gaps, strict=True)
        if -np.median(gap) < resolution
    ]
    return crowded if len(crowded) > 1 else []


def sweep_elements(
    problem: Problem, point: Point, project: Callable[[Tensor, Tensor], Tensor]
) -> Point:
    """One sweep with the precoder fixed, in which ``project(pull, θₙ)`` picks each phase."""
    return Point.at(problem, problem.sweep(*point, lambda pull, _, theta: project(pull, theta)))


def layouts_of(kind: str) -> tuple[tuple[str, ...], ...]:
    return KINDS[kind]._make([None] * 3).layouts


def move_batch_first(array: np.ndarray, sample_axes: int) -> np.ndarray:
    return np.moveaxis(array, range(sample_axes), range(-sample_axes, 0))


def move_batch_last(array: np.ndarray, sample_axes: int) -> np.ndarray:
    return np.moveaxis(array, range(-sample_axes, 0), range(sample_axes))


def pull_back(channels: Channels, weights: Tensor) -> Tensor:
    return Channels(*channels).pull(weights)


def magnitude(z: Tensor) -> Tensor:
    return z.abs()


def percent_loss(rates: Tensor) -> Tensor:
    """−100 · the mean of log SE over the first axis. A dead channel adds a constant."""
    return -100 * rates.clamp_min(1e-20).log().mean(0)
