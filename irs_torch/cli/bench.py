"""``irs-torch bench``."""

from collections.abc import Callable
from pathlib import Path

from irs_torch.checks import check_choice
from irs_torch.cli.output import note, pick_device, print_json
from irs_torch.experiments.bench.against import against, check_baseline
from irs_torch.experiments.bench.gradients import gradients
from irs_torch.experiments.bench.kinds import (
    bands,
    choice,
    connected,
    objectives,
    race,
    users,
    wideband,
)
from irs_torch.experiments.bench.operations import operations
from irs_torch.experiments.bench.peer import peer
from irs_torch.experiments.bench.report import Goal, Report, Row
from irs_torch.experiments.bench.scaling import growth, memory
from irs_torch.experiments.bench.setup import Setup
from irs_torch.experiments.bench.speed import hardware, latency, throughput, training
from irs_torch.experiments.bench.targets import targets

_SPEED = (throughput, latency, hardware, targets, peer, race, training, gradients, operations)
SECTIONS: dict[str, Callable[[Setup], Report]] = {
    section.__name__: section
    for section in (*_SPEED, growth, wideband, users, bands, choice, objectives, connected, memory)
}


def run(
    *,
    only: list[str] | None = None,
    baseline: str | None = None,
    quick: bool = False,
    device: str = "cpu",
    json: bool = False,
) -> None:
    """Measure speed and memory on this machine, and print Markdown tables.

    Args:
        only: any of throughput, latency, hardware, targets, peer, race, training, gradients,
            operations, growth, wideband, users, bands, choice, objectives, connected and memory;
            by default all. Also against, which needs --baseline.
        baseline: a checkout of another release, which the section against times beside this one.
        quick: use a fiftieth of the channels. The goals are set for the full sizes, so they are
            not judged.
        device: cpu, cuda or cuda:N.
        json: print the figures as JSON.
    """
    sections = SECTIONS | {"against": against}
    names = list(dict.fromkeys([*(only or SECTIONS), *(["against"] if baseline else [])]))
    for name in names:
        check_choice("section", name, sections)
    setup = Setup(pick_device(device), quick, Path(baseline).expanduser() if baseline else None)
    if "against" in names:
        check_baseline(setup)
    reports = {}
    for count, name in enumerate(names, 1):
        note(f"Measuring {name} ({count} of {len(names)})")
        reports[name] = sections[name](setup)
        if not json:
            _print_markdown(reports[name].title, reports[name].rows)
    goals = [goal for report in reports.values() for goal in report.goals]
    if quick:
        goals = [Goal(goal.name, goal.value) for goal in goals]
    if json:
        tables = {name: {"title": r.title, "rows": r.rows} for name, r in reports.items()}
        judged = [goal._asdict() | {"met": goal.met} for goal in goals]
        print_json(
            {"machine": setup.describe(), "quick": quick, "sections": tables, "goals": judged}
        )
        return
    if goals:
        _print_markdown("Goals", [_goal_row(goal) for goal in goals])
    _print_markdown("Machine", [dict(setup.describe())])


def _goal_row(goal: Goal) -> Row:
    bounds = {"≥": goal.at_least, "≤": goal.at_most}
    return {
        "figure": goal.name,
        "measured": goal.value,
        "goal": next((f"{sign} {bound}" for sign, bound in bounds.items() if bound), None),
        "met": {True: "yes", False: "no", None: None}[goal.met],
    }


def _print_markdown(title: str, rows: list[Row]) -> None:
    """Padded, so that the table reads as well in a terminal as it renders once pasted."""
    columns = []
    for header in rows[0]:
        cells = [_cell(row[header]) for row in rows]
        width = max(map(len, [header, "---", *cells]))
        is_text = any(isinstance(row[header], str) for row in rows)
        pad, rule = (str.ljust, "-") if is_text else (str.rjust, ":")
        columns.append([pad(cell, width) for cell in (header, rule.rjust(width, "-"), *cells)])
    lines = (f"| {' | '.join(line)} |" for line in zip(*columns, strict=True))
    print(f"### {title}\n", *lines, "", sep="\n", flush=True)


def _cell(value: str | float | None) -> str:
    if value is None or isinstance(value, str):
        return value or "–"
    return f"{value:,.0f}" if isinstance(value, int) or value >= 100 else f"{value:.3g}"
