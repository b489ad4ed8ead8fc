"""Channels from files of any origin."""

import math
import os
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import torch

from irs_torch.channels.links import Channels, as_channels
from irs_torch.io.array_files import written_kind
from irs_torch.io.atomic import PathLike
from irs_torch.io.channels.derived import derive
from irs_torch.io.channels.left_out import account_for
from irs_torch.io.channels.matching.axes import CASCADE
from irs_torch.io.channels.matching.choice import LinkChooser, UnclearError
from irs_torch.io.channels.matching.layouts import Layout
from irs_torch.io.channels.matching.links import joined_links, looks_factored
from irs_torch.io.channels.matching.names import LINKS, requested
from irs_torch.io.channels.matching.suggestions import refusal
from irs_torch.io.channels.options import FileOptions
from irs_torch.io.channels.readings import Reading
from irs_torch.io.channels.time_domain import in_frequency
from irs_torch.io.channels.written import as_written, without_padding, written_batch_axis
from irs_torch.io.guards import DEFAULT_MAX_GIB, FileError, SizeBudget
from irs_torch.io.kinds import KIND_KEY
from irs_torch.io.readers import read_variables
from irs_torch.io.readers.variables import Variables
from irs_torch.surfaces.base import Surface


class OpenedChannels(NamedTuple):
    """Channels, with how they were read and what else their files hold.

    Attributes:
        layout: how the variables were matched; None if the file records its kind and axes.
    """

    channels: Channels
    reading: Reading
    variables: Variables
    layout: Layout | None

    def check_surface(self, surface: Surface) -> None:
        """Refuse a surface that needs the true hops, if these were made up from a cascade."""
        if surface.needs_true_hops:
            self._need_true_hops(f"{type(surface).__name__} makes its channel from")

    def check_estimation_error(self) -> None:
        """Refuse made-up hops, whose errors would depend on how the cascade was split."""
        if self.channels.has_hops:
            self._need_true_hops("an estimation error is added to each of")

    def _need_true_hops(self, use: str) -> None:
        need, path = f"{use} the two hops, to_irs and from_irs, but", self.variables.path
        if self.layout and CASCADE in self.layout.views:
            raise ValueError(f"{need} the cascade in {path} gives only their product")
        # Saved hops do not say where they came from, and true ones could have these gains too.
        if (
            written_kind(self.variables)
            and self.channels.has_hops
            and looks_factored(self.channels)
        ):
            warnings.warn(
                f"{need} those in {path} look made up from a cascade. If they are, only their "
                "product is true, and the rates that follow mean nothing",
                stacklevel=1,
            )


def load_channels(
    path: PathLike | Sequence[PathLike],
    *,
    direct: str | None = None,
    to_irs: str | None = None,
    from_irs: str | None = None,
    cascaded: str | None = None,
    layout: str | None = None,
    batch_axis: str | None = None,
    delays: str | None = None,
    bandwidth: float | None = None,
    subcarriers: int | None = None,
    total_subcarriers: int | None = None,
    max_gib: float = DEFAULT_MAX_GIB,
    dtype: torch.dtype | None = None,
    device: torch.device | str | None = None,
) -> Channels:
    """Read the channels in MATLAB, Octave, .npz, .npy, .pt or HDF5 files.

    It warns of arrays that it left out and that could be links or path losses.

    Args:
        path: a file, or several that are read as one. Formats are found from the contents.
        direct: the variable for this link, such as ``"Hd"``, ``"sim.Hd^H"`` or ``"none"``, and
            optionally what each stored axis is, as in ``"Hd^*:tx,user,batch"``. The axes ``user``,
            ``subcarrier`` and ``draw`` share one θ, and give the channels their kind. By default
            the links are found by name and confirmed by shape. ``"Hd*a"``, ``"Hd*sqrt(gain)"``
            and ``"Hd*db(-loss)"`` scale a link, ``"Hd1&Hd2:user,tx"`` joins arrays of users, and
            ``"Hd:user[0:4],tx"`` takes the first four.
        to_irs: the variable for the link from the transmitter to the surface, written as for
            ``direct``. ``"G1+G2"`` joins several surfaces, and ``"none"`` means no surface.
        from_irs: the variable for the link from the surface to the receiver, written the same way.
        cascaded: the variable with the product of those two, in their place.
        layout: ``"sionna"`` or ``"deepmimo"``, for the axes of that tool's frequency responses;
            ``"sionna-cir"`` or ``"deepmimo-paths"``, for those of its paths.
        batch_axis: ``"first"`` or ``"last"``, to say where the samples lie if the shapes leave it
            open.
        delays: the variable with the delays in seconds of a ``path`` axis, or one for each link
            that has paths, as in ``"tau_d,tau_g,tau_r"``. Without it the paths are summed.
        bandwidth: the width of the band in Hz, used with ``delays``.
        subcarriers: how many subcarriers to make from a ``tap`` axis, or from paths and delays.
        total_subcarriers: the number of subcarriers that DeepMIMO was set to. It divided each link
            by the square root of this number, and that is then undone.
        max_gib: files that would expand to more than this are refused.
        dtype: by default the precision of the file.
        device: by default the CPU.

    Raises:
        ValueError: if the file is unreadable or too large, or can be read in two ways.

    Example:
        >>> import numpy as np
        >>> from irs_torch import load_channels
        >>> np.savez("lab.npz", G=np.full((32, 4), 1j), Hr=np.full((32, 2), 1j))
        >>> channels = load_channels("lab.npz", direct="none", to_irs="G", from_irs="Hr^H")
        >>> channels.from_irs.shape  # [Mr, Mi]
        torch.Size([2, 32])
    """
    return open_channels(
        path, direct=direct, to_irs=to_irs, from_irs=from_irs, cascaded=cascaded, layout=layout,
        batch_axis=batch_axis, delays=delays, bandwidth=bandwidth, subcarriers=subcarriers,
        total_subcarriers=total_subcarriers, max_gib=max_gib, dtype=dtype, device=device,
    ).channels  # fmt: skip


