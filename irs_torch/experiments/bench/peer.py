"""The peer that a Python user would pick: pymanopt's conjugate gradient on the complex circle.

It gets the water-filled rate and its analytic gradient, from one SVD for each point.
"""

import math
from bisect import bisect_left
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec

import numpy as np
import torch

from irs_torch.experiments.bench.numpy_loop import Links, as_arrays, water_filled
from irs_torch.experiments.bench.report import Goal, Report, Row, ratio
from irs_torch.experiments.bench.setup import PAPER, Setup
from irs_torch.registry import make_solver

SHARE = 0.995
MOST_ITERATIONS = 200


@torch.no_grad()
def peer(setup: Setup) -> Report:
    title = f"Time to {SHARE:.1%} of the converged rate, against pymanopt"
    if find_spec("pymanopt") is None:
        return Report(title, [{"not measured": "install irs-torch[peer]"}], [])
    channels = setup.channels(setup.batch(1000))
    # The peer costs the same for every channel, so a few are timed.
    few = channels.select(slice(setup.batch(100)))
    target = SHARE * make_solver("lbfgs")(few, PAPER.power).se.mean().item()
    arrays = as_arrays(few)

    def reaches(iterations: int) -> bool:
        return bool(np.mean(ascend_each(arrays, PAPER.power, iterations)) >= target)

    count = _least(reaches, MOST_ITERATIONS)
    entrants = [("pymanopt", count, len(arrays))]
    calls = [partial(ascend_each, arrays, PAPER.power, count)]
    for backend in setup.backends:
        solver = make_solver("unfolded", backend=backend).to(setup.device)
        if (history := solver(few, PAPER.power).history)[:, -1].mean() >= target:
            entrants.append((f"unfolded, {backend}", history.shape[-1] - 1, len(channels.direct)))
            calls.append(partial(solver, channels, PAPER.power))
    times = [t / n for t, (*_, n) in zip(setup.alternating_seconds(*calls), entrants, strict=True)]
    rows: list[Row] = [
        {"solver": name, "K": k, "µs per channel": 1e6 * each, "speed-up": times[0] / each}
        for (name, k, _), each in zip(entrants, times, strict=True)
    ]
    goals = [
        Goal(f"Time to {SHARE:.1%}, pymanopt over {name}", ratio(times[0], each))
        for (name, *_), each in zip(entrants[1:], times[1:], strict=True)
    ]
    return Report(title, rows, goals)


def ascend_each(channels: list[Links], power: float, iterations: int) -> list[float]:
    """Each channel's rate after that many steps from θ = 1."""
    return [_ascend(*links, power / min(links[0].shape), iterations) for links in channels]


def _ascend(h2: np.ndarray, hm: np.ndarray, h1: np.ndarray, c: float, iterations: int) -> float:
    import pymanopt

    circle = pymanopt.manifolds.ComplexCircle(len(hm))
    identity, h1_conj, hm_adjoint = np.eye(len(h2)), h1.conj(), hm.conj().T
    seen: dict[bytes, tuple[np.ndarray, ...]] = {}

    def evaluate(theta: np.ndarray) -> tuple[np.ndarray, ...]:
        """G, H G and S. The optimiser asks for the cost and the gradient at the same points."""
        if (key := theta.tobytes()) not in seen:
            h = h2 + (h1 * theta) @ hm
            g = water_filled(h, c)
            f = h @ g
            seen[key] = g, f, identity + c * f @ f.conj().T
        return seen[key]

    @pymanopt.function.numpy(circle)
    def cost(theta: np.ndarray) -> float:
        return -float(np.linalg.slogdet(evaluate(theta)[2])[1])

    @pymanopt.function.numpy(circle)
    def gradient(theta: np.ndarray) -> np.ndarray:
        g, f, s = evaluate(theta)
        return -2 * c * (h1_conj * (np.linalg.solve(s, f) @ g.conj().T @ hm_adjoint)).sum(0)

    # It counts the start as an iteration.
    optimiser = pymanopt.optimizers.ConjugateGradient(max_iterations=iterations + 1, verbosity=0)
    problem = pymanopt.Problem(circle, cost, euclidean_gradient=gradient)
    return -optimiser.run(problem, initial_point=np.ones(len(hm), complex)).cost / math.log(2)


def _least(reaches: Callable[[int], bool], most: int) -> int:
    """By bisection, after doubling to a count that is enough."""
    enough = 8
    while enough < most and not reaches(enough):
        enough *= 2
    return bisect_left(
        range(enough + 1), True, lo=enough // 2 * (enough > 8), hi=enough, key=reaches
    )
