"""``irs-torch solve`` on a file of measured patterns and responses."""

import math
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import torch
from torch import Tensor

from irs_torch.channels.links import Channels
from irs_torch.channels.rician import RicianScenario
from irs_torch.channels.scenario import Scenario
from irs_torch.checks import check_choice, check_count
from irs_torch.cli.inputs import SharedFlags
from irs_torch.experiments.chunks import split_channels
from irs_torch.experiments.sources import FileSource, Source, holds_channels
from irs_torch.io.channels.files import read_files
from irs_torch.io.channels.matching.names import flag
from irs_torch.io.checkpoints.estimators import load_estimator
from irs_torch.io.configs.active_levels import LinkLevels
from irs_torch.io.configs.scenarios import load_scenario
from irs_torch.io.configs.surfaces import SurfaceKeys
from irs_torch.io.measurements import read_measurements
from irs_torch.numerics.linalg import squared_magnitude
from irs_torch.pilots.estimators import ESTIMATORS, Estimator, LeastSquares, make_estimator
from irs_torch.pilots.misfit import MisfitWarning
from irs_torch.pilots.observations import Observations
from irs_torch.pilots.patterns import probing
from irs_torch.surfaces.base import DiscreteSurface, Surface
from irs_torch.surfaces.tabulated import TabulatedSurface

_PER_RADIAN = {"radians": 1.0, "degrees": 180 / math.pi}
_FEW_VALUES = 16


@dataclass(frozen=True, kw_only=True)
class SolveFlags(SharedFlags):
    """The flags of ``solve``, which adds those for measurements to the shared ones.

    Args:
        responses: in place of channels, the file's variable with the response measured for each
            pattern, and its axes, as in S21:pattern,subcarrier. They may be pattern, subcarrier,
            rx, tx, user and batch.
        patterns: the variable with the patterns that gave them.
        states: what the patterns' numbers 0, 1, ... stand for, such as 1,-1; the design keeps to
            these coefficients. Or radians or degrees, for patterns of phases.
        estimator: ls, lmmse, mixture or a saved estimator's file; by default ls.
        prior: for lmmse and mixture, a scenario or a channel file to fit on.
        variance: the noise variance of a response; by default it is found by a least-squares fit.
    """

    responses: str | None = None
    patterns: str | None = None
    states: str | None = None
    estimator: str | None = None
    prior: str | None = None
    variance: float | None = None

    @property
    def files(self) -> list[str]:
        return [*super().files, *filter(None, [self.estimator, self.prior])]

    @property
    def is_measured(self) -> bool:
        shared = {key.name for key in fields(SharedFlags)}
        own = [key.name for key in fields(self) if key.name not in shared]
        given = [name for name in own if getattr(self, name) is not None]
        if given and (self.responses is None or self.patterns is None):
            raise ValueError(
                f"{flag(given[0])} is for measurements, which need both --patterns and --responses"
            )
        return bool(given)

    def source(self, files: list[str], scenario: str | None, samples: int | None) -> Source:
        if not self.is_measured:
            return super().source(files, scenario, samples)
        if scenario is not None:
            raise ValueError("measurements come from a file; a scenario to fit on goes in --prior")
        if error := self.error:
            raise ValueError(
                f"measurements give an estimate already, so {flag(*error)} has no true channels "
                "to score on; leave it out"
            )
        return MeasuredSource(files, self, samples)

    def plain_surface(self) -> Surface:
        _ = self._plugins  # one of them may define the surface
        return self.surface_keys.build(LinkLevels())

    @cached_property
    def surface_keys(self) -> SurfaceKeys:
        return SurfaceKeys.read(self.own_states() or self.surface)

    def own_states(self) -> Surface | None:
        if self.states is None or self.states in _PER_RADIAN:
            return None
        if self.surface is not None:
            raise ValueError("both --states and --surface give the elements; leave one out")
        try:
            values = [complex(part.replace("i", "j")) for part in self.states.split(",")]
        except ValueError:
            raise ValueError(
                "--states takes coefficients such as 1,-1 or 0.9,-0.7+0.2j, or else radians or "
                f"degrees; got {self.states!r:.40}"
            ) from None
        return TabulatedSurface(values)


