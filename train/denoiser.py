"""Train a denoiser of channel estimates through the solver, with the SE as its only loss.

Usage: python train/denoiser.py [STEPS] [implicit|unrolled]
"""

import sys

import torch
from torch import Tensor, nn

from irs_torch import (
    Channels,
    RicianScenario,
    estimate_channels,
    make_solver,
    spectral_efficiency,
)

SCENARIO = RicianScenario(8, 4, 32, steering="unit-modulus", snr_db=-25)
ERROR_DB = 5.0


class BeamspaceDenoiser(nn.Module):
    """Shrinks each beam of a link by a learned function of its strength."""

    def __init__(self) -> None:
        super().__init__()
        self.gate = nn.Sequential(nn.Linear(1, 16), nn.Tanh(), nn.Linear(16, 1), nn.Sigmoid())

    def forward(self, link: Tensor) -> Tensor:
        beams = torch.fft.fft2(link, norm="ortho")
        gate = self.gate(beams.abs().log1p().unsqueeze(-1) - 1).squeeze(-1)
        return torch.fft.ifft2(gate * beams, norm="ortho")


def main(steps: int = 100, gradient: str = "implicit") -> list[float]:
    """Returns the SE on held-out channels, from before the first step to after the last."""
    torch.manual_seed(0)
    denoiser = BeamspaceDenoiser()
    solver = make_solver("unfolded", gradient=gradient).requires_grad_(False)
    optimizer = torch.optim.Adam(denoiser.parameters(), lr=0.05)

    def mean_se(samples: int, seed: int) -> Tensor:
        channels = SCENARIO.sample(samples, seed)
        estimate = estimate_channels(channels, nmse_db=ERROR_DB, seed=seed)
        design = solver(Channels(*map(denoiser, estimate)), SCENARIO.power)
        return spectral_efficiency(channels, design.theta, design.precoder, SCENARIO.power).mean()

    held_out = []
    for step in range(steps + 1):
        if step:
            optimizer.zero_grad()
            (-mean_se(32, seed=step)).backward()
            nn.utils.clip_grad_norm_(denoiser.parameters(), 1.0)
            optimizer.step()
        if step % 20 == 0 or step == steps:
            with torch.no_grad():
                held_out.append(mean_se(256, seed=0).item())
            print(f"step {step:4d}: {held_out[-1]:.3f} bit/s/Hz on held-out channels")
    return held_out


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 100, *sys.argv[2:])
