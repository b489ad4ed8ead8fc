"""Curves with confidence bands, drawn to be read in print."""

import textwrap
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from irs_torch.channels.links import KIND_AXES
from irs_torch.io.atomic import PathLike, atomic_write, check_output
from irs_torch.reports.styles import Style, styles_for

SE_LABEL = "Spectral efficiency (bit/s/Hz)"
TIME_LABEL = "Time per channel (ms)"
GAP_LABEL = "Gap to the best (bit/s/Hz)"
_RING: dict[str, Any] = {
    "ls": "",
    "marker": "o",
    "markersize": 13,
    "mfc": "none",
    "color": "#c00000",
}


class Curve(NamedTuple):
    """One method's means. A single value without ``x`` is drawn as a level across the plot.

    Attributes:
        method: whose style to use, if the label is not itself the method's name.
        outdated: for each point, whether to ring it as measured before a correction.
    """

    label: str
    x: Sequence[float]
    mean: Sequence[float]
    half_width: Sequence[float] | None = None
    method: str | None = None
    linestyle: str = "-"
    outdated: Sequence[bool] = ()


def rate_label(kind: str) -> str:
    """What the rate is called on that kind of channels."""
    return "Weighted sum rate (bit/s/Hz)" if "U" in KIND_AXES.get(kind, ()) else SE_LABEL


def plot_curves(
    path: PathLike,
    curves: Sequence[Curve],
    *,
    xlabel: str,
    ylabel: str = SE_LABEL,
    title: str = "",
    xscale: str = "linear",
    yscale: str = "linear",
    gaps: Sequence[Curve] = (),
    footnote: str = "",
    xticks: Sequence[float] = (),
    overwrite: bool = False,
) -> None:
    """Write a PNG or PDF, by the suffix.

    Args:
        xscale: ``"symlog"`` suits iterations from 0.
        gaps: the curves' differences from the best, which are drawn in a second panel.
    """
    legend_height = sum(0.1 + 0.17 * len(_label(curve).splitlines()) for curve in curves)
    figure = Figure(figsize=(7.5, max(6.4 if gaps else 4.4, legend_height)), layout="constrained")
    panels = figure.subplots(2 if gaps else 1, sharex=True, squeeze=False)[:, 0]
    top, styles = panels[0], _styles(curves)
    _scale(top, xscale, yscale, [x for curve in curves for x in curve.x])
    for axes, label in zip(panels, (ylabel, GAP_LABEL), strict=False):
        axes.set_ylabel(literal(label))
        axes.grid(alpha=0.3)
    floor = _lowest_level(curves)
    lines = [_draw(top, curve, style, floor) for curve, style in zip(curves, styles, strict=True)]
    if gaps:
        by_label = {curve.label: style for curve, style in zip(curves, styles, strict=True)}
        _draw_gaps(panels[1], gaps, curves, styles_for(gap.label for gap in gaps) | by_label)
    if xticks:
        top.set_xticks(xticks)
        top.set_xticks([], minor=True)
    if xscale == "symlog":
        top.set_xlim(left=0)
    panels[-1].set_xlabel(literal(xlabel))
    figure.suptitle(literal(textwrap.fill(title, 80)), fontsize="medium")
    if footnote:
        figure.supxlabel(literal(textwrap.fill(footnote, 110)), fontsize="small")
    if any(any(curve.outdated) for curve in curves):
        lines.append(Line2D([], [], label="Outdated point", **_RING))
    # Given outright, since Matplotlib would leave out a label that starts with an underscore.
    labels = [str(line.get_label()) for line in lines]
    figure.legend(lines, labels, loc="outside right center", frameon=False, handlelength=3)
    save_figure(figure, path, overwrite=overwrite)


def check_figure(path: PathLike, *, overwrite: bool, inputs: Iterable[PathLike] = ()) -> None:
    """Refuse, before any long work, a name that no figure can be saved under."""
    if Path(path).suffix.lower() not in (".png", ".pdf", ".svg"):
        raise ValueError(f"cannot draw {path}: the name must end in .png, .pdf or .svg")
    check_output(path, overwrite=overwrite, inputs=inputs)


def save_figure(figure: Figure, path: PathLike, *, overwrite: bool) -> None:
    # Publishers refuse the Type 3 fonts that Matplotlib embeds by default.
    with atomic_write(path, overwrite=overwrite) as temporary, rc_context({"pdf.fonttype": 42}):
        figure.savefig(temporary, dpi=150)


