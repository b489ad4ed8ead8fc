"""Power limits as a flag and a key."""

import pytest

from irs_torch.experiments.options import Keys, Options
from irs_torch.experiments.setting import Setting
from irs_torch.experiments.sources import open_source
from irs_torch.io.configs.limits import LimitKeys
from irs_torch.io.versions import version_for
from irs_torch.problems.power_limits import PowerLimits


@pytest.mark.parametrize(
    ("typed", "groups", "shares"),
    [
        (" Per_Antenna", [0, 1, 2, 3], None),
        ("2", [0, 0, 1, 1], None),
        (2.0, [0, 0, 1, 1], None),
        ("0, 1,1,0", [0, 1, 1, 0], None),
        ([0, 0, 0, "1"], [0, 0, 0, 1], None),
        ("{groups: 2, shares: [0.7, 0.3]}", [0, 0, 1, 1], [0.7, 0.3]),
        ({"groups": "0,0,0,1", "shares": "0.75,0.25"}, [0, 0, 0, 1], [0.75, 0.25]),
    ],
)
def test_each_form_gives_its_limits_and_its_record_reads_back(typed, groups, shares):
    keys = LimitKeys.read(typed)
    assert keys.build(4) == PowerLimits(groups, shares)
    assert LimitKeys.read(str(keys.record)) == keys


@pytest.mark.parametrize(
    ("typed", "words"),
    [
        ("0.5,0.5", "give per-antenna"),
        ("0", "give per-antenna"),
        (True, "give per-antenna"),
        ("3", "do not make 3 equal"),
        ("2,2", "each of the 4 transmit antennas"),
        ("1,1,2,2", "counted from 0"),
        ("{groups: 2, share: [1, 1]}", "share"),
        ("{groups: 2, shares: [1, 1]}", "add up to 1"),
        ("{groups: 2, shares: half}", "shares must be numbers"),
    ],
)
def test_a_mistake_names_the_flag_and_the_cause(typed, words):
    with pytest.raises(ValueError, match=f"^--limits: .*{words}"):
        Options(limits=typed).with_antennas(4)


def test_a_setting_holds_the_limits_for_its_antennas():
    source = open_source([], "small", samples=2, seed=0)
    setting = Setting.of(Keys(limits="per-antenna"), source)
    expected = PowerLimits(range(source.example.transmit_antennas))
    assert setting.keywords["limits"] == setting.example().limits == expected
    assert version_for(*setting.contents) == 4
