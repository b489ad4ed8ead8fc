"""Remarks on a channel file that may have been read in a way that its author did not mean."""

from collections.abc import Iterator

from irs_torch.experiments.levels import SAME_DB
from irs_torch.io.channels.files import OpenedChannels
from irs_torch.io.channels.matching.suggestions import flags_for
from irs_torch.io.channels.matching.variants import inner_readings, with_receivers
from irs_torch.io.channels.recorded import (
    recorded_frequencies,
    recorded_levels,
    recorded_users,
    weights_remark,
)


def about_file(opened: OpenedChannels, snr_db: float) -> Iterator[str]:
    yield from about_reading(opened)
    levels = list(recorded_levels(opened.variables))
    if levels and all(abs(it - snr_db) > SAME_DB for level in levels for it in level.snr_db):
        level = levels[-1]
        yield (
            f"The file records {level.source}, but power/noise is {snr_db:.4g} dB here; "
            f"to use the file's, give {level.flags}"
        )


def about_reading(opened: OpenedChannels) -> Iterator[str]:
    """The assumptions that were made where the shapes allow more than one reading."""
    yield from _about_tracer(opened)
    yield from _about_users(opened)
    yield from about_batch(opened)


def _about_tracer(opened: OpenedChannels) -> Iterator[str]:
    if (layout := opened.layout) is None:
        return
    options = layout.options
    if options.layout == "sionna":
        views = [view for view in layout.views.values() if len(view.shape) > 5]
        if (times := max((view.shape[-2] for view in views), default=1)) > 1:
            yield (
                f"The last axis but one was read as {times:,} times, as cfr() gives them. If the "
                "arrays come from cir(), it holds paths: give --layout sionna-cir"
            )
    if options.layout == "deepmimo":
        if (count := layout.size("subcarrier")) > 1:
            yield (
                f"The last axis was read as {count:,} subcarriers. If DeepMIMO ran in the time "
                "domain, it holds paths: give --layout deepmimo-paths"
            )
        if not options.total_subcarriers:
            yield (
                "DeepMIMO divides each frequency response by the square root of its total number "
                "of subcarriers, however few are kept, so the path through the surface loses that "
                "twice. Unless you have undone it, give --total-subcarriers N (512 by its default)"
            )


def _about_users(opened: OpenedChannels) -> Iterator[str]:
    """The file records a number of users, but an axis of that length was not read as users."""
    layout, variables = opened.layout, opened.variables
    if layout is None or opened.channels.has_users:
        return
    if all(view.is_named for link, view in layout.views.items() if link != "to_irs"):
        return
    readings = [(it, "one receiver's antennas") for it in with_receivers(layout, "user")]
    readings += [(it, "separate channels") for _, it in inner_readings(layout, "user")]
    for reading, taken_as in readings:
        users = reading.size("user")
        if (sign := recorded_users(variables, users)) and (flags := flags_for(reading, variables)):
            lines = [
                f"The file records {sign}, but its axis of {users:,} was read as {taken_as}.",
                f"For {users:,} users who are served together, give {flags}",
                weights_remark(variables, users),
            ]
            yield "\n  ".join(filter(None, lines))


def about_batch(opened: OpenedChannels) -> Iterator[str]:
    """A batch axis that may hold subcarriers or users, which would have to share one θ."""
    layout, variables = opened.layout, opened.variables
    if layout is None or not (batch := [length for length in layout.batch if length > 1]):
        return
    frequencies = None if "F" in opened.channels.inner_axes else recorded_frequencies(variables)
    count = frequencies.array.size if frequencies else None
    is_named = all(view.is_named for view in layout.views.values())
    if frequencies and (count in batch or not is_named):
        sign = f"The file records {frequencies}"
    elif len(batch) > 1:
        sign = f"The batch has {len(batch)} axes"
    elif layout.is_unusual and layout.batch_axis == "last":
        sign = "The batch axis is last, where arrays outside MATLAB tend to keep subcarriers"
    else:
        return
    sizes = " x ".join(f"{length:,}" for length in batch)
    lines = [f"{sign}, and each of the {sizes} channels gets its own theta."]
    for axis in (axis for axis in ("subcarrier", "user") if axis not in layout.inner):
        readings = list(inner_readings(layout, axis))
        if count in batch:
            readings = [it for it in readings if it[0] == count and axis == "subcarrier"]
        lines += [
            f"  For one theta that serves {length:,} {axis}s, give {flags}"
            for length, reading in readings
            if (flags := flags_for(reading, variables, shortest=False))
        ]
    yield "\n".join(lines)
