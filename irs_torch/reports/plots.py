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
from irs_torch.reports.measures import SE, Measure
from irs_torch.reports.styles import Style, styles_for

SE_LABEL = "Spectral efficiency (bit/s/Hz)"
TIME_LABEL = "Time per channel (ms)"
GAP_LABEL = SE.gap_label
_FAINT = 0.7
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
        missed: for each point, how many channels its mean leaves out. Such a point has no band.
        bounds: for each point of an outage curve, the ends of its interval.
    """

    label: str
    x: Sequence[float]
    mean: Sequence[float]
    half_width: Sequence[float] | None = None
    method: str | None = None
    linestyle: str = "-"
    outdated: Sequence[bool] = ()
    missed: Sequence[int] = ()
    bounds: Sequence[tuple[float, float]] = ()


def rate_label(kind: str, measure: Measure = SE) -> str:
    """What the rate is called on that kind of channels, or else the objective's value."""
    if measure.objective is not None:
        return measure.axis_label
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
    measure: Measure = SE,
    misses_apart: bool = False,
    overwrite: bool = False,
) -> None:
    """Write a PNG or PDF, by the suffix.

    Args:
        xscale: ``"symlog"`` suits iterations from 0.
        gaps: the curves' differences from the best, which are drawn in a second panel.
        misses_apart: count any missed channels in a panel of their own, and not in the legend.
    """
    has_misses = any(any(curve.missed) for curve in curves)
    if has_misses:
        footnote = (
            f"Dotted, or with no band: some channels {measure.missing}, and the mean leaves them "
            f"out, which flatters it. A gap is over the channels that both reach. {footnote}"
        )
    if has_misses and not misses_apart:
        curves, gaps = ([_counted(curve) for curve in each] for each in (curves, gaps))
    gaps = [curve for curve in gaps if np.isfinite(curve.mean).any()]
    labels = [ylabel, *[measure.gap_label] * bool(gaps)]
    labels += [f"Channels that\n{measure.missing}"] * (has_misses and misses_apart)
    height = max(2.4 + 2 * len(labels), legend_height(curves))
    figure = Figure(figsize=(7.5, height), layout="constrained")
    panels = figure.subplots(len(labels), sharex=True, squeeze=False)[:, 0]
    top, styles = panels[0], curve_styles(curves)
    set_scales(top, xscale, yscale, [x for curve in curves for x in curve.x])
    for axes, label in zip(panels, labels, strict=True):
        axes.set_ylabel(literal(label))
        axes.grid(alpha=0.3)
    floor, styled = _lowest_level(curves, measure.sign), list(zip(curves, styles, strict=True))
    lines = [_draw(top, curve, style, floor, measure.sign) for curve, style in styled]
    if has_misses and not any(np.isfinite(curve.mean).any() for curve in curves):
        say_all_missed(top, measure)
    if gaps:
        by_label = styles_for(gap.label for gap in gaps) | {c.label: style for c, style in styled}
        _draw_gaps(panels[1], gaps, curves, by_label, measure)
    if has_misses and misses_apart:
        for curve, style in styled:
            _draw(panels[-1], Curve(curve.label, curve.x, curve.missed), style, -np.inf)
        most = max(max(curve.missed, default=0) for curve in curves)
        panels[-1].set_ylim(-0.05 * most, 1.05 * most)
        panels[-1].yaxis.set_major_locator(MaxNLocator(4, integer=True))
    if xticks:
        top.set_xticks(xticks)
        top.set_xticks([], minor=True)
    if xscale == "symlog":
        top.set_xlim(left=0)
    panels[-1].set_xlabel(literal(xlabel))
    if any(any(curve.outdated) for curve in curves):
        lines.append(Line2D([], [], label="Outdated point", **_RING))
    finish_figure(figure, lines, path, title=title, footnote=footnote, overwrite=overwrite)


def legend_height(curves: Sequence[Curve]) -> float:
    return sum(0.1 + 0.17 * len(legend_label(curve).splitlines()) for curve in curves)


def finish_figure(
    figure: Figure,
    lines: list[Line2D],
    path: PathLike,
    *,
    title: str,
    footnote: str,
    overwrite: bool,
) -> None:
    """Add the title, the footnote and a legend of these lines, and save the figure."""
    figure.suptitle(literal(textwrap.fill(title, 80)), fontsize="medium")
    if footnote:
        figure.supxlabel(literal(textwrap.fill(footnote, 110)), fontsize="small")
    # Given outright, since Matplotlib would leave out a label that starts with an underscore.
    labels = [str(line.get_label()) for line in lines]
    figure.legend(lines, labels, loc="outside right center", frameon=False, handlelength=3)
    save_figure(figure, path, overwrite=overwrite)


