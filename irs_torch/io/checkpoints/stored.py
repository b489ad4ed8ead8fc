"""A stored solver: reading its file, and building it again."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple, cast

import safetensors.torch
import torch
from torch import Tensor

from irs_torch.channels.links import KIND_AXES
from irs_torch.checks import call_with_options, check_choice, check_count
from irs_torch.io.atomic import PathLike
from irs_torch.io.checkpoints.estimators import ESTIMATOR_KEY, RECORD_KEY
from irs_torch.io.checkpoints.names import find_weights
from irs_torch.io.checkpoints.own_solvers import restore_weights
from irs_torch.io.checkpoints.plugins import CLASS_SPEC, class_spec
from irs_torch.io.guards import FileError, SizeBudget, open_guarded
from irs_torch.io.readers.pytorch import load_torch_file
from irs_torch.io.versions import VERSION_KEY, check_version
from irs_torch.solvers.admm_apg import ADMMAPG
from irs_torch.solvers.base import Solver
from irs_torch.solvers.baselines.rgd_net import RGDNet
from irs_torch.solvers.iterative import IterativeSolver
from irs_torch.solvers.trainable import ScheduledSolver

TRAINABLE: dict[str, type[ScheduledSolver]] = {"admm-apg": ADMMAPG, "rgd-net": RGDNet}


class Checkpoint(NamedTuple):
    """A stored solver, and how it was trained.

    Attributes:
        solver: a key of ``TRAINABLE``, or ``module:Class`` for a user's own class.
        arguments: those of the solver's constructor; None if they could not be worked out.
    """

    path: Path
    solver: str
    arguments: dict[str, Any] | None
    weights: dict[str, Tensor]
    training: dict[str, Any]
    validation: dict[str, Any]

    def build(self, solver: type[Solver] | Solver | None = None, **options: Any) -> Solver:
        """Build the stored solver. ``solver`` is the user's class, or an instance to load into."""
        if solver is None and self.solver in TRAINABLE:
            return self._build_scheduled(options)
        name = self._check_class(solver)
        if isinstance(solver, Solver):
            if options:
                raise ValueError(f"{', '.join(options)} cannot change a {name} already built")
        elif solver is None or self.arguments is None:
            raise ValueError(
                f"{self.path} does not record the arguments of its {name}; build one as it was "
                f"built then, and call load_pretrained(path, solver={name}(...))"
            )
        else:
            return self._build_own(name, solver, self.arguments, options)
        return self._filled(solver, name)

    def start(self, solver: Solver, layers: Sequence[int] | None = None) -> None:
        """Load these weights into ``solver``. ``layers`` picks some of them, counted from 1."""
        weights = self.weights
        if layers is not None:
            depth = (self.arguments or {})["iterations"] if self.solver in TRAINABLE else 0
            if not all(1 <= layer <= depth for layer in layers):
                raise ValueError(f"start_layers must be layers of {self.path}, from 1 to {depth}")
            weights = {name: value[[k - 1 for k in layers]] for name, value in weights.items()}
        self._restore(solver, weights, "model")

    def _check_class(self, solver: Any) -> str:
        """Check that ``solver`` is of the class that the file names, and return that name."""
        built_in = TRAINABLE.get(self.solver)
        name = built_in.__name__ if built_in else self.solver.partition(":")[2]
        if solver is None:
            raise FileError(
                f"{self.path} holds the weights of {self.solver}, and a file never runs code; "
                f"call load_pretrained(path, solver={name}), or give its file with --plugin"
            )
        kind = solver if isinstance(solver, type) else type(solver)
        names = [class_spec(base).partition(":")[2] for base in kind.__mro__]
        if not issubclass(kind, Solver) or name not in names:
            raise ValueError(f"{self.path} needs the Solver class {name}, got {kind.__name__}")
        return name

    def _build_own(
        self, name: str, kind: type[Solver], arguments: dict[str, Any], options: dict[str, Any]
    ) -> Solver:
        """If the weights do not fit fewer ``iterations``, build every layer and run the first."""
        solver = call_with_options(name, kind, arguments | options)
        try:
            return self._filled(solver, name)
        except FileError:
            if "iterations" not in options or not isinstance(solver, IterativeSolver):
                raise
        asked, others = solver.iterations, {k: v for k, v in options.items() if k != "iterations"}
        whole = cast(IterativeSolver[Any], self._build_own(name, kind, arguments, others))
        if asked > whole.iterations:
            raise ValueError(
                f"{self.path} was trained with iterations={whole.iterations}, and has no weights "
                f"for {asked}; ask for no more, or train a deeper {name}"
            )
        whole.iterations = asked
        return whole

    def _filled(self, solver: Solver, name: str) -> Solver:
        self._restore(solver, self.weights, name)
        return solver.eval()

    def _restore(self, solver: Solver, weights: dict[str, Any], name: str) -> None:
        try:
            restore_weights(solver, weights)
        except ValueError as error:
            raise FileError(f"{self.path} does not fit this {name}: {error}") from None

    def _build_scheduled(self, options: dict[str, Any]) -> ScheduledSolver:
        """More ``iterations`` than are stored repeat the last layer."""
        arguments = self.arguments or {}
        stored = arguments["iterations"]
        layers = check_count("iterations", options.get("iterations", stored), minimum=0)
        solver = call_with_options(self.path.name, TRAINABLE[self.solver], arguments | options)
        if _layer_shapes(self.weights) != _layer_shapes(solver.state_dict()):
            raise FileError(f"{self.path} does not hold the schedules of {self.solver}")
        index = torch.arange(layers).clamp_max(stored - 1)
        solver.load_state_dict({name: value[index] for name, value in self.weights.items()})
        if not all(value.isfinite().all() for value in solver.schedule().values()):
            raise FileError(f"{self.path} holds NaN or infinity in its schedules")
        return solver


