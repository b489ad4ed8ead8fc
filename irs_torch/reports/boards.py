"""Curves in TensorBoard: one run per method under one tag, so that they overlay."""

import math
import re
import shlex
from collections.abc import Sequence
from pathlib import Path

from torch.utils.tensorboard import SummaryWriter

from irs_torch.reports.plots import Curve

# Marks our event files, so that no others are ever removed.
_SUFFIX = ".irs-torch"


def how_to_view(folder: Path) -> str:
    """TensorBoard's default smoothing would bend curves of a few points out of shape."""
    return (
        f"curves: run `tensorboard --logdir {shlex.quote(str(folder))}` "
        "and open http://localhost:6006/?smoothing=0#timeseries&_smoothingWeight=0\n"
        '        (if the ends of a curve are cut off, untick "Ignore outliers" there)'
    )


def write_board(folder: Path, tag: str, curves: Sequence[Curve]) -> None:
    """Steps are the rounded ``x``. A level spans the steps of the other curves.

    Where channels were missed, their number and the mean of the others get tags of their own.
    Curves written to this folder before are removed: TensorBoard would mix them with the new.
    """
    for earlier in folder.glob(f"*/events.out.tfevents.*{_SUFFIX}"):
        earlier.unlink()
    span = sorted({x for curve in curves for x in curve.x}) or [0]
    taken: set[str] = set()
    has_misses = any(any(curve.missed) for curve in curves)
    for curve in curves:
        name = re.sub(r"[^\w+=-]+", "_", curve.label) or "_"
        while name.casefold() in taken:
            name += "_"
        taken.add(name.casefold())
        xs, means = (curve.x, curve.mean) if len(curve.x) else (span, [curve.mean[0]] * len(span))
        counts = curve.missed or [0]
        counts = counts if len(counts) == len(xs) else [counts[0]] * len(xs)
        with SummaryWriter(str((folder / name).absolute()), filename_suffix=_SUFFIX) as writer:
            writer.add_custom_scalars({"Methods": {tag: ["Multiline", [f"^{re.escape(tag)}$"]]}})
            for x, mean, missed in zip(xs, means, counts, strict=True):
                if math.isfinite(mean):
                    writer.add_scalar(tag + "_where_reached" * bool(missed), mean, round(x))
                if has_misses:
                    writer.add_scalar(f"{tag}_missed", missed, round(x))
