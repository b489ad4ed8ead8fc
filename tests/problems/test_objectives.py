"""Objectives other than the sum rate, against NumPy, closed forms and published results."""

import pickle

import numpy as np
import pytest
import torch
from links import draw, true_rates
from numpy_physics import rate_and_budget, violation
from physics import surfaces
from quick_solvers import short
from scipy.linalg import eigh
from scipy.optimize import minimize_scalar
from shared_data import DATA, needs_data
from torch.testing import assert_close

from irs_torch import (
    EnergyEfficiency,
    LeastPower,
    LossySurface,
    MultiUserChannels,
    MultiUserScenario,
    Objective,
    Secrecy,
    load_pretrained,
    make_solver,
    objective_value,
    precode,
    user_rates,
)

POWER, WEIGHTS = 10.0, np.array([1.0, 0.5, 2.0])
OBJECTIVES = {
    "min-rate": "min-rate",
    "fair": "proportional-fair",
    "power": LeastPower([1.0, 0.5, 1.5]),
    "efficiency": EnergyEfficiency(2.0, 0.5),
    "secrecy": Secrecy([1]),
    "own": lambda rates: rates.log().sum(-1) - 20,
}


def in_numpy(name, channels, theta, precoder):
    rates = true_rates(channels, theta, precoder, POWER)
    spent = POWER * (abs(precoder.numpy()) ** 2).sum((-2, -1)).mean(-1) / precoder.shape[-1]
    assert spent.max() <= POWER * (1 + 1e-5)
    if name == "secrecy":
        assert not precoder[:, 1].any()
        overhearing = channels._replace(
            direct=channels.direct[:, [1] * 3], from_irs=channels.from_irs[:, [1] * 3]
        )
        return np.maximum(rates - true_rates(overhearing, theta, precoder, POWER), 0) @ WEIGHTS
    if name == "power":
        assert (rates >= OBJECTIVES[name].rates).all()
        return spent
    return {
        "min-rate": rates.min(-1),
        "fair": (rates ** (WEIGHTS / WEIGHTS.sum())).prod(-1),
        "efficiency": rates @ WEIGHTS / (spent / 0.5 + 2),
        "own": np.log(np.maximum(rates, 1e-300)).sum(-1) - 20,
    }[name]


@pytest.mark.parametrize(
    ("receive", "streams", "options"),
    [(1, 1, {}), (2, 2, {"surface": LossySurface()}), (2, 1, {"bits": 1})],
)
@pytest.mark.parametrize("name", OBJECTIVES)
@torch.inference_mode()
def test_values_are_true_and_beat_the_design_for_the_sum(name, receive, streams, options):
    channels, values = draw("multi-user", receive=receive).to(torch.cfloat), {}
    call = {"streams": streams, "weights": WEIGHTS, "surface": options.get("surface")}
    aim = {"objective": OBJECTIVES[name]}
    for method in ("unfolded", "random", *(() if options else ("lbfgs", "no-irs"))):
        found = short(method, 4, bits=options.get("bits"))(channels, POWER, **call, **aim)
        if (name, method) != ("power", "no-irs"):  # which may be unable to reach the targets
            expected = in_numpy(name, channels, *found[:2])
            np.testing.assert_allclose(found.value, expected, rtol=1e-4)
        rates = true_rates(channels, *found[:2], POWER)
        np.testing.assert_allclose(found.se, rates @ WEIGHTS, rtol=1e-4)
        assert_close(found.history[:, -1], found.value)
        values[method] = found.value.mean() * (-1 if name == "power" else 1)
    for_sum = short("unfolded", 4, bits=options.get("bits"))(channels, POWER, **call)
    other = objective_value(channels, *for_sum[:2], POWER, weights=WEIGHTS, **aim).mean()
    assert values["unfolded"] > max(values["random"], -other if name == "power" else other)


@pytest.mark.parametrize(
    ("name", "surface"),
    [("power", "active"), ("min-rate", "star"), ("efficiency", "groups"), ("secrecy", "coupled")],
)
@torch.no_grad()
def test_other_surfaces_keep_their_limits(name, surface):
    channels, surface = draw("multi-user", receive=1), surfaces(3)[surface]
    found = short("unfolded", 1)(channels, POWER, surface=surface, objective=OBJECTIVES[name])
    assert found.value.isfinite().all()
    absent = (
        short("no-irs")(channels, 1e3, surface=s, objective=OBJECTIVES[name])
        for s in (None, surface)
    )
    assert_close(*(each.value for each in absent), rtol=0.02, atol=0)
    for k, se in enumerate(found.se):
        links, (theta, precoder) = channels.select(k), (part[k].numpy() for part in found[:2])
        links = [link.numpy() for link in links]
        rate, budget = rate_and_budget(surface, "multi-user", links, theta, precoder, POWER, 1.0)
        assert se.item() == pytest.approx(rate)
        assert violation(surface, theta, budget) < 1e-6


