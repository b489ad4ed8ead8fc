"""``irs-torch inspect`` for channel files."""

import math
from typing import Any

from torch import Tensor

from irs_torch.cli.file_remarks import about_reading
from irs_torch.cli.output import note, print_json, print_table
from irs_torch.experiments.sources import FileOptions
from irs_torch.io.channels.files import open_channels, read_files
from irs_torch.io.channels.recorded import recorded_levels
from irs_torch.io.readers.variables import Variable, format_shape
from irs_torch.words import counted

_MOST_ROWS = 40


def show(files: list[str], options: FileOptions, json: bool) -> None:
    """List the variables first, which helps if the file is refused, and then how it is read."""
    variables = read_files(files, options.max_gib)
    held = [_about(variable) for variable in variables.largest(len(variables.arrays))]
    if not json:
        rows = [
            [it["name"], format_shape(it["shape"]), it["dtype"], it["value"]]
            for it in held[:_MOST_ROWS]
        ]
        rows += [[name, "", "not read", why] for name, why in variables.unread.items()][:_MOST_ROWS]
        print_table(["variable", "shape", "type", "value"], rows)
        if len(held) > _MOST_ROWS:
            print("and", counted(len(held) - _MOST_ROWS, "smaller one"))
        print(flush=True)
    del variables
    opened = open_channels(files, **options.file_options)
    channels, samples = opened.channels, math.prod(opened.channels.batch_shape)
    sizes = channels.inner_sizes | {
        "Mt": channels.transmit_antennas,
        "Mr": channels.receive_antennas,
        "Mi": channels.elements,
    }
    links = {
        name: {"shape": list(link.shape), "gain_db": _gain_db(link)}
        for name, link in channels._asdict().items()
    }
    levels = [level.source for level in recorded_levels(opened.variables)]
    remarks = list(about_reading(opened))
    if json:
        facts: dict[str, Any] = {"variables": held, "reading": opened.reading._asdict()}
        facts |= {"kind": channels.kind}
        facts |= {"samples": samples, "sizes": sizes, "links": links, "recorded": levels}
        print_json(facts | {"remarks": remarks})
    else:
        print(*opened.reading.describe(), *(f"recorded: {level}" for level in levels), sep="\n")
        listed = ", ".join(f"{name} = {size}" for name, size in sizes.items())
        print(counted(samples, f"{channels.kind} channel") + f", {listed}\n")
        rows = [
            [name, str(it["shape"]), "zero" if it["gain_db"] is None else f"{it['gain_db']:.1f}"]
            for name, it in links.items()
        ]
        print_table(["link", "shape", "mean gain (dB)"], rows)
    for remark in remarks:
        note(remark)


def _about(variable: Variable) -> dict[str, Any]:
    array = variable.array
    value = f"{array.item():.4g}" if array.size == 1 else ""
    return {"name": variable.name, "shape": array.shape, "dtype": str(array.dtype), "value": value}


def _gain_db(link: Tensor) -> float | None:
    """The mean of |h|² over the entries; None for a link that is zero or empty."""
    gain = link.abs().double().square().mean().item()
    return 10 * math.log10(gain) if gain > 0 else None
