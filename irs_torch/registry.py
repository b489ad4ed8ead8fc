"""Solvers by name."""

from collections.abc import Callable
from functools import partial
from typing import Any

from irs_torch.checks import call_with_options, check_choice
from irs_torch.io.checkpoints import load_pretrained
from irs_torch.solvers.admm_apg import ADMMAPG
from irs_torch.solvers.ao import AO
from irs_torch.solvers.base import Solver
from irs_torch.solvers.dsm import DSM
from irs_torch.solvers.few_bit import with_bits
from irs_torch.solvers.ladmm import LADMM
from irs_torch.solvers.lbfgs import LBFGS
from irs_torch.solvers.pgm import PGM
from irs_torch.solvers.references import NoIRS, RandomPhases
from irs_torch.solvers.spgm import SPGM

SOLVERS: dict[str, Callable[..., Solver]] = {
    "admm-apg": ADMMAPG,
    "unfolded": partial(load_pretrained, "general-k10"),
    "lbfgs": LBFGS,
    "ao": AO,
    "pgm": PGM,
    "spgm": SPGM,
    "ladmm": LADMM,
    "dsm": DSM,
    "rgd-net": partial(load_pretrained, "rgd-net"),
    "random": RandomPhases,
    "no-irs": NoIRS,
}


def make_solver(name: str, *, bits: int | None = None, **options: Any) -> Solver:
    """The solver of that name, built with ``options``; with ``bits``, for a few-bit surface."""
    check_choice("solver", name, SOLVERS)
    return with_bits(call_with_options(name, SOLVERS[name], options), bits)
