"""A member of `Channels` with a docstring appears in the reference, and is then public for good."""

from pathlib import Path

from irs_torch import Channels

ARCHITECTURE = Path(__file__).parents[2] / "docs" / "architecture.md"
RELEASED = {
    *("has_hops", "layouts", "inner_sizes", "entries", "effective", "pull", "paths", "with_gain"),
    *("cascaded", "as_one_band", "as_one_user", "incident", "received", "map", "to", "select"),
}


def test_only_released_members_and_those_that_the_architecture_names_are_documented():
    page = ARCHITECTURE.read_text("utf-8")
    members = {name: each for name, each in vars(Channels).items() if not name.startswith("_")}
    documented = {name for name, each in members.items() if each.__doc__} - set(Channels._fields)
    assert documented >= RELEASED
    assert not [name for name in documented - RELEASED if f"`{name}`" not in page]
