"""The YAML of configs: plain values, numbers as people write them, and bounded aliases."""

import re
from pathlib import Path
from typing import Any

import yaml

from irs_torch.io.configs.yaml_text import explained, with_plain_spaces

MAX_VALUES = 100_000
NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$")

_FLOAT, _INT, _MERGE = (f"tag:yaml.org,2002:{name}" for name in ("float", "int", "merge"))


class _Refusal(yaml.MarkedYAMLError):
    """An error whose message is our own, so that `explained` need not reword it."""


class _Loader(yaml.SafeLoader):
    """Safe YAML that refuses duplicate keys and runaway aliases."""

    def __init__(self, text: str) -> None:
        super().__init__(text)
        self.values = 0
        self.sizes: dict[yaml.Node | None, int] = {}

    def compose_node(self, parent: yaml.Node | None, index: int) -> yaml.Node | None:
        event, before = self.peek_event(), self.values
        node = super().compose_node(parent, index)
        if isinstance(event, yaml.AliasEvent):
            # A node has no size yet only if the alias is inside it, which expands without end.
            self.values += self.sizes.get(node, MAX_VALUES)
        else:
            self.values += 1
            self.sizes[node] = self.values - before
            _check_unique_keys(node)
        if self.values > MAX_VALUES:
            problem = f"the config expands to more than {MAX_VALUES:,} values; use fewer aliases"
            raise _error(problem, event.start_mark)
        return node

    def construct_object(self, node: yaml.Node, deep: bool = False) -> Any:
        if node.tag in (_INT, _FLOAT) and isinstance(node.value, str):
            if ":" in node.value:  # YAML 1.1 would read the range 1:10 as 70, in base 60
                return node.value
            if re.fullmatch(r"[-+]?0\d+", node.value):  # and 010 as 8
                return int(node.value)
        try:
            return super().construct_object(node, deep)
        except (ValueError, LookupError, AttributeError):
            problem = f"cannot read the value {node.value!r:.40}; put it in quotes if it is text"
            raise _error(problem, node.start_mark) from None


class _Dumper(yaml.SafeDumper):
    """Quotes the strings that `_Loader` would take for numbers."""


# YAML 1.1 takes 1e-3, 1.0e3, -.5 and 08 for strings.
for _dialect in (_Loader, _Dumper):
    _dialect.add_implicit_resolver(_FLOAT, NUMBER, list("-+.0123456789"))


def dump_yaml(config: dict[str, Any]) -> str:
    try:
        return yaml.dump(config, Dumper=_Dumper, sort_keys=False, allow_unicode=True)
    except yaml.representer.RepresenterError as error:
        raise ValueError(f"a config holds plain values only, got {error.args[-1]!r:.60}") from None


def parse_yaml(path: Path, text: str) -> Any:
    """The values in the text. An error names ``path`` and the line."""
    try:
        text = with_plain_spaces(text)
    except ValueError as error:
        raise ValueError(f"{path}, {error}") from None
    try:
        return yaml.load(text, _Loader)
    except yaml.MarkedYAMLError as error:
        # An unfinished line or quotation is noticed only further down.
        is_unfinished = "while scanning a" in (error.context or "")
        mark = error.context_mark if is_unfinished else error.problem_mark
        line = mark.line + 1 if mark else 1
        problem = ", ".join(filter(None, [error.context, error.problem]))
        problem = problem if isinstance(error, _Refusal) else explained(problem)
    except yaml.reader.ReaderError as error:
        line = text.count("\n", 0, error.position) + 1
        problem = f"it holds the control character {text[error.position]!r}; delete that"
    except RecursionError:
        raise ValueError(f"{path} is nested too deeply for a config; flatten it") from None
    raise ValueError(f"{path}, line {line}: {problem}")


def _check_unique_keys(node: yaml.Node | None) -> None:
    seen = set()
    for key, _ in node.value if isinstance(node, yaml.MappingNode) else ():
        if isinstance(key, yaml.ScalarNode) and key.tag != _MERGE:
            if key.value in seen:
                raise _error(f"{key.value!r} is given twice; keep one", key.start_mark)
            seen.add(key.value)


def _error(problem: str, mark: Any) -> yaml.MarkedYAMLError:
    return _Refusal(problem=problem, problem_mark=mark)
