"""Making sure that a worker computes what this process would."""

from collections.abc import Callable
from typing import Any


def guarded() -> Callable[..., Any]:
    """A function for the workers. It refuses another release, and otherwise calls ``entry``.

    Nested functions travel as code, not by name. So these run where irs-torch is older or
    missing, and the scheduler needs no irs-torch at all.
    """

    def release() -> str:
        import hashlib
        from importlib import import_module
        from pathlib import Path

        try:
            package = import_module("irs_torch")
        except ImportError:
            return "no irs-torch"
        # Two checkouts may differ under one version number.
        root, digest = Path(str(package.__file__)).parent, hashlib.sha256()
        for source in sorted(root.rglob("*.py"), key=Path.as_posix):
            digest.update(source.read_bytes().replace(b"\r\n", b"\n"))
        shipped = root if (root / "checkpoints").is_dir() else root.parent
        for weights in sorted(shipped.glob("checkpoints/*.safetensors"), key=Path.as_posix):
            digest.update(weights.read_bytes())
        # A worker goes on running the code that it first imported, whatever is installed since.
        found = f"irs-torch {package.__version__} (source {digest.hexdigest()[:8]})"
        return vars(package).setdefault("_release", found)

    expected = release()

    def call(entry: str | None = None, *arguments: Any) -> Any:
        from pkgutil import resolve_name
        from socket import gethostname

        if (found := release()) != expected:
            raise ValueError(
                f"a worker on {gethostname()} has {found}, but this is {expected}; "
                "install the same everywhere, and restart the workers"
            )
        return resolve_name(entry)(*arguments) if entry else None

    return call
