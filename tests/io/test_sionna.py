import numpy as np
import pytest

from irs_torch import Channels, MultiUserChannels, WidebandChannels, from_sionna

USERS, RX, TX, CELLS = 5, 2, 3, 7


def responses(times=1, frequencies=1, surfaces=1, transmitters=1, users=USERS):
    stream = np.random.default_rng(0)
    ends = [(users, RX, transmitters, TX), (surfaces, CELLS, transmitters, TX)]
    shapes = [(*end, times, frequencies) for end in (*ends, (users, RX, surfaces, CELLS))]
    return [stream.normal(size=shape) + 1j * stream.normal(size=shape) for shape in shapes]


@pytest.mark.parametrize("users", [1, USERS])
@pytest.mark.parametrize("surfaces", [1, 2])
@pytest.mark.parametrize("times", [1, 4])
@pytest.mark.parametrize("kind", [Channels, WidebandChannels, MultiUserChannels])
def test_the_effective_channel_is_the_sum_over_the_elements(kind, times, surfaces, users):
    links = responses(times, 6 if kind is WidebandChannels else 1, surfaces, users=users)
    channels = from_sionna(*links, multi_user=kind is MultiUserChannels)
    theta = np.exp(1j * np.arange(surfaces * CELLS))
    reflected = np.einsum("ursetf,se,sebatf->urbatf", links[2], theta.reshape(-1, CELLS), links[1])
    order = "tufra" if kind is MultiUserChannels else "utfra"
    expected = np.einsum(f"urbatf->{order}", links[0] + reflected)
    found = channels.effective(channels.direct.new_tensor(theta))
    assert type(channels) is kind
    assert channels.batch_shape == (users,) * (kind is not MultiUserChannels) + (times,) * (
        times > 1
    )
    np.testing.assert_allclose(found.squeeze(), expected.squeeze())


def test_parts_a_blocked_link_and_a_static_one_are_taken():
    _, to_irs, from_irs = responses(times=4)
    static = to_irs[..., :1, :]
    channels = from_sionna(None, (static.real, static.imag), from_irs)
    assert channels.batch_shape == (USERS, 4)
    assert not channels.direct.any()
    np.testing.assert_array_equal(channels.to_irs[0], to_irs[0, :, 0, :, 0, 0])


def test_mistakes_are_refused():
    direct, to_irs, from_irs = responses(frequencies=6)
    for links, message in [
        ((direct, from_irs, to_irs), "disagree about the surface"),
        ((direct[:2], to_irs, from_irs), "disagree about the receivers"),
        ((direct[:, :, :, :1], to_irs, from_irs), "disagree about the transmitter"),
        ((direct, to_irs[..., :1], from_irs), "disagree about the frequencies"),
        ((direct[0], to_irs, from_irs), "direct must be the complex result of paths.cfr"),
        ((direct, to_irs.real, from_irs), "to_irs must be the complex result"),
        (((direct, direct.real[..., 0]), to_irs, from_irs), "paths.cir"),
        (responses(transmitters=2), "2 transmitters"),
    ]:
        with pytest.raises(ValueError, match=message):
            from_sionna(*links)
    with pytest.raises(ValueError, match="several users on wideband"):
        from_sionna(direct, to_irs, from_irs, multi_user=True)
