"""Running a sweep: measure the points that its folder lacks, then write the report."""

from collections.abc import Iterable, Iterator
from concurrent.futures import Executor, as_completed
from dataclasses import replace
from typing import Any

import torch

from irs_torch.experiments.methods import Method, check_fit
from irs_torch.experiments.plugins import load_plugins
from irs_torch.experiments.sweeps.config import Sweep
from irs_torch.experiments.sweeps.folder import KEYED_VERSION, Estimates, SweepFolder, stored_record
from irs_torch.experiments.sweeps.identity import (
    fingerprint,
    method_key,
    shared_settings,
    solver_digest,
)
from irs_torch.experiments.sweeps.points import build_solver, measure, shares_phases
from irs_torch.experiments.sweeps.report import Results, report_files, write_report
from irs_torch.io.atomic import PathLike
from irs_torch.io.config_values import naming
from irs_torch.registry import EARLIER_CHECKPOINTS

Task = tuple[int, list[int]]
"""The index of a method, and those of the values that one solve serves."""
Places = dict[tuple[int, int], tuple[int, int]]
"""By a point's indices of value and method, those that a folder of format 1 stores it under."""

_DIGESTS = "weights or plugins"
_FIRST_VALUE = "first value"


class SweepRun:
    """A sweep and its folder. Building it checks every method before anything is written.

    Args:
        name: of the CSV, PNG and PDF files.
        plugins: Python files to run, whose classes the sweep may name as ``module:Class``.
        overwrite: start again, not resume.
        origin: where the config came from, for its refusals.

    Attributes:
        methods: the sweep's, with the checkpoints that the folder was begun with.
    """

    def __init__(
        self,
        sweep: Sweep,
        folder: PathLike,
        name: str = "sweep",
        *,
        plugins: Iterable[PathLike] = (),
        device: torch.device | str = "cpu",
        overwrite: bool = False,
        origin: str | None = None,
    ) -> None:
        self.sweep, self.name, self.device = sweep, name, torch.device(device)
        self.plugins = load_plugins(plugins)
        first, problem = sweep.point(sweep.values[0]), sweep.example()
        with naming(origin):
            solvers = {
                m.label: build_solver(m, first, sweep.seed, self.plugins) for m in sweep.methods
            }
            check_fit(solvers, problem)
        self.methods = list(sweep.methods)
        stored = {} if overwrite else stored_record(folder)
        try:
            record, places = self._continued(stored)
        except (LookupError, TypeError):
            raise ValueError(
                f"the record of the sweep in {folder} is damaged; "
                "choose another --out, or start again with --overwrite"
            ) from None
        # Before the folder is touched, since a method may refuse one of the values.
        with naming(origin):
            digests = [
                [fingerprint(record, self._digest(method, [value])) for value in sweep.values]
                for method in self.methods
            ]
        self.folder = SweepFolder(
            folder, record, report_files(name), overwrite=overwrite, version=KEYED_VERSION
        )
        for index, method in enumerate(self.methods):
            points = dict(enumerate(zip(sweep.values, digests[index], strict=True)))
            for i in [i for i in points if (i, index) in places]:
                self.folder.store_by_place(i, index, places[i, index])
                del points[i]
            self.folder.store_by_key(index, method_key(method), points)

    def pending(self) -> list[Task]:
        tasks: list[Task] = []
        for method in range(len(self.sweep.methods)):
            missing = [i for i in range(len(self.sweep.values)) if not self.folder.has(i, method)]
            groups = [missing] if shares_phases(self.sweep) else [[i] for i in missing]
            tasks += [(method, group) for group in groups if group]
        return tasks

    def steps(self, pool: Executor | None = None) -> Iterator[Task]:
        """Measure each pending task, save it and yield it. A process pool takes no plugins."""
        for (method, values), measured in self._measured(pool):
            for value, estimates in zip(values, measured, strict=True):
                self.folder.write(value, method, estimates)
            yield method, values

    def finish(self) -> Results:
        """Measure whatever is still pending, write the report and return the estimates."""
        list(self.steps())
        results = {
            method.label: [self.folder.read(i, index) for i in range(len(self.sweep.values))]
            for index, method in enumerate(self.sweep.methods)
        }
        write_report(self.folder.path, self.name, self.sweep, results)
        return results

    def _measured(self, pool: Executor | None) -> Iterator[tuple[Task, list[Estimates]]]:
        # Solvers that are being timed must not compete for the cores.
        if pool is None or self.sweep.measure == "time":
            return ((task, measure(*self._arguments(task))) for task in self.pending())
        futures = {pool.submit(measure, *self._arguments(task)): task for task in self.pending()}
        return ((futures[future], future.result()) for future in as_completed(futures))

    def _arguments(self, task: Task) -> tuple[Any, ...]:
        method, values = self.methods[task[0]], [self.sweep.values[i] for i in task[1]]
        return self.sweep, method, values, self.plugins, self.device

    def _digest(self, method: Method, values: Iterable[float]) -> str:
        return solver_digest(self.sweep, method, values, self.plugins)

    def _continued(self, stored: dict[str, Any]) -> tuple[dict[str, Any], Places]:
        """The record that the folder must hold for this sweep to go on in it."""
        by_place, sweep = _DIGESTS in stored, self.sweep
        value = stored["values"][0] if by_place else stored.get(_FIRST_VALUE, sweep.values[0])
        try:
            record = shared_settings(sweep, value)
        except ValueError:  # the folder is another sweep's, and will say so
            value, by_place = sweep.values[0], False
            record = shared_settings(sweep, value)
        record["device"] = self.device.type
        if not by_place or any(stored.get(key) != record[key] for key in record):
            return record | {_FIRST_VALUE: value}, {}
        record |= {key: stored[key] for key in ("values", "methods")}
        record[_DIGESTS] = list(stored[_DIGESTS])
        return record, self._adopt(record)

    def _adopt(self, record: dict[str, Any]) -> Places:
        """Find this sweep's points in a folder of format 1, and put its digests in the record."""
        sweep, values = self.sweep, record["values"]
        places: Places = {}
        has_bits = "bits" in (sweep.parameter, *sweep.fixed)
        for place, entry in enumerate(record["methods"]):
            begun = Method(**entry)
            if begun.method == "random" and (has_bits or "bits" in begun.options):
                continue  # those points are of phases that rounding went on to optimise
            same = [i for i, m in enumerate(sweep.methods) if method_key(m) == method_key(begun)]
            earlier = EARLIER_CHECKPOINTS.get(begun.method)
            if earlier and self._digest(begun, values) != record[_DIGESTS][place]:
                self.methods = [
                    replace(m, method=earlier) if m.method == begun.method else m
                    for m in self.methods
                ]
            for index in same:
                record[_DIGESTS][place] = self._digest(self.methods[index], values)
                kept = ((i, x) for i, x in enumerate(sweep.values) if x in values)
                places |= {(i, index): (values.index(x), place) for i, x in kept}
        return places
