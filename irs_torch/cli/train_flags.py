"""A training config from a file or a recipe, with the flags of ``irs-torch train`` laid over it."""

import re
from argparse import Action
from dataclasses import fields
from itertools import takewhile
from pathlib import Path
from typing import Any, NamedTuple, get_type_hints

from jsonargparse import ArgumentError, ArgumentParser, DefaultHelpFormatter, Namespace

from irs_torch.checks import check_choice, check_count
from irs_torch.cli.parser import add_flags, with_default
from irs_torch.cli.result_remarks import CONFIG_REMEDY
from irs_torch.cli.train_inputs import ShortFlags
from irs_torch.experiments.sources import holds_channels
from irs_torch.io.checkpoints.files import TRAINABLE
from irs_torch.io.checkpoints.plugins import load_plugins
from irs_torch.io.configs.files import find_config, read_config, shipped_configs
from irs_torch.io.configs.values import conform, naming, nested_dataclass, unquoted, with_nones
from irs_torch.io.versions import as_record
from irs_torch.training.config import SOURCES, DataConfig, TrainingConfig, at_depth
from irs_torch.training.recipes import recipe_for

_OWN_FLAGS = ("inputs", "out", "plugin", "resume", "json")
_FREE_FORM = ("model", "trainer")
# Their own readers check these, and the parser could take their keys for classes.
_READ_ELSEWHERE = ("surface", "objective", "limits")


class Request(NamedTuple):
    """What to train and where. ``origin`` names the config in its refusals."""

    config: TrainingConfig
    folder: Path
    flags: Namespace
    origin: str | None


def read_flags(argv: list[str]) -> Request:
    try:
        return _request(_parser(), argv)
    except ArgumentError as error:
        message = _one_line(str(error))
        is_length = re.search(r"nrecognized arguments: --(max.)?(steps|epochs)\b", message)
        hint = "; --trainer.max_steps sets the length of a run" if is_length else ""
        raise ValueError(message + hint) from None


def _request(parser: ArgumentParser, argv: list[str]) -> Request:
    inputs = parser.parse_args([*takewhile(lambda word: word[:1] != "-", argv)] or argv).inputs
    files = list(filter(holds_channels, inputs))
    if len(names := [name for name in inputs if name not in files]) > 1:
        raise ValueError(
            f"give one config, and channel files by their suffix; got {', '.join(names)}"
        )
    given = {word[2:].partition("=")[0] for word in argv if word.startswith("--")}
    path = find_config("train", names[0]) if names else None
    is_overridden = files or given - set(_OWN_FLAGS)
    origin = f"{path}{' with its flags' if is_overridden else ''}" if path else None

    def overlaid(stored: dict[str, Any]) -> tuple[TrainingConfig, Namespace, ShortFlags]:
        with naming(path):
            stored = with_nones(TrainingConfig, stored)
            aside = {name: stored.pop(name, None) for name in _READ_ELSEWHERE}
            _check_is_no_scenario(stored)
            _check_plain(stored, _OWN_FLAGS)
            _check_keys(TrainingConfig, stored)
            _check_one_source(stored.get("data") or {})
            typed, free_form = _split(stored)
            from_file = _parsed(parser, typed)
        flags = parser.parse_args(argv, namespace=from_file, defaults=False)
        with naming(origin):
            values = vars(parser.instantiate(flags))
        short = ShortFlags(**_taken(ShortFlags, values))
        values["model"] = _with_model_flags(values, free_form["model"], short.iterations)
        values["trainer"] = free_form["trainer"] | values["trainer"]
        values |= {name: value for name, value in aside.items() if values[name] is None}
        config = TrainingConfig(**{key.name: values[key.name] for key in fields(TrainingConfig)})
        if config.start_layers and "start_layers" not in given:
            config.start_layers = _refitted(config.start_layers, free_form["model"], config.model)
        config.data = short.laid_over(config.data, files, given)
        if short.noise_dbm is not None and config.objective_keys:
            config.data.noise_dbm = short.noise_dbm
        return config, flags, short

    config, flags, short = overlaid(read_config(path) if path else {})
    plugins = load_plugins(flags.plugin or ())  # now, since one may define the surface
    if not path:
        if not (files or short.scenario or any(flag.startswith("data") for flag in given)):
            raise ValueError(
                "name the channels to train on, as in `irs-torch train --scenario paper "
                "--iterations 3`, or give a channel file or a config"
            )
        opened, (config, _, _) = config.data.file, overlaid(recipe_for(config))
        config.data.file = opened  # it has been read once already
    source = files[0] if files else short.scenario
    surface = None if path else config.surface
    parts = [Path(str(name)).stem for name in (path, source, surface) if name] or ["train"]
    parts += [f"{config.bits}bit"] if config.bits and not path else []
    parts += [f"{config.data.draws}draws"] if config.data.draws and not path else []
    parts += ["limits"] if "limits" in given else []
    if len(aims := config.objective_keys) == 1 and (not path or "objective" in given):
        parts.append(aims[0].record["name"].rpartition(":")[2])
    name = "-".join([*parts, f"k{short.iterations}"] if short.iterations else parts)
    flags.plugin = plugins
    return Request(config, Path(flags.out or Path("runs", name)).expanduser(), flags, origin)


def _taken(kind: Any, values: dict[str, Any]) -> dict[str, Any]:
    return {key.name: values[key.name] for key in fields(kind) if values.get(key.name) is not None}


def _with_model_flags(
    values: dict[str, Any], stored: dict[str, Any], iterations: int | None
) -> dict[str, Any]:
    """The config's ``model`` under the flags. Its schedules are resized to ``--iterations``."""
    flags = values["model"] | ({} if iterations is None else {"iterations": iterations})
    if values["solver"] in TRAINABLE:
        stored = {key: _refitted(value, stored, flags) for key, value in stored.items()}
    return stored | flags


