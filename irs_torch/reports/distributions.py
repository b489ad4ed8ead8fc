"""Figures of how the channels' values are spread: outage curves and CDFs."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from irs_torch.io.atomic import PathLike
from irs_torch.reports.measures import Measure
from irs_torch.reports.plots import (
    Curve,
    curve_styles,
    finish_figure,
    legend_height,
    legend_label,
    literal,
    set_scales,
)


def plot_outage(
    path: PathLike,
    curves: Sequence[Curve],
    *,
    xlabel: str,
    ylabel: str,
    title: str,
    xscale: str = "linear",
    xticks: Sequence[float] = (),
    footnote: str = "",
) -> None:
    """Shares with their ``bounds``. A log axis has no zero, so that gets a row of its own."""
    figure = Figure(figsize=(7.5, max(4.6, legend_height(curves))), layout="constrained")
    axes, lines = figure.subplots(), []
    set_scales(axes, xscale, "log", [x for curve in curves for x in curve.x])
    points = (point for curve in curves for point in zip(curve.mean, curve.bounds, strict=True))
    decades = math.ceil(
        -math.log10(min(0.1, *(share or high for share, (_, high) in points))) - 1e-9
    )
    zero = 0.3 * 10.0**-decades
    for curve, style in zip(curves, curve_styles(curves), strict=True):
        x, share, (low, high) = np.array(curve.x), np.array(curve.mean), np.array(curve.bounds).T
        look: dict[str, Any] = {"ls": curve.linestyle, "lw": 1.2, "mfc": "none", **style._asdict()}
        lines += axes.plot(x, np.where(share > 0, share, np.nan), label=legend_label(curve), **look)
        axes.plot(x, share.clip(zero), **look | {"ls": ":", "markevery": (share == 0).tolist()})
        axes.vlines(x, low.clip(zero), high, color=style.color, alpha=0.5, lw=1)
    ticks = {10.0**-n: f"{10.0**-n:g}" for n in range(decades + 1)}
    ticks |= {zero: "none\nseen"} if any(0 in curve.mean for curve in curves) else {}
    axes.set_yticks(list(ticks), list(ticks.values()))
    axes.set_yticks([k * 10.0**-n for n in range(1, decades + 1) for k in range(2, 10)], minor=True)
    axes.set_ylim(0.7 * zero, 1.3)
    axes.set(xlabel=literal(xlabel), ylabel=literal(ylabel))
    axes.tick_params(axis="y", which="minor", labelleft=False)
    axes.grid(alpha=0.3)
    if xticks:
        axes.set_xticks(xticks)
        axes.set_xticks([], minor=True)
    footnote = f"Bars are 95% intervals. {footnote}"
    finish_figure(figure, lines, path, title=title, footnote=footnote, overwrite=True)


def plot_cdf(
    path: PathLike,
    panels: Mapping[str, Sequence[Curve]],
    *,
    xlabel: str,
    title: str,
    measure: Measure,
    threshold: float | None = None,
    footnote: str = "",
    overwrite: bool = False,
) -> None:
    """A panel under each heading, all with the same methods. Curves come from ``Score.cdf``."""
    first, columns = next(iter(panels.values())), math.ceil(math.sqrt(len(panels)))
    rows = math.ceil(len(panels) / columns)
    size = (max(7.5, 2 + 2.8 * columns), max(4.4, 1 + 2.4 * rows, legend_height(first)))
    figure, shared = Figure(figsize=size, layout="constrained"), None
    for place, (heading, curves) in enumerate(panels.items()):
        shared = axes = figure.add_subplot(rows, columns, place + 1, sharex=shared)
        lines = []
        for curve, style in zip(curves, curve_styles(curves), strict=True):
            look: dict[str, Any] = {"ls": curve.linestyle, "mfc": "none", **style._asdict()}
            look |= {"label": legend_label(curve), "markevery": max(1, len(curve.x) // 8)}
            lines += axes.step(curve.x, curve.mean, where="post", lw=1.2, **look)
        if threshold is not None:
            lines.append(axes.axvline(threshold, color="#444444", ls=":", label="Threshold"))
        axes.set(ylim=(-0.02, 1.02), xlabel=literal(xlabel))
        axes.set_ylabel("CDF: share of channels up to this value" if len(panels) == 1 else "CDF")
        axes.set_title(literal(heading), fontsize="medium")
        axes.grid(alpha=0.3)
    if any(any(curve.missed) for curves in panels.values() for curve in curves):
        end = "ends under 1" if measure.lower_is_better else "starts above 0"
        footnote = f"A curve {end} by the share of channels that {measure.missing}. {footnote}"
    finish_figure(figure, lines, path, title=title, footnote=footnote, overwrite=overwrite)
