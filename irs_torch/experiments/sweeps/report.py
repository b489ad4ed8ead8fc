"""A finished sweep as a CSV file, a figure and TensorBoard curves."""

import csv
from collections.abc import Iterator
from itertools import cycle
from pathlib import Path
from typing import Any

from irs_torch.experiments.statistics import paired_half_width
from irs_torch.experiments.sweeps.config import Sweep
from irs_torch.experiments.sweeps.folder import Estimates, rates_of
from irs_torch.io.atomic import atomic_write
from irs_torch.reports.boards import write_board
from irs_torch.reports.plots import TIME_LABEL, Curve, plot_curves, rate_label
from irs_torch.reports.styles import STYLES

Results = dict[str, list[Estimates]]
"""By method label, the estimates at each of the sweep's values."""

# A parameter's name on an axis, and its unit.
_AXES = {
    "transmit_antennas": ("Transmit antennas Mt", ""),
    "receive_antennas": ("Receive antennas Mr", ""),
    "elements": ("Surface elements Mi", ""),
    "rician_factor_db": ("Rician factor", "dB"),
    "spacing": ("Element spacing", "wavelengths"),
    "gain_db": ("Gain of each link", "dB"),
    "distance": ("Distance", "m"),
    "path_loss_exponent": ("Path-loss exponent", ""),
    "reference_loss_db": ("Gain at one metre", "dB"),
    "snr_db": ("Transmit power over noise P/σ²", "dB"),
    "subcarriers": ("Subcarriers F", ""),
    "delay_spread": ("RMS delay spread", "ns"),
    "bandwidth": ("Bandwidth", "MHz"),
    "users": ("Users U", ""),
    "spread_db": ("Spread of the users' gains", "dB"),
    "angle_range": ("Range of the angles", "rad"),
    "carrier": ("Carrier", "GHz"),
    "power_dbm": ("Transmit power", "dBm"),
    "noise_dbm": ("Noise power", "dBm"),
    "blockage_db": ("Blockage of each link", "dB"),
    "surface_spacing": ("Side of a cell", "wavelengths"),
    "surface_orientation_deg": ("Azimuth of the surface", "degrees"),
    "streams": ("Data streams Ms", ""),
    "bits": ("Phase resolution", "bits"),
    "iterations": ("Iterations", ""),
    "delta": ("Estimation error δ", ""),
    "nmse_db": ("Estimation error, NMSE", "dB"),
}
# Configs are in seconds and hertz.
_PER_SI_UNIT = {"ns": 1e9, "MHz": 1e-6, "GHz": 1e-9}


def report_files(name: str) -> list[str]:
    return [f"{name}.{suffix}" for suffix in ("csv", "png", "pdf")]


def differences(results: Results) -> Results:
    """Each final rate less the best at its value, with the paired half-width, or NaN for none."""
    best = [max(column, key=lambda p: p[-1][0]) for column in zip(*results.values(), strict=True)]
    return {
        label: [
            [(point[-1][0] - top[-1][0], paired_half_width(rates_of(point), rates_of(top)))]
            for point, top in zip(points, best, strict=True)
        ]
        for label, points in results.items()
    }


def rows(sweep: Sweep, results: Results) -> Iterator[dict[str, Any]]:
    """One per method and value, and per iteration of a history, whose last has the difference."""
    quantity = "ms_per_channel" if sweep.measure == "time" else "se"
    gaps = differences(results)
    for label, points in results.items():
        for value, estimates, (gap,) in zip(sweep.values, points, gaps[label], strict=True):
            for k, (mean, half_width) in enumerate(estimates):
                row = {"method": label, sweep.parameter: value}
                if sweep.measure == "history":
                    row["iteration"] = k
                row |= {quantity: mean, "ci95": half_width, "samples": sweep.samples}
                if sweep.measure != "time":
                    is_last = k == len(estimates) - 1
                    row["difference"], row["difference_ci95"] = gap if is_last else (None, None)
                yield row


