import json
from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat

from irs_torch import LossySurface, TabulatedSurface, load_surface
from irs_torch.io.configs.surfaces import describe_surface

pytestmark = pytest.mark.usefixtures("in_an_empty_folder")
STATES = np.array([0.5j, -1])
DECIBELS = 20 * np.log10(np.abs(STATES))


def write(contents, name="t.csv", encoding="utf-8"):
    Path(name).write_bytes(contents.encode(encoding))
    return name


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        "real,imag\n0,0.5\n-1,0\n",
        "Im(S11)\tRe(S11)\r\n0.5\t0\r\n\r\n0\t-1\r\n",
        "# re im\n0 5e-1\n# 0.3 0.3\n-1  0\n",
        "state;bias (V);|S11| (dB);phase [deg]\noff;0,5;-6,0206;90\non;1,5;0;180\n",
        "Magnitude and phase, A\nFrequency,28\n\nmag_db,phase_rad\n-6.0206,1.570796\n0,3.141593",
        "Amplitude,Angle (°),Freq (GHz)\n0.5,90,28\n1,-180,28.0\n",
        "bias,S11,phase\nV,dB,deg\n0,-6.0206,90\n5,0,180\n",
        "bias,magDB,PhaseDeg\nV,-,-\n0,-6.0206,90\n5,0,180\n",
        'return loss (dB),phase\n"6,0206",90°\n0,180°\n',
        "mag (dB)   phase (deg)\n-6.0206    90\n0    180\n",
        "mag,mag_db,phase_deg,re,im\n0.5,-6.02,90,0,0.5\n1,0,180,-1,0\n",
        "gamma\n0+0.5i\n(-1+0j)\n",
    ],
)
def test_a_table_is_read_as_its_header_says(text, encoding):
    surface = load_surface(write(text, encoding=encoding))
    np.testing.assert_allclose(surface.states, STATES, atol=1e-5)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("mag,phase\n0.5,1\n1,3\n", "degrees or radians"),
        ("mag,phase_deg\n-1,90\n-2,180\n", "in dB"),
        ("gain,phase_deg\n0.5,90\n1,180\n", "in dB"),
        ("mag_db,phase_deg\n1,90\n2,180\n", "magnitude of 1.259"),
        ("mag,phase_rad\n1,90\n1,180\n", "looks like degrees"),
        ("|S11|^2,phase_deg\n0.5,90\n1,180\n", "unit of"),
        ("mag,phase (pi rad)\n0.5,0.5\n1,1\n", "unit of"),
        ("f (GHz),re,im\n27,1,0\n28,0,1\n", "2 frequencies"),
        ("state,re,im\n0,1,0\n0,0,1\n", "a state twice"),
        ("mag,phase 27GHz (deg),phase 28GHz (deg)\n1,0,5\n1,90,99\n", "one frequency"),
        ("re,im,mag,phase_deg\n1,0,1,90\n", "disagree"),
        ("0.5,0.1\n0.2,0.3\n", "no header"),
        ("mag\n0.5\n1\n", "needs the columns"),
        ("re,im\n0,5,0,1\n", "decimal commas"),
        ("re,im\n0,1\n#N/A,0\n", "line 3"),
        ("re,im\n0,1\n(0.5),0\n", "line 3"),
        ("re,im\n0,1\ninf,0\n", "finite"),
    ],
)
def test_a_doubtful_table_is_refused_by_name_and_cause(text, cause):
    with pytest.raises(ValueError, match=f"t.csv: .*{cause}"):
        load_surface(write(text))


@pytest.mark.parametrize("name", ["t.mat", "t.npz"])
def test_tables_in_arrays(name):
    def load(**arrays):
        savemat(name, arrays) if name == "t.mat" else np.savez(name, **arrays)
        return load_surface(name).states

    for arrays in (
        {"x": STATES, "bias": [0.0, 5.0], "freq": 28e9},
        {"real": STATES.real, "imag": STATES.imag},
        {"gamma_re": STATES.real, "gamma_im": STATES.imag},
        {"mag_dB": DECIBELS, "phase_deg": [90, 180]},
    ):
        np.testing.assert_allclose(load(**arrays), STATES, atol=1e-12)
    assert load(states=[1, -1]).tolist() == [1, -1]
    for other in ("admittance", "impedance", "load_ohms"):
        with pytest.raises(ValueError, match="needs the columns"):
            load(**{other: [0.02 + 0.01j, 0.004 - 0.03j]})
    with pytest.raises(ValueError, match=f"{name}: .*several frequencies"):
        load(states=np.outer(STATES, [1, 1j, -1]))
    with pytest.raises(ValueError, match="2 frequencies"):
        load(S11=STATES, freq=[27e9, 28e9])


@pytest.mark.parametrize(
    "surface", [load_surface(), LossySurface(0.4, phase_range=(-2, 2)), TabulatedSurface(STATES)]
)
def test_a_description_reads_back(surface):
    described = describe_surface(surface)
    assert (
        load_surface(described) == load_surface(write(json.dumps(described), "s.yaml")) == surface
    )


def test_names_and_models():
    assert load_surface("ideal").is_ideal
    assert load_surface("lossy") == LossySurface()
    assert load_surface(write("states: [0.5j, -1]", "s.yaml")) == TabulatedSurface(STATES)
    with pytest.raises(ValueError, match=r"s\.yaml: .*did you mean 'exponent'"):
        load_surface(write("model: lossy\nexponant: 2", "s.yaml"))
    with pytest.raises(ValueError, match="neither a file nor"):
        load_surface("losy")


def test_a_model_is_read_in_any_case_and_a_missing_one_is_named():
    star = load_surface({"model": "STAR", "sides": [0, 1], "phases": "Quadrature"})
    assert star == load_surface({"model": "star", "sides": [0, 1], "phases": "quadrature"})
    for text, model in [("power_share: 0.1\nnoise_dbm: -90", "active"), ("sides: [0, 1]", "star")]:
        with pytest.raises(ValueError, match=rf"s\.yaml: .*add `model: {model}`"):
            load_surface(write(text, "s.yaml"))
