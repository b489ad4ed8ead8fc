"""What a table leaves in doubt is refused, and the keys that the refusal gives resolve it."""

import re
from pathlib import Path

import numpy as np
import pytest
import yaml

from irs_torch import load_surface
from irs_torch.io.account import LeftOutWarning, collecting

pytestmark = pytest.mark.usefixtures("in_an_empty_folder")
BAND = {"model": "dispersive", "frequencies": [2e9, 3e9]}


def states(text, encoding="utf-8", **keys):
    Path("t.csv").write_bytes(text.encode(encoding))
    return load_surface({"table": "t.csv", **keys}).states.numpy()


def advised(load, **keys):
    """What loads once the first keys in the refusal are added."""
    with pytest.raises(ValueError, match=r"beside `table: \"t\.") as refusal:
        load(**keys)
    return load(
        **keys, **yaml.safe_load(re.search("`((columns|rows): .*?)`", str(refusal.value))[1])
    )


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("Theta [deg],C [pF],re,im\n0,1,0,.5\n0,2,-1,0\n45,1,1,0\n45,2,0,1", "utf-8"),
        ("pol,bias,re,im\nTE,0,0,.5\nTE,5,-1,0\nTM,1,1,0\nTM,6,0,1", "utf-8"),
        ("Stimulus,state,re,im\n5.6e9,0,0,.5\n5.6e9,1,-1,0\n6e9,0,1,0\n6e9,1,0,1", "utf-8"),
        (",Lauf,re,im\n0,a,0,.5\n1,a,-1,0\n2,b,1,0\n3,b,0,1", "utf-8"),
        ("V,S11,Fase\n0,0.5,90\n5,1,180", "utf-8"),
        ("Betrag;Winkel (°)\n0,5;90\n1;180", "cp1252"),
        ("V,Betrag,phase_deg\n0,0.5,90\n5,1,180", "utf-8"),
        ("幅度,相位\n0.5,90\n1,180", "utf-8"),
        ("幅度,相位\n0.5,90\n1,180", "gbk"),
        ("mag,phase\n0.5,90\n1,180", "utf-8"),
        ("mag,phase_deg,phase_deg\n0.5,90,0\n1,180,5", "utf-8"),
    ],
)
def test_the_keys_in_a_refusal_give_the_right_states(text, encoding):
    found = advised(lambda **keys: states(text, encoding, **keys))
    np.testing.assert_allclose(found, [0.5j, -1], atol=1e-12)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("Voltage (V),Phase (deg)\n0,90\n5,180", [1j, -1]),
        ("state,S11,phase (deg)\n0,0.5,90\n1,1,180", [0.5j, -1]),
        ("state,bias_v,mag_db,phase_deg\n,v,-,-\noff,0,0,90\non,5,0,180", [1j, -1]),
        ("```csv\nbias,re,im,note\nV,-,-,x\n0,０,１,y\n5,-1,0,z\n```", [1j, -1]),
        ("state,re,im\n,0,1\n,-1,0", [1j, -1]),
        ("Phi [deg],mag,ang_deg(S11)\n0,1,90\n0,1,180", [1j, -1]),
    ],
)
def test_a_plain_table_needs_no_keys(text, expected):
    np.testing.assert_allclose(states(text), expected, atol=1e-12)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({}, "has no phase"),
        ({"columns": {"Thta": "state"}}, "fits 0 columns.*'Theta"),
        ({"columns": {1: "fase"}}, "choose from"),
        ({"columns": ["state"]}, "must be a mapping"),
        ({"rows": {"theta [deg]": 45}}, "which holds 0, 30"),
    ],
)
def test_a_scan_angle_is_no_phase_and_bad_keys_are_named(keys, cause):
    with pytest.raises(ValueError, match=cause):
        states("Theta [deg],dB(S11)\n0,-0.5\n30,-0.7", **keys)


def test_the_account_gives_the_rows_the_columns_and_the_states():
    text, lines = "pol,state,T,re,im\nTE,a,20,0,.5\nTE,b,21,-1,0\nTM,a,22,1,0", []
    with collecting(lines.append):
        states(text, rows={"pol": "te"})
    assert "the 2 rows where 'pol' is te, with 'state' as the state, 're' as the real" in lines[0]
    assert lines[1].endswith("2 states, of magnitude 0.5 at 90 deg, 1 at 180 deg")
    assert "left out 'T', which varies" in lines[2]
    with pytest.warns(LeftOutWarning, match="'T'"):
        states(text, rows={"pol": "TE"})
    assert len(states(text, rows={"pol": "TE"}, columns={"T": "ignore"})) == 2


def test_a_dispersive_table_takes_no_condition_for_its_states():
    text = "Theta [deg],GHz,re,im\n0,2,1,0\n0,3,0,1\n45,2,-1,0\n45,3,0,-1"
    with pytest.raises(ValueError, match="not understood"):
        states(text, **BAND)
    assert states(text, **BAND, columns={1: "state"}).shape == (2, 2)
    text = "pol,V,GHz,gamma\nTE,0,2,1\nTE,0,3,1j\nTM,0,2,-1\nTM,0,3,1\nTE,5,2,-1\nTE,5,3,1"
    found = advised(lambda **keys: states(text, **keys), **BAND)
    np.testing.assert_allclose(found, [[1, 1j], [-1, 1]], atol=1e-12)


def test_rows_pick_along_a_matrix():
    np.savez("t.npz", gamma=[[1, 1j, 0], [-1, 0.5, 0]], f_ghz=np.float32([2, 2.4, 3]))
    found = advised(lambda **keys: load_surface({"table": "t.npz", **keys}).states)
    assert found.tolist() == [1, -1]
    assert load_surface({"table": "t.npz", "rows": {"f_ghz": 2.4}}).states.tolist() == [1j, 0.5]
