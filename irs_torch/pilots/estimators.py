"""Estimators: from observations to channels that the solvers take."""

import math
import warnings
from abc import ABC, abstractmethod
from typing import Any, ClassVar, Self

import numpy as np
import torch
from torch import Tensor, nn

from irs_torch.channels.cascaded import CascadedChannels
from irs_torch.channels.links import Channels, complex_dtype
from irs_torch.channels.scenario import Scenario
from irs_torch.checks import call_with_options, check_choice, check_count, check_fits
from irs_torch.numerics.autodiff import readable
from irs_torch.numerics.memory import if_out_of_memory
from irs_torch.numerics.randomness import random_stream
from irs_torch.pilots.fitting import FEWEST_IN_CLUSTER, fit_clusters, fit_gaussian, trial_error
from irs_torch.pilots.misfit import MisfitWarning, misfit
from irs_torch.pilots.observations import CHUNK_ENTRIES, Observations
from irs_torch.pilots.prior import Chance, Posterior, Prior, opposite_pairs
from irs_torch.pilots.retrieval import retrieved, sample_means
from irs_torch.pilots.samples import LinkSamples, training_channels

_FEWEST_LINKS = 16
_COMPLEX = ("columns", "bases", "covariance")
_FEWER = "estimate fewer channels at a time, or use fewer patterns"
_SMALLER = "use fewer elements or antennas"


class Estimator(nn.Module, ABC):
    """Estimates each user's or subcarrier's link by itself, from its own responses.

    Unless it takes powers, it is differentiable in the responses, the patterns and the variance.
    Its result has the dtype and the device of the responses.
    """

    name: ClassVar[str]
    takes_powers: ClassVar[bool] = False

    def __init__(self) -> None:
        super().__init__()

    def fit(self, channels: Channels | Scenario) -> Self:
        """Learn the prior, if there is one, from samples or from a scenario's own draws."""
        return self

    def arguments(self) -> dict[str, Any]:
        """The constructor's arguments, as plain values."""
        return {}

    @if_out_of_memory(_FEWER)
    def forward(self, observations: Observations) -> CascadedChannels:
        seen = _checked(observations, copies=2)
        responses = seen.by_link
        tables = self.tables(seen, responses.reshape(-1, *responses.shape[-2:]))
        return seen.as_channels(tables.reshape(*responses.shape[:-2], *tables.shape[-2:]))

    @if_out_of_memory(_FEWER)
    def sample(self, observations: Observations, count: int, seed: int = 0) -> CascadedChannels:
        """Draw ``count`` channels that could have given the observations, as a last batch axis."""
        seen = _checked(observations, copies=2 * check_count("count", count))
        responses, own = seen.by_link, 2 + len(seen.inner_axes)
        batch, inner = responses.shape[:-own], responses.shape[-own:-2]
        flat = responses.reshape(-1, inner.numel(), *responses.shape[-2:])
        tables = self.draws(seen, flat, count, check_count("seed", seed, 0)).transpose(1, 2)
        return seen.as_channels(tables.reshape(*batch, count, *inner, *tables.shape[-2:]))

    @abstractmethod
    def tables(self, seen: Observations, responses: Tensor) -> Tensor:
        """Estimate the tables ``[B, 1 + Mi, D]`` of B links from their responses ``[B, T, D]``.

        D is Mr · Mt. A table's rows are the direct link and each element's matrix, all flattened.
        """

    @abstractmethod
    def draws(self, seen: Observations, responses: Tensor, count: int, seed: int) -> Tensor:
        """Draw tables ``[B, L, count, 1 + Mi, D]`` from ``[B, L, T, D]``, for L links a channel."""


