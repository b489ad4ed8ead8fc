"""Curves with confidence bands. A method has the same colour and marker in every figure."""

from collections.abc import Sequence
from itertools import cycle, product
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from irs_torch.io.atomic import PathLike, atomic_write

SE_LABEL = "Spectral efficiency (bit/s/Hz)"

_STYLES = {
    "admm-apg": ("#0072b2", "o"),
    "unfolded": ("#d55e00", "s"),
    "lbfgs": ("#000000", "*"),
    "ao": ("#009e73", "^"),
    "pgm": ("#cc79a7", "v"),
    "spgm": ("#e69f00", "D"),
    "ladmm": ("#56b4e9", "P"),
    "dsm": ("#8c564b", "<"),
    "rgd-net": ("#6a3d9a", ">"),
    "random": ("#666666", "x"),
    "no-irs": ("#aaaaaa", "+"),
    "paper-k5": ("#b2182b", "p"),
    "paper-k10": ("#999933", "h"),
    "general-k10": ("#d55e00", "s"),
    "general-k20": ("#882255", "d"),
}
_SPARE_STYLES = list(product("X1234", ("#332288", "#44aa99", "#ee3377", "#117733", "#ddaa33")))


class Curve(NamedTuple):
    """One method's means. A single value without ``x`` is drawn as a level across the plot.

    Attributes:
        method: whose style to use, if the label is not itself the method's name.
    """

    label: str
    x: Sequence[float]
    mean: Sequence[float]
    half_width: Sequence[float] | None = None
    method: str | None = None
    linestyle: str = "-"


def plot_curves(
    path: PathLike,
    curves: Sequence[Curve],
    *,
    xlabel: str,
    ylabel: str = SE_LABEL,
    title: str = "",
    xscale: str = "linear",
    yscale: str = "linear",
    overwrite: bool = False,
) -> None:
    """Write a PNG or PDF, by the suffix. ``xscale="symlog"`` suits iterations from 0."""
    figure = Figure(figsize=(7.5, 4.4), layout="constrained")
    axes = figure.subplots()
    _scale(axes, xscale, yscale, [x for curve in curves for x in curve.x])
    spare, styles = cycle(_SPARE_STYLES), dict(_STYLES)
    for curve in curves:
        if (method := curve.method or curve.label) not in styles:
            marker, colour = next(spare)
            styles[method] = (colour, marker)
        _draw(axes, curve, *styles[method])
    if xscale == "symlog":
        axes.set_xlim(left=0)
    axes.set(xlabel=_literal(xlabel), ylabel=_literal(ylabel))
    axes.set_title(_literal(title), fontsize="medium")
    axes.grid(alpha=0.3)
    labels = [_literal(curve.label) for curve in curves]
    axes.legend(axes.lines, labels, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    with atomic_write(path, overwrite=overwrite) as temporary:
        figure.savefig(temporary, dpi=150)


def _scale(axes: Axes, xscale: str, yscale: str, xs: list[float]) -> None:
    axes.set_yscale(yscale)
    axes.set_xscale(xscale, **({"linthresh": 1, "linscale": 0.3} if xscale == "symlog" else {}))
    if xscale != "linear":
        axes.xaxis.set_major_formatter("{x:g}")
    elif all(float(x).is_integer() for x in xs):
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))


def _draw(axes: Axes, curve: Curve, colour: str, marker: str) -> None:
    mean = np.asarray(curve.mean)
    if not len(curve.x):
        axes.axhline(mean[0], color=colour, linestyle="--")
        return
    spacing = None if len(mean) <= 21 else 0.08
    axes.plot(
        curve.x, mean, color=colour, marker=marker, markersize=5, markevery=spacing,
        linestyle=curve.linestyle,
    )  # fmt: skip
    if curve.half_width is not None:
        half = np.asarray(curve.half_width)
        axes.fill_between(curve.x, mean - half, mean + half, color=colour, alpha=0.2, linewidth=0)


def _literal(text: str) -> str:
    """Matplotlib would typeset what lies between dollar signs."""
    return text.replace("$", r"\$")
