"""What ``irs-torch solve`` writes, draws and prints of its result."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from torch import Tensor

from irs_torch import __version__
from irs_torch.channels.links import Channels
from irs_torch.cli.file_remarks import about_file
from irs_torch.cli.inputs import SharedFlags
from irs_torch.cli.output import explain_mark, format_rate, marked, print_table
from irs_torch.cli.result_remarks import about_history, about_links, about_objective
from irs_torch.cli.solve_measured import MeasuredSource
from irs_torch.cli.trained_for import about_training
from irs_torch.experiments.conditions import Conditions
from irs_torch.experiments.evaluation import (
    Estimation,
    Trial,
    evaluate,
    true_values,
    with_true_value,
)
from irs_torch.experiments.results import Score
from irs_torch.experiments.sources import Source
from irs_torch.experiments.tuning import found_constants
from irs_torch.io.solution_files import save_solution
from irs_torch.problems.objectives import Secrecy
from irs_torch.problems.rates import user_rates
from irs_torch.reports.measures import Measure
from irs_torch.solvers.base import Solver
from irs_torch.solvers.baselines.references import NoIRS
from irs_torch.solvers.plan import plan
from irs_torch.solvers.solution import Delivered, Solution


@dataclass(frozen=True)
class Solved:
    """One method's trial on all the channels of a source."""

    flags: SharedFlags
    source: Source
    channels: Channels
    conditions: Conditions
    method: str
    solver: Solver
    trial: Trial

    def save(self, path: str) -> None:
        solver, solution, surface = self.solver, self._solution, self.conditions.surface
        settings = self._settings()
        if measured := self._measured:
            settings["pattern"] = measured.program_text(solution.theta)
            solution = solution._replace(theta=measured.whole_design(solution.theta))
            if solution.theta.any() and (surface.miss(solution.theta) > 1e-3).any():
                raise ValueError(
                    "some elements never switch from a coefficient that this surface cannot take; "
                    "list all the states with --states"
                )
        save_solution(
            path,
            solution,
            settings=settings,
            codes=plan(solver, surface=surface).codes(solution.theta),
            surface=surface,
            channels=self.channels,
            limits=self.flags.keywords.get("limits"),
            overwrite=self.flags.overwrite,
            **self.conditions.aim,
            **self._per_user,
        )

    def draw(self, path: str) -> None:
        from irs_torch.reports import designs, plots  # Matplotlib is slow to load

        about = self.flags.describe(self.source, self.conditions)
        theta, rates = self.trial.solution.theta, {self.method: self.trial.rates[0]}
        designs.plot_designs(
            path,
            rates if self._powers else rates | {"no-irs": self._bare.rates[0]},
            self._measured.whole_design(theta) if self._measured else theta,
            axis_names=self.conditions.surface.setting_set(self.channels.elements).axis_names,
            xlabel=plots.rate_label(self.channels.kind, self.conditions.measure),
            measure=self.conditions.measure,
            title=self.flags.naming_further(self.flags.naming_bits(about)),
            overwrite=self.flags.overwrite,
        )

    def facts(self) -> dict[str, Any]:
        opened = self.source.opened
        return {
            "samples": self.source.samples,
            "se": _spread(self._se),
            "se_no_irs": None if self._powers else _spread(self._se_no_irs),
            **self.conditions.measure.facts,
            **{
                key + suffix: score.spread
                for key, pair in self._further.items()
                for suffix, score in zip(("", "_no_irs"), pair, strict=True)
            },
            "seconds": self.trial.seconds,
            "reading": opened and opened.reading._asdict(),
            "settings": self._settings(),
            **({"users": self._user_rows()} if self._per_user else {}),
            **self._of_measurements(),
            "remarks": self.remarks,
        }

    def print_tables(self) -> None:
        if self._powers:
            self._print_powers(self._powers)
        else:
            self._print_rates()
        if self._measured:
            self._measured.print_program(self.trial.solution.theta)

    def _print_powers(self, measured: MeasuredSource) -> None:
        unit, found = measured.flags.power_unit, measured.received(self.trial.solution.theta)
        shown = {"dbm": "dBm", "db": "dB"}.get(str(unit), "the file's unit")
        print()
        print_table(
            [f"Received power ({shown})", *(key.replace("_", " ") for key in found)],
            [
                [f"link {n + 1}", *(f"{x:.4g}" if unit == "linear" else f"{x:.2f}" for x in row)]
                for n, row in enumerate(zip(*found.values(), strict=True))
            ],
        )
        print(
            "\nPowers do not show the noise. If their mean is "
            f"{self.conditions.levels.snr_db:g} dB above it (--snr-db), "
            f"the rate is {format_rate(self._se.mean().item())} bit/s/Hz."
        )

    def _print_rates(self) -> None:
        has_bits = plan(self.solver).bits is not None
        label = self.flags.naming_bits(self.method) if has_bits else self.method
        rates = {label: _spread(self._se), "no-irs": _spread(self._se_no_irs)}
        columns = list(rates[label])
        for pair in self._further.values():
            _print_spreads([label, "no-irs"], pair)
        print()
        print_table(
            ["SE (bit/s/Hz)", *columns],
            [[name, *map(format_rate, row.values())] for name, row in rates.items()],
        )
        if self._per_user:
            cells = [
                [self._user(n), *(format_rate(row[key]) for key in columns), f"{row['weight']:g}"]
                for n, row in enumerate(self._user_rows())
            ]
            print()
            print_table(["Rate (bit/s/Hz)", *columns, "weight"], cells)

    def _user(self, place: int) -> str:
        aim = self.conditions.objective
        listens = isinstance(aim, Secrecy) and place in aim.places
        return f"user {place + 1}" + f" (eavesdropper {place})" * listens

    @cached_property
    def _further(self) -> dict[str, list[Score]]:
        """The objective's value and any power that it may save, for the method and for no-irs."""
        if (aim := self.conditions.objective) is None:
            return {}
        trials, names = (self.trial, self._bare), (self.method, "no-irs")
        found = {"value": (self.conditions.measure, [each.rates[0] for each in trials])}
        if aim.spends_less and not aim.lower_is_better:
            unit = self._power_measure._replace(lower_is_better=False)
            designs = (Delivered.of(t.solution, self.conditions.power) for t in trials)
            found["power"] = unit, [unit.shown(each.power.flatten()) for each in designs]
        return {
            key: [Score.of(name, x, measure=measure) for name, x in zip(names, pair, strict=True)]
            for key, (measure, pair) in found.items()
        }

    @property
    def _power_measure(self) -> Measure:
        return Measure.of_power(self.conditions.noise, self.conditions.noise_dbm)

    def _of_measurements(self) -> dict[str, Any]:
        if not (measured := self._measured):
            return {}
        theta = self.trial.solution.theta
        facts = {
            "pattern": [each.tolist() for each in measured.to_program(theta)],
            "trust": measured.trust.facts(),
        }
        if self._powers:
            facts["received_power"] = {
                "unit": measured.flags.power_unit,
                **measured.received(theta),
            }
        return facts

    @cached_property
    def remarks(self) -> list[str]:
        levels, surface = self.conditions.levels, self.conditions.surface
        opened, outcome = self.source.opened, (self.method, self.solver, self._se)
        # With an estimation error, the history is of the estimates.
        late = about_history(self.method, self.solver, self.trial.solution, surface)
        if values := self._further.get("value"):
            late = about_objective(values[:1], is_exact=not self.flags.error)
        elif self.flags.error:
            late = iter(())
        return [
            *(self._measured.remarks() if self._measured else ()),
            *about_training(self.method, self.flags, self.source, self.conditions),
            *(about_file(opened, levels.snr_db) if opened else ()),
            *about_links(
                self.channels, levels.power / levels.noise, [outcome], surface, not values
            ),
            *late,
        ]

    @property
    def _measured(self) -> MeasuredSource | None:
        return self.source if isinstance(self.source, MeasuredSource) else None

    @property
    def _powers(self) -> MeasuredSource | None:
        """Powers tell neither the noise nor, with two states, the link without the surface."""
        return self._measured if self._measured and self._measured.flags.power_unit else None

    @property
    def _solution(self) -> Solution:
        """The design, with its true rate in place of those that it had on any estimates."""
        solution = with_true_value(self.channels, self.trial.solution, self.conditions)
        if self.flags.error or self.conditions.objective:
            solution = solution._replace(se=self._se.reshape(solution.se.shape))
        if self.flags.error:
            solution = solution._replace(history=solution.value[..., None])
        return solution

    @cached_property
    def _se(self) -> Tensor:
        return self._sum_rates(self.trial)

    @cached_property
    def _se_no_irs(self) -> Tensor:
        return self._sum_rates(self._bare)

    def _sum_rates(self, trial: Trial) -> Tensor:
        if self.conditions.objective is None:
            return trial.rates[0]
        return true_values(self.channels, trial.solution, self.conditions._replace(objective=None))

    @cached_property
    def _bare(self) -> Trial:
        flags, solvers = self.flags, {"no-irs": NoIRS()}
        known = Estimation(flags.error, seed=flags.seed)
        how: dict[str, Any] = {"keywords": flags.keywords, "warm_up": False}
        (bare,) = evaluate(solvers, [self.channels], self.conditions, known, **how)
        return bare["no-irs"]

    @cached_property
    def _per_user(self) -> dict[str, Any]:
        """The users' weights and rates as keywords of ``save_solution``; empty for one user."""
        if not self.channels.has_users:
            return {}
        theta, precoder, *_ = self.trial.solution
        return {
            "weights": self.conditions.weights or (1.0,) * self.channels.user_count,
            "user_rates": user_rates(
                self.channels,
                theta,
                precoder,
                *self.conditions.levels,
                surface=self.conditions.surface,
            ),
        }

    def _user_rows(self) -> list[dict[str, float]]:
        weights, rates = self._per_user.values()
        columns = zip(weights, rates.unbind(-1), strict=True)
        return [{"weight": weight, **_spread(column)} for weight, column in columns]

    def _settings(self) -> dict[str, Any]:
        flags, unit = self.flags, {}
        if self.conditions.objective and self.conditions.noise_dbm is not None:
            unit["power_unit_dbm"] = round(10 * math.log10(self._power_measure.factor), 9)
        return {
            **self.source.record,
            "method": self.method,
            "iterations": plan(self.solver).iterations or 0,
            **found_constants(self.solver),
            "bits": flags.bits,
            **({"surface": flags.surface} if flags.surface else {}),
            "streams": self.conditions.streams,
            **self.conditions.levels._asdict(),
            "snr_db": self.conditions.levels.snr_db,
            "power_dbm": flags.power_dbm,
            "noise_dbm": flags.noise_dbm,
            **flags.recorded,
            **unit,
            "seed": flags.seed,
            "version": __version__,
        }


def _print_spreads(labels: list[str], scores: list[Score]) -> None:
    measure, has_misses = scores[0].measure, any(score.missed for score in scores)
    counts = has_misses or measure.lower_is_better
    rows = [
        [label, marked(format_rate(score.mean.item()), score.missed)]
        + [format_rate(score.spread[key]) for key in ("min", "max")]
        + [f"{score.missed:,} of {score.count:,}"] * counts
        for label, score in zip(labels, scores, strict=True)
    ]
    print()
    heading = measure.axis_label.replace("\n", ", ")
    print_table([heading, "mean", "min", "max", *["missed"] * counts], rows)
    if any(0 < score.missed < score.count for score in scores):
        print(explain_mark(measure))


def _spread(se: Tensor) -> dict[str, float]:
    return Score.of("", se.flatten()).spread
