"""`unfolded` takes the `state_dict` of 0.2.0, when that name meant `general-k10`."""

import copy
import pickle

import pytest
import torch
from torch import nn
from torch.testing import assert_close

from irs_torch import RicianScenario, load_pretrained, make_solver, save_pretrained

CHANNELS = RicianScenario(3, 3, 8).sample(4, seed=0, dtype=torch.complex128)


def tuned(name, **options):
    solver = load_pretrained(name, backend="torch", **options)
    with torch.no_grad():
        for parameter in solver.parameters():
            parameter += 0.05
    return solver


def train(solver, optimiser):
    for _ in range(2):
        optimiser.zero_grad()
        (-solver(CHANNELS, 2.0).se.mean()).backward()
        optimiser.step()


@pytest.mark.parametrize("assign", [False, True])
@pytest.mark.parametrize(
    "options", [{}, {"iterations": 3}, {"iterations": 12}, {"bits": 2}, {"learn": ["tau"]}]
)
def test_it_loads_inside_a_model_and_gives_the_same_design(options, assign):
    old, new = tuned("general-k10", **options), make_solver("unfolded", backend="torch", **options)
    saved = nn.ModuleDict({"layer": old}).state_dict()
    nn.ModuleDict({"layer": new}).load_state_dict(saved, assign=assign)
    assert_close(new(CHANNELS, 2.0), old(CHANNELS, 2.0), rtol=0, atol=0)
    assert list(dict(new.named_parameters())) == list(dict(old.named_parameters()))


@pytest.mark.parametrize("names", [["general-k10"], ["general-k10", "general-v2-k10"]])
def test_an_optimiser_made_before_loading_trains_every_weight(names):
    new = make_solver("unfolded")
    optimiser = torch.optim.Adam(new.parameters(), 0.01)
    for name in names:
        new.load_state_dict((old := tuned(name)).state_dict())
    train(new, optimiser)
    train(old, torch.optim.Adam(old.parameters(), 0.01))
    assert_close(new.state_dict(), old.state_dict())


def test_a_frozen_copy_stays_frozen_and_can_be_exported(tmp_path):
    original, old = make_solver("unfolded", gradient="implicit"), tuned("general-k10")
    for new in (copy.deepcopy(original), pickle.loads(pickle.dumps(original))):
        new.load_state_dict(old.state_dict())
        assert not any(parameter.requires_grad for parameter in new.parameters())
    assert_close(original.state_dict(), make_solver("unfolded").state_dict())
    save_pretrained(tmp_path / "old.safetensors", new)
    assert_close(load_pretrained(tmp_path / "old.safetensors").state_dict(), old.state_dict())


def test_weights_of_another_depth_are_refused_and_change_nothing():
    solver = make_solver("unfolded")
    with pytest.raises(RuntimeError, match="size mismatch"):
        solver.load_state_dict(tuned("general-k10", iterations=3).state_dict())
    assert_close(solver.state_dict(), make_solver("unfolded").state_dict())