def _draw_gaps(
    axes: Axes, gaps: Sequence[Curve], curves: Sequence[Curve], styles: dict[str, Style]
) -> None:
    """Wide and narrow gaps share the panel on an axis that is logarithmic away from zero."""
    widest = max(abs(gap) for curve in gaps for gap in curve.mean)
    closest = [size for curve in gaps if (size := np.abs(curve.mean).min()) > 0]
    # The linear part holds the bands that cross zero, which a logarithm would blow up.
    tops = [np.add(c.mean, np.asarray(c.half_width)).max() for c in gaps if not _lacks_band(c)]
    if widest > 20 * (narrow := max([min(closest, default=widest), *tops])):
        linear = 10 ** np.ceil(np.log10(max(narrow, widest / 3000)))
        axes.set_yscale("symlog", linthresh=linear)
        axes.yaxis.set_major_formatter(lambda y, _: f"{y:g}".replace("-", "\N{MINUS SIGN}"))
        axes.set_ylabel(f"{GAP_LABEL}\nlog scale for gaps over {linear:g}")
    for curve in gaps:
        _draw(axes, curve, styles[curve.label], -np.inf)
    drawn = {curve.label for curve in gaps}
    # With one channel no curve has an interval, and there is nothing to explain.
    unbanded = {curve.label for curve in gaps if _lacks_band(curve)}
    notes = {
        "Only in the panel above": [c.label for c in curves if c.label not in drawn],
        "No paired interval at some points": [
            c.label for c in curves if c.label in unbanded and not _lacks_band(c)
        ],
    }
    lines = [textwrap.fill(f"{why}: {', '.join(who)}", 90) for why, who in notes.items() if who]
    axes.set_title(literal("\n".join(lines)), loc="left", fontsize="small")


def _lacks_band(curve: Curve) -> bool:
    return curve.half_width is None or bool(np.isnan(curve.half_width).any())


def _styles(curves: Sequence[Curve]) -> list[Style]:
    """Curves of one method share its style only where their lines differ."""
    seen: Counter[tuple[str, str]] = Counter()
    names = {}
    # The curve that bears the method's name has the first claim.
    for place, curve in sorted(enumerate(curves), key=lambda p: p[1].label != _method(p[1])):
        repeats = seen[look := (_method(curve), curve.linestyle)]
        names[place] = f"{look[0]}\n{repeats}" if repeats else look[0]
        seen[look] += 1
    styles = styles_for(names.values())
    return [styles[names[place]] for place in range(len(curves))]


def _method(curve: Curve) -> str:
    return curve.method or curve.label


def _label(curve: Curve) -> str:
    return literal(textwrap.fill(curve.label, 24))


def _lowest_level(curves: Sequence[Curve]) -> float:
    """A level under this would squeeze the curves into less than half of the plot."""
    means = [mean for curve in curves if len(curve.x) for mean in curve.mean]
    return 2 * min(means) - max(means) if means else -np.inf


def _scale(axes: Axes, xscale: str, yscale: str, xs: list[float]) -> None:
    axes.set_yscale(yscale)
    if yscale != "linear":
        axes.yaxis.set_major_formatter("{x:g}")
    axes.set_xscale(xscale, **({"linthresh": 1, "linscale": 0.3} if xscale == "symlog" else {}))
    if xscale != "linear":
        axes.xaxis.set_major_formatter("{x:g}")
    elif all(float(x).is_integer() for x in xs):
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))


def _draw(axes: Axes, curve: Curve, style: Style, lowest_level: float) -> Line2D:
    mean, label = np.asarray(curve.mean), _label(curve)
    if not len(curve.x):
        if mean[0] < lowest_level:
            label = f"{label}: {mean[0]:.3g},\nbelow the plot"
            return axes.plot([], [], color=style.color, linestyle=curve.linestyle, label=label)[0]
        if curve.half_width is not None and not _lacks_band(curve):
            low, high = mean[0] - curve.half_width[0], mean[0] + curve.half_width[0]
            axes.axhspan(low, high, color=style.color, alpha=0.1, lw=0)
        return axes.axhline(mean[0], color=style.color, linestyle=curve.linestyle, label=label)
    # Measured times may come out of order, and a band along them would fold over itself.
    if curve.half_width is not None and (len(mean) == 1 or (np.diff(curve.x) < 0).any()):
        axes.errorbar(curve.x, mean, curve.half_width, fmt="none", color=style.color, capsize=3)
    elif curve.half_width is not None:
        half = np.asarray(curve.half_width)
        axes.fill_between(curve.x, mean - half, mean + half, color=style.color, alpha=0.2, lw=0)
    if any(curve.outdated):
        axes.plot(np.compress(curve.outdated, curve.x), np.compress(curve.outdated, mean), **_RING)
    (line,) = axes.plot(
        curve.x,
        mean,
        label=label,
        color=style.color,
        linestyle=curve.linestyle,
        linewidth=1.2,
        marker=style.marker,
        markerfacecolor="none",  # so that markers show through one another
        markevery=None if len(mean) <= 21 else 0.08,
    )
    return line


def literal(text: str) -> str:
    """Matplotlib would typeset what lies between dollar signs."""
    return text.replace("$", r"\$")
