"""Trace a street with Sionna RT, design a surface on a wall for each user, and draw the result.

It needs `pip install sionna-rt`; see docs/ray-tracers.md.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import drjit
import numpy as np
import sionna.rt as rt
import torch
from jsonargparse import auto_cli

from irs_torch import Channels, GeometricScenario, from_sionna, make_solver
from irs_torch.reports.designs import plot_designs
from irs_torch.reports.plots import check_figure

CARRIER, BANDWIDTH, SUBCARRIERS = 3.5e9, 20e6, 32
POWER_DBM, NOISE_DBM = 30.0, -94.0
TRANSMITTER = (-30.0, -2.0, 10.0)
SURFACE, SURFACE_AZIMUTH_DEG = (32.3, 12.0, 6.0), 180.0  # just before a wall at the crossing
SIDE_STREET = ((17.5, 21.0, 1.5), (27.0, 36.0, 1.5))


class Terminal(NamedTuple):
    """Arrays of one kind. Sionna's have their normal along the local +x."""

    array: Any
    positions: Sequence[Sequence[float]]
    azimuth_deg: float = 0.0


def cell_pattern(theta: Any, phi: Any) -> Any:
    """A half-wavelength cell: the gain π cos(angle from its normal) in front, and none behind."""
    import mitsuba  # its types exist only once Sionna has chosen a variant

    cosine = drjit.maximum(drjit.sin(theta) * drjit.cos(phi), 0)
    return mitsuba.Complex2f(drjit.sqrt(math.pi * cosine), 0)


def planar_array(rows: int, columns: int, pattern: str = "iso") -> Any:
    return rt.PlanarArray(num_rows=rows, num_cols=columns, pattern=pattern, polarization="V")


def trace(scene: Any, source: Terminal, target: Terminal, **options: Any) -> Any:
    """The paths of one link."""
    scene.tx_array, scene.rx_array = source.array, target.array
    for name in [*scene.transmitters, *scene.receivers]:
        scene.remove(name)
    for device, terminal in ((rt.Transmitter, source), (rt.Receiver, target)):
        orientation = [math.radians(terminal.azimuth_deg), 0.0, 0.0]
        for index, position in enumerate(terminal.positions):
            name = f"{device.__name__}-{index}"
            scene.add(device(name, position=list(position), orientation=orientation))
    return rt.PathSolver()(scene, samples_per_src=100_000, **options)


def trace_links(scene: Any, users: Sequence[Sequence[float]], **options: Any) -> list[Any]:
    """The gains and delays of the three links. The ``options`` are those of the path solver."""
    rt.register_antenna_pattern(
        "cell", lambda **options: rt.PolarizedAntennaPattern(v_pattern=cell_pattern, **options)
    )
    scene.frequency = CARRIER
    transmitter = Terminal(planar_array(1, 8), [TRANSMITTER])
    surface = Terminal(planar_array(10, 10, "cell"), [SURFACE], SURFACE_AZIMUTH_DEG)
    receivers = Terminal(planar_array(1, 2), users)
    # By default each link's first path would lose its delay, and the links their relative phase.
    return [
        trace(scene, *ends, **options).cir(normalize_delays=False, out_type="numpy")
        for ends in [(transmitter, receivers), (transmitter, surface), (surface, receivers)]
    ]


def compare_in_free_space() -> None:
    """With no walls, Sionna and `GeometricScenario` must agree, element by element."""
    user = (-20.0, 50.0, 1.5)
    traced = from_sionna(*trace_links(rt.load_scene(), [user]))
    ours = GeometricScenario(
        elements=100,
        carrier=CARRIER,
        transmitter_position=TRANSMITTER,
        surface_position=SURFACE,
        surface_orientation_deg=SURFACE_AZIMUTH_DEG,
        user_position=user,
    ).sample(1, seed=0)
    for name, theirs, own in zip(Channels._fields, traced, ours, strict=True):
        ratio = theirs / own
        gain_db, spread = (
            20 * ratio.abs().mean().log10(),
            (ratio / ratio.mean()).angle().abs().max(),
        )
        print(
            f"{name:>8}: gain {gain_db:+.4f} dB, common phase {ratio.mean().angle():+.3f} rad, "
            f"each entry within {spread:.3f} rad of that"
        )


def main(
    users: int = 40,
    depth: int = 5,
    diffraction: bool = True,
    refraction: bool = False,
    out: str = "street.png",
    overwrite: bool = False,
    free_space: bool = False,
) -> None:
    """Trace, solve and draw.

    Args:
        users: drawn in a side street, out of the transmitter's sight.
        depth: the most interactions on a path.
        diffraction: without it most users have no direct link, which flatters the surface.
        refraction: let rays pass through the buildings, which are hollow shells.
        out: a .png, .pdf or .svg file.
        overwrite: replace that file if it exists.
        free_space: only check the recipe against GeometricScenario, in an empty scene.
    """
    if free_space:
        compare_in_free_space()
        return
    check_figure(out, overwrite=overwrite)
    positions = np.random.default_rng(0).uniform(*SIDE_STREET, (users, 3)).tolist()
    scene = rt.load_scene(rt.scene.simple_street_canyon)
    links = trace_links(
        scene, positions, max_depth=depth, diffraction=diffraction, refraction=refraction
    )
    channels = from_sionna(*links, bandwidth=BANDWIDTH, subcarriers=SUBCARRIERS)
    with torch.no_grad():
        designs = {
            name: make_solver(name)(channels, 10 ** (POWER_DBM / 10), 10 ** (NOISE_DBM / 10))
            for name in ("unfolded", "no-irs")
        }
    for name, design in designs.items():
        print(f"{name:>8}: {design.se.mean():.2f} bit/s/Hz")
    plot_designs(
        out,
        {name: design.se for name, design in designs.items()},
        designs["unfolded"].theta,
        title=f"A street traced by Sionna RT: {users} users, {SUBCARRIERS} subcarriers",
        overwrite=overwrite,
    )
    print(f"wrote {out}")


if __name__ == "__main__":
    try:
        auto_cli(main)
    except ValueError as error:
        raise SystemExit(str(error)) from None
