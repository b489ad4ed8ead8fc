"""Output files that appear whole or not at all, and replace another only on request."""

import os
import secrets
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

PathLike = str | os.PathLike[str]


def check_output(
    path: PathLike, *, overwrite: bool = False, inputs: Iterable[PathLike] = ()
) -> Path:
    """Refuse, before any long work, a path that cannot or must not be written."""
    path = Path(path).expanduser()
    target = _target(path)
    with _writing(path):
        if target.exists():
            _check_replaceable(path, overwrite, [Path(source).expanduser() for source in inputs])
        folder = next(parent for parent in target.parents if parent.exists())
    if not folder.is_dir():
        raise ValueError(f"cannot write {path}: {folder} is not a folder")
    if not os.access(folder, os.W_OK | os.X_OK):
        raise ValueError(f"cannot write {path}: no permission to write in {folder}")
    return path


@contextmanager
def atomic_write(path: PathLike, *, overwrite: bool = False) -> Iterator[Path]:
    """Yield a temporary path with the same suffix, which becomes ``path`` if the block succeeds."""
    path = check_output(path, overwrite=overwrite)
    target = _target(path)
    temporary = target.with_name(f".partial-{secrets.token_hex(8)}{path.suffix}")
    with _writing(path):
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield temporary
            check_output(path, overwrite=overwrite)  # another run may have finished meanwhile
            temporary.replace(target)
        finally:
            temporary.unlink(missing_ok=True)


def _check_replaceable(path: Path, overwrite: bool, inputs: list[Path]) -> None:
    target = _target(path)
    if not target.is_file():
        kind = "a folder" if target.is_dir() else "not a regular file"
        raise ValueError(f"cannot write {path}: it is {kind}; give a file name")
    if any(source.exists() and target.samefile(source) for source in inputs):
        raise ValueError(f"{path} is an input, which is never overwritten; choose another name")
    if not overwrite:
        raise ValueError(
            f"{path} exists; choose another name, or replace it with --overwrite (overwrite=True)"
        )
    if not os.access(target, os.W_OK):
        raise ValueError(f"cannot write {path}: it is read-only")


def _target(path: Path) -> Path:
    """Where the bytes go: a symbolic link is written through, not replaced."""
    return Path(os.path.realpath(path))


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise ValueError(f"cannot write {path}: {error.strerror or error}") from error
