"""Users' own classes. A file is run only if the caller names it, never because a config does."""

import hashlib
import inspect
import re
import sys
from collections.abc import Iterable, Mapping
from modulefinder import ModuleFinder
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

from irs_torch.checks import check_choice
from irs_torch.io.atomic import PathLike
from irs_torch.solvers.base import Solver
from irs_torch.surfaces.base import Surface

CLASS_SPEC = re.compile(r"([\w.-]+):(\w+)")
# This prefix keeps a plugin called random.py from replacing the standard module.
_MODULE_PREFIX = "irs_torch_plugin_"


class Plugin(NamedTuple):
    """A user's module, and a hash of its source and of the files beside it that it imports."""

    module: ModuleType
    digest: str

    def solvers(self) -> dict[str, type[Solver]]:
        return self.subclasses(Solver)

    def subclasses(self, base: type) -> dict[str, Any]:
        classes = {key: it for key, it in vars(self.module).items() if isinstance(it, type)}
        return {
            key: it
            for key, it in classes.items()
            if issubclass(it, base) and not inspect.isabstract(it)
        }


_LOADED: dict[str, Plugin] = {}


def load_plugins(paths: Iterable[PathLike] | Mapping[str, Plugin]) -> dict[str, Plugin]:
    """Run each Python file, and key it by its name without ``.py``. Loaded plugins pass through."""
    if isinstance(paths, Mapping):
        return dict(paths)
    plugins = {}
    for path in (Path(path).expanduser() for path in paths):
        if path.suffix != ".py" or not path.is_file():
            raise ValueError(f"a plugin must be an existing .py file, got {path}")
        if path.stem in plugins:
            raise ValueError(f"two plugins are named {path.name}; rename one")
        plugins[path.stem] = _run(path)
    _LOADED.update(plugins)
    return plugins


def find_class(spec: str, plugins: Mapping[str, Plugin]) -> tuple[type[Solver], str] | None:
    """The class that ``module:Class`` names and its plugin's digest; None for any other form."""
    return _find(spec, plugins, Solver)


def find_surface(spec: str) -> tuple[type[Surface], str] | None:
    """As :func:`find_class`, among all the plugins that this program has loaded."""
    return _find(spec, _LOADED, Surface)


def _find(spec: str, plugins: Mapping[str, Plugin], base: type) -> tuple[Any, str] | None:
    if not (match := CLASS_SPEC.fullmatch(spec)):
        return None
    stem, name = match.groups()
    if stem not in plugins:
        raise ValueError(f"{spec} needs --plugin {stem}.py: a config alone never runs code")
    classes = plugins[stem].subclasses(base)
    check_choice(f"{base.__name__} subclass of {stem}.py", name, classes)
    return classes[name], plugins[stem].digest


def class_spec(kind: type[Solver]) -> str:
    """``module:Class``, with a plugin's module named as its file is."""
    module = kind.__module__.removeprefix(_MODULE_PREFIX)
    return re.sub(r"[^\w.-]", "_", module) + ":" + re.sub(r"\W", "_", kind.__name__)


def _run(path: Path) -> Plugin:
    source = path.read_bytes()
    module = ModuleType(_MODULE_PREFIX + path.stem)
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    if (folder := str(path.resolve().parent)) not in sys.path:
        sys.path.append(folder)
    exec(compile(source, path, "exec"), vars(module))
    neighbours = b"".join(neighbour.read_bytes() for neighbour in imported_neighbours(path))
    return Plugin(module, hashlib.sha256(source + neighbours).hexdigest())


class _Finder(ModuleFinder):
    """Goes on into a package without an ``__init__.py``, at which the standard one fails."""

    def import_module(self, partname: str, fqname: str, parent: Any) -> Any:
        try:
            return super().import_module(partname, fqname, parent)
        except AttributeError:
            package, folders = self.add_module(fqname), parent.__path__ if parent else self.path
            vars(package)["__path__"] = [str(Path(folder, partname)) for folder in folders]
            return package


def imported_neighbours(path: Path) -> list[Path]:
    finder = _Finder([str(path.resolve().parent)], excludes=["irs_torch"])
    finder.run_script(str(path))
    files = (
        vars(found)["__file__"] for name, found in finder.modules.items() if name != "__main__"
    )
    return sorted(map(Path, filter(None, files)))
