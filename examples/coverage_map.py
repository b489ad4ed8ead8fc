"""Design for one sample of a geometric scenario, and map where the power goes."""

from jsonargparse import auto_cli

from irs_torch import GeometricScenario, load_scenario, plot_coverage, solve_scenario
from irs_torch.reports.plots import check_figure


def main(
    scenario: str = "geometric", seed: int = 0, out: str = "coverage.png", overwrite: bool = False
) -> None:
    """Draw the coverage map of one design.

    Args:
        scenario: a shipped name or a YAML file, with `model: geometric`.
        seed: picks the users and the scattering.
        out: a .png, .pdf or .svg file.
        overwrite: replace that file if it exists.
    """
    check_figure(out, overwrite=overwrite)
    geometry = load_scenario(scenario)
    if not isinstance(geometry, GeometricScenario):
        raise ValueError(f"{scenario} has no positions; give a scenario with `model: geometric`")
    channels, users = geometry.sample(1, seed), geometry.sample_positions(1, seed)
    design, bare = (
        solve_scenario(geometry, name, samples=1, seed=seed) for name in ("lbfgs", "no-irs")
    )
    title = (
        f"{geometry.elements} elements at {geometry.carrier / 1e9:g} GHz: "
        f"{design.se.item():.1f} bit/s/Hz, against {bare.se.item():.1f} without"
    )
    plot_coverage(
        out,
        geometry,
        channels,
        design.theta,
        design.precoder,
        users,
        title=title,
        overwrite=overwrite,
    )
    print(f"{title}; wrote {out}")


if __name__ == "__main__":
    try:
        auto_cli(main)
    except ValueError as error:
        raise SystemExit(str(error)) from None
