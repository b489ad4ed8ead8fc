"""ADMM-APG, L-BFGS and rounding as compiled CPU kernels. numba is imported when one first runs."""

import warnings
from collections.abc import Callable, Iterable
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from typing import Any

import torch
from torch import Tensor

from irs_torch.checks import has_values
from irs_torch.numerics.autodiff import is_differentiated, is_transformed, needs_gradient
from irs_torch.numerics.eigen import FASTER_EIGH
from irs_torch.problems import MultiUserProblem, Problem, WidebandProblem
from irs_torch.problems.aimed import AimedProblem
from irs_torch.problems.user_choice import EXHAUSTIVE
from irs_torch.solvers.compiling import CLIMBING, EIGENSOLVER, LAYERS, ROUNDING, Kernel, is_allowed
from irs_torch.solvers.schedule import Schedule
from irs_torch.solvers.solution import Solution, as_design
from irs_torch.surfaces.base import IDEAL

BACKENDS = ("auto", "torch", "fused")
LARGEST_MATRIX = 20
# A smaller batch would gain little, and is spared importing and compiling.
FEWEST_FOR_JACOBI, LARGEST_FOR_JACOBI = 128, 8
FEWEST_FOR_SEARCHES = 32
_BROKEN = "numba is installed, but"
_REMEDY = 'use backend="auto" or "torch"'


def is_chosen(
    backend: str, problem: Problem, schedule: Schedule, has_dual: bool, own_obstacle: str | None
) -> bool:
    """Whether the kernel solves this problem. If it was asked for and cannot, that is an error."""
    if backend == "torch" or (backend == "auto" and not suits(problem, has_dual)):
        return False
    schedules = map(schedule.stored, schedule.domains)
    return _is_clear(backend, own_obstacle or obstacle(problem, schedules, backend == "auto"))


def missing_option(problem: Problem, has_rule: bool, guarded: bool, picks: bool) -> str | None:
    """Which of a solver's options the kernel lacks for this kind of problem, if any.

    Args:
        has_rule: whether the solver has the ``"multi-user"`` rule.
        picks: whether it has ``keep_best`` or a ``tolerance``.
    """
    if not problem.channels.has_users:
        return f"it has no guarded layers for one user; {_REMEDY}" if guarded else None
    if has_rule and guarded and not (picks or problem.is_restart):
        return None
    return (
        'for several users it runs only the guarded "multi-user" rule, without keep_best or '
        f"tolerance; {_REMEDY}"
    )


def suits(problem: Problem, has_dual: bool) -> bool:
    """Whether the matrices are small enough for its Jacobi rotations to beat LAPACK."""
    receive, transmit = problem.channels.direct.shape[-2:]
    return (receive if has_dual else min(receive, transmit)) <= LARGEST_MATRIX


def searches(backend: str, problem: Problem, own_obstacle: str | None) -> bool:
    """As :func:`is_chosen`, for L-BFGS."""
    if backend == "torch" or (backend == "auto" and not _is_worth_asking(problem)):
        return False
    return _is_clear(backend, own_obstacle or obstacle(problem, (), backend == "auto", CLIMBING))


def rounds(backend: str, problem: Problem) -> bool:
    """Whether the kernel rounds a design for this problem. It only helps, so it never refuses."""
    return _helps(backend, problem, ROUNDING)


def precoded(problem: Problem, theta: Tensor, backend: str = "auto") -> Solution:
    """``Solution.at``, by the kernel where the precoder is found by iterating and it can run."""
    if problem.channels.has_users:
        start = problem._replace(theta0=as_design(problem, theta))
        if _helps(backend, start, LAYERS):
            return import_module(f"{__name__}.launch_users").precoded(start)
    return Solution.at(problem, theta)


def _helps(backend: str, problem: Problem, kernels: tuple[Kernel, Kernel]) -> bool:
    is_wanted = backend == "fused" or (backend != "torch" and _is_worth_asking(problem))
    surface = problem.surface
    if not (is_wanted and surface.has_usual_channel and problem.has_phases) or surface.has_budget:
        return False
    reason = obstacle(problem._replace(surface=IDEAL), (), backend != "fused", kernels)
    return _is_clear("auto", reason)


def _is_worth_asking(problem: Problem) -> bool:
    if torch.compiler.is_compiling():
        return False
    return problem.batch_shape.numel() >= FEWEST_FOR_SEARCHES and suits(problem, has_dual=False)


def _is_clear(backend: str, reason: str | None) -> bool:
    if reason is None:
        return True
    if backend == "fused":
        raise ValueError(f'backend="fused" cannot run: {reason}')
    warn_if_broken(reason)
    return False


