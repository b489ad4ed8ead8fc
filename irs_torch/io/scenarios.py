"""Scenarios by name or from a YAML file."""

from dataclasses import fields
from typing import Any

from irs_torch.channels.rician import RicianScenario
from irs_torch.checks import check_choice
from irs_torch.io.atomic import PathLike
from irs_torch.io.configs import find_config, read_config


def load_scenario(name_or_path: PathLike = "paper", **changes: Any) -> RicianScenario:
    """A shipped scenario or a YAML file of :class:`RicianScenario` arguments, with changes."""
    arguments = read_config(find_config("scenarios", name_or_path)) | changes
    for name in arguments:
        check_choice("scenario key", name, [field.name for field in fields(RicianScenario)])
    arguments |= {name: tuple(v) for name, v in arguments.items() if isinstance(v, list)}
    return RicianScenario(**arguments)
