"""Links stored as paths or taps, turned into the frequency responses that the solvers take."""

from itertools import combinations

import numpy as np

from irs_torch.channels.responses import from_paths, from_taps, subcarrier_offsets
from irs_torch.io.channels.matching.axes import ANTENNA_AXES, TIME_AXES, Request, View
from irs_torch.io.channels.matching.layouts import Layout
from irs_torch.io.channels.options import FileOptions
from irs_torch.io.guards import FileError, SizeBudget
from irs_torch.io.readers.variables import Variable, Variables

_COMPLEX_BYTES = 16


def in_frequency(surfaces: list[Layout], variables: Variables, budget: SizeBudget) -> list[Layout]:
    """Each surface's layout, with its paths summed or its paths or taps turned into subcarriers."""
    first, options = surfaces[0], surfaces[0].options
    _check_options(first, budget)
    with_paths = [link for link, view in first.views.items() if "path" in view.axes]
    names = [name.strip() for name in options.delays.split(",")] if options.delays else []
    if len(names) not in (0, 1, len(with_paths)):
        raise FileError(
            f"{budget.path}: --delays takes one name, or one for each of {', '.join(with_paths)}"
        )
    delay_names = dict(zip(with_paths, names * len(with_paths), strict=False))

    def converted(view: View, surface: int) -> View:
        if not set(view.axes) & set(TIME_AXES):
            return view
        delays = None
        if name := delay_names.get(view.link):
            found = variables.find_joined(name, "--delays")
            if len(found) not in (1, 1 + len(first.views[view.link].request.joined)):
                raise FileError(f"{budget.path}: --delays {name} must name one array per surface")
            own = found[surface % len(found)]
            if options.layout == "deepmimo-paths":  # It keeps the delays of paths that it drops.
                own = own._replace(array=np.atleast_1d(own.array)[..., : view.size("path")])
            delays = _delays_of(view, own, budget)
        length = max(map(view.size, TIME_AXES))
        responses = view.variable.array.size // length * (options.subcarriers or 1)
        budget.fresh().charge(responses * _COMPLEX_BYTES)
        try:
            return _response(view, delays, options)
        except ValueError as error:
            raise FileError(f"{budget.path}: in {view.variable.name}, {error}") from None

    return [
        layout._replace(views={link: converted(it, at) for link, it in layout.views.items()})
        for at, layout in enumerate(surfaces)
    ]


def _check_options(layout: Layout, budget: SizeBudget) -> None:
    options, axes = layout.options, layout.axes
    problems = {
        "taps need --subcarriers F, the length of their FFT": (
            "tap" in axes and not options.subcarriers
        ),
        "taps cannot be mixed with paths or subcarriers, whose frequencies may differ": (
            "tap" in axes and axes & {"path", "subcarrier"}
        ),
        "--delays needs a path axis; name it, or give --layout sionna-cir or deepmimo-paths": (
            options.delays and "path" not in axes
        ),
        "paths need --delays and --bandwidth beside --subcarriers": (
            "path" in axes and options.subcarriers and not options.delays
        ),
        "--subcarriers needs a tap or path axis; for DeepMIMO's scale, give --total-subcarriers": (
            options.subcarriers and not axes & set(TIME_AXES)
        ),
        "beside subcarriers, paths need --delays, --bandwidth and --subcarriers": (
            {"path", "subcarrier"} <= axes and not options.delays
        ),
    }
    for problem, holds in problems.items():
        if holds:
            raise FileError(f"{budget.path}: {problem}")


def _response(view: View, delays: np.ndarray | None, options: FileOptions) -> View:
    (at,) = (at for at, axis in enumerate(view.axes) if axis in TIME_AXES)
    stored = view.variable.array
    gains = np.moveaxis(stored.reshape(view.shape), at, -1)
    gains = gains.conj() if view.request.conjugates else gains
    count = options.subcarriers or 1
    if not gains.shape[-1]:  # No ray arrives.
        response = np.zeros((*gains.shape[:-1], count))
    elif delays is not None and options.bandwidth:
        offsets = subcarrier_offsets(options.bandwidth, count)
        if options.layout == "deepmimo-paths":  # Its first subcarrier is the carrier.
            offsets = offsets - offsets[0]
        response = from_paths(gains, np.moveaxis(delays, at, -1), offsets)
    elif options.subcarriers:
        response = from_taps(gains, count)
    else:
        response = gains.sum(-1, keepdims=True)
    precision = np.result_type(stored, np.complex64) if stored.dtype.kind in "fc" else complex
    array = np.moveaxis(response, -1, at).astype(precision, copy=False)
    axes = (*view.axes[:at], "subcarrier" if options.subcarriers else "0", *view.axes[at + 1 :])
    return view._replace(request=Request(Variable(view.variable.name, array), axes=axes), axes=axes)


def _delays_of(view: View, delays: Variable, budget: SizeBudget) -> np.ndarray:
    """The delays on the link's stored axes. They have all of its antenna axes, or none."""
    long = [at for at, length in enumerate(view.shape) if length != 1]
    antennas = {at for at in long if view.axes[at] in ANTENNA_AXES}
    paths = {at for at in long if view.axes[at] == "path"}
    lengths = delays.array.squeeze().shape
    fitting = [
        places
        for places in combinations(long, len(lengths))
        if tuple(view.shape[at] for at in places) == lengths and paths <= set(places)
    ]
    fitting = [it for it in fitting if antennas.isdisjoint(it)] or [
        it for it in fitting if antennas <= set(it)
    ]
    if len(fitting) != 1:
        raise FileError(
            f"{budget.path}: the delays {delays} fit the paths of {view.variable} in "
            f"{len(fitting)} ways. Give each link its own, as in --delays tau_d,tau_g,tau_r, "
            "with the link's axes in the link's order; those of the antennas may be left out"
        )
    shape = [length if at in fitting[0] else 1 for at, length in enumerate(view.shape)]
    return delays.array.reshape(shape)
