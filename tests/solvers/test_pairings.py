"""Each kind of link with each surface, objective and limit: the design is right, or is refused.

The manual's table of what goes together is the one that these tests pass.
"""

from pathlib import Path

import numpy as np
import pytest
import torch
from bands import antenna_shares, decoded, draw, resonators, usage
from physics import scattering
from quick_solvers import shortest

from irs_torch import (
    ActiveSurface,
    ConnectedSurface,
    CoupledSurface,
    DispersiveSurface,
    EnergyEfficiency,
    LeastPower,
    LossySurface,
    PowerLimits,
    Secrecy,
    StarSurface,
    TabulatedSurface,
    make_solver,
    user_rates,
)
from irs_torch.registry import SOLVERS

POWER, TARGET = 2.0, 0.4
LINKS = [
    kind + draws
    for draws in ("", " draws")
    for kind in ("narrowband", "wideband", "multi-user", "wideband multi-user")
]
LIMITS = PowerLimits([0, 0, 1, 2], [0.2, 0.3, 0.5])
FEATURES = {
    "lossy": lambda _: {"surface": LossySurface()},
    "table": lambda _: {"surface": TabulatedSurface([0.9, 0.6j, -0.7 - 0.1j])},
    "bits": lambda _: {"bits": 1},
    "connected": lambda _: {"surface": ConnectedSurface(3)},
    "STAR": lambda links: {"surface": StarSurface([1, 0, 1][: links.user_count])},
    "coupled": lambda _: {"surface": CoupledSurface(scattering(6))},
    "active": lambda _: {"surface": ActiveSurface(40.0, 0.3)},
    "dispersive": lambda _: {"surface": resonators()},
    "lowest rate": lambda _: {"objective": "min-rate"},
    "fairness": lambda _: {"objective": "proportional-fair"},
    "least power": lambda _: {"objective": LeastPower(TARGET)},
    "efficiency": lambda _: {"objective": EnergyEfficiency(0.2)},
    "your own": lambda _: {"objective": lambda rates: rates.sqrt().sum(-1)},
    "secrecy": lambda _: {"objective": Secrecy([1])},
    "limits": lambda _: {"limits": LIMITS},
}
COLUMNS = {
    "Lossy, table, bits, connected, STAR, coupled": list(FEATURES)[:6],
    "Active": ["active"],
    "Dispersive": ["dispersive"],
    "Lowest rate, fairness, least power, efficiency, your own": list(FEATURES)[8:13],
    "Secrecy": ["secrecy"],
    "`PowerLimits`": ["limits"],
}


def is_refused(kind, *features):
    return (
        ("active" in features and ("draws" in kind or "limits" in features))
        or ("dispersive" in features and "wideband" not in kind)
        or ("secrecy" in features and "multi-user" not in kind)
    )


def true_value(feature, decodes, spent):
    rates = np.diagonal(decodes, axis1=-2, axis2=-1)
    return {
        "lowest rate": lambda: rates.min(-1),
        "fairness": lambda: rates.prod(-1) ** (1 / rates.shape[-1]),
        "least power": lambda: np.where(rates.min(-1) >= TARGET * (1 - 1e-5), spent, np.inf),
        "efficiency": lambda: rates.sum(-1) / (spent + 0.2),
        "your own": lambda: np.sqrt(rates.clip(0)).sum(-1),
        "secrecy": lambda: (rates - decodes[..., 1, :]).clip(0).sum(-1),
    }.get(feature, lambda: rates.sum(-1))()


