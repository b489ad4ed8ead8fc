"""A training config from a file, with the flags of ``irs-torch train`` laid over it."""

import re
from pathlib import Path
from typing import Any, NamedTuple, get_type_hints

from jsonargparse import ArgumentError, ArgumentParser, Namespace

from irs_torch.checks import check_choice
from irs_torch.cli.remarks import CONFIG_REMEDY
from irs_torch.io.checkpoints import TRAINABLE
from irs_torch.io.config_values import conform, naming, nested_dataclass, unquoted
from irs_torch.io.configs import find_config, read_config, shipped_configs
from irs_torch.training.config import TrainingConfig

_OWN_FLAGS = ("config", "out", "plugin", "resume", "json")
_FREE_FORM = ("model", "trainer")


class Request(NamedTuple):
    """What to train and where. ``origin`` names the config in its refusals."""

    config: TrainingConfig
    folder: Path
    flags: Namespace
    origin: str


def read_flags(argv: list[str]) -> Request:
    parser = _parser()
    try:
        name = parser.parse_args(argv[:1] if argv[:1] and argv[0][:1] != "-" else argv).config
        path = find_config("train", name)
        stored = read_config(path)
        with naming(path):
            surface = stored.pop("surface", None)  # `load_surface` checks it
            _check_plain(stored, _OWN_FLAGS)
            _check_keys(TrainingConfig, stored)
            typed, free_form = _split(stored)
            from_file = _parsed(parser, typed | {"config": name})
        flags = parser.parse_args(argv, namespace=from_file, defaults=False)
    except ArgumentError as error:
        raise ValueError(_one_line(str(error))) from None
    is_overridden = any(
        word.startswith("--") and word[2:].partition("=")[0] not in _OWN_FLAGS for word in argv
    )
    origin = f"{path} with its flags" if is_overridden else str(path)
    with naming(origin):
        values = vars(parser.instantiate(flags))
    values |= {key: free_form[key] | values[key] for key in _FREE_FORM}
    values["surface"] = surface if values["surface"] is None else values["surface"]
    config = TrainingConfig(**{key: values[key] for key in values if key not in _OWN_FLAGS})
    return Request(config, Path(flags.out or Path("runs", path.stem)).expanduser(), flags, origin)


def _parser() -> ArgumentParser:
    parser = ArgumentParser(
        prog="irs-torch train",
        description="Learn a solver's weights. Flags override the config's keys.",
        exit_on_error=False,
        allow_abbrev=False,
    )
    parser.add_argument("config", help=f"a YAML file, or: {', '.join(shipped_configs('train'))}")
    parser.add_argument("--out", type=str | None, help="the run's folder; by default runs/CONFIG")
    parser.add_argument(
        "--plugin",
        action="extend",
        nargs="+",
        help="Python files to run, whose solver the config may name as module:Class",
    )
    parser.add_argument("--resume", action="store_true", help="continue the run in that folder")
    parser.add_argument("--json", action="store_true", help="print the result as JSON")
    parser.add_class_arguments(TrainingConfig)
    return parser


def _split(stored: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The keys for the parser, and those that hold any keys, which it could read as classes."""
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
        remedy = "`irs-torch train --help` lists the keys and their types"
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
        if key in ("power_dbm", "noise_dbm") and "snr_db" in hints:
            raise ValueError(f"{owner} takes no {key}; {CONFIG_REMEDY}")
        check_choice(f"key of {owner}" if owner else "key", key, hints)
        inner = nested_dataclass(hints[key])
        if inner and isinstance(value, dict):
            _check_keys(inner, value, key)
