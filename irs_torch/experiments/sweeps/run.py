"""Running a sweep: measure the points that its folder lacks, then write the report."""

import hashlib
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import Executor, as_completed
from dataclasses import replace
from typing import Any

import safetensors.torch
import torch

from irs_torch.channels.rician import RicianScenario
from irs_torch.experiments.methods import Method, check_fit
from irs_torch.experiments.plugins import Plugin, find_class, load_plugins
from irs_torch.experiments.sweeps.config import Sweep
from irs_torch.experiments.sweeps.folder import Estimates, SweepFolder, stored_record
from irs_torch.experiments.sweeps.points import build_solver, measure, shares_phases
from irs_torch.experiments.sweeps.report import Results, report_files, write_report
from irs_torch.io.atomic import PathLike
from irs_torch.io.surfaces import describe_surface
from irs_torch.io.versions import as_record, version_for, version_of
from irs_torch.registry import EARLIER_CHECKPOINTS
from irs_torch.solvers.schedule import SATURATED

Task = tuple[int, list[int]]
"""The index of a method, and those of the values that one solve serves."""

_DIGESTS = "weights or plugins"


class SweepRun:
    """A sweep and its folder. Building it checks every method before anything is written.

    Args:
        name: of the CSV, PNG and PDF files.
        plugins: Python files to run, whose classes the sweep may name as ``module:Class``.
        overwrite: start again, not resume.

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
    ) -> None:
        self.sweep, self.name, self.device = sweep, name, torch.device(device)
        self.plugins = load_plugins(plugins)
        first, problem = sweep.point(sweep.values[0]), sweep.example()
        solvers = {m.label: build_solver(m, first, sweep.seed, self.plugins) for m in sweep.methods}
        check_fit(solvers, problem)
        record = _record(sweep, self.plugins) | {"device": self.device.type}
        self.methods = list(sweep.methods)
        begun_with = [] if overwrite else stored_record(folder).get(_DIGESTS, [])
        for index, (method, digest) in enumerate(zip(sweep.methods, begun_with, strict=False)):
            if method.method in EARLIER_CHECKPOINTS and digest != record[_DIGESTS][index]:
                self.methods[index] = replace(method, method=EARLIER_CHECKPOINTS[method.method])
                record[_DIGESTS][index] = _digest(sweep, self.methods[index], self.plugins)
        self.folder = SweepFolder(
            folder, record, report_files(name), overwrite=overwrite, version=_version(sweep)
        )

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


def _record(sweep: Sweep, plugins: Mapping[str, Plugin]) -> dict[str, Any]:
    """All that the numbers depend on, including the contents of the files that the config names."""
    record, first = as_record(sweep), sweep.point(sweep.values[0])
    del record["title"]
    if "surface" in record:
        record["surface"] = describe_surface(first.surface)
    return record | {
        "scenario": as_record(first.scenario),
        _DIGESTS: [_digest(sweep, method, plugins) for method in sweep.methods],
    }


def _version(sweep: Sweep) -> int:
    scenario = sweep.point(sweep.values[0]).scenario
    if type(scenario) is not RicianScenario:  # format 1 has the keys of no other scenario
        return version_for("newer key")
    return max(version_of(sweep), version_of(scenario))


def _digest(sweep: Sweep, method: Method, plugins: Mapping[str, Plugin]) -> str:
    found = find_class(method.method, plugins)
    digest = hashlib.sha256(found[1].encode() if found else b"")
    kind = sweep.example().kind
    for value in sweep.values:
        solver = build_solver(method, sweep.point(value), sweep.seed, plugins).for_kind(kind)
        weights = {key: _as_digested(key, tensor) for key, tensor in solver.state_dict().items()}
        digest.update(safetensors.torch.save(weights))
    return digest.hexdigest()


def _as_digested(key: str, tensor: torch.Tensor) -> torch.Tensor:
    """Folders of format 1 took the digest of a share of 0 or 1 from an infinite logit."""
    if "schedule.logit_" in key:
        tensor = torch.where(tensor.abs() == SATURATED, tensor * torch.inf, tensor)
    return tensor.contiguous().clone()
