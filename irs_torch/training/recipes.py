"""What ``irs-torch train`` does with no config. ``train/score_training.py`` measures it.

It starts from the shipped layers, and learns the schedules that their checkpoint learned.
"""

from dataclasses import replace
from typing import Any, NamedTuple

from irs_torch.io.checkpoints.files import TRAINABLE
from irs_torch.training.choices import rounds_designs, suited_gradient, with_start
from irs_torch.training.config import TrainingConfig


class Effort(NamedTuple):
    """The size of a run that trains up to ``SHALLOW`` layers."""

    learning_rate: float
    steps: int
    batch_size: int
    validation_samples: int


EFFORTS = {
    "unrolled": Effort(0.08, 300, 16, 128),
    "smoothed": Effort(0.06, 300, 16, 128),
    # Rounding takes most of a step's time, and nearly as long for few channels as for many.
    "rounded": Effort(0.06, 20, 32, 64),
    # So does the precoder with limits, or for several users with an objective.
    "objective": Effort(0.08, 100, 64, 128),
}
SHALLOW = 5
"""A deeper solver gets fewer steps, to end as soon, and smaller ones, as it has less to gain."""
VALIDATIONS, SAMPLE_CLIP = 4, 3
TEST_SHARE = 0.2
"""The share of a channel file on the command line that is kept for the final table."""


def recipe_for(asked: TrainingConfig) -> dict[str, Any]:
    """The config that suits what the flags alone ask for. They are laid over it afterwards."""
    start = asked.start_from or ("unfolded" if asked.solver == "admm-apg" else None)
    data = replace(asked, data=replace(asked.data, validation_samples=1)).build_data()
    channels, surface = data.validation[0].channels, asked.build_surface()
    aims = asked.build_aims()
    started = with_start(replace(asked, start_from=start), aims[0].kind(channels))
    gradient = asked.gradient
    if gradient not in ("unrolled", "smoothed"):
        gradient = suited_gradient(started, channels.kind, surface)
    effort = EFFORTS["rounded" if rounds_designs(asked, surface) else gradient]
    if asked.setting().limits or (asked.objective_keys and channels.has_users):
        effort = min(effort, EFFORTS["objective"], key=lambda each: each.steps)
    depth = started.model.get("iterations")
    share = SHALLOW / max(SHALLOW, depth) if isinstance(depth, int) else 1
    steps_per_epoch = max(1, round(effort.steps * share / VALIDATIONS))
    return {
        "start_from": start,
        "gradient": gradient,
        "learning_rate": effort.learning_rate * share**2,
        # A solver of your own may have no steps to clip.
        "sample_clip": SAMPLE_CLIP if asked.solver in TRAINABLE else None,
        "data": {
            "batch_size": effort.batch_size,
            "steps_per_epoch": steps_per_epoch,
            "validation_samples": max(effort.validation_samples, len(aims) * effort.batch_size),
        },
        "trainer": {"max_steps": VALIDATIONS * steps_per_epoch},
    }
