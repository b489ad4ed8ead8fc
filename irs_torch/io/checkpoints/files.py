"""Trained solvers: safetensors exports, Lightning checkpoints and the shipped weights."""

import json
from typing import Any, cast

import safetensors.torch

from irs_torch.checks import check_choice
from irs_torch.io.atomic import PathLike, atomic_write
from irs_torch.io.checkpoints.estimators import RECORD_KEY as RECORD_KEY
from irs_torch.io.checkpoints.estimators import estimator_record, load_estimator, save_estimator
from irs_torch.io.checkpoints.hardware import (
    Hardware,
    WarnWithoutSurface,
    contents_of,
    with_surface,
)
from irs_torch.io.checkpoints.names import (
    EARLIER_CHECKPOINTS,
    EARLIER_FOR_USERS,
    TRAINED,
    UNFOLDED_FOR_OBJECTIVES,
    find_weights,
    resolve,
)
from irs_torch.io.checkpoints.names import EXPORT as EXPORT
from irs_torch.io.checkpoints.names import shipped_checkpoints as shipped_checkpoints
from irs_torch.io.checkpoints.own_solvers import constructor_arguments, plain_weights
from irs_torch.io.checkpoints.plugins import class_spec
from irs_torch.io.checkpoints.state_dicts import MatchSavedLayers
from irs_torch.io.checkpoints.stored import TRAINABLE, Checkpoint, layers_in_use, read_checkpoint
from irs_torch.io.configs.values import naming
from irs_torch.io.versions import VERSION_KEY, version_for
from irs_torch.pilots.estimators import Estimator
from irs_torch.solvers.admm_apg import ADMMAPG
from irs_torch.solvers.base import Solver
from irs_torch.solvers.few_bit import FewBit, with_bits
from irs_torch.solvers.gradients import GradientMode, SmoothedGradient, choose_gradient
from irs_torch.solvers.trainable import ScheduledSolver
from irs_torch.surfaces.base import Surface

_OPTIONS = ("iterations", "backend", "keep_best", "tolerance", "learn", "bits")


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
    """Add the layers for users and objectives, and let it load what earlier releases saved."""
    checkpoints = TRAINED["unfolded"], EARLIER_CHECKPOINTS["unfolded"]
    solver.register_load_state_dict_pre_hook(MatchSavedLayers(checkpoints, options.get("learn")))
    shared = {name: value for name, value in options.items() if name != "learn"}
    for_users = _load(read_checkpoint("unfolded", kind="multi-user"), None, shared)
    for_users.register_load_state_dict_pre_hook(MatchSavedLayers([EARLIER_FOR_USERS], None))
    solver.stand_ins["multi-user"] = cast(ADMMAPG, for_users.requires_grad_(False))
    aimed = _load(read_checkpoint(UNFOLDED_FOR_OBJECTIVES), None, shared).requires_grad_(False)
    solver.stand_ins |= dict.fromkeys(aimed.channel_kinds or (), cast(ADMMAPG, aimed))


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
        weights = layers_in_use(weights, record["arguments"]["iterations"])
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
        VERSION_KEY: max(
            format_version(name, arguments or {}), version_for(*contents_of(training))
        ),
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
    aimed = ["objective"] * (arguments.get("rule") == "objective")
    return version_for(*aimed, *(newer[name] for name in arguments if name in newer))
