"""Tables of the commands' flags and the configs' keys. One with no description fails the build."""

import argparse
import inspect
import re
from collections.abc import Iterable
from dataclasses import MISSING, fields, is_dataclass
from importlib import import_module
from typing import Any, get_type_hints

import yaml
from docstring_parser.google import GoogleParser, Section, SectionType
from sphinx.util.logging import getLogger

from irs_torch import dipole_impedances, load_channels
from irs_torch.cli import COMMANDS, train_flags
from irs_torch.cli.parser import Parser, add_flags
from irs_torch.experiments.levels import LEVEL_KEYS
from irs_torch.experiments.methods import OWN_SURFACE, Method
from irs_torch.experiments.options import Options, PilotOptions
from irs_torch.experiments.sources import FileOptions
from irs_torch.experiments.sweeps.config import OWN_KEYS, Sweep
from irs_torch.experiments.sweeps.pilots import PILOT_OPTIONS
from irs_torch.io.configs import (
    active_levels,
    coupling,
    dispersion,
    objectives,
    scenarios,
    surfaces,
    tabulated,
)
from irs_torch.io.configs.values import nested_dataclass
from irs_torch.problems.objectives import OBJECTIVES, EnergyEfficiency
from irs_torch.surfaces.varactor import varactor_states
from irs_torch.training.config import _TRAINER_DEFAULTS, TrainingConfig

_DOCSTRINGS = GoogleParser()
_DOCSTRINGS.add_section(Section("Keys", "param", SectionType.MULTIPLE))
_REQUIRED = inspect.Parameter.empty


def commands() -> str:
    sections = []
    for command in COMMANDS:
        parser = _parser(command)
        rows = [
            [_spelling(action), _described(command, action.dest, _help(action))]
            for action in parser._actions
            if action.help != argparse.SUPPRESS and not action.dest.endswith("help")
        ]
        about, flags = as_markdown(parser.description or ""), table(["Flag", "Meaning"], rows)
        sections.append(f"## `irs-torch {command}`\n\n{about}\n\n{flags}")
    return "\n".join(sections)


def scenario_keys() -> str:
    return "\n".join(_section(f"`model: {name}`", kind) for name, kind in scenarios.MODELS.items())


def surface_keys() -> str:
    """Some models have several forms, each of which is a function of its keys."""
    forms: dict[str, list[Any]] = {name: [kind] for name, kind in surfaces._MODELS.items()}
    forms["tabulated"] = list(tabulated._FORMS.values())
    forms["coupled"] = [coupling._touchstone, *coupling._FORMS.values()]
    del forms["active"]
    parts = [f"## `model: {name}`\n\n" + "\n".join(map(_keys, forms[name])) for name in forms]
    levels = dict.fromkeys(active_levels.LEVEL_KEYS)
    return "\n".join(
        [
            *parts,
            f"### For any coupled surface\n\n{_keys(coupling.coupled_surface, {'links': None})}",
            f"### The keys of `dipoles`\n\n{_keys(dipole_impedances)}",
            _section("`model: dispersive`", dispersion.measured_states),
            _section("`model: varactor`", varactor_states),
            f"## `model: active`\n\n{_keys(active_levels.active_surface, levels)}",
        ]
    )


def objective_keys() -> str:
    """Energy efficiency has other keys than its class, since they carry their unit."""
    tables = {name: _keys(kind) for name, kind in OBJECTIVES.items()}
    keys = dict.fromkeys(objectives._CIRCUIT_KEYS) | {"amplifier_efficiency": 1}
    tables[EnergyEfficiency.name] = _keys(objectives._with_circuit_power, keys)
    return "\n".join(f"## `name: {name}`\n\n{text}" for name, text in tables.items())


def sweep_keys() -> str:
    further = dict.fromkeys(key for key in (*OWN_KEYS, *LEVEL_KEYS) if key != "draws")
    of_method = {"method": _REQUIRED} | dict.fromkeys(["label", OWN_SURFACE, *PILOT_OPTIONS])
    of_method |= {"patterns": PilotOptions.patterns, "hedge": PilotOptions.hedge}
    of_file = {name: _defaults(FileOptions)[name] for name in FileOptions().file_options}
    return "\n\n".join(
        [
            _section("The top level", Sweep),
            "## Further parameters",
            "Each of these can be the `parameter`, or stand under `fixed`. With a scenario, the "
            "last three apply only if [they are keys of its model](scenario-keys.md). "
            "The parameter `draws` is for methods with `from_draws: swept`.",
            _key_table(Options, further, PilotOptions),
            "## An entry of `methods`",
            "Any other key of an entry is [an option of its solver](solvers.md). A method "
            "knows the channels unless it has an `estimator`.",
            _key_table(Method, of_method, PilotOptions),
            "## Under `file`",
            "Beside `path`, these keys say how to read the file.",
            _key_table(FileOptions, of_file),
        ]
    )


