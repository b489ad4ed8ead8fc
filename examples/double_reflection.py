"""Physics of your own: two surfaces, with a wave that passes from the first to the second.

Run this file, or name the class in a command:
irs-torch compare --plugin examples/double_reflection.py --surface double_reflection:TwoSurfaces
"""

import torch
from torch import Tensor

from irs_torch import Channels, Surface, load_scenario, make_solver, spectral_efficiency


class TwoSurfaces(Surface):
    """The first half of the elements faces the second half, over a line of sight of this gain."""

    def __init__(self, gain: float = 0.05) -> None:
        self.gain = gain

    def channel(self, links: Channels, theta: Tensor) -> Tensor:
        first, second = theta.unsqueeze(-1).chunk(2, -2)
        at_first, at_second = links.incident.chunk(2, -2)
        from_first = first * at_first
        passed_on = self.gain * from_first.sum(-2, keepdim=True)
        return links.received(torch.cat([from_first, second * (at_second + passed_on)], -2))


if __name__ == "__main__":
    channels, surface = load_scenario("paper").sample(8, seed=0), TwoSurfaces()
    solver = make_solver("lbfgs")
    for label, believed in (("designed for it", surface), ("ignoring it", None)):
        theta, precoder, *_ = solver(channels, power=10.0, surface=believed)
        rate = spectral_efficiency(channels, theta, precoder, 10.0, surface=surface).mean()
        print(f"double reflection, {label}: {rate:.2f} bit/s/Hz")
