"""The values of a config that depend on its channels: the start and the gradient mode."""

from dataclasses import replace
from typing import Any

from irs_torch.channels.links import KIND_AXES
from irs_torch.experiments.options import KEYWORDS, Keys
from irs_torch.io.checkpoints.files import TRAINABLE, read_checkpoint
from irs_torch.io.checkpoints.names import find_weights
from irs_torch.solvers.search import search_constants
from irs_torch.surfaces.base import DiscreteSurface, Surface
from irs_torch.training.config import TrainingConfig
from irs_torch.training.data import ChannelDataModule

_SEARCHED_MODEL: dict[str, Any] = {"iterations": 10, "learn": ["tau", "rho"]}
# These say how a solver is run, and not what its layers are.
_NOT_INHERITED = ("keep_best", "tolerance")


def resolved(config: TrainingConfig, data: ChannelDataModule, surface: Surface) -> TrainingConfig:
    """Replace ``unfolded``, ``search`` and ``auto``, so that the config always means one run."""
    channels, aims = data.validation[0].channels, config.build_aims()
    keywords = Keys(**{name: getattr(config, name) for name in KEYWORDS}).recorded_keywords
    config = replace(config, objective=_in_full(config), **keywords)
    if len(data.validation) < len(aims):
        raise ValueError(
            f"the {len(aims)} objectives need a validation batch each, and the batches number "
            f"{len(data.validation)}; validate on more channels, or lower data.batch_size"
        )
    if config.start_from == "search":
        config = replace(config, start_from=None, model=_searched(config, data, surface))
    config = with_start(config, aims[0].kind(channels))
    if config.gradient == "auto" or (config.gradient is None and config.bits is not None):
        return replace(config, gradient=suited_gradient(config, channels.kind, surface))
    return config


def with_start(config: TrainingConfig, kind: str) -> TrainingConfig:
    """Name the checkpoint to start from, and take from it the arguments that ``model`` lacks."""
    if (name := config.start_from) in (None, "search") or config.solver not in TRAINABLE:
        return config
    stored = read_checkpoint(find_weights(str(name), kind))
    name = stored.path.stem if name == "unfolded" else name
    open_keys = {k: v for k, v in (stored.arguments or {}).items() if v and k not in _NOT_INHERITED}
    if stored.solver != config.solver:
        open_keys = {}
    elif "scale_free" in config.model and name == config.start_from:  # it states its kind of layer
        open_keys = {key: open_keys[key] for key in ("iterations", "learn") if key in open_keys}
    if config.start_layers and "iterations" in open_keys:
        open_keys["iterations"] = len(config.start_layers)
    return replace(config, start_from=name, model=open_keys | config.model)


def suited_gradient(config: TrainingConfig, kind: str, surface: Surface) -> str:
    """Smoothed where the rate jumps: at a guard, at a choice of users and at a rounding."""
    is_linear = surface.has_usual_channel or surface.is_linear  # or else every layer is guarded
    is_guarded = config.model.get("guarded") or not is_linear
    has_jumps = rounds_designs(config, surface) or is_guarded or "U" in KIND_AXES[kind]
    return "smoothed" if has_jumps and config.data.estimation_nmse_db is None else "unrolled"


def rounds_designs(config: TrainingConfig, surface: Surface) -> bool:
    return config.bits is not None or isinstance(surface, DiscreteSurface)


def _in_full(config: TrainingConfig) -> Any:
    """The objective with a file's keys in place of its name, so that a change is noticed."""
    records = (keys.record for keys in config.objective_keys)
    specs = [record if len(record) > 1 else record["name"] for record in records]
    return specs[0] if len(specs) == 1 else specs or None


def _searched(config: TrainingConfig, data: ChannelDataModule, surface: Surface) -> dict[str, Any]:
    """The model with the best constants for the first training batch."""
    batch, model = data.training_batch(0), _SEARCHED_MODEL | config.model
    if config.solver != "admm-apg" or model.get("scale_free") or model.get("rule"):
        raise ValueError("the search finds τ and ρ for the paper's own iterations alone")
    if config.objective is not None:
        raise ValueError("the search for τ and ρ is for the sum rate; leave out the objective")
    if data.origin.is_mixed or batch.channels.has_users:
        raise ValueError(
            "the search for τ and ρ needs one user, and one scenario or file; for anything else, "
            "leave out the config and tune the shipped layers"
        )
    found = search_constants(
        batch.estimate or batch.channels, batch.power, streams=batch.streams,
        iterations=model["iterations"], surface=surface,
    )  # fmt: skip
    return model | {"tau": found.tau, "rho": found.rho}
