"""The gallery's sweeps, on a few channels, against closed forms and NumPy."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
import yaml
from scipy.special import lambertw

from irs_torch import LeastPower, StarSurface, load_scenario, make_solver
from irs_torch.cli import main
from irs_torch.experiments.sweeps import report

ROOT = Path(__file__).parents[1]
pytestmark = pytest.mark.usefixtures("in_an_empty_folder")


@pytest.fixture
def swept(capsys, monkeypatch):
    """Run a shipped sweep at one value, and give each method's mean."""
    for slow in ("plot_curves", "write_board"):
        monkeypatch.setattr(report, slow, lambda *_, **__: None)

    def run(name, value, samples, key="value", **changes):
        config = yaml.safe_load((ROOT / "configs/sweeps" / f"{name}.yaml").read_text("utf-8"))
        assert value in map(float, config["values"])
        config |= {"values": [value], "samples": samples, **changes}
        Path("few.yaml").write_text(yaml.safe_dump(config), "utf-8")
        assert main(["sweep", "few.yaml", "--json", "--overwrite"]) == 0
        return {row["method"]: row[key] for row in json.loads(capsys.readouterr().out)}

    return run


def db(power):
    return 10 * np.log10(power)


def arrays(channels):
    """The three links, for users with one antenna, whose axis is dropped."""
    links = channels.direct[..., 0, :], channels.to_irs, channels.from_irs[..., 0, :]
    return [link.numpy().astype(complex) for link in links]


def users_channels(channels, theta):
    """``[n, ..., U, Mt]``, for a θ that is ``[n, Mi]`` or has a row for each user."""
    direct, to_irs, from_irs = arrays(channels)
    theta = theta.detach().numpy()
    theta = theta.reshape(len(theta), *[1] * (from_irs.ndim - theta.ndim), *theta.shape[1:])
    return direct + (from_irs * theta) @ to_irs


def corridor_gains(**changes):
    """The best gain with the surface and without. A line of sight to it has rank one."""
    direct, to_irs, from_irs = arrays(load_scenario("corridor", **changes).sample(4, seed=0))
    left, sizes, right = np.linalg.svd(to_irs)
    assert (sizes[:, 1] < 0.01 * sizes[:, 0]).all()
    reflected = sizes[:, 0] * abs(from_irs * left[..., 0]).sum(-1)
    shared = abs((direct * right[:, 0].conj()).sum(-1))
    alone = (abs(direct) ** 2).sum(-1)
    return {"unfolded": alone + 2 * reflected * shared + reflected**2, "no-irs": alone}


def least_power(h, sinr):
    """By the fixed point of the dual uplink, for ``h`` of ``[n, U, Mt]`` and a noise of 1."""
    powers = np.zeros(h.shape[:-1])
    for _ in range(200):
        gram = h @ h.conj().mT
        heard = np.linalg.solve(np.eye(h.shape[1]) + gram * powers[:, None], gram)
        own = heard.diagonal(0, -2, -1).real
        powers = sinr * (1 / own - powers)
    return powers.sum(-1)


def sum_rate(h, power):
    """The mean sum rate by WMMSE, for ``[n, F, U, Mt]``, with ``power`` as the mean over F."""
    h, eye = h * power**0.5, np.eye(h.shape[-1])
    beams = np.linalg.solve(h.conj().mT @ h + h.shape[-2] * eye, h.conj().mT)
    for _ in range(300):
        beams /= np.sqrt((abs(beams) ** 2).sum((2, 3), keepdims=True).mean(1, keepdims=True))
        heard = h @ beams
        wanted, total = heard.diagonal(0, -2, -1), 1 + (abs(heard) ** 2).sum(-1)
        gain, weight = wanted / total, total / (total - abs(wanted) ** 2)
        cost = weight * abs(gain) ** 2
        price = cost.sum(-1).mean(-1)[:, None, None, None]
        matched = h.conj().mT * (weight * gain)[..., None, :]
        beams = np.linalg.solve(h.conj().mT @ (cost[..., None] * h) + price * eye, matched)
    return np.log2(weight).sum(-1).mean()


@pytest.mark.parametrize("x", [25, 50])
def test_power_against_distance_meets_the_closed_form(swept, x):
    found = swept("power-distance", x, 4)
    for method, gain in corridor_gains(user_position=(x, 2, 2)).items():
        assert found[method] == pytest.approx((10 - 80 - db(gain)).mean(), abs=0.02)


def test_power_against_targets_meets_the_dual_uplink(swept):
    found = swept("least-power", 3, 2, methods=["unfolded", "no-irs"])
    channels = load_scenario("multi-user").sample(2, seed=0)
    theta = make_solver("unfolded", backend="torch")(channels, 100.0, objective=LeastPower(3)).theta
    for method, setting in {"unfolded": theta, "no-irs": 0 * theta}.items():
        needed = least_power(users_channels(channels, setting), 2**3 - 1)
        assert found[method] == pytest.approx(db(needed).mean(), abs=0.01)


def test_the_square_law_and_the_loss_with_few_bits(swept):
    found = swept("square-law", 1024, 8)
    assert found["any phase"] == pytest.approx(20 - db((1024 * np.pi / 4) ** 2), abs=0.25)
    for label, levels in {"one bit": 2, "two bits": 4}.items():
        loss, limit = found[label] - found["any phase"], -db(np.sinc(1 / levels) ** 2)
        assert 0.9 * limit < loss < limit


