"""What channels answer about their axes, for each kind and for a kind with two inner axes."""

import pytest
import torch
from links import KINDS, draw

from irs_torch import WidebandMultiUserChannels
from irs_torch.channels.links import KIND_AXES, class_with


@pytest.fixture
def both():
    generator = torch.Generator().manual_seed(0)
    shapes = (7, 1, 4, 2, 3), (7, 5, 6, 3), (7, 5, 1, 2, 6)
    return WidebandMultiUserChannels(
        *(torch.randn(s, dtype=torch.cdouble, generator=generator) for s in shapes)
    )


@pytest.mark.parametrize("kind", KINDS)
def test_the_kind_follows_from_the_axes(kind):
    hops = draw(kind, inner=4)
    for links in (hops, hops.cascaded()):
        assert links.kind == kind
        assert class_with(KIND_AXES[kind], links.has_hops) is type(links)
        assert links.user_count == (4 if kind == "multi-user" else 1)
        assert links.by_user(links.direct).shape[:2] == (3, links.user_count)
        assert links.inner_count == (1 if kind == "narrowband" else 4)


@pytest.mark.parametrize("axis", ["F", "U"])
def test_an_axis_can_be_added_and_taken_away(axis):
    hops = draw("narrowband")
    for links in (hops, hops.cascaded()):
        longer = links.with_axis(axis)
        assert longer.inner_sizes == {axis: 1}
        assert longer.with_axis(axis) is longer
        assert type(longer.at(axis, -1)) is type(links)
        assert all(map(torch.equal, longer.at(axis, -1), links))


def test_axes_that_no_class_has_are_refused():
    with pytest.raises(ValueError, match="no class of channels has the inner axes U, F"):
        class_with(("U", "F"))


def test_two_inner_axes(both):
    assert (both.kind, both.user_count, both.inner_count) == ("wideband multi-user", 4, 20)
    assert both.precoder_axes(2) == {"F": 5, "U": 4, "Mt": 3, "Ms": 2}
    theta = both.to_irs[:, 0, :, 0].clone().requires_grad_()
    channel = both.effective(theta)
    for links in (both, both.cascaded()):
        one = links.at("U", 2).at("F", 3)
        torch.testing.assert_close(one.effective(theta), channel[:, 3, 2])
    assert torch.equal(both.by_user(channel)[:, 2], channel[:, :, 2].flatten(1))
    torch.testing.assert_close(both.inner_mean(channel, 2), channel.mean((1, 2)))
    torch.testing.assert_close(both.cascaded().effective(theta), channel)
    (gradient,) = torch.autograd.grad(channel, theta, channel.detach())
    torch.testing.assert_close(both.cascaded().pull(channel.detach()), gradient)
