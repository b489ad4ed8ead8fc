"""All that a worker needs of a sweep, so that it reads nothing from the user's disk."""

import pickle
from collections.abc import Iterable, Mapping
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

from irs_torch.experiments.methods import Method, method_names
from irs_torch.experiments.plugins import Plugin
from irs_torch.experiments.sweeps.config import Sweep
from irs_torch.io.checkpoints.plugins import imported_neighbours


class Parcel(NamedTuple):
    """What is sent to a worker. A plugin may define the surface, so the sweep is unpickled last.

    Attributes:
        sweep: the pickled sweep, with the channels, scenarios and surfaces that it has read.
        plugins: by each one's file name, the sources in its folder that it needs.
        checkpoints: their contents, by the path that a method gives.
    """

    sweep: bytes
    plugins: dict[str, dict[str, bytes]]
    checkpoints: dict[str, bytes]


def pack(sweep: Sweep, methods: Iterable[Method], plugins: Mapping[str, Plugin]) -> bytes:
    import cloudpickle  # It comes with Dask, and unlike pickle takes a surface that holds a lambda.

    files = [Path(str(plugin.module.__file__)) for plugin in plugins.values()]
    paths = {spec: Path(spec).expanduser() for spec in {method.method for method in methods}}
    named = method_names()
    parcel = Parcel(
        cloudpickle.dumps(sweep),
        {file.name: _sources(file) for file in files},
        {spec: it.read_bytes() for spec, it in paths.items() if spec not in named and it.is_file()},
    )
    return pickle.dumps(parcel)


def _sources(plugin: Path) -> dict[str, bytes]:
    folder, sources = plugin.resolve().parent, {plugin.name: plugin.read_bytes()}
    for neighbour in imported_neighbours(plugin):
        name = neighbour.relative_to(folder)
        found = find_spec(name.parts[0].partition(".")[0])
        # An installed module of the same name is the one that the plugin imports.
        if found and (found.origin is None or Path(found.origin).resolve().is_relative_to(folder)):
            sources[name.as_posix()] = neighbour.read_bytes()
    return sources
