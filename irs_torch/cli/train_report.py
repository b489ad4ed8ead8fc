"""What ``irs-torch train`` says before it trains, and of the held-out channels afterwards."""

import math
import shlex
from collections.abc import Iterator
from typing import Any

from irs_torch.cli.inputs import describe_setting
from irs_torch.cli.output import format_difference, format_rate, print_table
from irs_torch.cli.trained_for import link_flags
from irs_torch.experiments.levels import Levels
from irs_torch.experiments.results import Table
from irs_torch.problems.arguments import check_streams
from irs_torch.reports.measures import Measure
from irs_torch.solvers.gradients import gradient_mode
from irs_torch.training.aims import Aim, distinct
from irs_torch.training.references import Scored, final_table, finite_in_all
from irs_torch.training.run import TrainingRun
from irs_torch.words import counted

_NEGLIGIBLE = 1e-4  # of the mean; a smaller lead is worth no advice, however sure it is
_WORTH_RESTARTS = 0.1  # the least share of the result's gap to lbfgs that they must account for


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
    if run.module.has_objective:
        yield "objective " + " or ".join(aim.name for aim in distinct(run.module.aims))
    if batch.estimate is not None:
        yield f"estimates with an error of {config.data.estimation_nmse_db:g} dB"
    yield from (f"{name} = {getattr(config, name)}" for name in run.setting.options.keywords)


def summary(run: TrainingRun) -> dict[str, Any]:
    """Each solver's held-out result, and its paired difference from the trained solver's.

    With several objectives, ``objectives`` holds the results for each.
    """
    shared = {
        "kept_start": run.kept_start,
        "channels": "test" if run.data.has_test else "validation",
    }
    parts = [_results(aim, scored, run.group) for aim, scored in run.by_aim]
    return shared | (parts[0] if len(parts) == 1 else {"objectives": parts})


def _results(aim: Aim, scored: list[Scored], group: int) -> dict[str, Any]:
    """Means are over the channels that no solver missed, and each solver's misses are counted."""
    kept, measure, table = finite_in_all(scored), aim.measure, final_table(scored, group)
    results, keys = {}, ("difference", "difference_half_width")
    for name, label, values in scored:
        score = table[name]
        mean = measure.mean_keys(measure.key, score.mean.item(), score.missed)
        if "missed" in mean:
            mean["missed"] = int((~values[:, -1].isfinite()).sum())
        results[name] = {"label": label, **mean, "half_width": score.half_width}
        results[name] |= zip(keys, score.difference(table["learned"]), strict=True)
    return {
        **measure.facts,
        "samples": len(kept),
        **({"averaged": int(kept.sum())} if aim.objective else {}),
        "results": results,
        "gap_closed": _gap_closed(table, measure),
        "advice": list(_advice(table, measure, {each.name: each.label for each in scored})),
    }


def _gap_closed(table: Table, measure: Measure) -> float:
    """The result's share of the way from the shipped layers to lbfgs; NaN with no clear gap."""
    if not {"shipped", "lbfgs"} <= set(table):
        return math.nan
    gap, half_width = table["lbfgs"].difference(table["shipped"])
    gain, _ = table["learned"].difference(table["shipped"])
    return gain / gap if measure.sign * gap > half_width else math.nan


def _advice(table: Table, measure: Measure, labels: dict[str, str]) -> Iterator[str]:
    """What would help, if training gained so little that the remedies were measured."""

    def clear_lead(name: str, other: str) -> float:
        lead, half_width = table[name].difference(table[other])
        lead, noise = measure.sign * lead, _NEGLIGIBLE * abs(table[name].mean.item())
        return lead if lead > max(half_width, noise) else 0.0

    if not {"deeper", "lbfgs"} <= set(table) or not table["lbfgs"].mean.isfinite():
        return
    layers = clear_lead("deeper", "learned")
    restarts = clear_lead("lbfgs", "single") if "single" in table else 0.0
    gap = clear_lead("lbfgs", "learned")
    if layers:
        depth = labels["deeper"].rpartition(", ")[2]
        yield f"More layers would help: {depth} gains {_amount(layers, measure)} over the result."
    elif gap:
        yield "More layers do not clearly help."
    if gap and restarts > _WORTH_RESTARTS * gap:
        yield (
            f"Restarts would help: {labels['lbfgs'].replace(', ', ' with ')} leads the result by "
            f"{_amount(gap, measure)}, and one start by {_amount(restarts, measure)}."
        )
    elif gap and not layers:
        yield f"For the last {_amount(gap, measure)}, solve with lbfgs."
    elif not layers:
        yield "Neither more layers nor lbfgs is clearly better than the result."


