"""Scenarios by name or from a YAML file."""

from dataclasses import fields
from typing import Any

from irs_torch.channels.far_field import FarFieldScenario
from irs_torch.channels.geometric import GeometricScenario
from irs_torch.channels.multi_user import MultiUserScenario
from irs_torch.channels.rician import RicianScenario
from irs_torch.channels.scenario import Scenario
from irs_torch.channels.tapped import TappedScenario
from irs_torch.checks import check_choice
from irs_torch.io.atomic import PathLike
from irs_torch.io.configs.files import find_config, read_config, shipped_folder
from irs_torch.io.configs.values import conform, naming

MODELS: dict[str, type[Scenario]] = {
    "rician": RicianScenario,
    "multi-user": MultiUserScenario,
    "tapped": TappedScenario,
    "geometric": GeometricScenario,
    "far-field": FarFieldScenario,
}
"""The class for each value of a scenario file's ``model`` key."""
_INSTEAD = {("geometric", "distance"): "; move the user instead, as with user_position.x"}


def load_scenario(name_or_path: PathLike = "paper", **changes: Any) -> Scenario:
    """Load a scenario, from which ``sample(count, seed)`` draws channels.

    Its ``model``, by default ``rician``, names the class whose arguments the other keys are.

    Args:
        name_or_path: a shipped name such as ``"paper"``, or a YAML file.
        changes: values that replace those of its keys, as in ``elements=64``.

    Example:
        >>> from irs_torch import load_scenario
        >>> scenario = load_scenario("paper", elements=64)
        >>> scenario.sample(8, seed=0).to_irs.shape
        torch.Size([8, 64, 16])
        >>> scenario.power  # P/σ², to pass to a solver
        10.0
    """
    path = find_config("scenarios", name_or_path)
    arguments = read_config(path) | changes
    origin = f"{path} with {', '.join(changes)} changed" if changes else path
    with naming(None if path.is_relative_to(shipped_folder("configs")) else origin):
        return _build(name_or_path, arguments)


def _build(name_or_path: PathLike, arguments: dict[str, Any]) -> Scenario:
    model = arguments.pop("model", "rician")
    check_choice("scenario model", model := str(model or "").lower(), MODELS)
    for name in arguments:
        owners = [other for other in MODELS if name in scenario_keys(other)]
        if owners and model not in owners:
            raise ValueError(
                f"{name} is a key of scenarios with `model: {owners[0]}`, "
                f"but {name_or_path} is {model}{_INSTEAD.get((model, name), '')}"
            )
        check_choice("scenario key", name, [*scenario_keys(model), "model"])
    arguments = conform(MODELS[model], arguments, choices=["steering"])
    return MODELS[model](**{name: _frozen(value) for name, value in arguments.items()})


def scenario_keys(*models: str) -> list[str]:
    """The arguments of these models, or by default of any."""
    names = (key.name for model in models or MODELS for key in fields(MODELS[model]))
    return list(dict.fromkeys(names))


def _frozen(value: Any) -> Any:
    return tuple(map(_frozen, value)) if isinstance(value, list) else value
