"""Solving a scenario from Python as the commands do."""

import os
from typing import Any

from irs_torch.channels.scenario import Scenario
from irs_torch.checks import check_count
from irs_torch.experiments.evaluation import with_true_value
from irs_torch.experiments.methods import Method
from irs_torch.experiments.options import KEYWORDS, Keys
from irs_torch.experiments.setting import Setting
from irs_torch.experiments.sources import DEFAULT_SAMPLES, DrawnSource
from irs_torch.io.atomic import PathLike
from irs_torch.io.checkpoints.hardware import WarnWithoutSurface
from irs_torch.io.configs.scenarios import load_scenario
from irs_torch.io.configs.surfaces import SurfaceSpec
from irs_torch.solvers.base import Solver
from irs_torch.solvers.plan import plan
from irs_torch.solvers.solution import Solution


def solve_scenario(
    scenario: Scenario | PathLike,
    solver: Solver | PathLike = "unfolded",
    *,
    samples: int = DEFAULT_SAMPLES,
    seed: int = 0,
    streams: int | None = None,
    surface: SurfaceSpec = None,
    objective: Any = None,
    **keywords: Any,
) -> Solution:
    """Draw a scenario's channels and design for them, at its own power and its users' weights.

    It gives what ``irs-torch solve --scenario`` does, and records no gradients. The channels are
    those of ``scenario.for_surface(surface).sample(samples, seed)``, and the noise is 1.

    Args:
        scenario: a scenario, a shipped name or a YAML file.
        solver: a solver, or what ``--method`` takes: a name, a checkpoint or a run's folder.
        samples: how many channels to draw.
        seed: the seed of the channels, and of a named solver that draws random phases.
        streams: Ms, the number of streams of each user; by default min(Mt, Mr).
        surface: a `Surface`, or what ``--surface`` takes. An active surface's levels may be written
            with any of the commands' keys.
        objective: what a solver's call or ``--objective`` takes. The design's ``value`` and
            ``power`` count power in multiples of the noise.
        keywords: any of the commands' options that are passed on to the solver's call.
    """
    for name in sorted(keywords.keys() - KEYWORDS.keys()):
        raise TypeError(f"solve_scenario() got an unexpected keyword argument {name!r}")
    if not isinstance(scenario, Scenario | str | os.PathLike):
        raise ValueError(
            f"scenario must be a scenario, a name or a file, got {type(scenario).__name__}; "
            "to solve channels that you have, call the solver on them"
        )
    if not isinstance(solver, Solver | str | os.PathLike):
        raise ValueError(f"solver must be a Solver, a name or a file, got {solver!r:.40}")
    if not isinstance(scenario, Scenario):
        scenario = load_scenario(scenario)
    options = Keys(streams=streams, surface=surface, seed=seed, objective=objective, **keywords)
    label = type(solver).__name__ if isinstance(solver, Solver) else str(solver)
    if not isinstance(solver, Solver):
        solver = options.build(Method.named(label, label, {}), None)
    if surface is None:
        WarnWithoutSurface.warn_caller(solver)
    source = DrawnSource("the scenario", scenario, check_count("samples", samples), seed)
    setting = Setting.of(options, source)
    setting.tune(solver := plan(solver, setting.link).solver)
    channels = setting.source.whole()
    (trials,) = setting.trials({label: solver}, [channels], warm_up=False)
    return with_true_value(channels, trials[label].solution, setting.conditions)
