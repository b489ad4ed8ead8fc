"""A command's flags without its imports, so that ``--help`` does not wait for PyTorch.

The flags are declared by signatures, dataclasses and docstrings in modules that import PyTorch.
Here only those declarations are run, with the few names that they mention.
"""

import ast
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

_ROOT = Path(__file__).parents[2]


def declared(module: str, name: str, *, with_body: bool = True) -> Any:
    """The object ``name`` of a module that is not imported. A dataclass comes without methods."""
    statements, namespace = _opened(module)
    if name in namespace:
        return namespace[name]
    node = statements[name]
    if isinstance(node, ast.ImportFrom) and (node.module or "").startswith("irs_torch"):
        original = next(each.name for each in node.names if (each.asname or each.name) == name)
        return namespace.setdefault(name, declared(str(node.module), original))
    if isinstance(node, ast.ClassDef) and node.decorator_list:
        node.body = [each for each in node.body if not isinstance(each, ast.FunctionDef)]
        for each in ast.walk(node):  # an option's check is not run here, and may need PyTorch
            if isinstance(each, ast.Call) and ast.unparse(each.func) == "keyword":
                each.args, each.keywords = [ast.copy_location(ast.Name("id", ast.Load()), each)], []
    if isinstance(node, ast.FunctionDef) and not with_body:
        node.body = node.body[:1]
    del statements[name]  # it may mention itself
    for each in ast.walk(node):
        if isinstance(each, ast.Name) and each.id in statements:
            declared(module, each.id)
    exec(compile(ast.Module([node], []), namespace["__file__"], "exec"), namespace)
    return namespace[name]


@cache
def _opened(module: str) -> tuple[dict[str, ast.stmt], dict[str, Any]]:
    """The statement that defines each of the module's names, and a namespace to run them in."""
    path = _ROOT.joinpath(*module.split("."))
    path = path / "__init__.py" if path.is_dir() else path.with_suffix(".py")
    body = ast.parse(path.read_bytes()).body
    statements = {name: node for node in body for name in _names(node)}
    # Under its own name, jsonargparse would import the real module.
    return statements, {"__name__": __name__, "__file__": str(path)}


def _names(node: ast.stmt) -> Iterator[str]:
    if isinstance(node, ast.FunctionDef | ast.ClassDef):
        yield node.name
    elif isinstance(node, ast.Import | ast.ImportFrom):
        yield from ((each.asname or each.name).partition(".")[0] for each in node.names)
    elif isinstance(node, ast.Assign | ast.AnnAssign):
        for each in ast.walk(node.targets[0] if isinstance(node, ast.Assign) else node.target):
            if isinstance(each, ast.Name):
                yield each.id
