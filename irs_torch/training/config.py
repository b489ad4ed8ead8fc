"""What a training config holds."""

import inspect
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import torch
from lightning import Trainer

from irs_torch.channels.scenario import Scenario
from irs_torch.checks import call_with_options, check_choice, check_count, check_number
from irs_torch.experiments.options import Keys, with_keywords
from irs_torch.experiments.setting import Setting
from irs_torch.io.checkpoints.files import TRAINABLE, read_checkpoint
from irs_torch.io.checkpoints.plugins import Plugin, find_class
from irs_torch.io.configs.active_levels import LinkLevels
from irs_torch.io.configs.objectives import ObjectiveKeys
from irs_torch.io.configs.scenarios import load_scenario
from irs_torch.io.versions import as_record, newer_field
from irs_torch.numerics.randomness import seeded
from irs_torch.numerics.units import from_db
from irs_torch.problems.objectives import Objective
from irs_torch.solvers.base import Solver
from irs_torch.solvers.gradients import GradientMode, SmoothedGradient
from irs_torch.solvers.trainable import ScheduledSolver
from irs_torch.surfaces.base import Surface
from irs_torch.training.aims import Aim, as_aims
from irs_torch.training.data import ChannelDataModule
from irs_torch.training.origins import origin_of
from irs_torch.training.sources import ChannelFile, ScenarioMix

# These take objects, or would undo the run folder's layout.
_RESERVED = ("logger", "callbacks", "plugins", "default_root_dir", "enable_checkpointing")
_TRAINER_DEFAULTS = {
    "max_steps": 1000,
    "gradient_clip_val": 1.0,
    "accelerator": "cpu",
    "devices": 1,
    "log_every_n_steps": 10,
    "num_sanity_val_steps": 0,
    "enable_model_summary": False,
}


SOURCES = ("file", "mix", "scenario")
"""The keys of ``data`` that name channels. The first that has a value counts."""


def at_depth(per_layer: list[Any], depth: int) -> list[Any]:
    """The first ``depth`` values, with the last repeated if there are too few."""
    return (per_layer + per_layer[-1:] * depth)[:depth]


def with_one_source(record: dict[str, Any]) -> dict[str, Any]:
    """A config's plain values, with the sources that do not count left empty."""
    data = record.get("data") or {}
    return record | {"data": data | dict.fromkeys([key for key in SOURCES if data.get(key)][1:])}


@dataclass
class DataConfig:
    """The channels to train on. Give one of ``scenario``, ``mix`` and ``file``.

    Args:
        scenario: a shipped name or a scenario file.
        mix: a mix of sizes, Rician factors, gains and SNRs.
        file: a file of channels.
        batch_size: the number of channels in each step of each process.
        steps_per_epoch: the number of steps between validations and checkpoints.
        validation_samples: the size of the fixed validation set.
        streams: Ms, the number of streams of each user; by default min(Mt, Mr).
        estimation_nmse_db: design on estimates with this error in dB, as --nmse-db does.
        weights: the weights of the users' rates, in place of a scenario's or a mix's own.
        snr_db: P/σ² in dB, in place of a scenario's own.
        noise_dbm: the noise in dBm, which puts an objective's powers in watts. --noise-dbm sets it.
        draws: train for one θ that serves this many draws of a scenario's fading.
    """

    scenario: str | None = "paper"
    mix: ScenarioMix | None = None
    file: ChannelFile | None = None
    batch_size: int = 32
    steps_per_epoch: int = 100
    validation_samples: int = 512
    streams: int | None = None
    estimation_nmse_db: float | None = None
    weights: list[float] | None = newer_field(None)
    snr_db: float | None = newer_field(None, "newer training key")
    noise_dbm: float | None = newer_field(None, "objective")
    draws: int | None = newer_field(None, "draws")

    def source(self) -> Scenario | ScenarioMix | ChannelFile:
        if given := self.file or self.mix:
            return given
        if not self.scenario:
            raise ValueError("`scenario` has no value; name one, such as paper, or remove the line")
        return load_scenario(self.scenario)


