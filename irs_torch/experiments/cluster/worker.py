"""A worker's side: unpack a sweep's parcel, and measure its points."""

import pickle
import sys
import threading
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

from irs_torch.experiments.cluster.parcel import Parcel
from irs_torch.experiments.plugins import load_plugins
from irs_torch.experiments.sweeps.points import measure_sparingly

# Plugins and PyTorch's seed belong to the whole process, so its threads take turns.
_turn = threading.Lock()
_unpacked: dict[str, "_Unpacked"] = {}


def measure(key: str, parcel: bytes, request: bytes) -> bytes:
    """The pickled estimates, and what the method had to tell. ``key`` names the parcel."""
    with _turn:
        if key not in _unpacked:
            while _unpacked:
                _unpacked.popitem()[1].remove()
            _unpacked[key] = _Unpacked(pickle.loads(parcel))
        here, told = _unpacked[key], list[str]()
        savings, method, values, device = pickle.loads(request)
        method = replace(method, method=here.checkpoints.get(method.method, method.method))
        arguments = here.sweep, method, values, here.plugins, device, told.append
        return pickle.dumps((measure_sparingly(savings, *arguments), told))


class _Unpacked:
    """A parcel, with its files in a temporary folder and its plugins run."""

    def __init__(self, parcel: Parcel) -> None:
        self._folder = TemporaryDirectory(prefix="irs-torch-")
        self._root = Path(self._folder.name).resolve()
        try:
            self.checkpoints = {
                spec: str(self._write(f"checkpoint-{place}/{Path(spec).name}", contents))
                for place, (spec, contents) in enumerate(parcel.checkpoints.items())
            }
            files = []
            for name, sources in parcel.plugins.items():
                for relative, source in sources.items():
                    self._write(f"plugin-{name}/{relative}", source)
                files.append(self._root / f"plugin-{name}" / name)
            # In front, so that an older copy in the worker's own folder is not imported instead.
            sys.path[:0] = [str(file.parent) for file in files]
            self.plugins = load_plugins(files)
            self.sweep = pickle.loads(parcel.sweep)
        except BaseException:
            self.remove()
            raise

    def remove(self) -> None:
        """Delete the files and forget their modules, since the next sweep may bring edited ones."""
        root = str(self._root)
        stale = []
        for name, module in list(sys.modules.items()):
            known = getattr(module, "__dict__", {})
            if root in f"{known.get('__file__')} {known.get('__path__')}":
                stale.append(name)
        for name in stale:
            del sys.modules[name]
        sys.path[:] = [entry for entry in sys.path if not str(entry).startswith(root)]
        self._folder.cleanup()

    def _write(self, name: str, contents: bytes) -> Path:
        (path := self._root / name).parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(contents)
        return path
