"""Running a sweep: measure the points that its folder lacks, then write the report."""

import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import Executor, as_completed
from typing import Any

import torch

from irs_torch.experiments.cluster.client import Cluster
from irs_torch.experiments.methods import Method, check_fit
from irs_torch.experiments.plugins import Plugin, load_plugins
from irs_torch.experiments.savings import savings, total
from irs_torch.experiments.sweeps.config import Sweep
from irs_torch.experiments.sweeps.continuation import as_begun, continuation, drawn_as_begun
from irs_torch.experiments.sweeps.corrections import (
    Correction,
    OutdatedPointsWarning,
    corrections_of,
    describe_outdated,
    faults,
)
from irs_torch.experiments.sweeps.folder import (
    KEYED_VERSION,
    Estimates,
    SweepFolder,
    missed_by,
    stored_record,
)
from irs_torch.experiments.sweeps.identity import fingerprint, method_key, point_digest
from irs_torch.experiments.sweeps.points import (
    measure,
    measure_sparingly,
    shares_phases,
)
from irs_torch.experiments.sweeps.positions import Value
from irs_torch.experiments.sweeps.report import report_files, write_report
from irs_torch.experiments.sweeps.table import Results
from irs_torch.io.atomic import PathLike
from irs_torch.io.configs.values import naming
from irs_torch.io.versions import version_for, version_of
from irs_torch.solvers.compiling import Savings, declared_savings
from irs_torch.surfaces.base import DiscreteSurface

Task = tuple[int, list[int]]
"""The index of a method, and those of the values that one solve serves."""


