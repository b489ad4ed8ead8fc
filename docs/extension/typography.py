"""Sets as type what the pages and docstrings write as plain text, such as ‖G‖²_F and d^−β."""

import re
from typing import Any

from docutils import nodes  # type: ignore[import-untyped]

# A capital or a star after ^ is left alone: Hr^H and Hr^* are typed that way in flags.
_SCRIPT = re.compile(
    r"(?<=\S)\^(?:\((?P<group>[^()]+)\)|(?P<power>−?(?:[a-z]+|[α-ω½]|\d+)))"
    r"|(?:(?<=[‖²])|(?<=\b[A-Z]))_(?P<index>[A-Za-z])\b"
)
_VERBATIM = (nodes.literal, nodes.FixedTextElement, nodes.math)


def typeset(_app: Any, tree: nodes.document) -> None:
    for text in list(tree.findall(nodes.Text)):
        if text == " -- ":  # Sphinx leaves it to smart quotes, which would spoil flags.
            text.parent.replace(text, nodes.Text(": "))
        elif _SCRIPT.search(text.astext()) and not _is_verbatim(text):
            text.parent.replace(text, _with_scripts(text.astext()))


def _is_verbatim(node: nodes.Node | None) -> bool:
    return node is not None and (isinstance(node, _VERBATIM) or _is_verbatim(node.parent))


def _with_scripts(text: str) -> list[nodes.Node]:
    parts: list[nodes.Node] = []
    end = 0
    for found in _SCRIPT.finditer(text):
        kind = nodes.subscript if found["index"] else nodes.superscript
        script = found["index"] or found["group"] or found["power"]
        parts += [nodes.Text(text[end : found.start()]), kind(text=script)]
        end = found.end()
    return [*parts, nodes.Text(text[end:])]