class LeastSquares(Estimator):
    """The channels that explain the responses best. It needs no fit, but Mi + 1 patterns."""

    name = "ls"

    def tables(self, seen: Observations, responses: Tensor) -> Tensor:
        return torch.einsum("nt,btd->bnd", self._inverse(seen), responses)

    def draws(self, seen: Observations, responses: Tensor, count: int, seed: int) -> Tensor:
        order = np.tile(np.arange(count), (responses.shape[1], 1))
        noise = opposite_pairs(random_stream(seed, "draws"), order, responses.shape[2:])
        noise = (noise.to(responses.device) * seen.variance**0.5).to(responses.dtype)
        inverse = self._inverse(seen)
        return (inverse @ responses).unsqueeze(2) + inverse @ noise

    def _inverse(self, seen: Observations) -> Tensor:
        probes = seen.probes.to(torch.cdouble)
        count, unknowns = probes.shape
        remedy = "or use an estimator with a prior, lmmse or mixture"
        if count < unknowns:
            raise ValueError(
                f"ls needs at least Mi + 1 = {unknowns} patterns, got {count}; "
                f"measure more, {remedy}"
            )
        what = f"ls on {count:,} patterns of {unknowns - 1:,} elements"
        check_fits(what, 3 * probes.nbytes, "use fewer patterns or elements", probes.device)
        basis, triangle = torch.linalg.qr(probes)
        if (known := readable(triangle)) is not None:
            sizes = known.detach().diagonal().abs()
            if (lost := (sizes <= 1e-5 * sizes.max()).nonzero()).numel():
                raise ValueError(
                    f"ls cannot tell element {int(lost[0]) - 1} (counted from 0) from the direct "
                    f"link and the elements before it, since the patterns never vary it by itself; "
                    f"use other patterns, {remedy}"
                )
        inverse = torch.linalg.solve_triangular(triangle, basis.mH, upper=True)
        return inverse.to(seen.responses.dtype)


class PhaseRetrieval(Estimator):
    """The link that best explains received powers, for one antenna at each end.

    The responses are the powers |H(θₜ)|², real and linear, and the variance is not used. Take at
    least four for each element. Powers cannot tell the phase that all paths share. With only two
    states they cannot tell the paths from their mirror images either, so design for those states.
    """

    name, takes_powers = "power", True

    def tables(self, seen: Observations, responses: Tensor) -> Tensor:
        if responses.shape[-1] != 1:
            raise ValueError(
                f"{self.name} needs one antenna at each end, since powers have no phase"
            )
        if responses.imag.any() or (responses.real < 0).any():
            raise ValueError(
                f"{self.name} takes received powers, which are real and not negative; "
                "convert dBm to a linear unit, and a complex response to its squared magnitude"
            )
        if (count := len(seen.patterns)) < 2:
            raise ValueError(f"{self.name} needs at least two patterns, got {count}")
        size = 64 * (1 + seen.patterns.shape[1]) * (count + 4 * seen.patterns.shape[1])
        check_fits(f"{self.name} on {count:,} patterns", size, _FEWER, responses.device)
        if not len(responses):
            return responses.new_empty(0, 1 + seen.patterns.shape[1], 1)
        with torch.no_grad():
            tables = self._from_powers(
                seen.patterns.to(torch.cdouble), responses[..., 0].real.double()
            )
        return tables.unsqueeze(-1).to(responses.dtype)

    def draws(self, seen: Observations, responses: Tensor, count: int, seed: int) -> Tensor:
        raise ValueError(f"{self.name} gives one estimate, and cannot draw others to hedge with")

    def _from_powers(self, patterns: Tensor, powers: Tensor) -> Tensor:
        return retrieved(patterns, powers)


class SampleMean(PhaseRetrieval):
    """The conditional sample mean, the usual baseline for powers and a few states.

    The best design for its result gives each element the state under which the mean power was
    highest. It follows Ren, Shen and others, IEEE TWC, 2023, and needs a strong direct link.
    """

    name = "sample-mean"

    def _from_powers(self, patterns: Tensor, powers: Tensor) -> Tensor:
        return sample_means(patterns, powers)