def read_checkpoint(name_or_path: PathLike, *, kind: str | None = None) -> Checkpoint:
    """What :func:`load_pretrained` would load.

    Args:
        kind: the kind of channels, as in ``Channels.kind``. It decides which layers ``"unfolded"``
            stands for; by default those for one user.
    """
    if kind is not None:
        check_choice("kind of channels", kind, KIND_AXES)
    path = find_weights(name_or_path, kind)
    with open_guarded(path) as file:
        start = file.read(9)
        if start.startswith(b"PK"):
            contents = load_torch_file(path)
            record = contents.get(RECORD_KEY) if isinstance(contents, dict) else None
            state = contents["state_dict"] if record else {}
            weights = {name.removeprefix("solver."): value for name, value in state.items()}
        elif start.endswith(b"{"):
            SizeBudget(path, max_gib=1).charge(path.stat().st_size)
            with safetensors.safe_open(path, "pt") as export:
                record = json.loads((export.metadata() or {}).get(RECORD_KEY, "null"))
                weights = {name: export.get_tensor(name) for name in list(export.keys())}
        else:
            record = None
        if not record:
            raise FileError(f"{path} is not an irs-torch export or training checkpoint")
        if ESTIMATOR_KEY in record:
            raise FileError(
                f"{path} holds an estimator, not a solver; give it to solve as --estimator, "
                "or to a sweep's method as `estimator`"
            )
        try:
            check_version(path, record[VERSION_KEY])
            if not CLASS_SPEC.fullmatch(str(record["solver"])):
                check_choice(f"solver in {path}:", record["solver"], TRAINABLE)
        except ValueError as error:
            raise FileError(str(error)) from None
        arguments = None if record["arguments"] is None else dict(record["arguments"])
        if record["solver"] in TRAINABLE:
            weights = layers_in_use(weights, record["arguments"]["iterations"])
        elif not all(isinstance(value, Tensor) for value in weights.values()):
            raise ValueError("its weights are not all tensors")
        return Checkpoint(
            path, record["solver"], arguments, weights,
            dict(record["training"]), dict(record["validation"]),
        )  # fmt: skip


def _layer_shapes(schedules: dict[str, Tensor]) -> dict[str, torch.Size]:
    return {name: value.shape[1:] for name, value in schedules.items()}


def layers_in_use(schedules: dict[str, Tensor], layers: int) -> dict[str, Tensor]:
    """A solver whose ``iterations`` were lowered still holds the schedules of its later layers."""
    if layers < 1 or any(not value.ndim or len(value) < layers for value in schedules.values()):
        raise ValueError(f"the schedules need one value per layer, and there are {layers} layers")
    return {name: value[:layers] for name, value in schedules.items()}
