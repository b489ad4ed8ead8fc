import numpy as np
import pytest
import torch

from irs_torch import from_sionna

USERS, RX, TX, CELLS = 5, 2, 3, 7


def responses(times=1, frequencies=1, surfaces=1, transmitters=1, users=USERS):
    stream = np.random.default_rng(0)
    ends = [(users, RX, transmitters, TX), (surfaces, CELLS, transmitters, TX)]
    shapes = [(*end, times, frequencies) for end in (*ends, (users, RX, surfaces, CELLS))]
    return [stream.normal(size=shape) + 1j * stream.normal(size=shape) for shape in shapes]


@pytest.mark.parametrize("users", [1, USERS])
@pytest.mark.parametrize("surfaces", [1, 2])
@pytest.mark.parametrize("times", [1, 4])
@pytest.mark.parametrize("kind", ["narrowband", "wideband", "multi-user", "wideband multi-user"])
def test_the_effective_channel_is_the_sum_over_the_elements(kind, times, surfaces, users):
    together = "user" in kind
    links = responses(times, 6 if "wide" in kind else 1, surfaces, users=users)
    channels = from_sionna(*links, multi_user=together, times=times)
    theta = np.exp(1j * np.arange(surfaces * CELLS))
    reflected = np.einsum("ursetf,se,sebatf->urbatf", links[2], theta.reshape(-1, CELLS), links[1])
    order = "tfura" if together else "utfra"
    expected = np.einsum(f"urbatf->{order}", links[0] + reflected)
    found = channels.effective(channels.direct.new_tensor(theta))
    assert channels.kind == kind
    assert channels.batch_shape == (users,) * (not together) + (times,) * (times > 1)
    np.testing.assert_allclose(found.squeeze(), expected.squeeze())


def test_parts_a_blocked_link_and_a_static_one_are_taken():
    _, to_irs, from_irs = responses(times=4)
    static = to_irs[..., :1, :]
    channels = from_sionna(None, (static.real, static.imag), from_irs, times=4)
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
        (((direct, direct), to_irs, from_irs), "direct is a pair, but neither"),
        (responses(transmitters=2), "2 transmitters"),
    ]:
        with pytest.raises(ValueError, match=message):
            from_sionna(*links)


def paths(counts=(3, 3, 3), times=1, synthetic=True):
    """As cir() gives them: the last path of the first receiver is padding."""
    stream = np.random.default_rng(1)
    pairs = []
    for link, count in zip(responses(), counts, strict=True):
        shape = (*link.shape[:4], count)
        delays = stream.uniform(1e-8, 1e-6, shape[::2] if synthetic else shape)
        doppler = np.exp(1j * stream.normal(size=(count, 1)) * np.arange(times))
        gains = (stream.normal(size=(*shape, 2)) @ [1, 1j])[..., None] * doppler
        gains[0, ..., -1:, :], delays[0, ..., -1:] = 0, -1
        pairs.append((gains, delays))
    return pairs


def response_of(gains, delays, offsets):
    ends = "rbp" if delays.ndim == 3 else "rabcp"
    turns = np.exp(-2j * np.pi * delays[..., None] * offsets)
    return np.einsum(f"rabcpt,{ends}f->rabctf", gains, turns)


@pytest.mark.parametrize("synthetic", [True, False])
@pytest.mark.parametrize("times", [1, 2])
@pytest.mark.parametrize(
    ("band", "offsets"),
    [
        ({}, [0]),
        ({"bandwidth": 4e6, "subcarriers": 4}, [-2e6, -1e6, 0, 1e6]),
        ({"frequencies": [0, 7e6]}, [0, 7e6]),
    ],
)
@pytest.mark.parametrize("counts", [(4, 2, 3), (0, 2, 2)])
def test_paths_give_the_channels_of_their_responses(counts, band, offsets, times, synthetic):
    pairs = paths(counts, times, synthetic)
    expected = from_sionna(*(response_of(*pair, offsets) for pair in pairs), times=times)
    gains, delays = pairs[1]
    found = from_sionna(pairs[0], ((gains.real, gains.imag), delays), pairs[2], **band)
    assert type(found) is type(expected)
    torch.testing.assert_close(tuple(found), tuple(expected))


@pytest.mark.parametrize("times", [1, 4])
def test_gains_without_their_delays_do_not_pass_in_silence(times):
    bare = [gains for gains, _ in paths(times=times)]
    with pytest.warns(UserWarning, match="may be 3 paths.*times=3"):
        from_sionna(*bare)
    with pytest.raises(ValueError, match="has no delays"):
        from_sionna(*bare, bandwidth=1e6, subcarriers=4)
    for counts in [(2, 3, 4), (0, 1, 1)]:
        with pytest.raises(ValueError, match="with their delays"):
            from_sionna(*(gains for gains, _ in paths(counts, times)))
    assert from_sionna(*responses(times=3, frequencies=4)).batch_shape == (USERS, 3)


def test_mistakes_with_paths_are_named():
    (gains, delays), *others = paths()
    with pytest.warns(UserWarning, match="normalize_delays=False"):
        from_sionna((gains, delays - delays[..., :1]), *others)
    for direct, options, message in [
        ((gains, delays * 1e9), {}, "direct: delays are in seconds"),
        ((gains, delays[..., :2]), {}, "direct: .*do not fit"),
        ((gains, delays[0]), {}, "the delays of direct must be"),
        ((torch.tensor(gains, requires_grad=True), delays), {}, "no gradient"),
        (None, {"bandwidth": 1e6}, "together"),
        (None, {"times": 2}, "times is 2, but the links have 1"),
    ]:
        with pytest.raises(ValueError, match=message):
            from_sionna(direct, *others, **options)
