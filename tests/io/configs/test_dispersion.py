"""Dispersive surfaces from a circuit, a table and Touchstone files."""

from pathlib import Path

import numpy as np
import pytest

from irs_torch import GeometricScenario, RicianScenario, TappedScenario, load_surface
from irs_torch.io.configs.surfaces import SurfaceKeys, describe_surface

pytestmark = pytest.mark.usefixtures("in_an_empty_folder")

CIRCUIT = {"l1": 2.5e-9, "l2": 0.7e-9, "resistance": 1, "capacitance": [0.47e-12, 2.35e-12]}
VARACTOR = {"model": "varactor", "states": 5, **CIRCUIT}
BAND = {"carrier": 2.4e9, "bandwidth": 1e8, "subcarriers": 4}
HERTZ = np.array([2.35e9, 2.375e9, 2.4e9, 2.425e9])
GIGAHERTZ = np.array([2.3, 2.4, 2.5])


def measured(gigahertz):
    """Two states whose magnitude and phase are linear in frequency. One passes through 180°."""
    offset = gigahertz - 2.4
    return (0.8 + offset) * np.exp(1j * (np.array([[3.1], [0.0]]) - 5 * offset))


def table(heading="bias (V),Freq (GHz)", gigahertz=GIGAHERTZ):
    values = measured(gigahertz)
    rows = [
        f"{5 - state},{gigahertz[f]},{values[state, f].real},{values[state, f].imag}"
        for f in reversed(range(len(gigahertz)))
        for state in range(2)
    ]
    Path("t.csv").write_text("\n".join([f"{heading},re,im", *rows]))
    return {"model": "dispersive", "table": "t.csv"}


def test_a_varactor_follows_its_circuit_and_its_description_reads_back():
    surface, jw = load_surface(VARACTOR | BAND), 2j * np.pi * HERTZ
    farads = np.linspace(0.47e-12, 2.35e-12, 5)[:, None]
    z = 1 / (1 / (jw * 2.5e-9) + 1 / (jw * 0.7e-9 + 1 / (jw * farads) + 1))
    np.testing.assert_allclose(surface.states, (z - 377) / (z + 377))
    assert load_surface(describe_surface(surface)) == surface


@pytest.mark.parametrize(
    ("scenario", "keys"),
    [
        (GeometricScenario(**BAND), {}),
        (GeometricScenario(**BAND), {"frequencies": HERTZ.tolist()}),
        (TappedScenario(subcarriers=4, bandwidth=1e8), {"carrier": "2.4e9"}),
    ],
)
def test_the_scenario_gives_what_it_knows_of_the_band(scenario, keys):
    placed = SurfaceKeys.read(VARACTOR | keys).placed_in(scenario)
    assert placed.build() == load_surface(VARACTOR | BAND)


@pytest.mark.parametrize(
    ("scenario", "keys", "cause"),
    [
        (GeometricScenario(**BAND), {"carrier": 2.5e9}, "but the channels have 2400000000"),
        (GeometricScenario(**BAND), {"frequencies": list(HERTZ + 1e6)}, "for subcarrier 0"),
        (TappedScenario(subcarriers=4), {"frequencies": list(HERTZ)}, "for subcarrier 0"),
        (TappedScenario(subcarriers=3), {"frequencies": list(HERTZ)}, "4 frequencies for 3"),
        (TappedScenario(), {}, "add carrier to"),
        (TappedScenario(), {"carrier": 2.4}, "in hertz"),
        (RicianScenario(), BAND, "channels with subcarriers"),
        (GeometricScenario(**BAND), {"capacitance": [0.47, 2.35]}, "in farads"),
        (GeometricScenario(**BAND), {"l1": 2.5}, "in henries"),
    ],
)
def test_a_band_that_disagrees_or_a_wrong_unit_is_refused(scenario, keys, cause):
    with pytest.raises(ValueError, match=cause):
        SurfaceKeys.read(VARACTOR | keys).placed_in(scenario).build()


@pytest.mark.parametrize("form", ["rows", "matrix", "transposed", "touchstone"])
def test_measured_states_are_interpolated_in_magnitude_and_phase(form):
    keys, values = table(), measured(GIGAHERTZ)
    if form == "touchstone":
        pytest.importorskip("skrf")
        keys = {"model": "dispersive", "touchstone": ["0.s1p", "1.s1p"]}
        for name, state in zip(keys["touchstone"], values, strict=True):
            lines = [f"{f} {x.real} {x.imag}" for f, x in zip(GIGAHERTZ, state, strict=True)]
            Path(name).write_text("\n".join(["# GHz S RI R 50", *lines]))
    elif form != "rows":
        np.savez("t.npz", gamma=values if form == "matrix" else values.T, f_mhz=1e3 * GIGAHERTZ)
        keys["table"] = "t.npz"
    np.testing.assert_allclose(load_surface(keys | BAND).states, measured(HERTZ / 1e9))


def test_data_that_cannot_give_the_subcarriers_is_refused():
    with pytest.raises(ValueError, match="2500000000 Hz, but a subcarrier is at 2525000000"):
        load_surface(table() | BAND | {"carrier": 2.5e9})
    coarse = table(gigahertz=np.array([2.2, 2.5]))
    with pytest.raises(ValueError, match="turns by 86 degrees"):
        load_surface(coarse | BAND)
    assert load_surface(coarse | {"frequencies": [2.2e9, 2.5e9]}).states.shape == (2, 2)
    with pytest.raises(ValueError, match="two rows for one frequency"):
        load_surface(table("state,GHz", np.array([2.3, 2.3, 2.5])) | BAND)
    np.savez("t.npz", gamma=measured(GIGAHERTZ[::2]), ghz=GIGAHERTZ[::2])
    with pytest.raises(ValueError, match="just one of two axes"):
        load_surface({"model": "dispersive", "table": "t.npz"} | BAND)
    with pytest.raises(ValueError, match="model: dispersive"):
        load_surface("t.csv")
