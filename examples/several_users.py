"""Serve four users at once, and see how one user's weight moves the rate among them."""

import matplotlib.pyplot as plt
import torch

from irs_torch import load_scenario, make_solver, user_rates

WEIGHTS = (0.25, 0.5, 1.0, 2.0, 4.0)


@torch.no_grad()
def main(samples: int = 50, out: str = "several_users.png") -> torch.Tensor:
    scenario = load_scenario("multi-user")  # four users, each with one antenna
    channels, solver = scenario.sample(samples, seed=0), make_solver("unfolded")

    means = []
    for weight in WEIGHTS:
        design = solver(channels, scenario.power, weights=[weight, 1.0, 1.0, 1.0])
        means.append(user_rates(channels, design.theta, design.precoder, scenario.power).mean(0))
    rates = torch.stack(means)  # a row for each weight, and a column for each user

    figure, axes = plt.subplots(layout="constrained")
    axes.plot(WEIGHTS, rates, marker="o", label=[f"user {number}" for number in range(1, 5)])
    axes.set_xscale("log", base=2)
    axes.set_xticks(WEIGHTS, [f"{weight:g}" for weight in WEIGHTS])
    axes.set(xlabel="Weight of user 1; the others have 1", ylabel="Mean rate (bit/s/Hz)")
    axes.legend()
    figure.savefig(out)
    return rates


if __name__ == "__main__":
    print(main())