class SweepRun:
    """A sweep and its folder. Building it checks every method before anything is written.

    It gives an ``OutdatedPointsWarning`` if the folder has points from before a correction.

    Args:
        name: the name of the CSV, PNG and PDF files.
        plugins: Python files to run, whose classes the sweep may name as ``module:Class``.
        overwrite: discard the stored points and start again.
        origin: the config's file, which error messages name.
        tell: called with a sentence on the constants that a method searched for.

    Attributes:
        sweep: the one given, with the kind of draws that the folder was begun with.
        methods: the sweep's, with the checkpoints that the folder was begun with.
        outdated: the text of the warning about outdated points; empty if there is none.
    """

    def __init__(
        self,
        sweep: Sweep,
        folder: PathLike,
        name: str = "sweep",
        *,
        plugins: Iterable[PathLike] | Mapping[str, Plugin] = (),
        device: torch.device | str = "cpu",
        overwrite: bool = False,
        origin: str | None = None,
        tell: Callable[[str], None] | None = None,
    ) -> None:
        stored = {} if overwrite else stored_record(folder)
        sweep = drawn_as_begun(sweep, stored)
        self.sweep, self.name, self.device = sweep, name, torch.device(device)
        self.plugins, self.tell = load_plugins(plugins), tell
        first = sweep.point(sweep.values[0])
        with naming(origin):
            for m in sweep.methods:
                solver = first.options.build(m, self.plugins)
                for value in sweep.values:
                    if statistics := sweep.statistics(m, value):
                        statistics.check(m.label, solver, self.device)
                    else:
                        check_fit({m.label: solver}, sweep.example(m, value))
        try:
            record, methods, places = continuation(sweep, stored, self.plugins, self.device)
        except (LookupError, TypeError):
            raise ValueError(
                f"the record of the sweep in {folder} is damaged; "
                "choose another --out, or start again with --overwrite"
            ) from None
        self.methods = methods
        if all(fingerprint(stored.get(key)) == fingerprint(record[key]) for key in record):
            self.methods = as_begun(sweep, methods, folder, record, self.plugins)
        if places and (sweep.measure == "cdf" or sweep.threshold is not None):
            raise ValueError(
                f"{folder} is of an earlier format, which kept no rate per channel for an outage "
                "or a CDF; choose another --out, or start again with --overwrite"
            )
        # Before the folder is touched, since a method may refuse one of the values.
        with naming(origin):
            digests = [
                [point_digest(record, sweep, method, x, self.plugins) for x in sweep.values]
                for method in self.methods
            ]
        corrections = [_corrections(sweep, method) for method in sweep.methods]
        self.folder = SweepFolder(
            folder,
            record,
            report_files(name),
            overwrite=overwrite,
            version=_version(sweep),
            corrections=corrections,
        )
        for index, method in enumerate(methods):
            points = dict(enumerate(zip(sweep.values, digests[index], strict=True)))
            for i in [i for i in points if (i, index) in places]:
                if self.folder.takes_by_place(index, places[i, index]):
                    self.folder.store_by_place(i, index, places[i, index])
                    del points[i]
            self.folder.store_by_key(index, method_key(method), points)
        self.outdated = self._describe_outdated()
        if self.outdated:
            warnings.warn(self.outdated, OutdatedPointsWarning, stacklevel=2)

    def pending(self) -> list[Task]:
        tasks: list[Task] = []
        for method in range(len(self.sweep.methods)):
            missing = [i for i in range(len(self.sweep.values)) if not self.folder.has(i, method)]
            groups = [missing] if shares_phases(self.sweep) else [[i] for i in missing]
            tasks += [(method, group) for group in groups if group]
        return tasks

    def savings(self) -> Savings:
        """What the compiled kernels would save the pending tasks."""
        parts = []
        for index, values in self.pending():
            point = self.sweep.point(self.sweep.values[values[0]])
            solver = point.options.build(self.methods[index], self.plugins)
            parts.append(savings([solver], point.source.example, self.sweep.samples))
        return total(parts)

    def steps(self, pool: Executor | Cluster | None = None) -> Iterator[Task]:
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

    def _describe_outdated(self) -> str:
        values: dict[str, list[Value]] = {}
        missed: list[Correction] = []
        for index, method in enumerate(self.sweep.methods):
            for i, value in enumerate(self.sweep.values):
                if self.folder.has(i, index) and (lacks := missed_by(self.folder.read(i, index))):
                    values.setdefault(method.label, []).append(value)
                    missed += lacks
        text = describe_outdated(self.sweep.parameter, values, faults(missed))
        return f"{self.folder.path} holds {text}" if values else ""

    def _measured(self, pool: Executor | Cluster | None) -> Iterator[tuple[Task, list[Estimates]]]:
        # Solvers that are being timed must not compete for the cores.
        if pool is None or self.sweep.measure == "time":
            return ((task, measure(*self._arguments(task))) for task in self.pending())
        if isinstance(pool, Cluster):
            tasks = self.pending()
            requests = list(map(self._request, tasks))
            measured = pool.measure(self.sweep, requests, self.plugins, self.device)
            return ((tasks[place], estimates) for place, estimates in measured)
        futures = {
            pool.submit(measure_sparingly, declared_savings(), *self._arguments(task)): task
            for task in self.pending()
        }
        return ((futures[future], future.result()) for future in as_completed(futures))

    def _arguments(self, task: Task) -> tuple[Any, ...]:
        return self.sweep, *self._request(task), self.plugins, self.device, self.tell

    def _request(self, task: Task) -> tuple[Method, list[Value]]:
        return self.methods[task[0]], [self.sweep.values[i] for i in task[1]]


def _version(sweep: Sweep) -> int:
    """The format version of the sweep's folder."""
    first = sweep.point(sweep.values[0])
    contents = [name for m in sweep.methods for name in sweep.point(sweep.values[0], m).contents]
    contents += ["draws"] * sweep.has_draws + ["swept position"] * sweep.moves
    contents += ["outage"] * (sweep.measure != sweep.measured)
    return max(KEYED_VERSION, version_for(*contents), *map(version_of, (sweep, first.scenario)))


def _corrections(sweep: Sweep, method: Method) -> list[Correction]:
    points = [sweep.point(value, method) for value in sweep.values]
    serves_behind = any(each.scenario and each.scenario.serves_behind for each in points)
    problem = sweep.example(method)
    return corrections_of(
        method.method,
        problem.channels.kind,
        sweep.measured,
        problem.surface.is_ideal,
        serves_behind,
        problem.surface,
        any(each.bits for each in points) or isinstance(problem.surface, DiscreteSurface),
    )
