"""How much a layer on tensors asks of the device. On a GPU, each operation is a launch."""

from collections.abc import Callable
from typing import Any

import torch
from torch.utils._python_dispatch import TorchDispatchMode

from irs_torch.experiments.bench.report import Report, Row
from irs_torch.experiments.bench.setup import Setup
from irs_torch.io.configs.scenarios import load_scenario
from irs_torch.registry import make_solver
from irs_torch.surfaces.base import IDEAL, Surface
from irs_torch.surfaces.connected import ConnectedSurface
from irs_torch.surfaces.coupled import CoupledSurface

# These read a result back, and so wait for all the work that is queued before them.
_WAITS = (
    "_local_scalar_dense",
    "_linalg_check_errors",
    "_linalg_eigh",
    "cholesky_solve",
    "nonzero",
)
# A matrix product ends in this view, which PyTorch does not mark as one.
_UNMARKED_VIEW = "_unsafe_view"
_ELEMENTS = 100  # in both scenarios


def _coupled() -> Surface:
    """Neighbours in a line, coupled so mildly that a layer takes one step."""
    ahead = torch.full((_ELEMENTS - 1,), 0.25).diag(1)
    return CoupledSurface(ahead + ahead.T, "uncoupled")


_CASES: dict[str, tuple[str, dict[str, Any], Callable[[], Surface]]] = {
    "one user": ("paper", {}, lambda: IDEAL),
    "4 users × 1": ("multi-user", {}, lambda: IDEAL),
    "4 users × 2": ("multi-user", {"receive_antennas": 2}, lambda: IDEAL),
    "one user, connected in fours": ("paper", {}, lambda: ConnectedSurface(4)),
    "4 users × 1, connected in fours": ("multi-user", {}, lambda: ConnectedSurface(4)),
    "one user, coupled": ("paper", {}, _coupled),
    "4 users × 1, coupled": ("multi-user", {}, _coupled),
}


class _Counts(TorchDispatchMode):
    """Views are left out, since they run nothing on the device."""

    operations = waits = 0

    def __torch_dispatch__(
        self, function: Any, types: Any, args: Any = (), kwargs: Any = None
    ) -> Any:
        name = function.overloadpacket.__name__
        self.operations += not (function.is_view or name == _UNMARKED_VIEW)
        self.waits += name in _WAITS
        return function(*args, **(kwargs or {}))


@torch.no_grad()
def operations(setup: Setup) -> Report:
    """On another surface than the ideal one, a layer is counted in every run that a solve makes."""
    rows: list[Row] = []
    for label, (name, changes, make_surface) in _CASES.items():
        scenario, surface = load_scenario(name, **changes), make_surface()
        solvers = [make_solver("unfolded", iterations=k, backend="torch") for k in (7, 8)]
        counts = []
        for solver in (*solvers, make_solver("no-irs")):
            channels, solver = setup.channels(4, scenario), solver.to(setup.device)
            with _Counts() as counted:
                solver(channels, scenario.power, surface=surface)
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
