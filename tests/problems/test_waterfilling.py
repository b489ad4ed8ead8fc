import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from irs_torch import water_filling


@settings(max_examples=50, deadline=None, derandomize=True, database=None)
@given(gains=st.lists(st.floats(1e-4, 1e6), min_size=1, max_size=6), total=st.floats(1e-3, 1e3))
def test_the_powers_meet_the_optimality_conditions(gains, total):
    gains = torch.tensor(gains, dtype=torch.float64)
    powers = water_filling(gains, total)
    marginal_rates = gains / (1 + gains * powers)
    assert powers.min() >= 0
    assert powers.sum().item() == pytest.approx(total)
    assert marginal_rates[powers > 0].min().item() == pytest.approx(marginal_rates.max().item())


def test_a_batch_with_dead_and_very_weak_modes():
    powers = water_filling([[0.0, 1.0, 0.5], [1e-30, 2e-30, 0.0]], total=3)
    torch.testing.assert_close(powers, torch.tensor([[0, 2, 1], [0, 3, 0]], dtype=torch.float64))


@pytest.mark.parametrize("gains", [[-1.0], [torch.inf], [1j], [], 1.0])
def test_bad_gains_are_refused(gains):
    with pytest.raises(ValueError, match="gains"):
        water_filling(gains)