def check(name, kind, *features, **sizes):
    channels, options = draw(kind, **sizes), {}
    for feature in features:
        options |= FEATURES[feature](channels)
    solver, surface = shortest(name, bits=options.pop("bits", None)), options.get("surface")
    if is_refused(kind, *features):
        with pytest.raises(ValueError, match=r"^[^\n]*(takes no|narrowband|not exist)[^\n]*$"):
            solver(channels, POWER, **options)
        return
    found = solver(channels, POWER, **options)
    shares = antenna_shares(channels, found.precoder).sum(-1)
    assert shares.max() <= 1 + 1e-6
    np.testing.assert_allclose(found.power, POWER * shares.mean(-1), rtol=1e-6)
    if "limits" in options:
        assert usage(channels, found.precoder, LIMITS).max() <= 1 + 1e-6
    elif not {"active", "least power", "efficiency", "secrecy"} & {*features}:
        np.testing.assert_allclose(shares, 1, rtol=1e-6)
    if name != "no-irs" and surface is not None and not surface.has_budget:
        assert surface.miss(found.theta).max() < 1e-6
    by_subcarrier = isinstance(surface, DispersiveSurface)
    if surface is None or surface.has_usual_channel or by_subcarrier:
        decodes = decoded(channels, found.theta, found.precoder, POWER, by_subcarrier)
    elif "secrecy" in features:
        return
    else:  # other tests hold these surfaces to NumPy on one band
        theta = found.theta[(slice(None), *[None] * len(channels.band_axes))]
        rates = user_rates(channels.bands_apart(), theta, found.precoder, POWER, surface=surface)
        decodes = torch.diag_embed(rates.reshape(2, -1, channels.user_count).mean(1)).numpy()
    aim = next((each for each in features if "objective" in FEATURES[each](channels)), None)
    for claimed in (found.value, found.history[..., -1]):
        expected = true_value(aim, decodes, POWER * shares.mean(-1))
        np.testing.assert_allclose(claimed, expected, rtol=1e-5, atol=1e-7)


@pytest.mark.parametrize("feature", FEATURES)
@pytest.mark.parametrize("kind", LINKS)
@torch.inference_mode()
def test_each_link_with_each_feature(kind, feature):
    # The solvers take turns, so that each meets every link and every feature.
    turn = LINKS.index(kind) + list(FEATURES).index(feature)
    check(("unfolded", "lbfgs")[turn % 2], kind, feature, Mr=1 + turn % 3 // 2)
    if turn % 3 == 0:
        check(("random", "no-irs")[turn % 2], kind, feature)


@pytest.mark.parametrize("feature", list(FEATURES)[:-1])
@torch.inference_mode()
def test_limits_with_each_feature(feature):
    turn = list(FEATURES).index(feature)
    kind = LINKS[
        3
        if feature in ("active", "dispersive")
        else (2, 7, 5, 0)[turn % 4 * (feature != "secrecy")]
    ]
    check(("unfolded", "lbfgs")[turn % 2], kind, feature, "limits")


@pytest.mark.parametrize("feature", list(FEATURES)[8:14])
@torch.inference_mode()
def test_a_dispersive_surface_with_each_objective(feature):
    check("unfolded", "wideband multi-user", "dispersive", feature)


@pytest.mark.parametrize(
    "name", sorted({*SOLVERS} - {"unfolded", "lbfgs", "random", "no-irs", "zero-forcing"})
)
def test_published_methods_refuse_what_they_were_not_made_for(name):
    solver = make_solver(name)
    calls = [(kind, None) for kind in LINKS[3:]] + [(kind, LIMITS) for kind in LINKS[:3]]
    for kind, limits in calls:
        with pytest.raises(ValueError, match=r"^[^\n]*use unfolded(,| or) [^\n]*$"):
            solver(draw(kind), POWER, limits=limits)


def test_the_manual_has_this_table():
    def row(label, kind, *further):
        answers = [
            {is_refused(kind, name, *further) for name in names} for names in COLUMNS.values()
        ]
        return [label, *("no" if refused else "yes" for (refused,) in answers)]

    rows = [["Link", *COLUMNS], *(row(kind.capitalize(), kind) for kind in LINKS)]
    rows.append(row("Any of them with `PowerLimits`", LINKS[3], "limits"))
    page = (Path(__file__).parents[2] / "docs" / "solvers.md").read_text("utf-8").splitlines()
    lines = [f"| {' | '.join(cells)} |" for cells in rows]
    assert [line for line in lines if line not in page] == [], "\n".join(lines)
