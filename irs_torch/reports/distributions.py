"""Figures of how the channels' values are spread: outage curves and CDFs."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.path import Path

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

_ARROW = Path([(0, 0), (0, -1), (-0.2, -0.7), (0, -1), (0.2, -0.7)], [1, 2, 1, 2, 2])
_LIMIT: dict[str, Any] = {"ls": "", "marker": _ARROW, "markersize": 28, "mfc": "none"}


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
    """Shares with their ``bounds``. A log axis has no zero, so an arrow marks its upper bound."""
    figure = Figure(figsize=(7.5, max(4.6, legend_height(curves))), layout="constrained")
    axes, lines, lowest = figure.subplots(), [], 0.1
    set_scales(axes, xscale, "log", [x for curve in curves for x in curve.x])
    for curve, style in zip(curves, curve_styles(curves), strict=True):
        x, share, (low, high) = np.array(curve.x), np.array(curve.mean), np.array(curve.bounds).T
        seen, color = share > 0, style.color
        look: dict[str, Any] = {"ls": curve.linestyle, "lw": 1.2, "mfc": "none", **style._asdict()}
        lines += axes.plot(x, np.where(seen, share, np.nan), label=legend_label(curve), **look)
        axes.vlines(x[seen], low[seen], high[seen], color=color, alpha=0.5, lw=1)
        # Methods with no outage share their bound, and only their own markers tell them apart.
        drawn = np.where(seen, share, high)
        axes.plot(x, drawn, **look | {"ls": ":", "markevery": (~seen).tolist()})
        axes.plot(x[~seen], high[~seen], color=color, **_LIMIT)
        lowest = min(lowest, drawn.min())
    axes.set_ylim(10 ** math.floor(math.log10(lowest / 2)), 1.3)
    axes.set(xlabel=literal(xlabel), ylabel=literal(ylabel))
    axes.tick_params(axis="y", which="minor", labelleft=False)
    axes.grid(alpha=0.3)
    if xticks:
        axes.set_xticks(xticks)
        axes.set_xticks([], minor=True)
    if any(0 in curve.mean for curve in curves):
        label = "No outage seen, so\ndrawn at the upper\nend of the interval"
        lines.append(Line2D([], [], color="#444444", label=label, **_LIMIT))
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