def test_the_least_power_at_a_given_theta_is_that_of_the_classical_fixed_point():
    channels, theta = draw("multi-user", (), receive=1), torch.ones(6)
    rows, sinrs, powers = channels.effective(theta)[:, 0].numpy(), np.array([3, 1, 7]), np.zeros(3)
    for _ in range(3000):
        inverse = np.linalg.inv(np.eye(3) + rows.conj().T * powers @ rows)
        powers = sinrs / (1 + sinrs) / np.einsum("ut,ts,us->u", rows, inverse, rows.conj()).real
    found = precode(channels, theta, 1e6, objective=LeastPower(np.log2(1 + sinrs)))
    assert (found.value.item(), found.power.item()) == pytest.approx([powers.sum()] * 2, rel=1e-5)
    balanced = precode(
        channels,
        theta,
        float(powers.sum()),
        objective=lambda r: (r / r.new_tensor([2, 1, 3])).amin(-1),
    )
    assert balanced.value.item() == pytest.approx(1, rel=0.01)  # a kink that no `aim` describes


def test_secrecy_at_a_given_theta_is_a_generalised_eigenvalue():
    channels, theta = draw("multi-user", (), receive=1, inner=2), torch.ones(6)
    own, other = (np.eye(3) + POWER * h.conj().T @ h for h in channels.effective(theta).numpy())
    found = precode(channels, theta, POWER, objective=Secrecy(1))
    assert found.value.item() == pytest.approx(np.log2(eigh(own, other)[0][-1]), rel=1e-6)


@pytest.mark.parametrize("kind", ["narrowband", "wideband"])
@torch.no_grad()
def test_one_user_spends_what_a_search_over_the_power_finds(kind):
    channels, theta = draw(kind, ()), torch.ones(6)
    least = precode(channels, theta, 1e5, objective=LeastPower(3.0))
    assert precode(channels, theta, least.value).se.item() == pytest.approx(3, rel=1e-6)
    search = minimize_scalar(
        lambda x: -precode(channels, theta, np.exp(x)).se.item() / (np.exp(x) + 1)
    )
    found = precode(channels, theta, 1e3, objective=EnergyEfficiency(1.0))
    assert (found.value.item(), found.power.item()) == pytest.approx(
        (-search.fun, np.exp(search.x)), rel=1e-3
    )
    assert (
        make_solver("unfolded")(channels, 1e5, objective=LeastPower(3.0)).value < 0.8 * least.value
    )


@torch.no_grad()
def test_targets_out_of_reach_give_an_infinite_power():
    channels = draw("multi-user", transmit=2, receive=1)  # three users cannot all have 2 bit/s/Hz
    for method in ("unfolded", "no-irs"):
        found = short(method)(channels, 1e6, objective=LeastPower(2.0))
        assert found.value.isinf().all()
        assert_close(found.power, torch.full_like(found.se, 1e6))
    found = short("unfolded")(channels, 1e6, objective=LeastPower([2.0, 0.0, 2.0]))
    assert (found.value < 10).all()
    assert not found.precoder[:, 1].any()


@pytest.mark.parametrize("name", OBJECTIVES)
@torch.no_grad()
def test_real_path_losses_and_dead_links(name):
    sight = MultiUserScenario(4, 1, 8, 300, "unit-modulus", users=3).sample(3, 0)
    sight.direct[0, 0], sight.from_irs[0, 0], sight.direct[1], sight.to_irs[1] = 0, 0, 0, 0
    faint = sight._replace(direct=1e-6 * sight.direct, from_irs=1e-6 * sight.from_irs)
    loud, quiet = (
        short("unfolded", 2)(links, POWER, noise, objective=OBJECTIVES[name])
        for links, noise in ((sight, 1.0), (faint, 1e-12))
    )
    assert loud.precoder.isfinite().all()
    assert_close(loud.value, quiet.value, rtol=0.01, atol=1e-6)


@torch.no_grad()
def test_a_function_for_the_sum_reaches_the_built_in_one():
    channels, solver = MultiUserScenario(4, 1, 16, users=5).sample(8, 0), short("lbfgs", 25)
    own = solver(channels, 1.0, objective=lambda rates: rates.sum(-1))
    assert own.value.mean() >= 0.99 * solver(channels, 1.0).se.mean()


@pytest.mark.parametrize("name", OBJECTIVES)
def test_the_implicit_gradient_is_that_of_the_optimum(name):
    channels, change = (draw("multi-user", (1,), receive=1, seed=seed) for seed in (0, 1))
    solver, aim = (
        make_solver("lbfgs", iterations=70 if name == "secrecy" else 20),
        {"objective": OBJECTIVES[name]},
    )
    with torch.no_grad():
        best = solver(channels, POWER, **aim)

    def value(x):
        links = MultiUserChannels(*(a + x * b for a, b in zip(channels, change, strict=True)))
        return solver(links, POWER * (1 + x), theta0=best, **aim).value.sum()

    origin = torch.zeros((), dtype=torch.float64, requires_grad=True)
    with torch.no_grad():
        true = (value(origin + 0.01) - value(origin - 0.01)) / 0.02
    assert_close(torch.autograd.grad(value(origin), origin)[0], true, rtol=0.03, atol=1e-3)