def read_channels(path: PathLike | Sequence[PathLike], **options: Any) -> tuple[Channels, Reading]:
    """As `load_channels`, and also how the file was read."""
    return open_channels(path, **options)[:2]


def open_channels(
    path: PathLike | Sequence[PathLike],
    *,
    dtype: torch.dtype | None = None,
    device: torch.device | str | None = None,
    **file_options: Any,
) -> OpenedChannels:
    """As `read_channels`, and also what else the file holds. See `FileOptions`."""
    options = FileOptions(**file_options)
    options.check_reading()
    stored = read_files(path, options.max_gib)
    variables, given = derive(stored, options.named_links, options.max_gib)
    batch_axis: str | None = options.batch_axis
    if (kind := written_kind(variables)) == "solution" and not given:
        raise FileError(
            f"{variables.path} holds a solution, not channels; give the file that was solved"
        )
    is_ours = kind == "channels" and not options.layout and not _names_axes(given, variables)
    links: Any
    if is_ours and KIND_KEY in variables.texts:
        if options.subcarriers or options.total_subcarriers:
            raise FileError(
                f"{variables.path} records its own subcarriers and scale; leave them out"
            )
        found, (links, reading) = None, as_written(variables, given, batch_axis)
    else:
        if is_ours:
            given = {link: f"{link}:matrix" for link in LINKS if link in variables.arrays} | given
            batch_axis = batch_axis or written_batch_axis(variables)
        found = _match(LinkChooser(variables, given, batch_axis, options.layout))
        found = found._replace(options=options)
        links = _links(found, variables)
        links = without_padding(links, variables) if is_ours else links
        reading = Reading.of(found, variables)
    try:
        channels = as_channels(links).to(device=device, dtype=dtype)
    except (ValueError, TypeError, RuntimeError, AssertionError) as error:
        raise FileError(f"{variables.path}: {str(error).splitlines()[0]}") from None
    if found and not kind:
        account_for(found, variables, reading)
    return OpenedChannels(channels, reading, variables, found)


def read_files(path: PathLike | Sequence[PathLike], max_gib: float) -> Variables:
    """The variables of one file, or of several as if they were one."""
    paths = [path] if isinstance(path, str | os.PathLike) else list(path)
    if not paths:
        raise ValueError("give at least one channel file")
    budget, files = SizeBudget(Path(" + ".join(map(str, paths))), max_gib), []
    for each in paths:
        files.append(file := read_variables(Path(each).expanduser(), max_gib))
        if len(paths) == 1:
            return file
        if kind := written_kind(file):
            raise FileError(f"{each} is a whole {kind} file from irs-torch; give it alone")
        budget.charge(sum(variable.array.nbytes for variable in file.arrays.values()))
    return Variables.merged(files, budget.fresh())


def _names_axes(given: dict[str, str], variables: Variables) -> bool:
    """Whether the user's axes are to replace those that a file of ours records."""
    requests = {link: requested(link, text, variables)[0] for link, text in given.items()}
    if KIND_KEY in variables.texts:  # A guess would take users or subcarriers for a batch.
        is_whole = requests.keys() in ({*LINKS}, {"direct", CASCADE})
        return is_whole and all(not it or it.axes for it in requests.values())
    return CASCADE in given or any(request and request.axes for request in requests.values())


def _links(layout: Layout, variables: Variables) -> Channels:
    options, budget = layout.options, SizeBudget(variables.path, layout.options.max_gib)
    links = joined_links(in_frequency(layout.surfaces(), variables, budget), budget)
    if total := options.total_subcarriers:
        return links.map(lambda link: link * math.sqrt(total))
    return links


def _match(chooser: LinkChooser) -> Layout:
    try:
        return chooser.choose()
    except UnclearError as unclear:
        raise refusal(chooser, unclear) from None