class WithPrior(Estimator):
    """The mean of the channel given the observations, under a :class:`Prior`.

    The prior's fields are real buffers, with a last axis of two where they are complex.

    Args:
        seed: the seed of a scenario's draws, and of every other random choice in fitting.
    """

    antennas: Tensor

    def __init__(self, seed: int = 0) -> None:
        super().__init__()
        self.seed = check_count("seed", seed, minimum=0)
        for name in Prior._fields:
            self.register_buffer(name, torch.empty(0))
        self.register_buffer("antennas", torch.empty(0, dtype=torch.long))
        self.register_load_state_dict_pre_hook(_take_stored_shapes)

    def arguments(self) -> dict[str, Any]:
        return {"seed": self.seed}

    @if_out_of_memory(_SMALLER)
    def fit(self, channels: Channels | Scenario) -> Self:
        samples = LinkSamples(training_channels(channels, self.seed), self.seed)
        rows, columns = samples.table_shape
        if len(samples) < (fewest := max(self.fewest_links(), 1 + math.ceil(rows / columns))):
            raise ValueError(
                f"{self.name} needs at least {fewest} samples to learn a prior of this size, "
                f"counting each user or subcarrier as one; got {len(samples)}"
            )
        what = f"the covariance of {samples.elements:,} elements"
        check_fits(what, 32 * rows**2, _SMALLER, samples.like.device)
        with torch.no_grad():
            prior = self.fitted(samples)
        for name, value in prior._asdict().items():
            real = torch.view_as_real(value.resolve_conj()) if name in _COMPLEX else value
            setattr(self, name, real.contiguous())
        self.antennas = torch.tensor(samples.antennas, device=prior.unit.device)
        return self

    def fewest_links(self) -> int:
        return _FEWEST_LINKS

    @abstractmethod
    def fitted(self, samples: LinkSamples) -> Prior: ...

    def prior(self, device: torch.device | None = None) -> Prior:
        if not self.antennas.numel():
            raise ValueError(f"{self.name} has no prior yet; call its fit(channels) first")
        fields = []
        for name in Prior._fields:
            stored = self.get_buffer(name).to(device)
            complex_dtype(stored.dtype)  # refuses half precision
            stored = stored if name == "bases" else stored.double()
            fields.append(torch.view_as_complex(stored) if name in _COMPLEX else stored)
        return Prior(*fields)

    def check_prior(self) -> None:
        """Refuse buffers that no fit could have made."""
        prior = self.prior()
        count, _, rows, columns = prior.bases.shape
        levels = (count, columns)
        shapes = (), (columns, columns), (count,), prior.bases.shape, (rows, rows), levels, levels
        for (name, value), shape in zip(prior._asdict().items(), shapes, strict=True):
            is_negative = name not in _COMPLEX and (value < 0).any()
            if value.shape != shape or is_negative or not value.isfinite().all():
                raise ValueError(f"its {name} cannot be that of a prior")
        if self.antennas.shape != (2,) or self.antennas.prod() != columns or not prior.unit:
            raise ValueError("its sizes do not agree")

    def tables(self, seen: Observations, responses: Tensor) -> Tensor:
        posterior = self._posterior(seen)
        parts = responses.split(_rows_at_once(posterior, 1))
        return torch.cat([posterior.mean(part) for part in parts])

    def draws(self, seen: Observations, responses: Tensor, count: int, seed: int) -> Tensor:
        posterior, links = self._posterior(seen), responses.shape[1]
        chance = Chance.of(posterior.prior, links, count, len(posterior.probes), seed)
        parts = responses.split(_rows_at_once(posterior, links * count))
        return torch.cat([posterior.draws(part, chance) for part in parts])

    def _posterior(self, seen: Observations) -> Posterior:
        prior, size = self.prior(seen.responses.device), "Mi = {}, Mr = {} and Mt = {}"
        given = (seen.patterns.shape[1], *seen.responses.shape[-2:])
        known = readable(self.antennas)
        if known is not None and given != (own := (prior.bases.shape[2] - 1, *known.tolist())):
            raise ValueError(
                f"this {self.name} was fitted for {size.format(*own)}, "
                f"but the observations have {size.format(*given)}"
            )
        posterior = Posterior(prior, seen.probes, torch.as_tensor(seen.variance))
        if message := misfit(posterior, seen):
            warnings.warn(message, MisfitWarning, stacklevel=1)
        return posterior


class LMMSE(WithPrior):
    """A linear estimate whose prior is one Gaussian, with a covariance over the elements.

    It takes the pairs of antennas to be uncorrelated and alike, and is the best linear estimate
    only if they are.
    """

    name = "lmmse"

    def fitted(self, samples: LinkSamples) -> Prior:
        return fit_gaussian(samples, samples.everything())


