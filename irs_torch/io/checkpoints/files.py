"""Trained solvers: safetensors exports, Lightning checkpoints and the shipped weights."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple, cast

import safetensors.torch
import torch
from torch import Tensor

from irs_torch.checks import call_with_options, check_choice, check_count
from irs_torch.io.atomic import PathLike, atomic_write
from irs_torch.io.checkpoints.estimators import (
    ESTIMATOR_KEY,
    estimator_record,
    load_estimator,
    save_estimator,
)
from irs_torch.io.checkpoints.estimators import RECORD_KEY as RECORD_KEY
from irs_torch.io.checkpoints.hardware import Hardware, WarnWithoutSurface, with_surface
from irs_torch.io.checkpoints.names import (
    EARLIER_CHECKPOINTS,
    EARLIER_FOR_USERS,
    TRAINED,
    find_weights,
    resolve,
)
from irs_torch.io.checkpoints.names import EXPORT as EXPORT
from irs_torch.io.checkpoints.names import shipped_checkpoints as shipped_checkpoints
from irs_torch.io.checkpoints.own_solvers import (
    constructor_arguments,
    plain_weights,
    restore_weights,
)
from irs_torch.io.checkpoints.plugins import CLASS_SPEC, class_spec
from irs_torch.io.configs.values import naming
from irs_torch.io.guards import FileError, SizeBudget, open_guarded
from irs_torch.io.readers.pytorch import load_torch_file
from irs_torch.io.versions import VERSION_KEY, check_version, version_for
from irs_torch.pilots.estimators import Estimator
from irs_torch.problems.narrowband import KINDS
from irs_torch.solvers.admm_apg import ADMMAPG
from irs_torch.solvers.base import Solver
from irs_torch.solvers.baselines.rgd_net import RGDNet
from irs_torch.solvers.few_bit import FewBit, with_bits
from irs_torch.solvers.gradients import GradientMode, SmoothedGradient, choose_gradient
from irs_torch.solvers.iterative import IterativeSolver
from irs_torch.solvers.trainable import ScheduledSolver
from irs_torch.surfaces.base import Surface

TRAINABLE: dict[str, type[ScheduledSolver]] = {"admm-apg": ADMMAPG, "rgd-net": RGDNet}
_OPTIONS = ("iterations", "backend", "keep_best", "tolerance", "learn", "bits")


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


def load_pretrained(
    name_or_path: PathLike,
    *,
    solver: type[Solver] | Solver | None = None,
    bits: int | None = None,
    gradient: str | GradientMode | None = None,
    **options: Any,
) -> Any:
    """Load a trained solver, or a saved estimator. No file runs code.

    Give the name of a shipped checkpoint, a run's folder, a ``.safetensors`` file or a ``.ckpt``.

    The weights stay trainable, so call the solver under ``torch.no_grad()`` for speed. With
    ``backend="fused"``, which cannot be unrolled, they are frozen unless the gradient is smoothed.

    A solver does not apply the surface or the bits that it was trained for, and warns if it is
    called without them. `load_trained_surface` gives that surface.

    Args:
        solver: for a file of your own solver, its class, or an instance to load the weights into.
            It comes back in ``eval`` mode.
        bits: design for a few-bit surface.
        gradient: how to differentiate. The ``"implicit"`` mode does not reach the weights, so it
            freezes them, unless ``learn`` is given.
        options: ``iterations``, ``backend``, ``keep_best``, ``tolerance`` or ``learn``; for your
            own class, any of its arguments.
    """
    if estimator_record(path := find_weights(name_or_path)):
        if options or (solver, bits, gradient) != (None, None, None):
            raise ValueError(f"{path} holds an estimator, which takes none of a solver's options")
        return load_estimator(path)
    stored = read_checkpoint(name_or_path)
    loaded = _load(stored, solver, options)
    if isinstance(name_or_path, str) and resolve(name_or_path) == "unfolded":
        _complete_unfolded(cast(ADMMAPG, loaded), options)
    choose_gradient(loaded, gradient, learns="learn" in options)
    if options.get("backend") == "fused" and not isinstance(loaded.gradient, SmoothedGradient):
        loaded.requires_grad_(False)
    loaded = with_bits(loaded, bits)
    WarnWithoutSurface.attach(loaded, Hardware.of(stored.training).warning(bits))
    return loaded


def load_trained_surface(name_or_path: PathLike) -> Surface:
    """The surface that a stored solver was trained for, to give to its calls as ``surface=``.

    It is the ideal surface if the file records no other. The levels of an active surface from a
    training run are relative to the receiver's noise, so they suit a call in any unit.

    Args:
        name_or_path: what you give to `load_pretrained`.
    """
    stored = read_checkpoint(name_or_path)
    with naming(stored.path):
        return Hardware.of(stored.training).surface()


def _load(
    stored: Checkpoint, solver: type[Solver] | Solver | None, options: dict[str, Any]
) -> Solver:
    if solver is None and stored.solver in TRAINABLE:
        for name in options:
            check_choice("option", name, _OPTIONS)
    return stored.build(solver, **options)


def _complete_unfolded(solver: ADMMAPG, options: dict[str, Any]) -> None:
    """Add the layers for several users, and let it load what earlier releases saved of it."""
    from irs_torch.io.checkpoints.state_dicts import MatchSavedLayers  # which imports this module

    checkpoints = TRAINED["unfolded"], EARLIER_CHECKPOINTS["unfolded"]
    solver.register_load_state_dict_pre_hook(MatchSavedLayers(checkpoints, options.get("learn")))
    shared = {name: value for name, value in options.items() if name != "learn"}
    for_users = _load(read_checkpoint("unfolded", kind="multi-user"), None, shared)
    for_users.register_load_state_dict_pre_hook(MatchSavedLayers([EARLIER_FOR_USERS], None))
    solver.stand_ins["multi-user"] = cast(ADMMAPG, for_users.requires_grad_(False))


def save_pretrained(
    path: PathLike,
    solver: Solver | Estimator,
    *,
    arguments: dict[str, Any] | None = None,
    training: dict[str, Any] | None = None,
    validation: dict[str, Any] | None = None,
    surface: Surface | None = None,
    overwrite: bool = False,
) -> None:
    """Save a solver or an estimator as a safetensors file, which `load_pretrained` reads.

    Args:
        arguments: for your own class, those of its constructor, as plain values. By default they
            come from attributes of the same names. If that fails, loading needs an instance.
        training: plain values that say how the solver was trained, kept for the record.
        validation: plain values that say what it scored, kept for the record.
        surface: the surface that the solver was trained for, which `load_trained_surface` gives.
    """
    if isinstance(solver, Estimator):
        if arguments or training or validation or surface:
            raise ValueError(
                "an estimator is saved without arguments, training, validation or surface"
            )
        save_estimator(path, solver, overwrite=overwrite)
        return
    record = describe(solver, with_surface(training or {}, surface), validation or {}, arguments)
    weights = plain_weights(solver)
    if record["solver"] in TRAINABLE:
        weights = _layers_in_use(weights, record["arguments"]["iterations"])
    try:
        text = json.dumps(record)
    except TypeError as error:
        raise ValueError(f"only plain values are saved beside the weights: {error}") from None
    with atomic_write(path, overwrite=overwrite) as temporary:
        temporary.write_bytes(safetensors.torch.save(weights, {RECORD_KEY: text}))


def describe(
    solver: Solver,
    training: dict[str, Any],
    validation: dict[str, Any],
    arguments: dict[str, Any] | None = None,
) -> dict[str, Any]:
    """The plain values stored beside the weights, in exports and in Lightning checkpoints."""
    if not isinstance(solver, Solver) or isinstance(solver, FewBit) or not solver.state_dict():
        raise ValueError(
            f"only a Solver with weights of its own can be saved, got {type(solver).__name__}"
        )
    kinds = {kind: name for name, kind in TRAINABLE.items()}
    if isinstance(solver, ScheduledSolver) and type(solver) in kinds:
        name, arguments = kinds[type(solver)], solver.arguments()
        if not isinstance(arguments.get("rule", ""), str):
            raise ValueError(
                "a file cannot name a rule of your own; save the state_dict, or subclass ADMMAPG "
                "and give the rule in its __init__"
            )
    else:
        name = class_spec(type(solver))
        arguments = constructor_arguments(solver) if arguments is None else arguments
    return {
        VERSION_KEY: format_version(name, arguments or {}),
        "solver": name,
        "arguments": arguments,
        "training": training,
        "validation": validation,
    }


def format_version(solver: str, arguments: dict[str, Any]) -> int:
    """The format version of a checkpoint or a training config that names this solver."""
    if solver not in TRAINABLE:
        return version_for("own solver")
    newer = {"adaptive": "adaptive solver", "guarded": "adaptive solver", "rule": "step rule"}
    return version_for(*(newer[name] for name in arguments if name in newer))


def read_checkpoint(name_or_path: PathLike, *, kind: str | None = None) -> Checkpoint:
    """What :func:`load_pretrained` would load.

    Args:
        kind: the kind of channels, as in ``Channels.kind``. It decides which layers ``"unfolded"``
            stands for; by default those for one user.
    """
    if kind is not None:
        check_choice("kind of channels", kind, KINDS)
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
            weights = _layers_in_use(weights, record["arguments"]["iterations"])
        elif not all(isinstance(value, Tensor) for value in weights.values()):
            raise ValueError("its weights are not all tensors")
        return Checkpoint(
            path, record["solver"], arguments, weights,
            dict(record["training"]), dict(record["validation"]),
        )  # fmt: skip


def _layer_shapes(schedules: dict[str, Tensor]) -> dict[str, torch.Size]:
    return {name: value.shape[1:] for name, value in schedules.items()}


def _layers_in_use(schedules: dict[str, Tensor], layers: int) -> dict[str, Tensor]:
    """A solver whose ``iterations`` were lowered still holds the schedules of its later layers."""
    if layers < 1 or any(not value.ndim or len(value) < layers for value in schedules.values()):
        raise ValueError(f"the schedules need one value per layer, and there are {layers} layers")
    return {name: value[:layers] for name, value in schedules.items()}
