"""How much a layer on tensors asks of the device. On a GPU, each operation is a launch."""

from typing import Any

import torch
from torch.utils._python_dispatch import TorchDispatchMode

from irs_torch.experiments.bench.report import Report, Row
from irs_torch.experiments.bench.setup import Setup
from irs_torch.io.configs.scenarios import load_scenario
from irs_torch.registry import make_solver

# These read a result back, and so wait for all the work that is queued before them.
_WAITS = (
    "_local_scalar_dense",
    "_linalg_check_errors",
    "_linalg_eigh",
    "cholesky_solve",
    "nonzero",
)
_CASES: dict[str, tuple[str, dict[str, Any]]] = {
    "one user": ("paper", {}),
    "4 users × 1": ("multi-user", {}),
    "4 users × 2": ("multi-user", {"receive_antennas": 2}),
}


class _Counts(TorchDispatchMode):
    """Views are left out, since they run nothing on the device."""

    operations = waits = 0

    def __torch_dispatch__(
        self, function: Any, types: Any, args: Any = (), kwargs: Any = None
    ) -> Any:
        self.operations += not function.is_view
        self.waits += function.overloadpacket.__name__ in _WAITS
        return function(*args, **(kwargs or {}))


@torch.no_grad()
def operations(setup: Setup) -> Report:
    rows: list[Row] = []
    for label, (name, changes) in _CASES.items():
        scenario = load_scenario(name, **changes)
        solvers = [make_solver("unfolded", iterations=k, backend="torch") for k in (7, 8)]
        counts = []
        for solver in (*solvers, make_solver("no-irs")):
            channels, solver = setup.channels(4, scenario), solver.to(setup.device)
            with _Counts() as counted:
                solver(channels, scenario.power)
            counts.append(counted)
        fewer, more, without = counts
        rows.append(
            {
                "link": label,
                "operations in a layer": more.operations - fewer.operations,
                "waits in a layer": more.waits - fewer.waits,
                "operations in no-irs": without.operations,
            }
        )
    return Report("Operations and waits: unfolded on tensors", rows, [])
