"""Solvers by name."""

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any

from irs_torch.checks import call_with_options, check_choice
from irs_torch.io.checkpoints.files import load_pretrained
from irs_torch.io.checkpoints.names import EARLIER_CHECKPOINTS as EARLIER_CHECKPOINTS
from irs_torch.io.checkpoints.names import TRAINED as TRAINED
from irs_torch.io.checkpoints.names import UNFOLDED_FOR_USERS as UNFOLDED_FOR_USERS
from irs_torch.solvers.admm_apg import ADMMAPG
from irs_torch.solvers.base import Solver
from irs_torch.solvers.baselines.ao import AO
from irs_torch.solvers.baselines.dsm import DSM
from irs_torch.solvers.baselines.ladmm import LADMM
from irs_torch.solvers.baselines.middle_subcarrier import MiddleSubcarrier
from irs_torch.solvers.baselines.pgm import PGM
from irs_torch.solvers.baselines.references import NoIRS, RandomPhases
from irs_torch.solvers.baselines.spgm import SPGM
from irs_torch.solvers.baselines.wmmse import WMMSE
from irs_torch.solvers.baselines.zero_forcing import ZeroForcing
from irs_torch.solvers.few_bit import with_bits
from irs_torch.solvers.gradients import GradientMode, choose_gradient
from irs_torch.solvers.lbfgs import LBFGS


def load_unfolded(*, bits: int | None = None, **options: Any) -> Solver:
    """The shipped schedule for each kind of channels, with the options of ``load_pretrained``."""
    return load_pretrained("unfolded", bits=bits, **options)


SOLVERS: dict[str, Callable[..., Solver]] = {
    "admm-apg": ADMMAPG,
    "unfolded": load_unfolded,
    "lbfgs": LBFGS,
    "ao": AO,
    "pgm": PGM,
    "spgm": SPGM,
    "ladmm": LADMM,
    "dsm": DSM,
    "rgd-net": partial(load_pretrained, "rgd-net"),
    "middle-subcarrier": MiddleSubcarrier,
    "wmmse": WMMSE,
    "zero-forcing": ZeroForcing,
    "random": RandomPhases,
    "no-irs": NoIRS,
}


def shared_options(build: Callable[..., Solver]) -> tuple[str, ...]:
    """Which of ``iterations`` and ``seed`` it takes. A loader's ``options`` hold the first."""
    taken = set(inspect.signature(build).parameters)
    taken |= {"iterations"} if "options" in taken else set()
    return tuple(name for name in ("iterations", "seed") if name in taken)


SHARED_OPTIONS = {name: shared_options(build) for name, build in SOLVERS.items()}
"""An experiment offers these options to all its methods. This says which each solver takes."""
VARIANTS: dict[str, tuple[str, dict[str, Any]]] = {
    "admm-apg-best": ("admm-apg", {"keep_best": True})
}
"""Names for a solver with certain options."""
FOR_OTHER_KINDS = ("middle-subcarrier", "wmmse", "zero-forcing")
"""Baselines for wideband or multi-user links. Narrowband comparisons leave them out."""
ON_REQUEST = ("zero-forcing",)
"""Those of them that no comparison includes by default, since they refuse many sizes."""


def make_solver(
    name: str,
    *,
    bits: int | None = None,
    gradient: str | GradientMode | None = None,
    **options: Any,
) -> Solver:
    """Build a solver by its name.

    Args:
        name: the solver's name, such as ``"admm-apg"``, ``"unfolded"`` or ``"lbfgs"``.
        bits: design for a surface with this many bits for each element.
        gradient: ``"unrolled"``, ``"implicit"`` or ``"smoothed"``; by default the solver's own. The
            implicit one freezes a trained schedule, unless ``learn`` is given too.
        options: the arguments of that solver, such as ``iterations``.

    Example:
        >>> from irs_torch import load_scenario, make_solver
        >>> channels = load_scenario("small").sample(8, seed=0)
        >>> design = make_solver("ao", bits=1)(channels, power=10.0)
        >>> design.theta.real.unique()  # one bit allows two coefficients
        tensor([-1.,  1.])
    """
    check_choice("solver", name, [*SOLVERS, *VARIANTS])
    name, preset = VARIANTS.get(name, (name, {}))
    options = preset | options
    solver = call_with_options(name, SOLVERS[name], options)
    choose_gradient(solver, gradient, learns="learn" in options)
    return with_bits(solver, bits)
