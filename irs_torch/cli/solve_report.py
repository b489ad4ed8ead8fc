"""What ``irs-torch solve`` writes, draws and prints of its result."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from torch import Tensor

from irs_torch import __version__
from irs_torch.channels.links import Channels
from irs_torch.cli.file_remarks import about_file
from irs_torch.cli.inputs import SharedFlags
from irs_torch.cli.output import format_rate, print_table
from irs_torch.cli.result_remarks import about_history, about_links
from irs_torch.cli.solve_measured import MeasuredSource
from irs_torch.cli.trained_for import about_training
from irs_torch.experiments.conditions import Conditions
from irs_torch.experiments.evaluation import Estimation, Trial, evaluate
from irs_torch.experiments.results import Score
from irs_torch.experiments.sources import Source
from irs_torch.experiments.tuning import found_constants
from irs_torch.io.solution_files import save_solution
from irs_torch.problems.rates import user_rates
from irs_torch.solvers.base import Solver
from irs_torch.solvers.baselines.references import NoIRS
from irs_torch.solvers.plan import plan
from irs_torch.solvers.solution import Solution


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
        save_solution(
            path,
            solution,
            settings=self._settings(),
            codes=plan(solver, surface=surface).codes(solution.theta),
            surface=surface,
            channels=self.channels,
            overwrite=self.flags.overwrite,
            **self._per_user,
        )

    def draw(self, path: str) -> None:
        from irs_torch.reports import designs, plots  # Matplotlib is slow to load

        about = self.flags.describe(self.source, self.conditions)
        designs.plot_designs(
            path,
            {self.method: self._se, "no-irs": self._se_no_irs},
            self.trial.solution.theta,
            axis_names=self.conditions.surface.setting_set(self.channels.elements).axis_names,
            xlabel=plots.rate_label(self.channels.kind),
            title=self.flags.naming_further(self.flags.naming_bits(about)),
            overwrite=self.flags.overwrite,
        )

    def facts(self) -> dict[str, Any]:
        opened = self.source.opened
        return {
            "samples": self.source.samples,
            "se": _spread(self._se),
            "se_no_irs": _spread(self._se_no_irs),
            "seconds": self.trial.seconds,
            "reading": opened and opened.reading._asdict(),
            "settings": self._settings(),
            **({"users": self._user_rows()} if self._per_user else {}),
            **self._pattern(),
            "remarks": self.remarks,
        }

    def print_tables(self) -> None:
        has_bits = plan(self.solver).bits is not None
        label = self.flags.naming_bits(self.method) if has_bits else self.method
        rates = {label: _spread(self._se), "no-irs": _spread(self._se_no_irs)}
        columns = list(rates[label])
        print()
        print_table(
            ["SE (bit/s/Hz)", *columns],
            [[name, *map(format_rate, row.values())] for name, row in rates.items()],
        )
        if self._per_user:
            cells = [
                [f"user {n}", *(format_rate(row[key]) for key in columns), f"{row['weight']:g}"]
                for n, row in enumerate(self._user_rows(), 1)
            ]
            print()
            print_table(["Rate (bit/s/Hz)", *columns, "weight"], cells)
        if self._measured:
            self._measured.print_program(self.trial.solution.theta)

    def _pattern(self) -> dict[str, Any]:
        if not self._measured:
            return {}
        designs = self._measured.to_program(self.trial.solution.theta)
        return {"pattern": [each.tolist() for each in designs]}

    @cached_property
    def remarks(self) -> list[str]:
        levels, surface = self.conditions.levels, self.conditions.surface
        opened, outcome = self.source.opened, (self.method, self.solver, self._se)
        # With an estimation error, the history is of the estimates.
        late = about_history(self.method, self.solver, self.trial.solution, surface)
        return [
            *(self._measured.remarks() if self._measured else ()),
            *about_training(self.method, self.flags, self.source, self.conditions),
            *(about_file(opened, levels.snr_db) if opened else ()),
            *about_links(self.channels, levels.power / levels.noise, [outcome], surface),
            *(() if self.flags.error else late),
        ]

    @property
    def _measured(self) -> MeasuredSource | None:
        return self.source if isinstance(self.source, MeasuredSource) else None

    @property
    def _solution(self) -> Solution:
        """The design, with its true rate in place of those that it had on any estimates."""
        solution = self.trial.solution
        se = self._se.reshape(solution.se.shape)
        return solution._replace(se=se, history=se[..., None]) if self.flags.error else solution

    @property
    def _se(self) -> Tensor:
        return self.trial.rates[0]

    @cached_property
    def _se_no_irs(self) -> Tensor:
        flags, solvers = self.flags, {"no-irs": NoIRS()}
        known = Estimation(flags.error, seed=flags.seed)
        how: dict[str, Any] = {"keywords": flags.keywords, "warm_up": False}
        (bare,) = evaluate(solvers, [self.channels], self.conditions, known, **how)
        return bare["no-irs"].rates[0]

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
        flags = self.flags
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
            "seed": flags.seed,
            "version": __version__,
        }


def _spread(se: Tensor) -> dict[str, float]:
    return Score.of("", se.flatten()).spread
