"""Remarks on a file that may not be meant as it was read."""

from collections.abc import Iterator

from irs_torch.io.channels.files import OpenedChannels
from irs_torch.io.channels.matching.suggestions import flags_for
from irs_torch.io.channels.matching.variants import inner_readings
from irs_torch.io.channels.recorded import recorded_frequencies, recorded_levels

# Flags and files give levels to a few digits.
_SAME_DB = 0.05


def about_file(opened: OpenedChannels, snr_db: float) -> Iterator[str]:
    yield from about_batch(opened)
    levels = list(recorded_levels(opened.variables))
    if levels and all(abs(it - snr_db) > _SAME_DB for level in levels for it in level.snr_db):
        level = levels[-1]
        yield (
            f"The file records {level.source}, but power/noise is {snr_db:.4g} dB here; "
            f"to use the file's, give {level.flags}"
        )


def about_batch(opened: OpenedChannels) -> Iterator[str]:
    """A batch axis that may hold subcarriers or users, which would have to share one θ."""
    layout, variables = opened.layout, opened.variables
    if layout is None or not (batch := [length for length in layout.batch if length > 1]):
        return
    frequencies = None if layout.inner == "subcarrier" else recorded_frequencies(variables)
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
    for axis in () if layout.inner else ("subcarrier", "user"):
        readings = list(inner_readings(layout, axis))
        if count in batch:
            readings = [it for it in readings if it[0] == count and axis == "subcarrier"]
        lines += [
            f"  For one theta that serves {length:,} {axis}s, give {flags}"
            for length, reading in readings
            if (flags := flags_for(reading, variables, shortest=False))
        ]
    yield "\n".join(lines)