def training_keys(kind: Any = TrainingConfig, path: str = "") -> str:
    sections = [_section(f"Under `{path[1:]}`" if path else "The top level", kind)]
    for name, hint in get_type_hints(kind).items():
        if name in _defaults(kind) and (inner := nested_dataclass(hint)):
            sections.append(training_keys(inner, f"{path}.{name}"))
    return "\n".join(sections)


def trainer_defaults() -> str:
    rows = [[f"`{key}`", _shown(value)] for key, value in _TRAINER_DEFAULTS.items()]
    return table(["Key", "Default"], rows)


def table(heading: list[str], rows: Iterable[list[str]]) -> str:
    lines = [heading, ["---"] * len(heading), *rows]
    cells = (" | ".join(cell.replace("|", r"\|") for cell in line) for line in lines)
    return "".join(f"| {line} |\n" for line in cells)


def as_markdown(text: str) -> str:
    """A piece of a docstring or of a flag's help, on one line."""
    text = re.sub(r":\w+:`", "`", " ".join(text.split()))
    code_flag_or_markup = r"(`+[^`]+`+)|((?<![\w-])--[a-z][\w.-]*\w)|[*_<$\[\\]"
    return re.sub(
        code_flag_or_markup, lambda at: at[1] or (f"`{at[2]}`" if at[2] else f"\\{at[0]}"), text
    )


def _parser(command: str) -> argparse.ArgumentParser:
    if command == "train":
        return train_flags._parser()
    run = import_module(f"irs_torch.cli.{command}").run
    parser = Parser(command, (inspect.getdoc(run) or "").partition("Args:")[0])
    add_flags(parser, run)
    return parser


def _spelling(action: argparse.Action) -> str:
    name = action.option_strings[0] if action.option_strings else action.dest.upper()
    return f"`{name} ...`" if action.nargs in ("+", "*") else f"`{name}`"


def _help(action: argparse.Action) -> str:
    text = (action.help or "").replace("%%", "%")
    # These flags of `train` are the keys of a channel file, whose help `load_channels` holds.
    text = text or _descriptions(load_channels).get(action.dest.rpartition(".")[2], "")
    choices = ", ".join(f"`{choice}`" for choice in action.choices or ())
    return f"{text} One of {choices}." if choices else text


def _section(title: str, kind: Any) -> str:
    return f"## {title}\n\n{_keys(kind)}"


def _keys(owner: Any, defaults: dict[str, Any] | None = None) -> str:
    about = _DOCSTRINGS.parse(inspect.getdoc(owner) or "").description or ""
    paragraphs = "\n\n".join(map(as_markdown, about.split("\n\n")))
    defaults = _defaults(owner) if defaults is None else defaults
    return f"{paragraphs}\n\n{_key_table(owner, defaults) if defaults else 'It has no keys.'}\n"


def _key_table(owner: Any, defaults: dict[str, Any], *others: Any) -> str:
    texts = {key: text for each in (owner, *others) for key, text in _descriptions(each).items()}
    if "max_gib" in defaults:  # whatever reads a channel file passes these keys on
        texts = texts | {k: v for k, v in _descriptions(load_channels).items() if k in defaults}
    rows = [
        [f"`{key}`", _shown(value), _described(owner.__name__, key, texts.get(key, ""))]
        for key, value in defaults.items()
    ]
    return table(["Key", "Default", "Meaning"], rows)


def _defaults(owner: Any) -> dict[str, Any]:
    defaults = {key: each.default for key, each in inspect.signature(owner).parameters.items()}
    keys = fields(owner) if is_dataclass(owner) else ()
    return defaults | {key.name: None for key in keys if key.default_factory is not MISSING}


def _descriptions(owner: Any) -> dict[str, str]:
    """From the docstring, and from those of a class's bases."""
    owners = [each for each in getattr(owner, "__mro__", [owner]) if "irs_torch" in each.__module__]
    parsed = (_DOCSTRINGS.parse(inspect.getdoc(each) or "") for each in reversed(owners))
    return {key.arg_name: key.description or "" for each in parsed for key in each.params}


def _described(owner: str, name: str, text: str) -> str:
    if not text:
        getLogger(__name__).warning(f"{name} of {owner} is missing from its docstring")
    return as_markdown(text)


def _shown(value: Any) -> str:
    """As it would be written in YAML."""
    if value is _REQUIRED or value is None:
        return "" if value is None else "required"
    return f"`{yaml.safe_dump([_plain(value)], default_flow_style=True).strip()[1:-1]}`"


def _plain(value: Any) -> Any:
    if isinstance(value, tuple | list):
        return list(map(_plain, value))
    return float(f"{value:.4g}") if isinstance(value, float) else value
