"""The paper's algorithm, its unfolded form, and how near each comes to the converged rate."""

import matplotlib.pyplot as plt
import torch

from irs_torch import ADMMAPG, load_scenario, make_solver


@torch.no_grad()
def main(samples: int = 100, out: str = "paper_algorithm.png") -> dict[str, float]:
    scenario = load_scenario("paper")  # 16 transmit antennas, 4 receive antennas, 100 elements
    channels = scenario.sample(samples, seed=0)
    solvers = {"ADMM-APG, as published": ADMMAPG(), "unfolded": make_solver("unfolded")}

    figure, axes = plt.subplots(layout="constrained")
    rates = {}
    for label, solver in solvers.items():
        design = solver(channels, scenario.power)
        axes.plot(design.history.mean(0), marker=".", label=label)
        rates[label] = design.se.mean().item()
    rates["converged"] = make_solver("lbfgs")(channels, scenario.power).se.mean().item()
    axes.axhline(rates["converged"], color="black", linestyle=":", label="converged (lbfgs)")
    axes.set(xlabel="Iteration", ylabel="Mean rate (bit/s/Hz)")
    axes.legend()
    figure.savefig(out)
    return rates


if __name__ == "__main__":
    print(main())
