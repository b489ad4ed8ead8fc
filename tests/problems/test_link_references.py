"""Published designs for users on a band, statistics, dispersive elements and power limits."""

import numpy as np
import pytest
import torch
from bands import rates, usage
from shared_data import DATA, needs_data

from irs_torch import (
    DispersiveSurface,
    Draws,
    MultiUserChannels,
    PowerLimits,
    WidebandMultiUserChannels,
    make_solver,
    precode,
)

pytestmark = [
    needs_data,
    pytest.mark.usefixtures("without_a_graph"),
    pytest.mark.parametrize(("name", "share"), [("lbfgs", 1.0), ("unfolded", 0.975)]),
]


def reference(file):
    data = dict(np.load(DATA / "references" / f"{file}.npz"))
    return data, [torch.from_numpy(data[key]) for key in ("direct", "to_irs", "from_irs")]


def varactor(data):
    omega, capacitance = (
        2 * np.pi * data["frequencies"],
        np.linspace(*data["capacitance_range"], 256),
    )
    series = 1j * omega * data["l2"] + 1 / (1j * omega * capacitance[:, None]) + data["resistance"]
    z = 1 / (1 / series + 1 / (1j * omega * data["l1"]))
    return (z - data["z0"]) / (z + data["z0"])


@pytest.mark.parametrize(
    ("file", "key"),
    [
        ("wideband_users", "flat_rate"),
        ("wideband_users", "rate"),
        *[
            (file, "rate")
            for file in ("wideband_users_mimo", "cellfree", "cellfree_wideband", "per_antenna")
        ],
    ],
)
def test_a_reference_is_reached(file, key, name, share):
    (data, links), call = reference(file), {"streams": 1}
    channels = (WidebandMultiUserChannels if links[0].ndim == 5 else MultiUserChannels)(*links)
    snr = float(data["power"].sum() / data["noise"]) / channels.band_count
    if "transmitter" in data:
        call["limits"] = PowerLimits(data["transmitter"], data["power"] / data["power"].sum())
    if is_dispersive := (file, key) == ("wideband_users", "rate"):
        call["surface"] = DispersiveSurface(varactor(data))
    theta, precoder, se, _ = make_solver(name)(channels, snr, **call)
    if is_dispersive:
        assert abs(theta.numpy()[:, None] - varactor(data)[..., None]).max(-2).min(1).max() < 1e-6
    assert (
        usage(
            channels, precoder, call.get("limits", PowerLimits([0] * channels.transmit_antennas))
        ).max()
        < 1 + 1e-5
    )
    true = rates(channels, theta, precoder, snr, by_subcarrier=is_dispersive).sum(-1)
    np.testing.assert_allclose(se, true, rtol=1e-4)
    assert true.mean() >= share * data[key].mean()


def other_draws(data, count=200):
    """From the stored means and covariances. A covariance runs along the elements."""
    stream, links = np.random.default_rng(0), []
    for link in ("direct", "to_irs", "from_irs"):
        stored = data[link]
        shape = (len(stored), count, *stored.shape[2:])
        white = stream.normal(size=(*shape, 2)) @ [1, 1j] / np.sqrt(2)
        if (covariance := data.get(f"{link}_covariance")) is not None:
            values, vectors = np.linalg.eigh(covariance)
            root = vectors * np.sqrt(values.clip(0))[..., None, :]
            root = root[:, None, None] if f"{link}_mean" not in data else root
            scattered = root @ white if link == "to_irs" else white @ root.swapaxes(-1, -2)
        else:
            variance = data.get(f"{link}_variance", np.mean(abs(stored) ** 2))
            scattered = white * np.sqrt(variance)[..., None, None]
        mean = data[f"{link}_mean"][:, None] if f"{link}_mean" in data else 0
        links.append(torch.from_numpy(mean + scattered))
    return Draws(MultiUserChannels(*links))


def scored(draws, theta, snr):
    theta, precoder, *_ = precode(draws, theta, snr)
    return rates(draws, theta, precoder, snr).sum(-1).mean()


def test_a_design_from_200_draws_passes_the_best_published_one_for_several_users(name, share):
    data, links = reference("statistics_users")
    snr = float(data["power"] / data["noise"])
    theta = make_solver(name)(other_draws(data), snr).theta
    assert scored(Draws(MultiUserChannels(*links)), theta, snr) >= share * data["zosga_rate"].mean()


def test_a_design_from_200_draws_is_level_with_the_best_published_one_for_one_user(name, share):
    """The stored draws are too few to tell these designs apart, so both are scored on new ones."""
    data, _ = reference("statistics_single")
    draws = other_draws(data, 1400).at("U", 0)
    known, unseen = (draws.map(lambda x, part=part: x[:, part]) for part in np.s_[:200, 200:])
    best = scored(unseen, torch.from_numpy(data["online_theta"]), 1.0)
    assert scored(unseen, make_solver(name)(known, 1.0).theta, 1.0) >= 0.99 * share * best
