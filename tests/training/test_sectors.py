import pytest

from irs_torch.io.versions import version_of
from irs_torch.training import ScenarioMix


def likeness(sectors):
    mix = ScenarioMix((8,), (1,), (8, 8), users=(2,), sectors=sectors)
    total = 0
    for seed in range(12):
        first, second = mix.draw(8, seed).channels.direct[:, :, 0].unbind(1)
        total += (first * second.conj()).sum(-1).abs() / first.norm(dim=-1) / second.norm(dim=-1)
    return total.mean() / 12


def test_users_in_one_sector_are_alike():
    assert likeness(0) < 0.5 < likeness(1)


def test_sectors_need_users_and_format_3():
    assert [version_of(ScenarioMix(users=(2,), sectors=share)) for share in (0, 0.5)] == [2, 3]
    with pytest.raises(ValueError, match="need several users"):
        ScenarioMix(sectors=0.5)