class MeasuredSource(Source):
    """The channels as they are estimated from a file's measurements."""

    def __init__(self, files: list[str], flags: SolveFlags, samples: int | None) -> None:
        self.name, self.snr_db, self.flags = " + ".join(files), RicianScenario.snr_db, flags
        variables = read_files(files, flags.max_gib)
        self.measured = measured = read_measurements(
            variables, str(flags.responses), str(flags.patterns)
        )
        if samples is not None and check_count("--samples", samples) > len(measured.responses):
            raise ValueError(f"--samples must be at most {len(measured.responses)}")
        self.surface = flags.plain_surface()
        self.elements = probing(self.surface, flags.bits)
        self.reading, self._unexplained = dict(measured.reading), 0.0
        patterns = self._coefficients(measured.settings)
        self.seen = Observations(measured.responses[:samples], patterns, 0, measured.kind).checked()
        estimator = self._estimator()
        self.seen = self.seen._replace(variance=self._variance(estimator))
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", MisfitWarning)
            self.example = estimator(self.seen)
        self._doubts = [str(each.message) for each in caught]
        self.samples = len(self.seen.responses)

    @property
    def record(self) -> dict[str, Any]:
        return {"file": self.name, **self.reading}

    def describe(self) -> list[str]:
        return [f"{name}: {text}" for name, text in self.reading.items()]

    def to_program(self, theta: Tensor) -> list[Any]:
        """Each design as the file would store it: the states' indices, phases or coefficients."""
        if not theta.any():
            return []
        controls = self.elements.controls(theta)
        if self.flags.states in _PER_RADIAN:
            controls = self.surface.controls(theta) * _PER_RADIAN[self.flags.states]
        return [self.measured.as_stored(each) for each in controls]

    def print_program(self, theta: Tensor) -> None:
        if designs := self.to_program(theta):
            is_index = designs[0].dtype.kind == "i"
            unit = "degrees" if self.flags.states == "degrees" else "radians"
            what = "each element's state" if is_index else f"each element's phase in {unit}"
            first = f", for the first of {len(designs)}" if len(designs) > 1 else ""
            print(f"\npattern to program ({what}{first}):")
            for row in designs[0].reshape(-1, designs[0].shape[-1]):
                print(" ", *(f"{x}" if is_index else f"{x:8.3f}" for x in row))

    def remarks(self) -> Iterator[str]:
        yield "The rates are those of the estimated channel, and the true ones may be lower."
        for doubt in self._doubts:
            yield f"{doubt[0].upper()}{doubt[1:]}."
        if self._unexplained > 0.5:
            yield (
                f"The patterns leave {min(self._unexplained, 1):.0%} of the responses' variation "
                "unexplained; check that both are in the same order, and that the link stood still."
            )
        values = len(torch.view_as_real(self.seen.patterns).flatten(0, 1).unique(dim=0))
        is_few = values <= min(_FEW_VALUES, self.seen.patterns.numel() // 4)
        if is_few and not isinstance(self.elements, DiscreteSurface):
            yield (
                f"The patterns take only {values} values, but the design takes any phase; "
                "to keep to the surface's states, give --states, --bits or --surface."
            )

    def _coefficients(self, stored: Tensor) -> Tensor:
        if (unit := self.flags.states) in _PER_RADIAN:
            if stored.is_complex() or isinstance(self.surface, DiscreteSurface):
                raise ValueError(f"--states {unit} needs real patterns, and no table of states")
            if unit == "radians" and stored.abs().max() > 2 * math.tau:
                raise ValueError(f"the patterns reach {stored.abs().max():g}; try --states degrees")
            self.reading["states"] = f"phases in {unit}"
            return self.surface.coefficients(stored / _PER_RADIAN[str(unit)])
        if stored.is_complex() or (stored.min() < 0 and (stored.abs() == 1).all()):
            self.reading["states"] = "the patterns are coefficients"
            return stored
        if not isinstance(self.elements, DiscreteSurface):
            raise ValueError(
                "say what the patterns' numbers stand for: --states 1,-1 if switches 0 and 1 give "
                "those coefficients, --bits or a table as --surface for other states, or --states "
                "radians or degrees for phases"
            )
        states = self.elements.states.tolist()
        if ((stored < 0) | (stored >= len(states)) | (stored % 1 != 0)).any():
            raise ValueError(
                f"the patterns must number the {len(states)} states from 0 to {len(states) - 1}, "
                f"but they run from {stored.min():g} to {stored.max():g}"
            )
        shown = [f"{n} is {state:.3g}" for n, state in enumerate(states[:4])]
        self.reading["states"] = ", ".join(shown + ["..."] * (len(states) > 4))
        return self.elements.coefficients(stored)

    def _estimator(self) -> Estimator:
        flags, name = self.flags, self.flags.estimator or "ls"
        if "." not in name:
            check_choice("estimator", name, ESTIMATORS)
        if (name in ESTIMATORS and name != "ls") != (flags.prior is not None):
            raise ValueError(
                "--prior and --estimator lmmse or mixture go together; --prior is a scenario or a "
                "channel file to fit on"
            )
        is_file = flags.prior is not None and holds_channels(flags.prior)
        if not is_file and (given := [key for key, value in flags.links.items() if value]):
            raise ValueError(f"with --responses, {flag(given[0])} is only for a file as --prior")
        self.reading["estimator"] = name + (f", fitted on {flags.prior}" if flags.prior else "")
        if flags.prior is None:
            return make_estimator(name) if name in ESTIMATORS else load_estimator(name)
        samples: Channels | Scenario = (
            FileSource(flags.prior, **flags.file_options).whole()
            if is_file
            else load_scenario(flags.prior)
        )
        return make_estimator(name, seed=flags.seed).fit(samples)

    def _variance(self, estimator: Estimator) -> float:
        """The noise variance: ``--variance``, or else that of a least-squares fit's residual."""
        probes, responses, found = self.seen.probes, self.seen.by_link, self.flags.variance
        if (spare := len(probes) - int(torch.linalg.matrix_rank(probes))) > 0:
            basis = torch.linalg.svd(probes, full_matrices=False).U[:, : len(probes) - spare]
            left = responses - basis @ (basis.mH @ responses)
            noise = squared_magnitude(left).mean().item() * len(probes) / spare
            if (variation := responses.var(-2).mean().item()) > 0:
                self._unexplained = noise / variation
            if found is None:
                self.reading["variance"] = f"{noise:.3g}, from what a least-squares fit leaves"
                return noise
        if found is not None:
            self.reading["variance"] = f"{found:.3g}"
        elif not isinstance(estimator, LeastSquares):
            raise ValueError("so few patterns do not show the noise in a response; give --variance")
        return found or 0.0

    def _blocks(self, size: int) -> Iterator[Channels]:
        return split_channels(self.example, size)
