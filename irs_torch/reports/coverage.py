"""A geometry from above, coloured by the power that one design delivers."""

from typing import TYPE_CHECKING, Any

import torch
from torch import Tensor

from irs_torch.channels.arrays import as_points
from irs_torch.channels.coverage import received_power_dbm
from irs_torch.channels.geometric import GeometricScenario, Layout
from irs_torch.channels.links import Channels
from irs_torch.checks import check_count, check_number
from irs_torch.io.atomic import PathLike

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@torch.no_grad()
def plot_coverage(
    path: PathLike,
    scenario: GeometricScenario,
    channels: Channels,
    theta: Tensor,
    precoder: Tensor,
    users: Any = None,
    *,
    pixels: int = 200,
    range_db: float = 30.0,
    title: str = "",
    overwrite: bool = False,
) -> None:
    """Draw a map of :func:`received_power_dbm` at the users' mean height.

    Args:
        path: a .png, .pdf or .svg file.
        scenario: the `GeometricScenario` that the channels came from.
        channels: the one sample that ``theta`` and ``precoder`` are for.
        users: where its users are, from ``scenario.sample_positions``; not needed if fixed.
        pixels: the number of points along the map's longer side.
        range_db: how far under the strongest point the colours end.
    """
    # Here, since `from irs_torch import *` must not wait for Matplotlib.
    from matplotlib.figure import Figure

    from irs_torch.reports.plots import check_figure, literal, save_figure

    check_figure(path, overwrite=overwrite)
    check_count("pixels", pixels, minimum=2)
    check_number("range_db", range_db, positive=True)
    if not isinstance(scenario, GeometricScenario):
        raise ValueError(f"a map needs a GeometricScenario, got {type(scenario).__name__}")
    layout = scenario.layout()
    if users is None and not layout.low.equal(layout.high):
        raise ValueError("the users are drawn, so give `users` from scenario.sample_positions")
    count = len(layout.low)
    shapes = [(1,), (1, 1), ()] if count == 1 else [(count,), (1, count)]
    users = layout.low if users is None else users
    users = as_points("users", users, *shapes, meaning=f"{count} point(s)").reshape(-1, 3)

    x, y = _pixel_centres(layout, users, pixels)
    height = users[:, 2].mean()
    grid = torch.cartesian_prod(x, y, height[None]).reshape(len(x), len(y), 3)
    power = received_power_dbm(scenario, channels, theta, precoder, grid)
    if not power.isfinite().any():
        raise ValueError("the design delivers no power anywhere on the map")
    top = power[power.isfinite()].max().item()

    figure = Figure(figsize=(6.4, min(7, 1.2 + 4.8 * len(y) / len(x))), layout="constrained")
    axes = figure.subplots()
    mesh = axes.pcolormesh(
        x.numpy(),
        y.numpy(),
        power.clamp(min=top - 2 * range_db).T.numpy(),
        vmin=top - range_db,
        vmax=top,
        cmap="magma",
        rasterized=True,
    )
    figure.colorbar(mesh, label=f"Received power at {height:.3g} m (dBm)", extend="min")
    _mark(axes, layout, users)
    axes.set(xlabel="x (m)", ylabel="y (m)", aspect="equal")
    axes.set_title(literal(title), fontsize="medium")
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    save_figure(figure, path, overwrite=overwrite)


def _pixel_centres(layout: Layout, users: Tensor, pixels: int) -> list[Tensor]:
    shown = [layout.transmitter.points, layout.surface.points, layout.low, layout.high, users]
    low, high = torch.cat(shown)[:, :2].aminmax(dim=0)
    margin = max(1.0, 0.12 * (high - low).max().item())
    spans = high - low + 2 * margin
    counts = (pixels * spans / spans.max()).round().clamp(min=2)
    return [
        torch.linspace(start, start + span, int(count), dtype=torch.float64)
        for start, span, count in zip(low - margin, spans, counts, strict=True)
    ]


def _mark(axes: "Axes", layout: Layout, users: Tensor) -> None:
    marks = [
        ("Transmitter", layout.transmitter.points.mean(0, keepdim=True), "^", "white", "black"),
        ("Surface", layout.surface.points.mean(0, keepdim=True), "s", "white", "black"),
        ("Users" if len(users) > 1 else "User", users, "o", "none", "#00b0c8"),
    ]
    for label, points, marker, face, edge in marks:
        x, y, _ = points.T.numpy(force=True)
        axes.scatter(x, y, 80, marker=marker, facecolor=face, edgecolor=edge, lw=1.5, label=label)
