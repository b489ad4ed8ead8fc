import numpy as np
import pytest
from shared_data import DATA, needs_data

from irs_torch import dipole_impedances


def test_half_wave_dipoles_have_the_textbook_impedances():
    side_by_side = dipole_impedances(1, 3, 0.5, radius=1e-5)[0]
    np.testing.assert_allclose(side_by_side, [73.1 + 42.5j, -12.5 - 29.9j, 4.0 + 17.7j], atol=0.1)
    end_to_end = dipole_impedances(2, 1, 0.5)[0, 1].item()
    assert end_to_end == pytest.approx(26.4 + 20.2j, abs=0.1)


@needs_data
@pytest.mark.parametrize("per_wavelength", [2, 4])
def test_the_published_arrays_are_reproduced(per_wavelength):
    with np.load(DATA / "references" / f"coupling_{per_wavelength}.npz") as published:
        ours = dipole_impedances(8, 8, 1 / per_wavelength, length=0.25, self_impedance=50)
        np.testing.assert_allclose(ours, published["z_ii"], rtol=2e-3)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [((2, 2, 0.25), "overlap"), ((1, 2, 0.5, 1.0), "length"), ((100, 100, 0.5), "at most")],
)
def test_an_impossible_array_is_refused(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        dipole_impedances(*arguments)