def _refitted(value: Any, stored: dict[str, Any], flags: dict[str, Any]) -> Any:
    """Cut or extend a list with one number for each layer to the depth that the flags give."""
    is_per_layer = isinstance(value, list) and len(value) == stored.get("iterations")
    if is_per_layer and "iterations" in flags and not any(isinstance(v, str) for v in value):
        return at_depth(value, check_count("iterations", flags["iterations"], minimum=0))
    return value


def _check_is_no_scenario(stored: dict[str, Any]) -> None:
    if (
        stored.keys() & {"transmit_antennas", "receive_antennas", "elements"}
        and "data" not in stored
    ):
        raise ValueError(
            "it looks like a scenario, not a training config; give it after --scenario"
        )


def _check_one_source(data: dict[str, Any]) -> None:
    named = [key for key in SOURCES if data.get(key)]
    # A run of release 0.3.0 or earlier wrote every key, with a scenario beside its mix or file.
    if len(named) > 1 and not set(as_record(DataConfig())) <= set(data):
        raise ValueError(f"data names both {named[0]} and {named[1]}; keep the one to train on")


class _PlainHelp(DefaultHelpFormatter):
    """Writes help as the other commands do, without types or the form ``--list+`` of a flag."""

    def _get_help_string(self, action: Action) -> str:
        return with_default(action.help or "", action.default)

    def _format_action_invocation(self, action: Action) -> str:
        return re.sub(r", --\S+\+(?= |$).*", "", super()._format_action_invocation(action))


class _PlainParser(ArgumentParser):
    """A class, because jsonargparse builds another parser from it for ``--data.mix.help``."""

    def __init__(self, **options: Any) -> None:
        options |= {"prog": "irs-torch train", "formatter_class": _PlainHelp}
        super().__init__(**options)


def _parser() -> ArgumentParser:
    parser = _PlainParser(
        description="Tune the shipped layers for a scenario or a channel file, or train what a "
        "config describes. Flags replace the config's values. The defaults below are for keys "
        "that a config leaves out. With no config, the command chooses the start, the gradient, "
        "the learning rate, the clipping and the sizes of the run to suit your link.",
        usage="%(prog)s [CONFIG] [FILE ... | --scenario NAME] [--iterations K] [options]",
        exit_on_error=False,
        allow_abbrev=False,
    )
    parser.add_argument(
        "inputs",
        nargs="*",
        default=[],
        metavar="CONFIG_OR_CHANNELS",
        help="channel files, in place of --scenario, and a config if you want one. That is a YAML "
        f"file, or one of {', '.join(shipped_configs('train'))}.",
    )
    parser.add_argument(
        "--out", type=str | None, help="the run's folder; by default it is in runs/."
    )
    parser.add_argument(
        "--plugin",
        action="extend",
        nargs="+",
        help="Python files to run, whose classes and objectives you may name as module:name.",
    )
    parser.add_argument("--resume", action="store_true", help="continue the run in that folder.")
    parser.add_argument("--json", action="store_true", help="print the result as JSON.")
    add_flags(parser, ShortFlags)
    parser.add_class_arguments(TrainingConfig)
    parser._option_string_actions["--data"].help = "a YAML file with the keys that follow."
    return parser


def _split(stored: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Set ``model`` and ``trainer`` aside, since the parser could take their keys for classes."""
    free_form = {key: stored.get(key) or {} for key in _FREE_FORM}
    typed = conform(TrainingConfig, {key: stored[key] for key in stored if key not in _FREE_FORM})
    free_form["trainer"] = unquoted(free_form["trainer"])
    if typed.get("solver", TrainingConfig.solver) in list(TRAINABLE):
        free_form["model"] = unquoted(free_form["model"])
    return typed, free_form


def _parsed(parser: ArgumentParser, config: dict[str, Any]) -> Namespace:
    try:
        return parser.parse_object(config)
    except ArgumentError as error:
        remedy = "`irs-torch train --help` lists the keys"
        raise ValueError(f"{_one_line(str(error))}; {remedy}") from None


def _one_line(message: str) -> str:
    """The parser's error without its account of each type that it tried."""
    message = re.sub(r"Does not validate against.*?Errors:", "", message, flags=re.DOTALL)
    message = re.sub(
        r"Problem with given class_path \S+|- Expected a <class 'NoneType'>", "", message
    )
    return " ".join(message.split("Given value type")[0].replace("- ", "").split())


def _check_plain(config: dict[str, Any], flags: tuple[str, ...] = ()) -> None:
    """jsonargparse imports whatever a ``class_path`` names, and a config must not run code."""
    for key, value in config.items():
        if key in (*flags, "class_path") or not str(key).isidentifier():
            raise ValueError(f"{key!r} is not allowed in a config; remove it, or give it as a flag")
        if key in ("data", "mix", "file", *_FREE_FORM) and not isinstance(value, dict | None):
            raise ValueError(f"{key} must hold lines of `name: value`, got {value!r:.40}")
        if isinstance(value, dict):
            _check_plain(value)


def _check_keys(kind: Any, config: dict[str, Any], owner: str = "") -> None:
    hints = get_type_hints(kind)
    for key, value in config.items():
        if key in ("power_dbm", "noise_dbm") and "snr_db" in hints and key not in hints:
            raise ValueError(f"{owner} takes no {key}; {CONFIG_REMEDY}")
        check_choice(f"key of {owner}" if owner else "key", key, hints)
        inner = nested_dataclass(hints[key])
        if inner and isinstance(value, dict):
            _check_keys(inner, value, key)
