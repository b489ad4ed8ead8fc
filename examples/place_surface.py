"""Slide a surface along its wall and turn it, by gradient ascent through the solver."""

from dataclasses import replace

import torch
from jsonargparse import auto_cli
from torch import Tensor

from irs_torch import Channels, GeometricScenario, make_solver

START = GeometricScenario(
    transmit_antennas=4,
    elements=100,
    surface_position=(15.0, 20.0, 5.0),
    rician_factor_db=(0, 10, 10),
    path_loss_exponent=(3, 2, 2),
    blockage_db=(10, 0, 0),
)
WALL = (5.0, 50.0)  # the x that the surface may have, in metres
TURN = 30.0  # how far its bracket turns and tilts, in degrees
TEST_SEED = 0  # the ascent uses those from 1 on


def placed(pose: Tensor) -> GeometricScenario:
    """``pose`` is the place on the wall, the turn and the tilt, each from −1 to 1."""
    along, turn, tilt = pose
    return replace(
        START,
        surface_position=(WALL[0] + (along + 1) / 2 * (WALL[1] - WALL[0]), 20.0, 5.0),
        surface_orientation_deg=(-90 + TURN * turn, TURN * tilt),
    )


def without_ripple(channels: Channels) -> Channels:
    """The same values, with no gradient in the phase that each element's paths have in common.

    Moving the surface by a wavelength turns that phase by a whole circle against the direct path.
    The best θ turns with it, so the best rate does not care; but whatever a solver leaves
    unconverged enters the gradient times 2π/λ, and drowns the slope of the path loss.
    """
    direct, to_irs, from_irs = channels
    incoming, outgoing = to_irs[..., :1].angle(), from_irs[..., :1, :].angle()
    return Channels(
        direct,
        to_irs * torch.exp(-1j * (incoming - incoming.detach())),
        from_irs * torch.exp(-1j * (outgoing - outgoing.detach())),
    )


def ascend(steps: int, batch: int, keep_ripple: bool = False) -> GeometricScenario:
    along = 2 * (float(START.surface_position[0]) - WALL[0]) / (WALL[1] - WALL[0]) - 1
    pose = torch.tensor([along, 0, 0], dtype=torch.float64, requires_grad=True)
    solver = make_solver("unfolded", gradient="implicit")
    optimizer = torch.optim.Adam([pose], lr=0.08, betas=(0.7, 0.99), maximize=True)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, steps)
    for step in range(steps):
        channels = placed(pose).sample(batch, seed=TEST_SEED + 1 + step)
        se = solver(channels if keep_ripple else without_ripple(channels), START.power).se
        optimizer.zero_grad()
        se.mean().backward()
        optimizer.step()
        schedule.step()
        with torch.no_grad():
            pose.clamp_(-1, 1)
    return placed(pose.detach())


def rates(scenario: GeometricScenario, users: int) -> Tensor:
    """On unseen users, who are the same, with the same scattering, wherever the surface is."""
    return make_solver("unfolded")(scenario.sample(users, TEST_SEED), scenario.power).se


def main(steps: int = 60, batch: int = 16, users: int = 500, keep_ripple: bool = False) -> None:
    """Place the surface, then compare it with its start.

    Args:
        steps: of the ascent.
        batch: new users drawn for each step.
        users: unseen ones, for the comparison.
        keep_ripple: follow the raw gradient, to see what the ripple does to it.
    """
    end = ascend(steps, batch, keep_ripple)
    before, after = rates(START, users), rates(end, users)
    for name, scenario, se in (("start", START, before), ("end", end, after)):
        cells, _, normal = scenario.layout().surface
        assert normal is not None
        azimuth, elevation = normal[1].atan2(normal[0]).rad2deg(), normal[2].asin().rad2deg()
        print(
            f"{name:>5}: x = {cells[:, 0].mean():.1f} m, azimuth {azimuth:.0f}°, "
            f"elevation {elevation:.0f}°, {se.mean():.3f} bit/s/Hz"
        )
    gain = after - before
    print(
        f" gain: {gain.mean():.3f} ± {1.96 * gain.std() / users**0.5:.3f} bit/s/Hz (95%, paired); "
        f"{(gain > 0).float().mean():.0%} of {users} unseen users gain"
    )


if __name__ == "__main__":
    auto_cli(main)
