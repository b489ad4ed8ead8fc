"""Score users on a band, draws, dispersive elements and power limits on random settings.

`unfolded` is compared with `lbfgs`. Both are compared with an independent bound: PyTorch's own
L-BFGS on the angles and the downlink precoder together, started from the design of `lbfgs`. It
shares no code with the solvers, so it shows what they have left to gain near their designs.
"""

import argparse
from typing import Any

import numpy as np
import torch
from torch import Tensor

import irs_torch as irs

FEATURES = ("users on a band", "draws", "limits", "dispersive")


def setting(feature: str, stream: np.random.Generator) -> tuple[irs.Channels, dict[str, Any]]:
    """The channels and the keywords of a call, at a real path loss."""
    users, antennas = int(stream.choice([1, 2, 4, 6])), int(stream.choice([2, 4, 8]))
    options: dict[str, Any] = {
        "users": max(users, 2) if feature == "users on a band" else users,
        "transmit_antennas": antennas,
        "receive_antennas": int(stream.choice([1, 1, 2])),
        "elements": (elements := int(stream.choice([16, 64]))),
        "rician_factor_db": float(stream.choice([-100, 3, 10, 100])),
        "steering": "unit-modulus",
        "gain_db": (-100 + stream.uniform(-20, 5), -50, -50 - 10 * np.log10(elements)),
        "spread_db": 10.0,
    }
    seed = int(stream.integers(2**31))
    keywords: dict[str, Any] = {"power": 10 ** stream.uniform(9.5, 12.5)}
    if feature == "draws":
        return irs.MultiUserScenario(**options).sample_draws(4, 16, seed), keywords
    if feature == "limits":
        size = int(stream.choice([1, antennas // 2]))
        keywords["limits"] = irs.PowerLimits([m // size for m in range(antennas)])
        return irs.MultiUserScenario(**options).sample(4, seed), keywords
    if feature == "dispersive":
        tuning = np.tan(np.linspace(-1.4, 1.4, int(stream.choice([4, 32]))))[:, None]
        detuning = tuning + stream.uniform(0.2, 2) * np.linspace(-1, 1, 8)
        keywords["surface"] = irs.DispersiveSurface((0.9 - 1j * detuning) / (1.1 + 1j * detuning))
    return irs.TappedScenario(**options, subcarriers=8).sample(4, seed), keywords


def rates(channels: irs.Channels, theta: Tensor, beams: Tensor) -> Tensor:
    """Each user's mean rate, for beams ``[batch, bands, U, Mt, Ms]`` in units of the noise."""
    direct, to_irs, from_irs = channels.to(torch.cdouble)
    h = direct + (from_irs * theta[:, None, None, None]) @ to_irs.unsqueeze(-3)
    sent = beams @ beams.mH

    def bits(covariances: Tensor) -> Tensor:
        return torch.logdet(torch.eye(h.shape[-2]) + h @ covariances @ h.mH).real / np.log(2)

    total = sent.sum(-3, keepdim=True)
    return (bits(total) - bits(total - sent)).mean(1)


def polished(
    channels: irs.Channels, found: irs.Solution, lowest: bool, power: float, limits: Any = None
) -> Tensor:
    """The value that a general optimiser reaches from that design."""
    if not channels.band_axes:
        channels, found = channels.with_axis("F"), found._replace(precoder=found.precoder[:, None])
    angles = found.theta.angle().double().requires_grad_()
    raw = torch.view_as_real(found.precoder.to(torch.cdouble))
    raw = (raw + 1e-4 * torch.randn_like(raw)).contiguous().requires_grad_()

    def user_rates() -> Tensor:
        beams = torch.view_as_complex(raw)
        rows = beams.abs().square().sum((2, 4), keepdim=True)
        rows = rows if isinstance(channels, irs.Draws) else rows.mean(1, keepdim=True)
        if limits is None:
            usage = rows.sum(3, keepdim=True)
        else:
            groups = torch.tensor(limits.groups)
            spent = (groups[:, None] == groups).double() @ rows
            usage = (spent * len(limits)).clamp_min(beams.shape[2] * beams.shape[4])
        return rates(channels, torch.exp(1j * angles), beams * (power / usage).sqrt())

    def loss() -> Tensor:
        search.zero_grad()
        each = user_rates().clamp_min(1e-9).log()
        total = (-200 * each).logsumexp(-1) / 200 if lowest else -each.logsumexp(-1)
        total.sum().backward()
        return total.sum()

    search = torch.optim.LBFGS([angles, raw], max_iter=100, line_search_fn="strong_wolfe")
    with torch.enable_grad():
        search.step(loss)
    return user_rates().amin(-1) if lowest else user_rates().sum(-1)


@torch.no_grad()
def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--settings", type=int, default=20, help="for each row")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", choices=FEATURES)
    parser.add_argument("--verbose", action="store_true", help="print every setting")
    given = parser.parse_args()
    torch.manual_seed(given.seed)
    solvers = [irs.make_solver(name) for name in ("unfolded", "lbfgs")]
    print("Median and worst, in percent: unfolded of lbfgs; lbfgs of the independent bound")
    for feature in [given.only] if given.only else FEATURES:
        for objective in (None, "min-rate"):
            stream, shares = np.random.default_rng(given.seed), []
            for _ in range(given.settings):
                channels, keywords = setting(feature, stream)
                fast, best = (
                    solver(channels, objective=objective, **keywords) for solver in solvers
                )
                bound = best.value * np.nan
                if "surface" not in keywords:  # its states are discrete
                    bound = polished(channels, best, objective is not None, **keywords)
                means = np.array([each.mean().item() for each in (fast.value, best.value, bound)])
                shares.append(100 * means[:2] / means[1:])
                if given.verbose:
                    print(
                        list(channels.from_irs.shape),
                        channels.transmit_antennas,
                        means.round(3),
                        shares[-1].round(1),
                    )
            figures = np.stack([np.median(shares, 0), np.min(shares, 0)], -1).round(1)
            print(f"{feature}, {objective or 'sum rate'}:", *figures, flush=True)


if __name__ == "__main__":
    main()
