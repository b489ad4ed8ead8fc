"""What ``irs-torch train`` says before it trains, and of the held-out channels afterwards."""

import math
from collections.abc import Iterator
from typing import Any

from irs_torch.cli.inputs import describe_setting
from irs_torch.cli.output import format_difference, format_rate, print_table
from irs_torch.experiments.levels import Levels
from irs_torch.experiments.results import Score, Table
from irs_torch.problems.arguments import check_streams
from irs_torch.solvers.gradients import gradient_mode
from irs_torch.training.run import TrainingRun
from irs_torch.words import counted


def describe_run(run: TrainingRun) -> Iterator[str]:
    config, solver = run.config, run.module.solver
    yield from run.setting.source.describe()
    yield "each step: " + ", ".join(_conditions(run))
    start = config.start_from or "its initial weights"
    constants = [(name, config.model.get(name)) for name in ("tau", "rho")]
    if shown := [f"{name} = {value:.3g}" for name, value in constants if isinstance(value, float)]:
        start = config.start_from or " and ".join(shown)
    depth = (
        f" with K = {solver.iterations} trainable layers" if hasattr(solver, "iterations") else ""
    )
    gradient = f"the {gradient_mode(solver)} gradient"
    yield f"solver: {config.solver}{depth}, from {start}, using {gradient}"


def _conditions(run: TrainingRun) -> Iterator[str]:
    config, batch = run.config, run.data.training_batch(0)
    channels, samples = batch.channels, len(batch.power)
    if run.data.origin.is_mixed:
        yield counted(samples, f"{channels.kind} channel")
    else:
        levels = Levels(batch.power[0].item(), 1.0)
        yield describe_setting(channels, samples, check_streams(channels, batch.streams), levels)
    if batch.weights is not None and batch.weights.ndim == 1:
        yield "weights " + ",".join(f"{weight:.3g}" for weight in batch.weights.tolist())
    yield f"surface {config.surface or 'ideal'}"
    if config.bits:
        yield f"{config.bits}-bit"
    if batch.estimate is not None:
        yield f"estimates with an error of {config.data.estimation_nmse_db:g} dB"
    yield from (f"{name} = {getattr(config, name)}" for name in run.setting.options.keywords)


def summary(run: TrainingRun) -> dict[str, Any]:
    """Each solver's held-out rate, and its paired difference from the trained solver's."""
    # A batch of a mix shares its sizes, so only whole batches are independent samples.
    group = run.data.batch_size if run.data.origin.is_mixed else 1
    table = Table.of(Score.of(each.name, each.rates[:, -1], group) for each in run.held_out)
    results, keys = {}, ("difference", "difference_half_width")
    for name, label, _ in run.held_out:
        score = table[name]
        results[name] = {"label": label, "se": score.mean.item(), "half_width": score.half_width}
        results[name] |= zip(keys, score.difference(table["learned"]), strict=True)
    return {
        "kept_start": run.kept_start,
        "channels": "test" if run.data.has_test else "validation",
        "samples": table["learned"].se.count,
        "results": results,
        "gap_closed": _gap_closed(table),
    }


def _gap_closed(table: Table) -> float:
    """The result's share of the way from the shipped layers to lbfgs; NaN with no clear gap."""
    if not {"shipped", "lbfgs"} <= set(table):
        return math.nan
    gap, half_width = table["lbfgs"].difference(table["shipped"])
    gain, _ = table["learned"].difference(table["shipped"])
    return gain / gap if gap > half_width else math.nan


def print_outcome(run: TrainingRun) -> None:
    facts = summary(run)
    seen = "that neither training nor the choice of the export saw"
    if not run.data.has_test:
        seen = (
            "that were not trained on, but did choose the export; data.file.test_share keeps others"
        )
    rows = [
        [each["label"], format_rate(each["se"]), format_rate(each["half_width"]), _difference(each)]
        for each in facts["results"].values()
    ]
    headers = ["solver", "SE (bit/s/Hz)", "95% CI ±", "paired difference from the result"]
    print_table(headers, rows, f"On {counted(facts['samples'], 'channel')} {seen}:")
    print("\n" + " ".join(_verdict(facts)))


def _difference(row: dict[str, Any]) -> str:
    difference = row["difference"]
    text = format_difference(difference, row["difference_half_width"]) if difference else "0"
    return "+" + text if difference > 0 else text


def _verdict(facts: dict[str, Any]) -> Iterator[str]:
    def lead_over(name: str) -> tuple[float, float]:
        row = facts["results"].get(name, {"difference": 0, "difference_half_width": 0})
        return -row["difference"], row["difference_half_width"]

    gain, half_width = lead_over("start")
    if facts["kept_start"]:
        yield "Training did not help: no checkpoint beat the start, so the export is the start."
    elif gain > half_width:
        yield f"Training gained {format_rate(gain)} bit/s/Hz."
    else:
        yield "Training did not clearly help: these channels do not confirm its validation gain."
    lead, half_width = lead_over("shipped")
    if lead < -half_width and not math.isclose(lead, 0, abs_tol=1e-4):
        yield "The shipped layers do better here; to tune them, give `train` only the channels."
    elif lead > half_width and facts["gap_closed"] > 0 and not facts["kept_start"]:
        share = facts["gap_closed"]
        yield f"The result closes {share:.0%} of the gap from the shipped layers to lbfgs."
