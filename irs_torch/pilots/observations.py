"""What pilots show of a channel: H(θ) in noise, for each of a few patterns θ."""

import math
from typing import Any, NamedTuple, Self

import torch
from torch import Tensor

from irs_torch.channels.cascaded import CascadedChannels
from irs_torch.channels.links import KIND_AXES, PLAIN_KIND, Channels, as_channels, complex_dtype
from irs_torch.checks import (
    as_complex,
    as_tensor,
    check_choice,
    check_finite,
    check_fits,
    check_number,
    warn_if_not_coefficients,
)
from irs_torch.numerics.autodiff import readable
from irs_torch.numerics.memory import if_out_of_memory
from irs_torch.numerics.randomness import complex_normal, random_stream, resolve_seed

CHUNK_ENTRIES = 2**22
"""The most entries of a temporary array, where work is done in parts."""
_FEWER = "observe fewer channels at a time, or use fewer patterns"


class Observations(NamedTuple):
    """What the pilots showed, which is H(θₜ) plus white noise for each of T patterns θₜ.

    Attributes:
        responses: ``[..., T, Mr, Mt]``. Any draws, subcarriers and users follow T, in that order.
        patterns: the reflection coefficients, ``[T, Mi]``; neither angles nor the states' indices.
        variance: the variance of the noise in each entry of ``responses``; one number, which may be
            0.
        kind: that of the channels, such as ``"narrowband"`` or ``"wideband multi-user"``.
    """

    responses: Tensor
    patterns: Tensor
    variance: Tensor | float
    kind: str = PLAIN_KIND

    def checked(self) -> Self:
        """The same observations, checked, as complex tensors of one dtype on one device."""
        check_choice("kind", self.kind, KIND_AXES)
        responses = as_tensor("responses", self.responses)
        responses = responses.to(complex_dtype(responses.dtype))
        patterns = as_patterns(self.patterns, responses)
        axes = (f"T = {len(patterns)}", *self.inner_axes, "Mr", "Mt")
        sizes = responses.shape[-len(axes) :]
        if len(sizes) < len(axes) or sizes[0] != len(patterns) or 0 in sizes:
            raise ValueError(
                f"responses of kind {self.kind!r} must have shape [..., {', '.join(axes)}], with "
                f"one for each pattern; got {list(responses.shape)}"
            )
        check_finite("responses", responses, sample_axes=len(axes))
        return type(self)(responses, patterns, as_variance(self.variance, responses), self.kind)

    def powers(self, noise_db: float = 0.0, seed: int | None = None) -> Self:
        """What a power meter would read, with an error of that standard deviation in dB."""
        if check_number("noise_db", noise_db) < 0:
            raise ValueError(f"noise_db must not be negative, got {noise_db:g}")
        powers, stream = self.responses.abs().square(), random_stream(resolve_seed(seed), "meter")
        errors = torch.from_numpy(10 ** (stream.normal(0, noise_db, tuple(powers.shape)) / 10))
        return self._replace(responses=powers * errors.to(powers))

    @property
    def inner_axes(self) -> tuple[str, ...]:
        # Those of `responses` between the patterns and the matrices.
        return KIND_AXES[self.kind]

    @property
    def probes(self) -> Tensor:
        """The patterns after a column of ones for the direct link: Q, of shape ``[T, 1 + Mi]``."""
        return torch.nn.functional.pad(self.patterns, (1, 0), value=1.0)

    @property
    def by_link(self) -> Tensor:
        """The responses of each draw, subcarrier and user, ``[..., (D, F, U), T, Mr · Mt]``."""
        return self.responses.flatten(-2).movedim(-2 - len(self.inner_axes), -2)

    def as_channels(self, tables: Tensor) -> CascadedChannels:
        """Channels from ``[..., 1 + Mi, Mr · Mt]``: the direct link, then each element's matrix."""
        links = tables.unflatten(-1, self.responses.shape[-2:])
        return CascadedChannels(links[..., 0, :, :], links[..., 1:, :, :], self.kind)


@if_out_of_memory(_FEWER)
def observe(
    channels: Channels, patterns: Tensor, variance: Tensor | float, seed: int | None = None
) -> Observations:
    """Simulate the pilots. The result is differentiable in the patterns, channels and variance.

    Args:
        patterns: reflection coefficients, ``[T, Mi]``.
        variance: the variance of the noise in each entry of H(θₜ).
        seed: the seed of the noise. By default one is drawn from PyTorch's generator.
    """
    channels = as_channels(channels)
    like, batch = channels.direct, channels.batch_shape
    patterns, variance = as_patterns(patterns, like, channels.elements), as_variance(variance, like)
    inner = tuple(channels.inner_sizes.values())
    shape = (*batch, len(patterns), *inner, *like.shape[-2:])
    check_fits("the responses", (16 + 3 * like.itemsize) * math.prod(shape), _FEWER)
    each = math.prod(batch + inner) * channels.receive_antennas * channels.elements
    groups = patterns.split(max(1, CHUNK_ENTRIES // max(each, 1)))
    clean = torch.cat([_responses(channels, group) for group in groups]).movedim(0, len(batch))
    noise = torch.from_numpy(complex_normal(random_stream(resolve_seed(seed), "pilots"), shape))
    responses = clean + variance.sqrt().to(like.real.dtype) * noise.to(like)
    return Observations(responses, patterns, variance, channels.kind)


def _responses(channels: Channels, patterns: Tensor) -> Tensor:
    """H(θₜ), with the patterns on the first axis."""
    return channels.effective(patterns.view(len(patterns), *[1] * len(channels.batch_shape), -1))


def as_patterns(patterns: Any, like: Tensor, elements: int | None = None) -> Tensor:
    given = as_tensor("patterns", patterns)
    if given.ndim != 2 or 0 in given.shape:
        raise ValueError(f"patterns must have shape [T, Mi], got {list(given.shape)}")
    # A square matrix that turns on one element at a time is a fair set of patterns.
    warn_if_not_coefficients("patterns", given.flatten())
    return as_complex("patterns", given, like, {"T": None, "Mi": elements}).contiguous()


def as_variance(variance: Any, like: Tensor) -> Tensor:
    """One number in float64, on the device of ``like``."""
    value = as_tensor("variance", variance)
    if value.numel() != 1 or value.is_complex() or value.dtype == torch.bool:
        raise ValueError(f"variance must be one real number, got {variance!r:.60}")
    if (known := readable(value)) is not None and not 0 <= known.item() < math.inf:
        raise ValueError(
            f"variance must be finite and not negative (linear, not dB), got {known.item():g}"
        )
    return value.reshape(()).to(like.device, torch.float64)
