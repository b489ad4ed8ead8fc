"""Estimate the channels from a few pilots, design on the estimate, and score on the truth."""

import matplotlib.pyplot as plt
import torch

from irs_torch import (
    RicianScenario,
    dft_patterns,
    make_estimator,
    make_solver,
    observe,
    spectral_efficiency,
)

COUNTS = (4, 8, 16, 24, 33, 48, 64)


@torch.no_grad()
def main(samples: int = 100, out: str = "design_from_pilots.png") -> dict[float, list[float]]:
    link = RicianScenario(4, 2, elements=32, rician_factor_db=10, steering="unit-modulus")
    channels, solver = link.sample(samples, seed=0), make_solver("unfolded")
    # The estimator first learns, from other channels of this link, which channels are likely.
    estimator = make_estimator("lmmse").fit(link.sample(2000, seed=1))

    def rate(count: int, variance: float) -> float:
        heard = observe(channels, dft_patterns(count, link.elements), variance, seed=2)
        theta, precoder, *_ = solver(estimator(heard), link.power)
        return spectral_efficiency(channels, theta, precoder, link.power).mean().item()

    rates = {variance: [rate(count, variance) for count in COUNTS] for variance in (1.0, 10.0)}
    known = solver(channels, link.power).se.mean().item()

    figure, axes = plt.subplots(layout="constrained")
    for variance, curve in rates.items():
        axes.plot(COUNTS, curve, marker="o", label=f"pilots with a noise variance of {variance:g}")
    axes.axhline(known, color="black", linestyle=":", label="channels known exactly")
    axes.set(xlabel="Pilot patterns", ylabel="Mean rate on the true channels (bit/s/Hz)")
    axes.legend()
    figure.savefig(out)
    return rates


if __name__ == "__main__":
    print(main())
