"""``irs-torch train``."""

import re
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NoReturn

from jsonargparse import ArgumentError, ArgumentParser, Namespace
from lightning.pytorch.utilities.exceptions import SIGTERMException

from irs_torch.cli.output import format_rate, note, print_json, print_table
from irs_torch.cli.remarks import CONFIG_REMEDY, warn_about_units
from irs_torch.io.checkpoints import TRAINABLE
from irs_torch.io.config_values import conform, naming, unquoted
from irs_torch.io.configs import find_config, read_config, shipped_configs
from irs_torch.reports.boards import how_to_view
from irs_torch.training.config import TrainingConfig
from irs_torch.training.folder import RunFolder
from irs_torch.training.run import train

_OWN_FLAGS = ("config", "out", "plugin", "resume", "json")
_FREE_FORM = ("model", "trainer")


def main(argv: list[str]) -> None:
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
    try:
        name = parser.parse_args(argv[:1] if argv[:1] and argv[0][:1] != "-" else argv).config
        path = find_config("train", name)
        stored = read_config(path)
        with naming(path):
            surface = stored.pop("surface", None)  # `load_surface` checks it
            # These hold any keys, and the parser could read their values as classes.
            free_form = {key: stored.get(key) or {} for key in _FREE_FORM}
            _checked(stored, _OWN_FLAGS)
            stored = conform(TrainingConfig, {k: stored[k] for k in stored if k not in _FREE_FORM})
            free_form["trainer"] = unquoted(free_form["trainer"])
            if stored.get("solver", TrainingConfig.solver) in list(TRAINABLE):
                free_form["model"] = unquoted(free_form["model"])
            from_file = _parsed(parser, stored | {"config": name})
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
    folder = Path(flags.out or Path("runs", path.stem)).expanduser()
    with _stopping_politely(folder):
        result = train(
            config, folder, resume=flags.resume, plugins=flags.plugin or (), origin=origin
        )
    if result is None:
        return
    warn_about_units(result.after, CONFIG_REMEDY)
    if flags.json:
        print_json(result._asdict() | {"export": str(result.export)})
        return
    rows = [
        ["before training", format_rate(result.before)],
        ["after training", format_rate(result.after)],
    ]
    print_table(["solver", "validation SE (bit/s/Hz)"], rows)
    print(f"exported {result.export}")
    print(how_to_view(folder))


@contextmanager
def _stopping_politely(folder: Path) -> Iterator[None]:
    """On Ctrl-C or SIGTERM, say how to go on, and exit as a shell reports that signal."""

    def terminate(*_: object) -> NoReturn:
        raise SIGTERMException

    takes_signals = threading.current_thread() is threading.main_thread()
    earlier = signal.signal(signal.SIGTERM, terminate) if takes_signals else None
    try:
        yield
    except (KeyboardInterrupt, SIGTERMException) as stop:
        cause = signal.SIGINT if isinstance(stop, KeyboardInterrupt) else signal.SIGTERM
        remedy = f"; to go on with {folder}, run the same command with --resume"
        begun = RunFolder(folder).config.exists()
        note(f"irs-torch: stopped by {cause.name}{remedy if begun else ' before the run began'}")
        raise SystemExit(128 + cause) from None
    finally:
        if earlier is not None:
            signal.signal(signal.SIGTERM, earlier)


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


def _checked(config: dict[str, Any], flags: tuple[str, ...] = ()) -> None:
    """jsonargparse imports whatever a ``class_path`` names, and a config must not run code."""
    for key, value in config.items():
        if key in (*flags, "class_path") or not str(key).isidentifier():
            raise ValueError(f"{key!r} is not allowed in a config; remove it, or give it as a flag")
        if key in ("data", "mix", "file", *_FREE_FORM) and not isinstance(value, dict | None):
            raise ValueError(f"{key} must hold lines of `name: value`, got {value!r:.40}")
        if isinstance(value, dict):
            _checked(value)