def test_the_lowest_rate_needs_all_of_the_power(swept):
    channels = load_scenario("multi-user").sample(1, seed=0)
    theta = make_solver("unfolded", backend="torch")(channels, 100.0, objective="min-rate").theta
    found = swept("lowest-rate", 4, 1)
    for method, setting in {"unfolded": theta, "no-irs": 0 * theta}.items():
        needed = least_power(users_channels(channels, setting), 2 ** found[method] - 1)
        assert needed == pytest.approx(100, rel=0.005)


def test_secrecy_meets_a_search_over_each_phase(swept):
    found = swept("secrecy", 0, 4, methods=["unfolded", "no-irs"])
    link = load_scenario("multi-user", users=2, spread_db=0, transmit_antennas=1, elements=32)
    direct, to_irs, from_irs = arrays(link.sample(4, seed=0))
    paths, phases = from_irs * to_irs.mT, np.exp(2j * np.pi * np.arange(360) / 360)

    def secrecy(h):
        return np.log2((1 + abs(h[:, 0]) ** 2) / (1 + abs(h[:, 1]) ** 2))

    theta = np.zeros((4, 32, 1), complex)
    for element in 20 * list(range(32)):
        theta[:, element] = 0
        tried = secrecy(direct + paths @ theta + paths[..., element, None] * phases)
        theta[:, element, 0] = phases[tried.argmax(-1)]
    assert found["unfolded"] == pytest.approx(tried.max(-1).mean(), rel=0.002)
    assert found["no-irs"] == pytest.approx(secrecy(direct).clip(0).mean(), abs=1e-4)


@pytest.mark.parametrize("cap_dbm", [5, 30])
def test_efficiency_meets_the_closed_form(swept, cap_dbm):
    found = swept("efficiency", cap_dbm, 4)
    for method, gain in corridor_gains().items():
        snr, circuits = gain / 1e-11, 0.1  # for one watt, and in watts
        best = (np.exp(1 + lambertw((snr * circuits - 1) / np.e).real) - 1) / snr
        power = best.clip(max=10 ** (cap_dbm / 10 - 3))
        expected = np.log2(1 + snr * power) / (power + circuits)
        assert found[method] == pytest.approx(expected.mean(), rel=0.003)


def test_a_design_from_statistics_is_scored_on_the_channel_itself(swept):
    each, statistics, *_ = swept("draws", 10, 4, "se").values()
    link, solver = load_scenario("statistics"), make_solver("unfolded", backend="torch")
    channels = link.sample(4, seed=0)
    for found, known in [(each, channels), (statistics, link.sample_draws(4, 10, seed=0))]:
        h = users_channels(channels, solver(known, link.power).theta)
        assert found == pytest.approx(sum_rate(h[:, None], link.power), rel=0.002)


def test_star_and_reflect_only_meet_wmmse(swept):
    methods = yaml.safe_load((ROOT / "configs/sweeps/star.yaml").read_text("utf-8"))["methods"]
    found = swept("star", 10, 2, "se", methods=methods[::2], fixed={"iterations": 20})
    hall = load_scenario("two-sided", power_dbm=10)
    for label, surface in {"STAR": StarSurface((0, 0, 1, 1)), "reflect-only": None}.items():
        channels = hall.for_surface(surface).sample(2, seed=0)
        theta = make_solver("lbfgs", iterations=20, backend="torch")(
            channels, hall.power, surface=surface
        ).theta
        if surface:
            assert (abs(theta) ** 2).sum(1).numpy() == pytest.approx(1, abs=1e-5)
            theta = theta[:, [0, 0, 1, 1]]
        h = users_channels(channels, theta)
        assert found[label] == pytest.approx(sum_rate(h[:, None], hall.power), rel=0.002)


def test_users_on_a_wideband_link_meet_wmmse(swept):
    found = swept("wideband-users", 100e-9, 1, "se")
    channels = load_scenario("wideband-users").sample(1, seed=0)
    theta = make_solver("unfolded", backend="torch")(channels, 100.0).theta
    for method, setting in {"unfolded": theta, "no-irs": 0 * theta}.items():
        expected = sum_rate(users_channels(channels, setting), 100.0)
        assert expected < found[method] < 1.01 * expected  # WMMSE stops a little short


def test_outage_meets_a_count_and_rayleighs_formula(swept):
    found = swept("outage", -2, 400, "outage", methods=["unfolded", "no-irs"])
    direct, to_irs, from_irs = arrays(load_scenario("single-antenna").sample(400, seed=0))
    least_gain = (2**2 - 1) / 10**-0.2
    in_phase = abs(direct[:, 0]) + abs(from_irs * to_irs[..., 0]).sum(-1)
    assert found["unfolded"] == pytest.approx((in_phase**2 < least_gain).mean(), abs=0.003)
    (found,) = swept("outage", 8, 2000, "outage", methods=["no-irs"]).values()
    assert found == pytest.approx(1 - np.exp(-3 / 10**0.8), abs=0.03)


def test_each_entry_shows_its_sweep_and_its_picture():
    page = (ROOT / "docs/gallery.md").read_text("utf-8")
    names = re.findall(r"site: code configs/sweeps/(.*)\.yaml", page)
    assert len(names) == 10
    for name in names:
        assert f"(figures/{name}.png)" in page
        assert (ROOT / "docs/figures" / f"{name}.csv").exists()