def obstacle(
    problem: Problem,
    schedules: Iterable[Tensor],
    is_optional: bool = False,
    kernels: tuple[Kernel, Kernel] = LAYERS,
) -> str | None:
    """Why the kernel for one user, or that for several, cannot solve this problem, if it cannot."""
    if isinstance(problem, AimedProblem):
        return f"it knows no objective but the sum rate; {_REMEDY}"
    if not problem.channels.has_hops:
        return f"it needs the two hops, which cascaded channels do not hold; {_REMEDY}"
    if not (problem.surface.is_ideal and _has_kernel(problem)):
        return (
            "it solves links on the ideal surface with no draws or power limits: for one user, or "
            f"on one band for up to {EXHAUSTIVE} with one antenna each; {_REMEDY}"
        )
    if torch.compiler.is_compiling() or torch.jit.is_tracing():
        return f"the solver is being traced; {_REMEDY}"
    if not problem.theta0.is_cpu:
        return f"it needs channels on the CPU, got {problem.theta0.device}; {_REMEDY}"
    if torch.is_grad_enabled() and needs_gradient(*problem.inputs, problem.theta0, *schedules):
        return (
            'a gradient is being recorded; call it under torch.no_grad(), use gradient="implicit", '
            f"or {_REMEDY}"
        )
    if is_transformed() or not has_values(problem.theta0):
        return f"it needs plain tensors, not meta, fake or vmapped ones; {_REMEDY}"
    if not _has_numba():
        return "numba is not installed; install irs-torch[fast]"
    kernel = kernels[problem.channels.has_users]
    if is_optional and not is_allowed(kernel, problem.theta0.dtype):
        return "tensors would finish sooner"
    return _numba_fault()


def _has_kernel(problem: Problem) -> bool:
    """Each kernel is written for one class of problem."""
    links = problem.channels
    if problem.kind != MultiUserProblem.kind:
        return problem.kind in (Problem.kind, WidebandProblem.kind)
    return links.receive_antennas == 1 and links.user_count <= EXHAUSTIVE


def warn_if_broken(reason: str) -> None:
    """Of all obstacles, only a numba that does not work makes tensors a surprise."""
    if reason.startswith(_BROKEN):
        _warn_once(f'{reason}; using the slower tensors, as backend="torch" does')


def solve(
    problem: Problem,
    schedule: Schedule,
    iterations: int,
    has_dual: bool,
    keep_best: bool,
    tolerance: float | None,
) -> Solution:
    """What :meth:`IterativeSolver.solve` returns for ADMM-APG with this schedule."""
    if problem.channels.has_users:
        return import_module(f"{__name__}.launch_users").launch_users(problem, schedule, iterations)
    return _launcher()(problem, schedule, iterations, has_dual, keep_best, tolerance)


def climbed(*arguments: Any) -> Solution:
    return import_module(f"{__name__}.launch_search").climbed(*arguments)


def rounded(*arguments: Any) -> Tensor:
    return import_module(f"{__name__}.launch_search").rounded(*arguments)


def _jacobi(matrices: Tensor) -> tuple[Tensor, Tensor] | None:
    """The eigendecomposition by the kernel's rotations, where they can run and beat LAPACK."""
    if is_transformed() or matrices.shape[:-2].numel() < FEWEST_FOR_JACOBI:
        return None
    is_plain = matrices.is_cpu and has_values(matrices) and not torch.jit.is_tracing()
    is_small = matrices.dtype == torch.complex128 and matrices.shape[-1] <= LARGEST_FOR_JACOBI
    if not (is_plain and is_small and _has_numba()):
        return None
    if is_differentiated(matrices) or not is_allowed(EIGENSOLVER, matrices.dtype) or _numba_fault():
        return None
    from irs_torch.solvers.fused.spectra import jacobi

    return jacobi(matrices)


FASTER_EIGH.append(_jacobi)


@cache
def _launcher() -> Callable[..., Solution]:
    return import_module(f"{__name__}.launch").launch


@cache
def _has_numba() -> bool:
    return find_spec("numba") is not None


@cache
def _numba_fault() -> str | None:
    try:
        if import_module("numba").config.DISABLE_JIT:
            return f"{_BROKEN} NUMBA_DISABLE_JIT turns its compiler off"
        import_module(f"{__name__}.launch")
    except Exception as error:  # A mismatched NumPy or LLVM raises more than ImportError.
        return f"{_BROKEN} fails to load ({type(error).__name__}: {error})"
    return None


@cache
def _warn_once(message: str) -> None:
    warnings.warn(message, stacklevel=1)
