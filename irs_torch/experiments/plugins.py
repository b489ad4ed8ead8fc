"""The plugin class behind an experiment's method."""

from collections.abc import Mapping
from pathlib import Path

from irs_torch.io.checkpoints import plugins as loader
from irs_torch.io.checkpoints.files import TRAINABLE, read_checkpoint
from irs_torch.io.checkpoints.plugins import Plugin, load_plugins
from irs_torch.registry import SOLVERS
from irs_torch.solvers.base import Solver

__all__ = ["Plugin", "find_class", "load_plugins"]


def find_class(spec: str, plugins: Mapping[str, Plugin]) -> tuple[type[Solver], str] | None:
    """The class that ``module:Class`` names or that an export needs, and its plugin's digest."""
    if spec in SOLVERS or not Path(spec).expanduser().is_file():
        return loader.find_class(spec, plugins)
    if (stored := read_checkpoint(spec).solver) in TRAINABLE:
        return None
    # The class may have been trained from a script or a notebook, and put in a file since.
    name = stored.partition(":")[2]
    holders = [key for key, plugin in plugins.items() if hasattr(plugin.module, name)]
    if not holders:
        raise ValueError(
            f"{spec} holds the weights of {stored}, and a file never runs code; "
            f"add --plugin with the Python file that defines {name}"
        )
    return loader.find_class(f"{holders[0]}:{name}" if len(holders) == 1 else stored, plugins)