def write_report(folder: Path, name: str, sweep: Sweep, results: Results) -> None:
    table, *figures = (folder / file for file in report_files(name))
    _write_csv(table, list(rows(sweep, results)))
    curves = list(_curves(sweep, results))
    axis, unit = _axis(sweep.parameter)
    history, timed = sweep.measure == "history", sweep.measure == "time"
    spans_decades = 0 < 100 * min(sweep.values) <= max(sweep.values)
    has_gaps = sweep.measure == "se" and len(curves) > 1
    gaps = list(_curves(sweep, differences(results))) if has_gaps else []
    title = f"{sweep.title or name} ({sweep.samples:,} channels{_fixed_inner_size(sweep)})"
    for figure in figures:
        plot_curves(
            figure,
            curves,
            xlabel="Iteration" if history else f"{axis} ({unit})" if unit else axis,
            ylabel=TIME_LABEL if timed else rate_label(sweep.example().kind),
            title=title,
            xscale="symlog" if history else "log" if spans_decades else "linear",
            yscale="log" if timed else "linear",
            gaps=gaps,
            overwrite=True,
        )
    tag = f"{sweep.measure}/{sweep.parameter}"
    if (factor := _step_factor({x for curve in curves for x in curve.x})) > 1:
        tag += f"_x{factor}"
        curves = [curve._replace(x=[factor * x for x in curve.x]) for curve in curves]
    write_board(folder / "tensorboard", tag, curves)


def _fixed_inner_size(sweep: Sweep) -> str:
    """Such as ``, F = 32``, unless the sweep varies it. Flat links, with F = 1, do not count."""
    examples = (sweep.source(sweep.point(value)).example for value in sweep.values)
    sizes = {(axis, n) for each in examples for axis, n in each.inner_sizes.items() if n > 1}
    is_swept = len(sizes) > 1 or sweep.parameter in ("subcarriers", "users")
    return "" if is_swept else "".join(f", {axis} = {n}" for axis, n in sizes)


def _axis(parameter: str) -> tuple[str, str]:
    return _AXES.get(parameter, (parameter.replace("_", " ").capitalize(), ""))


def _in_axis_units(sweep: Sweep) -> list[float]:
    factor = _PER_SI_UNIT.get(_axis(sweep.parameter)[1])
    return [round(factor * value, 9) for value in sweep.values] if factor else sweep.values


def _step_factor(xs: set[float]) -> int:
    """TensorBoard's steps are integers; this power of 1,000 keeps fractional values apart."""
    if all(float(x).is_integer() for x in xs):
        return 1
    factors = [1000**power for power in range(1, 5)]
    return next((f for f in factors if len({round(f * x) for x in xs}) == len(xs)), factors[0])


def _curves(sweep: Sweep, results: Results) -> Iterator[Curve]:
    unit, seen = _axis(sweep.parameter)[1] or sweep.parameter, set()
    values = _in_axis_units(sweep)
    for method in sweep.methods:
        # A second variant of a solver needs a style of its own.
        style = method.label if method.label in STYLES or method.method in seen else method.method
        seen.add(method.method)
        points = sorted(zip(values, results[method.label], strict=True))
        if sweep.measure != "history":
            mean, half = zip(*(estimates[0] for _, estimates in points), strict=True)
            yield Curve(method.label, sorted(values), mean, half, style)
            continue
        for (value, estimates), line in zip(points, cycle([":", "-.", "--", "-"])):
            mean, half = zip(*estimates, strict=True)
            label = f"{method.label}, {value:g} {unit}"
            yield Curve(label, range(len(mean)) if len(mean) > 1 else (), mean, half, style, line)


def _write_csv(path: Path, table: list[dict[str, Any]]) -> None:
    with (
        atomic_write(path, overwrite=True) as temporary,
        temporary.open("w", newline="", encoding="utf-8") as file,
    ):
        writer = csv.DictWriter(file, list(table[0]))
        writer.writeheader()
        writer.writerows(row | {"method": _as_text(row["method"])} for row in table)


def _as_text(label: str) -> str:
    """A spreadsheet would run a cell that starts like a formula."""
    return f"'{label}" if label.lstrip().startswith(("=", "+", "-", "@")) else label