@torch.no_grad()
def test_a_design_is_still_four_fields_and_keeps_its_value():
    channels = draw("multi-user")
    plain = short("unfolded")(channels, torch.tensor([1.0, 2.0, 3.0]), objective="sum-rate")
    assert plain.value is plain.se
    assert_close(plain.power, torch.tensor([1.0, 2.0, 3.0]).double())
    theta, precoder, _, _ = found = short("unfolded", 1)(channels, POWER, objective="min-rate")
    assert_close(user_rates(channels, theta, precoder, POWER).amin(-1), found.value)
    for copy in (pickle.loads(pickle.dumps(found)), found._replace(history=None)):
        assert_close((copy.value, copy.power), (found.value, found.power))


class Taxed(Objective):
    spends_less = True

    def value(self, rates, power, weights):
        return rates.sum(-1) - power


@torch.no_grad()
def test_a_class_of_your_own_may_spend_less():
    channels, theta = draw("multi-user", receive=1), torch.ones(6)
    grid = [precode(channels, theta, power).se - power for power in (2.0, 3.0, 4.0, 6.0)]
    found = precode(channels, theta, 100.0, objective=Taxed())
    assert (found.value >= torch.stack(grid).amax(0) - 0.01).all()


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: lambda r: r, "one real number for each design"),
        (lambda: lambda r: r.sum(), "one real number for each design"),
        (lambda: lambda r: r.min(-1), "must return a tensor.*amin"),
        (lambda: lambda r: (r - 3).sqrt().sum(-1), "is NaN"),
        (lambda: lambda r: r.detach().sum(-1), "no gradient"),
        (lambda: lambda r: (r > 1).double().sum(-1), "no gradient"),
        (lambda: lambda r: r.floor().sum(-1), "no gradient"),
        (lambda: lambda r: np.sum(r.numpy(), -1), "use only PyTorch"),
        (lambda: lambda r: r[..., 0] - r[..., 1], "falls when a rate rises"),
        (lambda: lambda r: -((r - 10.5) ** 2).sum(-1), "falls when a rate rises"),
        (lambda: Secrecy([3]), "eavesdropper 3 does not exist"),
        (lambda: Secrecy([0, 1, 2]), "every user"),
        (lambda: Secrecy([-1]), "counted from 0"),
        (lambda: LeastPower(-1), "must not be negative"),
        (lambda: LeastPower([1, 2]), "2 targets, but the users number 3"),
        (lambda: EnergyEfficiency(1, 2), "at most 1"),
        (lambda: "least-power", r"LeastPower\(rates"),
        (lambda: "maxmin", "unknown objective"),
        (lambda: 3, "must be a name"),
    ],
)
def test_a_bad_objective_is_named(make, cause):
    with pytest.raises(ValueError, match=cause):
        short("lbfgs")(draw("multi-user"), 1e4, objective=make())


@pytest.mark.parametrize(
    ("method", "kind"), [("wmmse", "multi-user"), ("admm-apg", "narrowband"), ("ao", "narrowband")]
)
def test_a_published_method_refuses(method, kind):
    with pytest.raises(ValueError, match="not made for the objective least-power; use unfolded"):
        short(method)(draw(kind), 1.0, objective=LeastPower(1.0))


@pytest.mark.filterwarnings("ignore:this solver was trained for")
def test_the_layers_for_objectives_refuse_the_sum_rate():
    with pytest.raises(ValueError, match="made for an objective; give one"):
        load_pretrained("objective-k20")(draw("multi-user"), 1.0)


@needs_data
@pytest.mark.parametrize(
    "file", ["power_users", "power_single", "maxmin_users", "secrecy_miso", "secrecy_mimo"]
)
@torch.no_grad()
def test_the_references_are_reached(file):
    with np.load(DATA / "references" / f"{file}.npz") as data:
        data = dict(data)
    for link in ("direct", "from_irs"):
        data[link] = np.concatenate([data[link], data.get(f"eve_{link}", data[link][:, :0])], 1)
    channels = MultiUserChannels(*(torch.tensor(data[name]) for name in MultiUserChannels._fields))
    noise = data["noise"].item()
    for method, decibels, share in (("lbfgs", 0.03, 0.99), ("unfolded", 0.3, 0.97)):
        if "targets" in data:
            targets = np.log2(1 + data["targets"])
            found = make_solver(method)(channels, 1e3, noise, objective=LeastPower(targets))
            assert (true_rates(channels, *found[:2], 1e3 / noise) >= targets).all()
            best = data.get("best_known_power", data.get("power_bound"))
            assert np.mean(10 * np.log10(found.value.numpy() / best)) < decibels
        else:
            objective = Secrecy([1]) if "eve_direct" in data else "min-rate"
            found = make_solver(method)(channels, data["power"].item(), noise, objective=objective)
            assert found.value.mean() >= share * data["best_known_rate"].mean()
