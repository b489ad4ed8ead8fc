"""What ``irs-torch train`` does with no config. ``train/score_training.py`` measures it."""

from dataclasses import replace
from typing import Any

from irs_torch.io.checkpoints.files import TRAINABLE
from irs_torch.io.configs.surfaces import load_surface
from irs_torch.training.choices import suited_gradient, with_start
from irs_torch.training.config import TrainingConfig

# The shipped layers are the start, and the schedules that their checkpoint learned are learned.
BY_GRADIENT: dict[str, dict[str, Any]] = {
    "unrolled": {
        "learning_rate": 0.03,
        "sample_clip": 3,
        "data": {"batch_size": 16, "steps_per_epoch": 50, "validation_samples": 128},
        "trainer": {"max_steps": 200},
    },
    "smoothed": {
        "learning_rate": 0.03,
        "sample_clip": 3,
        "sigma": 0.1,
        "pairs": 2,
        "data": {"batch_size": 16, "steps_per_epoch": 50, "validation_samples": 128},
        "trainer": {"max_steps": 200},
    },
}
TEST_SHARE = 0.2
"""Of a channel file that is given on the command line."""


def recipe_for(asked: TrainingConfig) -> dict[str, Any]:
    """The config that suits what the flags alone ask for. They are laid over it afterwards."""
    start = asked.start_from or ("unfolded" if asked.solver == "admm-apg" else None)
    gradient = asked.gradient
    if gradient not in BY_GRADIENT:
        data = replace(asked, data=replace(asked.data, validation_samples=1)).build_data()
        kind = data.validation[0].channels.kind
        started = with_start(replace(asked, start_from=start), kind)
        gradient = suited_gradient(started, kind, load_surface(asked.surface))
    recipe = BY_GRADIENT[gradient] | {"start_from": start, "gradient": gradient}
    # A solver of your own may have no steps to clip.
    return recipe if asked.solver in TRAINABLE else recipe | {"sample_clip": None}
