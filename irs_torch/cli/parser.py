"""Flags from a function's typed signature and Google docstring."""

import argparse
import inspect
import re
from collections.abc import Callable, Iterator
from difflib import get_close_matches
from types import NoneType, UnionType
from typing import Any, Literal, NoReturn, Union, get_args, get_origin


class Parser(argparse.ArgumentParser):
    """Raises ``ValueError`` where argparse would print its whole usage."""

    def __init__(self, prog: str, description: str, epilog: str | None = None) -> None:
        super().__init__(
            prog,
            description=description,
            epilog=epilog,
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )

    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message}; see `{self.prog} --help`")


def call_with_flags(prog: str, function: Callable[..., Any], argv: list[str]) -> None:
    """Parameters before ``*`` are positional, bools are switches, and list flags may repeat."""
    parser = Parser(prog, (inspect.getdoc(function) or "").partition("Args:")[0].strip())
    flags = add_flags(parser, function)
    parsed, unknown = parser.parse_known_args(argv)
    if unknown:
        near = get_close_matches(unknown[0], flags, n=1)
        parser.error(f"unknown argument {unknown[0]}" + (f" (try {near[0]})" if near else ""))
    function(**{name: value for name, value in vars(parsed).items() if value is not None})


def add_flags(parser: argparse.ArgumentParser, function: Callable[..., Any]) -> list[str]:
    """Add a flag for each parameter of a function or a dataclass, and return their names."""
    flags = []
    for parameter, text in _documented_parameters(function):
        _add(parser, parameter, text)
        flags.append(_flag(parameter.name))
    return flags


def with_default(text: str, default: Any) -> str:
    """A flag's help, followed by its default unless that only means that the flag is absent."""
    is_absent = default is False or default in (None, [], {}, argparse.SUPPRESS)
    return text if is_absent else f"{text} (default: {default})"


def _documented_parameters(function: Callable[..., Any]) -> Iterator[tuple[inspect.Parameter, str]]:
    """``**shared: Annotated[Any, Flags]`` stands for the parameters of ``Flags``."""
    entry = re.compile(r"^ {4}(\w+): (.*(?:\n {8}.*)*)", re.MULTILINE)
    owners = getattr(function, "__mro__", [function])
    texts = (inspect.getdoc(owner) or "" for owner in reversed(owners))
    helps = dict(found for text in texts for found in entry.findall(text))
    parameters = inspect.signature(function, eval_str=True).parameters
    # A class's own flags come before those that it inherits, which matter to fewer users.
    fields = [name for owner in owners for name in inspect.get_annotations(owner)]
    for name, parameter in sorted(parameters.items(), key=lambda item: fields.index(item[0])):
        if parameter.kind is parameter.VAR_KEYWORD:
            yield from _documented_parameters(get_args(parameter.annotation)[1])
        else:
            yield parameter, helps.get(name, "")


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _add(parser: argparse.ArgumentParser, parameter: inspect.Parameter, text: str) -> None:
    required = parameter.default is parameter.empty
    text = text if required else with_default(text, parameter.default)
    options = _value_options(parameter.annotation) | {"help": text.replace("%", "%%")}
    if parameter.kind is parameter.KEYWORD_ONLY:
        parser.add_argument(_flag(parameter.name), default=None, required=required, **options)
    elif required:
        parser.add_argument(parameter.name, **options)
    else:
        parser.add_argument(
            parameter.name, **options | {"nargs": "*" if "nargs" in options else "?"}
        )


def _value_options(hint: Any) -> dict[str, Any]:
    origin, members = get_origin(hint), get_args(hint)
    if origin in (Union, UnionType):
        return _value_options(next(member for member in members if member is not NoneType))
    if origin is Literal:
        # With a type beside the choices, jsonargparse's help shows a function's address.
        return {"choices": members} | (
            {} if type(members[0]) is str else {"type": type(members[0])}
        )
    if origin is not None:
        return _value_options(members[0]) | {"action": "extend", "nargs": "+"}
    return {"action": "store_true"} if hint is bool else {"type": hint}
