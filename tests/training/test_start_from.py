import pytest
import torch

from irs_torch import load_pretrained
from irs_torch.training.config import TrainingConfig


def test_training_can_begin_with_chosen_layers_of_a_checkpoint():
    model = {"iterations": 3, "learn": ["tau"]}
    solver = TrainingConfig(
        model=model, start_from="paper-k5", start_layers=[1, 5, 5]
    ).build_solver()
    assert torch.equal(
        solver.schedule.log_tau, load_pretrained("paper-k5").schedule.log_tau[[0, 4, 4]]
    )


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"start_from": "paper-k5", "start_layers": [1, 2]}, r"\[2\] in the file, but \[3\]"),
        ({"start_from": "paper-k5", "start_layers": [0, 1, 2]}, "from 1 to 5"),
        ({"start_from": "general-k10", "start_layers": [1, 2, 3]}, "does not fit"),
        ({"start_layers": [1, 2, 3]}, "needs start_from"),
    ],
)
def test_a_start_that_does_not_fit_is_refused(keys, cause):
    with pytest.raises(ValueError, match=cause):
        TrainingConfig(model={"iterations": 3}, **keys).build_solver()
