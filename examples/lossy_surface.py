"""Design for elements that lose power at some phases, and see what ignoring the loss costs."""

import matplotlib.pyplot as plt
import torch

from irs_torch import LossySurface, load_scenario, make_solver, spectral_efficiency

AMPLITUDES = (0.0, 0.25, 0.5, 0.75, 1.0)


@torch.no_grad()
def main(samples: int = 100, out: str = "lossy_surface.png") -> dict[str, list[float]]:
    scenario = load_scenario("paper")
    channels, solver = scenario.sample(samples, seed=0), make_solver("unfolded")
    ideal = solver(channels, scenario.power)

    aware, unaware = [], []
    for amplitude in AMPLITUDES:
        surface = LossySurface(min_amplitude=amplitude)
        aware.append(solver(channels, scenario.power, surface=surface).se.mean().item())
        # Set to the ideal design's phases, the real elements reflect less than it assumed.
        actual = surface.coefficients(ideal.theta.angle())
        rate = spectral_efficiency(channels, actual, ideal.precoder, scenario.power)
        unaware.append(rate.mean().item())

    figure, axes = plt.subplots(layout="constrained")
    axes.plot(AMPLITUDES, aware, marker="o", label="designed for the lossy surface")
    axes.plot(AMPLITUDES, unaware, marker="s", label="designed as if it were ideal")
    axes.set(xlabel="Magnitude of θ at an element's worst phase", ylabel="Mean rate (bit/s/Hz)")
    axes.legend()
    figure.savefig(out)
    return {"aware": aware, "unaware": unaware}


if __name__ == "__main__":
    print(main())
