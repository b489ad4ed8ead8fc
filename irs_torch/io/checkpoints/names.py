"""What a user may type for trained weights: a name in any case, a file or a run's folder."""

from collections.abc import Collection
from difflib import get_close_matches
from pathlib import Path

from irs_torch.io.atomic import PathLike
from irs_torch.io.configs.files import shipped_folder
from irs_torch.io.guards import FileError
from irs_torch.problems.narrowband import basic_kind
from irs_torch.solvers.objective_step import ObjectiveStep

EXPORT = "solver.safetensors"
"""The file in which a training run leaves its trained solver."""
TRAINED = {"unfolded": "general-v2-k10", "rgd-net": "rgd-net"}
"""The shipped checkpoint behind each trained solver's name."""
UNFOLDED_FOR_USERS = "multi-user-v2-k20"
UNFOLDED_FOR_OBJECTIVES = "objective-k20"
EARLIER_CHECKPOINTS = {"unfolded": "general-k10"}
"""What a name stood for up to release 0.2.0. A sweep that was begun then goes on with it."""
EARLIER_FOR_USERS = "multi-user-k20"
"""What ``unfolded`` stood for with several users, up to release 0.3.0."""


def shipped_checkpoints() -> list[str]:
    return sorted(path.stem for path in shipped_folder("checkpoints").glob("*.safetensors"))


def trained_names() -> list[str]:
    return list(dict.fromkeys([*TRAINED, *shipped_checkpoints()]))


def resolve(typed: PathLike, names: Collection[str] | None = None) -> str:
    """What the user meant: one of the names, the export in a run's folder, or else a file.

    An exact name wins over a file or folder, and those win over a name in another case.
    """
    names = trained_names() if names is None else names
    if isinstance(typed, str) and typed in names:
        return typed
    text, path = str(typed), Path(typed).expanduser()
    if path.is_dir():
        if not (path / EXPORT).is_file():
            raise FileError(
                f"{text} holds no {EXPORT}; name a finished training run, or a .ckpt file in it"
            )
        return str(path / EXPORT)
    return text.lower() if text.lower() in names and not path.is_file() else text


def find_weights(typed: PathLike, kind: str | None = None) -> Path:
    """The file to read. ``unfolded`` has one for each ``kind`` of channels."""
    name = resolve(typed)
    if (isinstance(typed, str) or not Path(name).is_file()) and name in trained_names():
        by_kind = dict.fromkeys(ObjectiveStep.kinds, UNFOLDED_FOR_OBJECTIVES)
        by_kind["multi-user"] = UNFOLDED_FOR_USERS
        own = by_kind.get(basic_kind(kind)) if name == "unfolded" and kind else None
        name = own or TRAINED.get(name, name)
        return shipped_folder("checkpoints") / f"{name}.safetensors"
    if (path := Path(name).expanduser()).exists():
        return path
    runs = [str(export.parent) for export in path.parent.glob(f"*/{EXPORT}")]
    if near := get_close_matches(str(path), runs, n=1):
        raise FileError(f"there is no {name!r}; did you mean the training run {near[0]}?")
    raise FileError(
        f"{name!r} is neither a file nor a shipped checkpoint nor a training run's folder; "
        f"the shipped ones are {', '.join(trained_names())}"
    )
