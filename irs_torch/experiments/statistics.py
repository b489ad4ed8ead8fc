"""Monte Carlo means with 95% confidence intervals."""

import math
from typing import NamedTuple

import torch
from torch import Tensor


class Estimate(NamedTuple):
    """A mean, and the half-width of its Student's t interval, which is NaN for one sample."""

    mean: Tensor
    half_width: Tensor


class RunningMean:
    """Takes samples ``[N, ...]`` in chunks and keeps only their moments."""

    def __init__(self) -> None:
        self.count = 0
        self.mean = self._squares = torch.zeros((), dtype=torch.float64)

    def add(self, samples: Tensor) -> None:
        samples = samples.detach().to("cpu", torch.float64)
        if not self.count:  # the mean of nothing is undefined
            self.mean = samples.new_full(samples.shape[1:], 0 if len(samples) else math.nan)
        if not len(samples):
            return
        mean, share = samples.mean(0), len(samples) / (self.count + len(samples))
        shift = mean - self.mean
        within, between = (samples - mean).square().sum(0), shift.square() * self.count * share
        self._squares = self._squares + within + between
        self.mean = self.mean + shift * share
        self.count += len(samples)

    def estimate(self) -> Estimate:
        from scipy.special import stdtrit  # slow to load, and `solve` needs no interval

        if self.count < 2:
            return Estimate(self.mean, torch.full_like(self.mean, math.nan))
        error = (self._squares / (self.count - 1) / self.count).sqrt()
        return Estimate(self.mean, float(stdtrit(self.count - 1, 0.975)) * error)


def mean_interval(samples: Tensor, group: int = 1) -> Estimate:
    """The mean over the first axis, and the half-width of its 95% interval.

    Args:
        group: the length of the runs of samples that may depend on each other. Only whole runs
            count as independent, and the last may be shorter.
    """
    if group > 1:
        samples = samples.detach().to("cpu", torch.float64)
        mean = samples.mean(0)
        totals = torch.stack([run.sum(0) for run in (samples - mean).split(group)])
        return Estimate(mean, mean_interval(totals).half_width * len(totals) / len(samples))
    running = RunningMean()
    running.add(samples)
    return running.estimate()


def finite_interval(samples: Tensor, group: int = 1) -> Estimate:
    """:func:`mean_interval` of the samples ``[N]`` that are finite. Each keeps its own run."""
    if (kept := samples.isfinite()).all():
        return mean_interval(samples, group)
    mean, half_width = mean_interval(samples[kept])
    if group == 1 or not kept.any():
        return Estimate(mean, half_width)
    runs = zip(torch.where(kept, samples - mean, 0).split(group), kept.split(group), strict=True)
    totals = torch.stack([run.sum() for run, has in runs if has.any()])
    return Estimate(mean, mean_interval(totals).half_width * len(totals) / kept.sum())


class Share(NamedTuple):
    """How many of the samples have a property, their share, and the ends of its 95% interval."""

    hits: int
    share: float
    low: float
    high: float


def share_interval(hits: Tensor, group: int = 1) -> Share:
    """The share of ``hits [N]`` that are true, with its Clopper-Pearson interval.

    Runs of ``group`` dependent samples are worth as many independent ones as would give their
    variance, but at least one for each run. Where all samples agree, that least worth is assumed.
    """
    from scipy.special import betaincinv, ndtri

    count, share = int(hits.sum()), hits.double().mean().item()
    worth: float = math.ceil(len(hits) / group)
    if group > 1 and worth > 1 and 0 < share < 1:
        error = mean_interval(hits, group).half_width / ndtri(0.975)
        worth = (share * (1 - share) / error**2).clamp(worth, len(hits)).item()
    yes, no = worth * share, worth * (1 - share)
    low = float(betaincinv(yes, no + 1, 0.025)) if yes else 0.0
    return Share(count, share, low, float(betaincinv(yes + 1, no, 0.975)) if no else 1.0)


def paired_half_width(rates: Tensor | None, reference: Tensor | None, group: int = 1) -> float:
    """The 95% half-width of the mean difference, channel by channel; NaN if either is None."""
    if rates is None or reference is None:
        return math.nan
    return finite_interval(rates.double() - reference.double(), group).half_width.item()