def _amount(gain: float, measure: Measure) -> str:
    unit = "dB" if measure.lower_is_better else measure.unit or f"in {measure.label}"
    return f"{format_rate(gain)} {unit}"


def print_outcome(run: TrainingRun) -> None:
    facts = summary(run)
    seen = "that neither training nor the choice of the export saw"
    if not run.data.has_test:
        seen = (
            "that were not trained on, but did choose the export; data.file.test_share keeps others"
        )
    if draws := run.config.data.draws:
        seen += f", with θ set from {counted(draws, 'draw')} of each and scored on as many others"
    for (aim, _), part in zip(run.by_aim, facts.get("objectives", [facts]), strict=True):
        _print_results(
            aim.measure, facts | part, f"On {counted(part['samples'], 'channel')} {seen}:"
        )
        if aim != run.by_aim[-1][0]:
            print()


def next_command(run: TrainingRun) -> str | None:
    """How to compare the result. An objective or limits are easily left out there."""
    if run.config.data.draws:  # these flags would compare designs that know each draw
        return None
    if not (run.module.has_objective or run.setting.limits) or not (link := link_flags(run.record)):
        return None
    words = ["--method", str(run.folder.path), "unfolded", "lbfgs"]
    if (error := run.config.data.estimation_nmse_db) is not None:
        words = ["--nmse-db", f"{error:g}", *words]
    if plugins := [str(plugin.module.__file__) for plugin in run.plugins.values()]:
        words += ["--plugin", *plugins]
    return f"irs-torch compare {link} {shlex.join(words)}"


def _print_results(measure: Measure, facts: dict[str, Any], title: str) -> None:
    results, averaged = facts["results"].values(), facts.get("averaged", facts["samples"])
    rows = [
        [
            each["label"],
            _number(each.get("value_where_reached", each[measure.key])),
            format_rate(each["half_width"]),
            _difference(each),
        ]
        for each in results
    ]
    headers = ["solver", measure.heading, "95% CI ±", "paired difference from the result"]
    notes = [f"A lower {measure.label} is better."] if measure.lower_is_better else []
    if measure.lower_is_better or averaged < facts["samples"]:
        headers.append("targets missed" if measure.lower_is_better else "not finite")
        rows = [[*row, str(each["missed"])] for row, each in zip(rows, results, strict=True)]
    if 0 < averaged < facts["samples"]:
        notes.append(f"The means are over the {counted(averaged, 'channel')} that none missed.")
    print_table(headers, rows, title)
    print("\n" + " ".join([*notes, *_verdict(measure, facts)]))
    for sentence in facts["advice"]:
        print(sentence)


def _number(value: float | None) -> str:
    if value is None:
        return "-"
    return "-" + format_rate(-value) if value < 0 else format_rate(value)


def _difference(row: dict[str, Any]) -> str:
    difference = row["difference"]
    text = (
        format_difference(difference, row["difference_half_width"], "value" in row)
        if difference
        else "0"
    )
    return "+" + text if difference > 0 else text


def _verdict(measure: Measure, facts: dict[str, Any]) -> Iterator[str]:
    def lead_over(name: str) -> tuple[float, float]:
        row = facts["results"].get(name, {"difference": 0, "difference_half_width": 0})
        return -measure.sign * row["difference"], row["difference_half_width"]

    gain, half_width = lead_over("start")
    before, after = (facts["results"][name].get("missed", 0) for name in ("start", "learned"))
    if facts["kept_start"]:
        yield "Training did not help: no checkpoint beat the start, so the export is the start."
    elif not facts.get("averaged", True):
        yield "Every channel was missed by some solver, so there are no means to compare."
    elif gain > half_width:
        yield f"Training gained {_amount(gain, measure)}."
    elif after >= before:
        yield "Training did not clearly help: these channels do not confirm its validation gain."
    if before != after:
        yield f"The result misses {counted(after, 'channel')}, where the start missed {before}."
    lead, half_width = lead_over("shipped")
    if lead < -half_width and (measure.objective or not math.isclose(lead, 0, abs_tol=1e-4)):
        given = "the channels and the objective" if measure.objective else "the channels"
        yield f"The shipped layers do better here; to tune them, give `train` only {given}."
    elif lead > half_width and facts["gap_closed"] > 0 and not facts["kept_start"]:
        share = facts["gap_closed"]
        yield f"The result closes {share:.0%} of the gap from the shipped layers to lbfgs."