@dataclass
@with_keywords
class TrainingConfig:
    """The keys of a training config.

    Args:
        solver: admm-apg, the paper's iteration as layers; rgd-net, an unfolded baseline; or
            module:Class from a --plugin.
        model: the solver's constructor arguments, as in --model.iterations 5.
        data: The channels to train on, and their batches.
        learning_rate: the learning rate of the optimiser, Adam, at its peak.
        layer_decay: the loss weighs layer k of K by layer_decay^(K-k); 0 is the last layer alone.
        recompute: save memory by working each layer out again in the backward pass.
        sample_clip: limit each channel's gradient, at each layer, to this many times the median.
        surface: ideal, which is the default; lossy; a table of states; or a YAML file whose model
            is lossy, connected, star, coupled, active, dispersive or varactor. A config may also
            hold that file's keys.
        start_from: a checkpoint whose weights training begins with. Write unfolded for the shipped
            one that suits the channels, or search to begin with the best constant step and
            penalty, τ and ρ.
        start_layers: which layers of that checkpoint to begin with, counted from 1. By default
            they are its first layers, with the last repeated if there are too few.
        bits: train for a surface with this many bits per element.
        gradient: unrolled, smoothed, or auto for the one that suits the solver; by default the
            solver's own, or auto if there are bits.
        sigma: the size of the smoothed gradient's perturbations.
        pairs: how many pairs of perturbed runs the smoothed gradient makes on each channel.
        correlation: how alike the smoothed gradient's perturbations of neighbouring layers are.
        objective: what to train for, in place of the sum rate: min-rate, proportional-fair,
            module:function from a --plugin, or keys such as '{name: least-power, rates: 2}'.
            Given a list, each batch takes the next in turn.
        seed: the seed of the channels, the initial weights and any dropout.
        trainer: options of Lightning's Trainer, as in --trainer.max_steps 200.
    """

    solver: str = "admm-apg"
    model: dict[str, Any] = field(default_factory=dict)
    data: DataConfig = field(default_factory=DataConfig)
    learning_rate: float = 0.03
    layer_decay: float = 0.0
    recompute: bool = False
    seed: int = 0
    trainer: dict[str, Any] = field(default_factory=dict)
    sample_clip: float | None = newer_field(None)
    start_from: str | None = newer_field(None)
    start_layers: list[int] | None = newer_field(None)
    surface: str | dict[str, Any] | None = newer_field(None)
    bits: int | None = newer_field(None, "newer training key")
    gradient: str | None = newer_field(None, "newer training key")
    sigma: float | None = newer_field(None, "newer training key")
    pairs: int | None = newer_field(None, "newer training key")
    correlation: float | None = newer_field(None, "newer training key")
    objective: str | dict[str, Any] | list[Any] | None = newer_field(
        None, "objective", kw_only=True
    )

    @property
    def objective_keys(self) -> list[ObjectiveKeys]:
        """One for each entry of a list; none if only the sum rate is asked for."""
        if self.objective == []:
            raise ValueError("objective is an empty list; name at least one, or leave it out")
        specs = self.objective if isinstance(self.objective, list) else [self.objective]
        keys = [ObjectiveKeys.read(spec) for spec in specs]
        return [] if all(each.is_sum_rate for each in keys) else keys

    def build_aims(self) -> list[Aim]:
        """The objectives, in the unit of power that `compare` would give them for this link."""
        noise, noise_dbm = 1.0, getattr(self.data.source(), "noise_dbm", None)
        if self.data.noise_dbm is not None:
            if not self.objective_keys:
                raise ValueError(
                    "data takes noise_dbm only beside an objective; for the level, set snr_db to "
                    "the power in dBm less the noise in dBm"
                )
            noise_dbm = check_number("data.noise_dbm", self.data.noise_dbm)
            noise = from_db(noise_dbm - 30, "data.noise_dbm")
        built: dict[str, Objective | None] = {}  # so that one that is named twice is one
        for keys in self.objective_keys:
            built[str(keys)] = keys.build(LinkLevels(None, noise, noise_dbm))
        return as_aims([built[str(keys)] for keys in self.objective_keys] or None, noise, noise_dbm)

    @property
    def on_tensors(self) -> dict[str, str]:
        """Options that keep an unrolled run off the fused kernel, so that nothing is compiled."""
        is_unrolled = self.solver == "admm-apg" and self.gradient != "smoothed"
        return {"backend": "torch"} if is_unrolled else {}

    def gradient_mode(self) -> str | GradientMode | None:
        if self.gradient is not None:
            check_choice("gradient", self.gradient, ("unrolled", "smoothed", "auto"))
        options: dict[str, Any] = {
            name: getattr(self, name) for name in ("sigma", "pairs", "correlation")
        }
        given = {name: value for name, value in options.items() if value is not None}
        if given and self.gradient is None:
            raise ValueError(f"{' and '.join(given)} can only be given with `gradient: smoothed`")
        return SmoothedGradient(**given) if self.gradient == "smoothed" else self.gradient

    def build_solver(self, plugins: Mapping[str, Plugin] | None = None) -> Solver:
        if not (own := find_class(self.solver, plugins or {})):
            check_choice("solver", self.solver, [*TRAINABLE, "module:Class"])
        kind = own[0] if own else TRAINABLE[self.solver]
        with seeded(check_count("seed", self.seed, minimum=0), "initial weights"):
            solver = call_with_options("model", kind, self.model | self.on_tensors)
        if self.start_from is not None:
            stored, layers = read_checkpoint(self.start_from), self.start_layers
            if (
                layers is None
                and stored.solver in TRAINABLE
                and isinstance(solver, ScheduledSolver)
            ):
                depth = (stored.arguments or {})["iterations"]
                layers = at_depth(list(range(1, depth + 1)), solver.iterations)
            stored.start(solver, layers)
        elif self.start_layers is not None:
            raise ValueError("start_layers needs start_from, the checkpoint that has those layers")
        return solver

    def setting(self) -> Setting:
        data, seed = self.data, check_count("seed", self.seed, minimum=0)
        origin = origin_of(data.source(), seed, data.snr_db, str(data.scenario))
        options = Keys.of_training(vars(self) | {"data": as_record(data), "objective": None})
        mix = data.mix
        if options.limits is not None and mix and (mix.square or len({*mix.transmit_antennas}) > 1):
            raise ValueError("limits need one number of transmit antennas, and the mix has several")
        return Setting.of(options, origin, per_batch=True)

    def build_surface(self) -> Surface:
        return self.setting().surface

    def build_data(self, surface: Surface | None = None) -> ChannelDataModule:
        """A scenario's channels depend on the surface if there are users behind it."""
        data, source = self.data, self.data.source()
        return ChannelDataModule(
            source.for_surface(surface) if isinstance(source, Scenario) else source,
            batch_size=data.batch_size,
            steps_per_epoch=data.steps_per_epoch,
            validation_samples=data.validation_samples,
            streams=data.streams,
            estimation_nmse_db=data.estimation_nmse_db,
            weights=data.weights,
            seed=self.seed,
            snr_db=data.snr_db,
            draws=data.draws,
        )

    def trainer_options(self) -> dict[str, Any]:
        known = [name for name in inspect.signature(Trainer).parameters if name not in _RESERVED]
        for name in self.trainer:
            check_choice("option of trainer", name, known)
        options = _TRAINER_DEFAULTS | self.trainer
        check_count("trainer.max_steps", options["max_steps"], minimum=-1)
        if str(options.get("precision", 32)) not in ("32", "64", "32-true", "64-true"):
            raise ValueError("half precision is not supported; use precision 32-true or 64-true")
        if any(way in str(options.get("strategy")) for way in ("spawn", "fork", "notebook")):
            raise ValueError(
                f"strategy {options['strategy']} leaves the trained state in other processes, "
                "where it cannot be exported; use --trainer.strategy ddp"
            )
        if options["accelerator"] == "gpu" and not torch.cuda.is_available():
            raise ValueError(
                "accelerator gpu needs CUDA, which this machine lacks; Apple's MPS has no float64, "
                "so it cannot serve. Use --trainer.accelerator cpu"
            )
        if options["accelerator"] in ("auto", "mps", "gpu"):  # Lightning would prefer MPS
            options["accelerator"] = "cuda" if torch.cuda.is_available() else "cpu"
        return options
