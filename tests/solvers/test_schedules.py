"""A change to a solver takes effect on both backends, or is refused."""

import pytest
import torch
from torch.optim.swa_utils import AveragedModel
from torch.testing import assert_close

from irs_torch import (
    ADMMAPG,
    RicianScenario,
    ScaleFreeStep,
    load_pretrained,
    make_solver,
    save_pretrained,
)

CHANNELS = RicianScenario(3, 2, 5).sample(3, seed=0, dtype=torch.complex128)


@pytest.mark.parametrize("backend", ["auto", "torch"])
@pytest.mark.parametrize(
    "change", [{"iterations": 2}, {"tau": 0.05}, {"rho": [1, 2, 3, 4]}, {"dual_step": 0.5}]
)
def test_assigning_is_as_good_as_building(backend, change):
    options = {"iterations": 4, "tau": 1.0, "scale_free": True, "backend": backend}
    solver = ADMMAPG(**options)
    setattr(solver, *next(iter(change.items())))
    assert_close(solver(CHANNELS, 2.0), ADMMAPG(**options | change)(CHANNELS, 2.0))


@pytest.mark.parametrize("backend", ["auto", "torch"])
def test_a_dual_step_filled_in_place_counts(backend):
    solver = ADMMAPG(4, dual_step=0.0, backend=backend)
    solver.schedule.dual_step.fill_(1.0)
    assert_close(solver(CHANNELS, 2.0), ADMMAPG(4, backend=backend)(CHANNELS, 2.0))


@pytest.mark.parametrize("name", ["admm-apg", "rgd-net"])
def test_a_shortened_solver_is_saved_as_it_runs(name, tmp_path):
    solver = make_solver(name)
    solver.iterations = 3
    save_pretrained(tmp_path / "short.safetensors", solver)
    assert_close(
        load_pretrained(tmp_path / "short.safetensors")(CHANNELS, 2.0), solver(CHANNELS, 2.0)
    )


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("iterations", 5),
        ("iterations", -1),
        ("tau", 0.0),
        ("relaxation", 1.0),
        ("scale_free", True),
        ("learn", ("tau",)),
        ("backend", "gpu"),
        ("tolerance", -1.0),
        ("gradient", "exact"),
    ],
)
def test_what_cannot_take_effect_is_refused(name, value):
    with pytest.raises(ValueError, match=name):
        setattr(ADMMAPG(4), name, value)


def test_averaged_weights_stay_finite():
    solver = ADMMAPG(4, tau=1.0, scale_free=True, learn=("tau",))
    averaged = AveragedModel(solver, use_buffers=True)
    for _ in range(2):
        averaged.update_parameters(solver)
    assert_close(averaged(CHANNELS, 2.0), solver(CHANNELS, 2.0))


@pytest.mark.parametrize("scale", [1, torch.inf], ids=["finite logits", "infinite logits"])
def test_shares_of_0_and_1_can_be_learned_after_loading(scale, tmp_path):
    fixed = ADMMAPG(4, tau=1.0, scale_free=True)
    fixed.schedule.logit_equal_share.mul_(scale)
    save_pretrained(tmp_path / "fixed.safetensors", fixed)
    loaded = load_pretrained(tmp_path / "fixed.safetensors")
    assert loaded.schedule()["equal_share"].tolist() == [1, 1, 0, 0]
    assert loaded.schedule.logit_equal_share.isfinite().all()
    solver = load_pretrained(tmp_path / "fixed.safetensors", learn=("equal_share",))
    solver(CHANNELS, 2.0).se.sum().backward()
    assert (solver.schedule.logit_equal_share.grad.abs() > 0).all()


@torch.no_grad()
def test_single_precision_schedules_keep_their_values():
    solver = make_solver("unfolded")
    values, se = solver.schedule(), solver(CHANNELS, 2.0).se
    assert_close(solver.float().schedule(), values, rtol=1e-6, atol=1e-6, check_dtype=False)
    assert_close(solver(CHANNELS, 2.0).se, se, rtol=1e-4, atol=0)


def test_a_new_kind_of_step_is_one_small_class():
    class Overshoot(ScaleFreeStep):
        def schedules(self, layers):
            return super().schedules(layers) | {"boost": ("positive", 2.0)}

        def steered(self, heading, state, layer):
            return layer._replace(tau=layer.tau / layer.extra["boost"])

    channels = RicianScenario(3, 2, 5).sample(4, seed=0, dtype=torch.cdouble)
    solver = ADMMAPG(3, 1.0, rule=Overshoot(), learn=("boost",))
    se = solver(channels, 1.0).se
    torch.testing.assert_close(se, ADMMAPG(3, 0.5, scale_free=True)(channels, 1.0).se)
    assert torch.autograd.grad(se.sum(), solver.schedule.log_boost)[0].all()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"rule": ScaleFreeStep}, "an instance of a Step"),
        ({"rule": "multiuser"}, "did you mean 'multi-user'"),
        ({"rule": ScaleFreeStep(), "adaptive": True}, "ScaleFreeStep is not adaptive"),
    ],
)
def test_a_bad_rule_is_named(options, cause):
    with pytest.raises(ValueError, match=cause):
        ADMMAPG(2, **options)
