"""YAML configs: a user's own, and those shipped with the package."""

import json
from pathlib import Path
from typing import Any

from irs_torch.io.atomic import PathLike, atomic_write
from irs_torch.io.configs.yaml_dialect import dump_yaml, parse_yaml
from irs_torch.io.versions import FORMAT_VERSION, VERSION_KEY, check_version

MAX_BYTES = 2**20


def read_config(path: PathLike) -> dict[str, Any]:
    """The mapping in a YAML file, without its ``format_version``."""
    path = Path(path).expanduser()
    config = parse_yaml(path, _read_text(path))
    if config is None:
        raise ValueError(f"{path} is empty; a config holds lines of `name: value`")
    if not isinstance(config, dict):
        raise ValueError(f"{path} must hold lines of `name: value`, got {config!r:.40}")
    check_version(path, config.pop(VERSION_KEY, 1))
    return config


def stored_version(path: Path) -> int:
    """The ``format_version`` of a config that `read_config` has accepted."""
    return int(parse_yaml(path, _read_text(path)).get(VERSION_KEY, FORMAT_VERSION))


def write_config(
    path: PathLike,
    config: dict[str, Any],
    *,
    overwrite: bool = False,
    version: int = FORMAT_VERSION,
) -> None:
    """Write plain values (numbers, strings, lists, mappings) that `read_config` reads back."""
    text = dump_yaml({VERSION_KEY: version, **config})
    with atomic_write(path, overwrite=overwrite) as temporary:
        temporary.write_text(text, encoding="utf-8")


def shipped_folder(name: str) -> Path:
    """``configs`` or ``checkpoints``: inside the package in a wheel, beside it in a checkout."""
    package = Path(__file__).resolve().parents[2]
    return package / name if (package / name).is_dir() else package.parent / name


def shipped_configs(kind: str) -> list[str]:
    """The names of the shipped ``scenarios``, ``train`` or ``sweeps`` configs."""
    return sorted(path.stem for path in (shipped_folder("configs") / kind).glob("*.yaml"))


def find_config(kind: str, name_or_path: PathLike) -> Path:
    """The shipped config of that name, or else the user's file."""
    names = shipped_configs(kind)
    if name_or_path in names:
        return shipped_folder("configs") / kind / f"{name_or_path}.yaml"
    if (path := Path(name_or_path).expanduser()).is_file():
        return path
    if (name := str(name_or_path).strip().lower()) in names:
        return find_config(kind, name)
    raise ValueError(
        f"{str(name_or_path)!r} is neither a file nor one of the shipped configs: "
        f"{', '.join(names)}"
    )


def _read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror}") from None
    if len(data) > MAX_BYTES:
        raise ValueError(
            f"{path} is over {MAX_BYTES // 2**20} MiB, too large for a config; give a YAML file"
        )
    try:
        # JSON's rule serves YAML too: a byte-order mark, or else where the first zero bytes are.
        return data.decode(json.detect_encoding(data))
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise ValueError(f"{path}, line {line}: not UTF-8 or UTF-16 text; save as UTF-8") from None
