import json

import pytest
import safetensors.torch
import torch

from irs_torch import (
    FarFieldScenario,
    load_pretrained,
    make_estimator,
    observe,
    random_patterns,
    save_pretrained,
)
from irs_torch.io.checkpoints.files import read_checkpoint

SMALL = FarFieldScenario(transmit_antennas=2, elements=6)


@pytest.mark.parametrize(
    ("name", "options"), [("ls", {}), ("lmmse", {}), ("mixture", {"components": 3})]
)
def test_it_comes_back_the_same(name, options, tmp_path):
    estimator = make_estimator(name, **options).fit(SMALL.sample(40, 0))
    save_pretrained(path := tmp_path / "prior.safetensors", estimator)
    loaded, copy = load_pretrained(path), make_estimator(name)
    copy.load_state_dict(estimator.state_dict())
    assert loaded.arguments() == estimator.arguments()
    seen = observe(SMALL.sample(2, 1), random_patterns(7, 6), 0.01)
    for other in (loaded, copy, copy.double()):
        assert torch.equal(other(seen).cascade, estimator(seen).cascade)
    with safetensors.safe_open(path, "pt") as file:  # release 0.3.0 reads up to 2
        assert json.loads(file.metadata()["irs_torch"])["format_version"] == 3
    with pytest.raises(ValueError, match="holds an estimator, not a solver"):
        read_checkpoint(path)


def test_an_estimator_without_a_prior_is_not_saved(tmp_path):
    with pytest.raises(ValueError, match="no prior yet"):
        save_pretrained(tmp_path / "a.safetensors", make_estimator("lmmse"))
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("record", "weights", "message"),
    [
        ({"estimator": "mine:Estimator"}, {}, "unknown estimator"),
        ({"format_version": 99}, {}, "upgrade"),
        ({}, {"shares": torch.ones(2)}, "its shares"),
        ({}, {"unit": torch.tensor(torch.nan)}, "its unit"),
    ],
)
def test_a_changed_file_is_refused(record, weights, message, tmp_path):
    state = make_estimator("lmmse").fit(SMALL.sample(40, 0)).state_dict()
    record = {"format_version": 3, "estimator": "lmmse", "arguments": {}} | record
    path = tmp_path / "a.safetensors"
    safetensors.torch.save_file(state | weights, path, {"irs_torch": json.dumps(record)})
    with pytest.raises(ValueError, match=message):
        load_pretrained(path)