class Mixture(WithPrior):
    """An estimator whose prior is many Gaussians, one for each cluster of similar links.

    It follows Koller, Fesl, Turan and Utschick, IEEE Trans. Signal Process. 70, 2022.

    Args:
        components: the number of Gaussians. By default it is one for every 48 samples, up to 192,
            and the prior of ``lmmse`` takes their place unless they do better on held-out samples.
        rank: the number of main directions in which each Gaussian varies, besides its scattering.
    """

    name = "mixture"

    def __init__(self, components: int | None = None, rank: int = 4, seed: int = 0) -> None:
        super().__init__(seed)
        self.components = None if components is None else check_count("components", components)
        self.rank = check_count("rank", rank, minimum=0)

    def arguments(self) -> dict[str, Any]:
        return {"components": self.components, "rank": self.rank} | super().arguments()

    def fewest_links(self) -> int:
        return 2 * FEWEST_IN_CLUSTER * max(self.components or 16, 2)

    def fitted(self, samples: LinkSamples) -> Prior:
        everything = samples.everything()
        if self.components is not None:
            return fit_clusters(samples, everything, self.components, self.rank, self.seed)
        held = min(1024, len(samples) // 5)
        known, unseen = everything[:-held], everything[-held:]
        room = 4 * CHUNK_ENTRIES // ((1 + self.rank) * math.prod(samples.table_shape))
        count = max(1, min(192, len(known) // 48, room))
        many = fit_clusters(samples, known, count, self.rank, self.seed)
        errors = [
            trial_error(prior, samples, unseen, self.seed)
            for prior in (many, fit_gaussian(samples, known))
        ]
        return many if errors[0] < 0.98 * errors[1] else fit_gaussian(samples, everything)


ESTIMATORS: dict[str, type[Estimator]] = {
    kind.name: kind for kind in (LeastSquares, LMMSE, Mixture, PhaseRetrieval, SampleMean)
}


def make_estimator(name: str, **options: Any) -> Estimator:
    """Build an estimator, which turns :class:`Observations` into :class:`CascadedChannels`.

    The names are ``"ls"``, ``"lmmse"`` and ``"mixture"``. The last two learn which channels are
    likely, so call their ``fit(channels)`` before use. For received powers alone, use ``"power"``,
    or the baseline ``"sample-mean"``.

    Example:
        >>> from irs_torch import dft_patterns, load_scenario, make_estimator, observe
        >>> channels = load_scenario("small").sample(8, seed=0)
        >>> heard = observe(channels, dft_patterns(11, 10), 0.01, seed=0)  # 11 patterns
        >>> make_estimator("ls")(heard).cascade.shape  # [batch, Mi, Mr, Mt]
        torch.Size([8, 10, 4, 16])
    """
    check_choice("estimator", name, ESTIMATORS)
    return call_with_options(name, ESTIMATORS[name], options)


def check_estimator(estimator: Any) -> None:
    if not isinstance(estimator, Estimator):
        raise ValueError(f"estimator must come from make_estimator, got {estimator!r:.40}")


def _checked(observations: Any, copies: int) -> Observations:
    if not isinstance(observations, Observations):
        raise ValueError(
            "an estimator takes Observations(responses, patterns, variance), as observe() returns "
            f"them; got {type(observations).__name__}"
        )
    seen = observations.checked()
    count, elements = seen.patterns.shape
    size = copies * seen.responses.numel() / count * (1 + elements) * seen.responses.itemsize
    check_fits("the estimate", size, "estimate fewer channels at a time", seen.responses.device)
    return seen


def _rows_at_once(posterior: Posterior, copies: int) -> int:
    components, bases, patterns, columns = posterior.seen.shape
    widest = max(components, posterior.bases.shape[2], bases * patterns) * max(columns, bases)
    widest = max(widest, posterior.turn.shape[1] * columns)
    return max(1, CHUNK_ENTRIES // 8 // (copies * widest))


def _take_stored_shapes(module: nn.Module, state: dict[str, Any], prefix: str, *_: Any) -> None:
    """A prior's sizes are known only once it is fitted, so loading one brings them along."""
    for name, own in list(module.named_buffers(recurse=False)):
        if isinstance(stored := state.get(prefix + name), Tensor):
            setattr(module, name, torch.empty_like(stored, device=own.device))
