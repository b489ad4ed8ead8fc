"""What the compiled kernels would save a job. The estimate needs only to be of the right order."""

from collections.abc import Iterable

from irs_torch.channels.links import Channels
from irs_torch.solvers.admm_apg import ADMMAPG
from irs_torch.solvers.base import Solver
from irs_torch.solvers.compiling import Savings
from irs_torch.solvers.fused import FEWEST_FOR_JACOBI, LARGEST_FOR_JACOBI
from irs_torch.solvers.lbfgs import LBFGS
from irs_torch.solvers.plan import Plan, plan

# Seconds of one iteration on tensors and one core: for a call, and then for each channel, each
# entry of its small matrices and each multiplication of its large product.
_CALL, _CHANNEL, _ENTRY, _PRODUCT = 7e-4, 2e-6, 5e-7, 1.8e-9
_SLOWER_FOR_USERS = 4
_EIGENSOLVER_ENTRY = 1.3e-7
_USUAL_ITERATIONS = 100
# In iterations: converging several users' precoder, and rounding a design.
_PRECODING, _ROUNDING = 15, 60
_STILL_RUNNING = 0.7  # the share of its iterations that L-BFGS takes


def savings(solvers: Iterable[Solver], example: Channels, samples: int) -> Savings:
    """The seconds saved if each of the solvers solves ``samples`` channels like the example."""
    return total(_of(plan(solver, example), example, samples) for solver in solvers)


def total(parts: Iterable[Savings]) -> Savings:
    return Savings(*map(sum, zip(*parts, strict=True)))


def _of(work: Plan, example: Channels, samples: int) -> Savings:
    solver, iterations = work.worker, work.iterations
    is_shipped = type(solver).__module__.startswith("irs_torch.")
    if not isinstance(iterations, int):
        iterations = 1 if is_shipped else _USUAL_ITERATIONS
    users, transmit = example.user_count, example.transmit_antennas
    receive = users * example.receive_antennas
    side = min(receive, transmit)
    channel = _CHANNEL + _ENTRY * side**2 + _PRODUCT * receive * transmit * example.elements
    fused = (_CALL + samples * example.band_count * channel) * (
        _SLOWER_FOR_USERS if users > 1 else 1
    )
    # A user's own solver may well call ADMM-APG.
    is_fused = isinstance(solver, ADMMAPG) or not is_shipped
    matrices = samples * example.inner_count
    side = min(example.receive_antennas, transmit)
    is_rotated = matrices >= FEWEST_FOR_JACOBI and 1 < side <= LARGEST_FOR_JACOBI
    starts = 1 + solver.restarts if isinstance(solver, LBFGS) else 0
    precodes = users > 1 and not solver.optimises
    return Savings(
        (is_fused * iterations + precodes * _PRECODING) * fused,
        is_rotated * iterations * matrices * _EIGENSOLVER_ENTRY * side**2,
        starts * iterations * fused * _STILL_RUNNING,
        work.is_rounded * solver.optimises * _ROUNDING * fused,
    )
