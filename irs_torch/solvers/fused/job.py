"""What every kernel is given, and the buffers in which it keeps the links and the phases."""

from typing import NamedTuple

from irs_torch.solvers.fused import products, surface
from irs_torch.solvers.fused.simd import Array, compiled


class Job(NamedTuple):
    """Inputs and outputs. A *cell* is one subcarrier of one sample, and has a precoder.

    ``sources[i, cell]`` is the cell's place in the i-th input.
    """

    direct: Array
    to_irs: Array
    from_irs: Array
    scale: Array
    theta0: Array
    sources: Array
    layers: Array  # a row for each Layer
    theta: Array
    precoder: Array
    se: Array
    history: Array


class Large(NamedTuple):
    """The samples that are solved together, each in a *slot*, packed along Mi.

    The links have a row for each cell, and the phases and the progress one for each slot.
    """

    to_irs: Array
    by_element: Array  # to_irs packed along Mt, if products.reflect is quicker with it
    from_irs: Array
    theta: Array
    previous: Array
    chosen: Array
    descent: Array
    work: products.Work
    factors: Array
    rate: Array
    chosen_rate: Array
    running: Array
    signals: Array


@compiled
def load_links(to_irs: Array, from_irs: Array, big: Large, cell: int) -> None:
    surface.pack(to_irs.T, big.to_irs[cell])
    surface.pack(to_irs[: big.by_element.shape[1]], big.by_element[cell])
    surface.pack(from_irs, big.from_irs[cell])