def say_all_missed(axes: Axes, measure: Measure) -> None:
    """Empty axes would show a scale that means nothing."""
    axes.text(0.5, 0.5, f"All channels {measure.missing}", ha="center", transform=axes.transAxes)
    axes.tick_params(labelleft=False, labelbottom=False)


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
    axes: Axes,
    gaps: Sequence[Curve],
    curves: Sequence[Curve],
    styles: dict[str, Style],
    measure: Measure,
) -> None:
    """Wide and narrow gaps share the panel on an axis that is logarithmic away from zero."""
    widest = max(np.nanmax(np.abs(curve.mean)) for curve in gaps)
    closest = [size for curve in gaps if (size := np.nanmin(np.abs(curve.mean))) > 0]
    # The linear part holds the bands that cross zero, which a logarithm would blow up.
    banded = (curve for curve in gaps if not _lacks_band(curve))
    tops = [np.nanmax(measure.sign * np.asarray(c.mean) + c.half_width) for c in banded]
    if widest > 20 * (narrow := max([min(closest, default=widest), *tops])):
        linear = 10 ** np.ceil(np.log10(max(narrow, widest / 3000)))
        axes.set_yscale("symlog", linthresh=linear)
        axes.yaxis.set_major_formatter(lambda y, _: f"{y:g}".replace("-", "\N{MINUS SIGN}"))
        axes.set_ylabel(literal(f"{measure.gap_label}\nlog scale for gaps over {linear:g}"))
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
    return curve.half_width is None or any(np.isnan(curve.half_width) & np.isfinite(curve.mean))


def _counted(curve: Curve) -> Curve:
    """With the channels that its last point misses in its label."""
    if not any(curve.missed[-1:]):
        return curve
    return curve._replace(
        label=f"{curve.label} ({curve.missed[-1]:,} missed)", method=_method(curve)
    )


def curve_styles(curves: Sequence[Curve]) -> list[Style]:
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


def legend_label(curve: Curve) -> str:
    return literal(textwrap.fill(curve.label, 24))


def _lowest_level(curves: Sequence[Curve], sign: int) -> float:
    """A level under this, times the sign, would squeeze the curves into less than half the plot."""
    means = [sign * y for curve in curves if len(curve.x) for y in curve.mean if np.isfinite(y)]
    return 2 * min(means) - max(means) if means else -np.inf


def set_scales(axes: Axes, xscale: str, yscale: str, xs: list[float]) -> None:
    axes.set_yscale(yscale)
    if yscale != "linear":
        axes.yaxis.set_major_formatter("{x:g}")
    axes.set_xscale(xscale, **({"linthresh": 1, "linscale": 0.3} if xscale == "symlog" else {}))
    if xscale != "linear":
        axes.xaxis.set_major_formatter("{x:g}")
    elif all(float(x).is_integer() for x in xs):
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))


def _draw(axes: Axes, curve: Curve, style: Style, lowest_level: float, sign: int = 1) -> Line2D:
    if any(curve.missed):
        return _draw_partial(axes, curve, style, lowest_level, sign)
    mean, label = np.asarray(curve.mean), legend_label(curve)
    if not len(curve.x):
        if np.isnan(mean[0]) or sign * mean[0] < lowest_level:
            side = "below" if sign > 0 else "above"
            label += "" if np.isnan(mean[0]) else f": {mean[0]:.3g},\n{side} the plot"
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


def _draw_partial(axes: Axes, curve: Curve, style: Style, lowest_level: float, sign: int) -> Line2D:
    """Only means over all the channels get a firm line and a band."""
    is_whole = np.equal(curve.missed, 0)
    line = _draw(axes, curve._replace(missed=(), half_width=None), style, lowest_level, sign)
    line.set(alpha=_FAINT, linestyle=":")
    if not is_whole.any():
        return line
    whole = curve._replace(missed=(), mean=np.where(is_whole, curve.mean, np.nan).tolist())
    return _draw(axes, whole, style, lowest_level, sign)


def literal(text: str) -> str:
    """Matplotlib would typeset what lies between dollar signs."""
    return text.replace("$", r"\$")
