"""Tune three unfolded layers for a link of your own, and test them on channels they never saw."""

import matplotlib.pyplot as plt
import torch

from irs_torch import RicianScenario, load_pretrained, make_solver


def main(steps: int = 150, samples: int = 200, out: str = "train_layers.png") -> dict[str, float]:
    link = RicianScenario(6, 6, elements=64, rician_factor_db=5, steering="unit-modulus", snr_db=0)
    shipped, tuned = (load_pretrained("unfolded", iterations=3, backend="torch") for _ in range(2))

    optimizer = torch.optim.Adam(tuned.parameters(), lr=0.03)
    for step in range(steps):
        design = tuned(link.sample(16, seed=1 + step), link.power)
        optimizer.zero_grad()
        (-design.se.mean()).backward()  # the rate is the only loss, so no labels are needed
        torch.nn.utils.clip_grad_norm_(tuned.parameters(), 1.0)
        optimizer.step()

    unseen = link.sample(samples, seed=0)
    figure, axes = plt.subplots(layout="constrained")
    rates = {}
    with torch.no_grad():
        for label, solver in {"shipped layers": shipped, "tuned layers": tuned}.items():
            design = solver(unseen, link.power)
            axes.plot(design.history.mean(0), marker="o", label=label)
            rates[label] = design.se.mean().item()
        rates["converged"] = make_solver("lbfgs")(unseen, link.power).se.mean().item()
    axes.axhline(rates["converged"], color="black", linestyle=":", label="converged (lbfgs)")
    axes.set(xlabel="Layer", xticks=range(4), ylabel="Mean rate (bit/s/Hz)")
    axes.legend()
    figure.savefig(out)
    return rates


if __name__ == "__main__":
    print(main())
