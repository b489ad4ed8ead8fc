"""What a solver reached on a set of channels, and one of its designs."""

import math
import textwrap
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from torch import Tensor

from irs_torch.io.atomic import PathLike
from irs_torch.reports.measures import SE, Measure
from irs_torch.reports.plots import SE_LABEL, literal, save_figure, say_all_missed
from irs_torch.reports.styles import styles_for

_TURN = (-math.pi, math.pi)


def plot_designs(
    path: PathLike,
    rates: Mapping[str, Tensor],
    theta: Tensor,
    *,
    axis_names: Sequence[str] = ("Mi",),
    xlabel: str = SE_LABEL,
    title: str = "",
    measure: Measure = SE,
    overwrite: bool = False,
) -> None:
    """Draw each method's distribution of ``rates``, and the first one's median design.

    Args:
        theta: the first method's designs, in the order of its rates.
        axis_names: the names of the axes of one design.
    """
    figure = Figure(figsize=(9.5, 3.8), layout="constrained")
    rows = ["ab"] if len(axis_names) == 1 else ["ab", "ac"]
    left, *right = figure.subplot_mosaic("\n".join(rows)).values()
    _draw_distributions(left, rates)
    if not any(each.isfinite().any() for each in rates.values()):
        say_all_missed(left, measure)
    left.set_xlabel(literal(xlabel))
    se = next(iter(rates.values())).flatten()
    index = int(se.argsort(stable=True)[(len(se) - 1) // 2])
    design = theta.reshape(len(se), *theta.shape[-len(axis_names) :])[index]
    if design.ndim == 1:
        _draw_phases(right[0], design)
    else:
        _draw_matrices(right, design, axis_names[-2])
    value = f"{se[index]:.4g} {measure.unit}" if se[index].isfinite() else "missed"
    about = f"The median design: channel {index} (from 0), {value}"
    right[0].set_title(
        literal(textwrap.fill(about, 56 if measure.objective else 100)), fontsize="medium"
    )
    figure.suptitle(literal(textwrap.fill(title, 110)), fontsize="medium")
    save_figure(figure, path, overwrite=overwrite)


def _draw_distributions(axes: Axes, rates: Mapping[str, Tensor]) -> None:
    lines, labels = [], []
    for (method, se), style in zip(rates.items(), styles_for(rates).values(), strict=True):
        lines.append(axes.ecdf(se.flatten().numpy(force=True), color=style.color, linewidth=1.8))
        about = f"mean {se.double().mean():.4g}"
        if missed := int((~se.isfinite()).sum()):  # the curve then stops short of 1
            about = f"{missed:,} of {se.numel():,} missed"
            axes.set_ylim(0, 1)
        labels.append(literal(textwrap.fill(f"{method}, {about}", 40)))
    for line in lines[1:]:
        line.set_linestyle("--")
    axes.legend(lines, labels, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)
    axes.set_ylabel("Share of channels at or below")
    axes.grid(alpha=0.3)


def _draw_matrices(panels: Sequence[Axes], theta: Tensor, rows: str) -> None:
    """Amplitudes and phases as pictures. Blocks stand side by side, so a column is an element."""
    matrix = theta.movedim(-2, 0).flatten(1).numpy(force=True)
    pictures = (
        (abs(matrix), "Amplitude |θ|", "viridis", (0, max(1, abs(matrix).max()))),
        (np.where(matrix == 0, np.nan, np.angle(matrix)), "Phase (rad)", "twilight", _TURN),
    )
    for axes, (values, label, colours, limits) in zip(panels, pictures, strict=True):
        image = axes.imshow(values, colours, aspect="auto", interpolation="nearest", clim=limits)
        axes.figure.colorbar(image, ax=axes, label=label, aspect=8)
        axes.set_ylabel(literal(rows.capitalize()))
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
    panels[-1].set_xlabel("Element" + (", with the blocks side by side" if theta.ndim > 2 else ""))


def _draw_phases(axes: Axes, theta: Tensor) -> None:
    """An element that reflects nothing has no phase, and is left out."""
    (lit,) = theta.nonzero(as_tuple=True)
    elements, phases, sizes = (
        part.numpy(force=True) for part in (lit, theta[lit].angle(), theta[lit].abs())
    )
    dots = axes.scatter(elements, phases, s=min(24, max(2, 3000 / len(theta))))
    if not len(lit):
        axes.text(0.5, 0.55, "No element reflects", ha="center", transform=axes.transAxes)
    elif abs(sizes - 1).max() > 1e-3:
        dots.set_array(sizes)
        dots.set_clim(0, max(1, sizes.max()))
        axes.figure.colorbar(dots, ax=axes, label="Amplitude |θ|")
    margin = 0.5 + 0.02 * len(theta)
    axes.set(xlim=(-margin, len(theta) - 1 + margin), ylim=(-3.4, 3.4))
    axes.set(xlabel="Element", ylabel="Phase of θ (rad)")
    axes.set_yticks([k * math.pi / 2 for k in range(-2, 3)], ["−π", "−π/2", "0", "π/2", "π"])
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.grid(alpha=0.3)
