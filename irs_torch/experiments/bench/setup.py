"""What the sections share: the device, the sizes, the backends and the clock."""

import math
import platform
import re
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path

import numpy as np
import torch

from irs_torch.channels.links import Channels
from irs_torch.channels.rician import RicianScenario
from irs_torch.channels.scenario import Scenario
from irs_torch.problems import Problem
from irs_torch.solvers import fused
from irs_torch.solvers.base import Solver

PAPER = RicianScenario()


@dataclass(frozen=True)
class Setup:
    """Where to measure. ``quick`` divides every batch by 50 and repeats less."""

    device: torch.device
    quick: bool = False
    baseline: Path | None = None

    def batch(self, full: int) -> int:
        return max(1, full // 50) if self.quick else full

    def channels(self, n: int, scenario: Scenario = PAPER) -> Channels:
        return scenario.sample(n, seed=0, device=self.device)

    @cached_property
    def obstacle(self) -> str | None:
        """Why the fused kernel cannot run here, or ``None`` if it can."""
        with torch.no_grad():
            return fused.obstacle(Problem.of(self.channels(1), PAPER.power), ())

    @property
    def backends(self) -> list[str]:
        return ["torch"] if self.obstacle else ["torch", "fused"]

    def seconds(self, call: Callable[[], object], *, warm_up: bool = True) -> float:
        """The fastest call of as many as start within the time allowed, and at least one."""
        if warm_up:
            call()
        fastest, deadline = math.inf, self._now() + (0.02 if self.quick else 0.5)
        while True:
            start = self._now()
            call()
            end = self._now()
            fastest = min(fastest, end - start)
            if end >= deadline:
                return fastest

    def alternating_seconds(self, *calls: Callable[[], object]) -> list[float]:
        """Each call's fastest time, taken in turns so that a slow spell hits all of them."""
        rounds = [[self.seconds(call, warm_up=not k) for call in calls] for k in range(self.rounds)]
        return [min(times) for times in zip(*rounds, strict=True)]

    def solving(self, solver: Solver, channels: Channels) -> Callable[[], object]:
        """A user's call: input checks, iterations and the final precoder."""
        return partial(torch.no_grad()(solver.to(self.device).__call__), channels, PAPER.power)

    def solve_seconds(self, solver: Solver, channels: Channels, *, warm_up: bool = True) -> float:
        return self.seconds(self.solving(solver, channels), warm_up=warm_up)

    def describe(self) -> dict[str, str | int]:
        on_gpu = self.device.type == "cuda"
        return {
            "device": torch.cuda.get_device_name(self.device) if on_gpu else str(self.device),
            "processor": _processor(),
            "instructions": torch.backends.cpu.get_cpu_capability(),
            "threads": torch.get_num_threads(),
            "torch": str(torch.__version__),
            "numpy": np.__version__,
            "fused kernel": f"not measured: {self.obstacle}" if self.obstacle else "measured",
        }

    @property
    def rounds(self) -> int:
        return 1 if self.quick else 3

    def _now(self) -> float:
        # A GPU call returns once its work is queued, long before it is done.
        if self.device.type == "cuda":
            torch.cuda.synchronize(self.device)
        return time.perf_counter()


def forward_and_backward(solver: Solver, channels: Channels, power: float) -> None:
    """The gradient of the rate in the three links."""
    links = [link.detach().requires_grad_() for link in channels]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*unrolled iterations")
        solver(Channels(*links), power).se.sum().backward()


def _processor() -> str:
    info = Path("/proc/cpuinfo")
    text = info.read_text(encoding="utf-8", errors="replace") if info.exists() else ""
    named = re.search(r"model name\s*: (.+)", text)
    return named[1] if named else platform.processor() or platform.machine()
