import pickle
from pathlib import Path

import numpy as np
import pytest

from irs_torch import load_surface

pytest.importorskip("skrf")
pytestmark = pytest.mark.usefixtures("in_an_empty_folder")

S = np.array([[0.1, 0.2j, 0], [0.3, -0.1, 0.1], [0.05j, 0, 0.2]])


def write(name, by_gigahertz, ohms=50):
    lines = [f"# GHz S RI R {ohms}"]
    for frequency, matrix in by_gigahertz.items():
        rows = np.atleast_2d(matrix) + 0j
        text = [" ".join(f"{x.real} {x.imag}" for x in row) for row in rows]
        lines.append(f"{frequency} " + "\n".join(text))
    Path(name).write_text("\n".join(lines) + "\n")


def coupled(name, **keys):
    return load_surface({"model": "coupled", "scattering": name, **keys}).scattering.numpy()


def test_an_n_port_is_read_at_and_between_its_frequencies_beside_its_yaml_file():
    Path("lab").mkdir()
    write("lab/a.s3p", {3: S, 4: 1.4 * S})
    Path("lab/a.yaml").write_text("{model: coupled, scattering: a.s3p, frequency: 3.25e9}")
    np.testing.assert_allclose(load_surface("lab/a.yaml").scattering, 1.1 * S)
    np.testing.assert_allclose(coupled("lab/a.s3p", frequency=4e9), 1.4 * S)


def test_a_two_port_is_stored_by_columns():
    write("a.s2p", {3: [[0.1, 0.2, 0.3, 0.4]]})
    np.testing.assert_allclose(coupled("a.s2p", frequency=3e9), [[0.1, 0.3], [0.2, 0.4]])


def test_the_reference_impedance_is_kept_unless_another_is_asked_for():
    write("a.s3p", {3: S}, ohms=75)
    one = np.eye(3)
    z = 75 * (one + S) @ np.linalg.inv(one - S)
    np.testing.assert_allclose(coupled("a.s3p", frequency=3e9), S)
    expected = np.linalg.solve(z + 50 * one, z - 50 * one)
    np.testing.assert_allclose(coupled("a.s3p", frequency=3e9, z0=50), expected, atol=1e-9)


def test_one_ports_are_states_and_must_share_their_reference():
    write("off.s1p", {3: 0.9})
    write("on.s1p", {3: -0.7 + 0.2j})
    keys = {"touchstone": ["off.s1p", "on.s1p"], "frequency": 3e9}
    np.testing.assert_allclose(load_surface(keys).states, [0.9, -0.7 + 0.2j])
    write("on.s1p", {3: 0}, ohms=75)
    with pytest.raises(ValueError, match="give `z0`"):
        load_surface(keys)
    np.testing.assert_allclose(load_surface(keys | {"z0": 50}).states, [0.9, 0.2], atol=1e-6)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({}, "needs `frequency`"),
        ({"frequency": 3.5}, "covers 3e.09 to 5e.09 Hz"),
        ({"frequency": 3.5e9}, "too much to interpolate"),
        ({"frequency": 5e9}, "not passive"),
    ],
)
def test_a_bad_frequency_or_matrix_is_refused(keys, cause):
    write("a.s3p", {3: S, 4: -S, 5: 9 * S})
    with pytest.raises(ValueError, match=cause):
        coupled("a.s3p", **keys)


class LeavesAMark:
    def __reduce__(self):
        return Path.touch, (Path("ran"),)


@pytest.mark.parametrize(
    "data", [pickle.dumps(LeavesAMark()), b"# GHz S RI R 50\n", b"# GHz S RI R 50\n3 0.1 0.2 0.3"]
)
def test_a_pickle_or_a_damaged_file_is_refused_and_runs_nothing(data):
    Path("a.s2p").write_bytes(data)
    with pytest.raises(ValueError, match=r"a\.s2p"):
        coupled("a.s2p", frequency=3e9)
    assert not Path("ran").exists()


@pytest.mark.parametrize(
    "band", [{"frequency": 3e9}, {"model": "dispersive", "frequencies": [3e9]}]
)
def test_a_state_is_the_reflection_at_the_port_that_is_picked(band):
    write("off.s2p", {3: [[0.9, 0, 0, 0.5j]]})
    write("on.s2p", {3: [[-0.8, 0, 0, 0.4]]})
    keys = {"touchstone": ["off.s2p", "on.s2p"], **band}
    for port in (None, 0, 3, True):
        with pytest.raises(ValueError, match="`port: 1` to `port: 2`"):
            load_surface(keys | {"port": port})
    np.testing.assert_allclose(
        load_surface(keys | {"port": 2}).states.ravel(), [0.5j, 0.4], atol=1e-9
    )


@pytest.mark.parametrize("form", ["Upper", "lower", "Upper! half"])
@pytest.mark.parametrize(
    "order", ["[Two-Port Data Order] 21_12", "[Two-Port Data Order] 12_21", ""]
)
def test_a_two_ports_triangle_is_mirrored(form, order):
    mutual = 0.01 * (len(form) + len(order))
    Path("a.ts").write_text(
        f"[Version] 2.0\n# GHz S RI R 50\n[Number of Ports] 2\n{order}\n[Matrix Format] {form}\n"
        f"[Network Data]\n3 0.1 0 {mutual} 0\n0.2 0\n[End]\n"
    )
    np.testing.assert_allclose(coupled("a.ts", frequency=3e9), [[0.1, mutual], [mutual, 0.2]])
