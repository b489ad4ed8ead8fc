"""``irs-torch solve`` on a file of measured patterns and responses."""

import math
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, fields
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from irs_torch.channels.links import PLAIN_KIND, Channels
from irs_torch.channels.rician import RicianScenario
from irs_torch.channels.scenario import Scenario
from irs_torch.checks import check_choice, check_count
from irs_torch.cli.inputs import SharedFlags
from irs_torch.experiments.chunks import split_channels
from irs_torch.experiments.sources import FileSource, Source, holds_channels
from irs_torch.io.account import give_account
from irs_torch.io.channels.files import read_files
from irs_torch.io.channels.matching.names import flag
from irs_torch.io.checkpoints.estimators import load_estimator
from irs_torch.io.configs.active_levels import LinkLevels
from irs_torch.io.configs.scenarios import load_scenario
from irs_torch.io.configs.surfaces import SurfaceKeys
from irs_torch.io.measurements import Measurements, read_measurements
from irs_torch.io.measurements.groups import Groups
from irs_torch.io.measurements.hexadecimal import HexOrder
from irs_torch.io.measurements.record import Meaning
from irs_torch.io.measurements.table import is_table, read_table
from irs_torch.io.measurements.units import POWER_UNITS, form_of, in_unit
from irs_torch.io.solution_files import POWERS_KEY
from irs_torch.numerics.linalg import squared_magnitude
from irs_torch.pilots.estimators import (
    ESTIMATORS,
    Estimator,
    LeastSquares,
    WithPrior,
    make_estimator,
)
from irs_torch.pilots.misfit import MisfitWarning
from irs_torch.pilots.observations import Observations
from irs_torch.pilots.patterns import probing
from irs_torch.pilots.trust import assess
from irs_torch.surfaces.base import DiscreteSurface, Surface
from irs_torch.surfaces.tabulated import TabulatedSurface

_PER_RADIAN = {"radians": 1.0, "degrees": 180 / math.pi}
_FEW_VALUES = 16
_BY_CHANCE = 0.05


@dataclass(frozen=True, kw_only=True)
class SolveFlags(SharedFlags):
    """The flags of ``solve``, which adds those for measurements to the shared ones.

    Args:
        responses: in place of channels, the file's variable with the response measured for each
            pattern, and its axes, as in S21:pattern,subcarrier. They may be pattern, subcarrier,
            rx, tx, user and batch. In CSV it is a column. Two parts are written as re,im.
        responses_as: what real responses are. Powers are dbm, db or linear. Two parts are
            real,imag, or else db or magnitude and then degrees or radians, as in db,degrees.
        patterns: the variable with the patterns that gave them. In CSV, its columns, as a range
            such as e1..e64, a wildcard such as 'e*' or a list.
        hex: the patterns are one column of hexadecimal strings, whose first element is at the
            left end (msb-first) or the right end (lsb-first).
        where: use only the measurements with these values, as in position=3,ghz=5.8.
        states: what the patterns' numbers 0, 1, ... stand for, such as 1,-1; the design keeps to
            these coefficients. Or radians or degrees, for patterns of phases.
        estimator: ls, lmmse, mixture or a saved estimator's file; by default ls. For powers it
            is power, or the baseline sample-mean.
        prior: for lmmse and mixture, a scenario or a channel file to fit on.
        variance: the noise variance of a response; by default it is found by a least-squares fit.
    """

    responses: str | None = None
    responses_as: str | None = None
    patterns: str | None = None
    hex: HexOrder | None = None
    where: str | None = None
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
            if tables := [name for name in files if name.lower().endswith((".csv", ".tsv"))]:
                raise ValueError(
                    f"if {tables[0]} holds measurements, name its columns with --patterns and "
                    "--responses; a table of an element's states goes in --surface"
                )
            return super().source(files, scenario, samples)
        if scenario is not None:
            raise ValueError("measurements come from a file; a scenario to fit on goes in --prior")
        if error := self.error:
            raise ValueError(
                f"measurements give an estimate already, so {flag(*error)} has no true channels "
                "to score on; leave it out"
            )
        if self.power_unit:
            for name in ("power_dbm", "noise_dbm", "variance", "prior", "objective"):
                if getattr(self, name) is not None:
                    raise ValueError(
                        f"{flag(name)} does not go with measured powers, whose design is for the "
                        "most power; for its rate, give their mean SNR as --snr-db"
                    )
        return MeasuredSource(files, self, samples)

    @property
    def power_unit(self) -> str | None:
        """None unless the responses are powers."""
        return form if (form := form_of(self.responses_as)) in POWER_UNITS else None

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
    """The channels as they are estimated from a file's measurements.

    Their elements are the `Groups` that the patterns show. Powers are scaled to a mean of 1.
    """

    def __init__(self, files: list[str], flags: SolveFlags, samples: int | None) -> None:
        self.name, self.snr_db, self.flags = " + ".join(files), RicianScenario.snr_db, flags
        self.surface = flags.plain_surface()
        self.elements = probing(self.surface, flags.bits)
        self.measured = measured = self._read(files)
        if samples is not None and check_count("--samples", samples) > len(measured.responses):
            raise ValueError(f"--samples must be at most {len(measured.responses)}")
        self.reading, responses = dict(measured.reading), measured.responses[:samples]
        give_account(self.name, [*self.reading.values()], measured.left_out, is_described=True)
        patterns = self._coefficients(measured.settings)
        seen = Observations(responses, patterns, 0, measured.kind).checked()
        self._kept, self._values = seen.patterns[0].clone(), _few_values(seen.patterns)
        if flags.power_unit:
            self._check_powers(responses)
            seen = seen._replace(responses=seen.responses / responses.mean())
        estimator = self._estimator()
        # A prior is over all the elements, so there they are joined after the estimate.
        has_prior = isinstance(estimator, WithPrior)
        self.groups = groups = self._groups(has_prior)
        if not has_prior:
            seen = seen._replace(patterns=seen.patterns[:, groups.first])
        self.seen = seen
        if not estimator.takes_powers:
            self.seen = seen._replace(variance=self._variance(estimator))
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", MisfitWarning)
            estimate = estimator(self.seen)
        self.example = groups.joined(estimate, self._kept) if has_prior else estimate
        self._doubts = [str(each.message) for each in caught]
        self.trust, self.samples = assess(estimator, self.seen), len(responses)

    @property
    def record(self) -> dict[str, Any]:
        unit = self.flags.power_unit
        return {"file": self.name, **self.reading, **({POWERS_KEY: unit} if unit else {})}

    def describe(self) -> list[str]:
        return [f"{name}: {text}" for name, text in self.reading.items()]

    def whole_design(self, theta: Tensor) -> Tensor:
        """From a coefficient for each group to one for each of the file's elements."""
        return self.groups.spread(theta, self._kept * theta.any())

    def to_program(self, theta: Tensor) -> list[Any]:
        """Each design as the file would store it: the states' indices, phases or coefficients."""
        if not theta.any():
            return []
        stored, whole = self.measured.settings[0], self.whole_design(theta)
        if self.flags.states in _PER_RADIAN:
            phases = self.surface.controls(theta) * _PER_RADIAN[self.flags.states]
            controls = self.groups.spread(phases, stored)
        elif self._are_signs(whole):
            controls = whole.real.round().long()
        else:
            controls = self.elements.controls(whole)
        return [self.measured.as_stored(each) for each in controls]

    def program_text(self, theta: Tensor) -> str:
        """A line for each design: its hexadecimal string, its row of CSV, or its nested list."""
        if (separator := self.measured.separator) is None:
            return "\n".join(str(each.tolist()) for each in self.to_program(theta))
        rows = (each.ravel().tolist() for each in self.to_program(theta))
        return "\n".join(
            separator.join(f"{x:.6g}" if isinstance(x, float) else str(x) for x in row)
            for row in rows
        )

    def print_program(self, theta: Tensor) -> None:
        if not (designs := self.to_program(theta)):
            return
        is_phase = designs[0].dtype.kind == "f"
        unit = "degrees" if self.flags.states == "degrees" else "radians"
        what = f"each element's phase in {unit}" if is_phase else "each element's state"
        what = f"hexadecimal, {self.flags.hex}" if self.flags.hex else what
        first = f", for the first of {len(designs)}" if len(designs) > 1 else ""
        print(f"\npattern to program ({what}{first}):")
        if self.measured.separator:
            print(" ", self.program_text(theta))
            return
        for row in designs[0].reshape(-1, designs[0].shape[-1]):
            print(" ", *(f"{x:8.3f}" if is_phase else f"{x}" for x in row))

    def received(self, theta: Tensor) -> dict[str, list[float]]:
        """For each design, its predicted power and those measured, in the file's unit."""
        powers = self.measured.responses[: self.samples].flatten(1)
        field = self.example.effective(theta.cpu()).flatten()
        found = {
            "predicted": squared_magnitude(field) * powers.mean(),
            "best_measured": powers.amax(1),
            "mean_measured": powers.mean(1),
        }
        unit = str(self.flags.power_unit)
        return {key: in_unit(each.numpy(force=True), unit).tolist() for key, each in found.items()}

    def remarks(self) -> Iterator[str]:
        yield (
            "The power is a prediction, so measure that pattern to confirm it."
            if self.flags.power_unit
            else "The rates are those of the estimated channel, and the true ones may be lower."
        )
        yield self.trust.summary
        yield from self.trust.doubts
        for doubt in self._doubts:
            yield f"{doubt[0].upper()}{doubt[1:]}."
        is_few = 0 < len(self._values) <= self.measured.settings.numel() // 4
        if is_few and not isinstance(self.elements, DiscreteSurface):
            yield (
                f"The patterns take only {len(self._values)} values, but the design takes any "
                "phase; to keep to the surface's states, give --states, --bits or --surface."
            )
        if self.flags.power_unit and (hidden := self._hidden()):
            yield (
                f"The patterns never try {hidden:,} of the {self.example.elements:,} ways in which "
                "the elements can differ, so the design partly guesses; measure random patterns."
            )

    def _hidden(self) -> int:
        probes = self.seen.probes
        rank = torch.linalg.matrix_rank(probes.mH @ probes, rtol=1e-10, hermitian=True)
        return probes.shape[1] - int(rank)

    def _read(self, files: list[str]) -> Measurements:
        flags, bits = self.flags, 1
        if flags.hex:
            if not isinstance(self.elements, DiscreteSurface):
                raise ValueError("--hex needs the states, as --states 1,-1, --bits or --surface")
            bits = max(1, (len(self.elements.states) - 1).bit_length())
        meaning = Meaning(flags.responses_as, flags.where, flags.hex, bits, flags.max_gib)
        names = str(flags.responses), str(flags.patterns)
        if any(is_table(Path(name).expanduser()) for name in files):
            if len(files) > 1:
                raise ValueError("measurements in CSV must all be in one file")
            return read_table(Path(files[0]).expanduser(), *names, meaning)
        if flags.hex:
            raise ValueError("--hex is for a column of a CSV file")
        return read_measurements(read_files(files, flags.max_gib), *names, meaning)

    def _groups(self, has_prior: bool) -> Groups:
        count, elements = self.measured.settings.shape
        # A prior makes do with so few patterns that elements may agree in all of them by chance.
        chance = elements**2 * (len(self._values) or _FEW_VALUES) ** -float(count)
        if has_prior and chance > _BY_CHANCE:
            return Groups.apart(elements)
        groups = Groups.found_in(self.measured.settings)
        if not len(groups.first):
            raise ValueError(f"every pattern in {self.name} is the same, so they show nothing")
        if text := groups.describe():
            self.reading["elements"] = text
        return groups

    def _check_powers(self, powers: Tensor) -> None:
        if powers.shape[2:].numel() > 1 or self.measured.kind != PLAIN_KIND:
            raise ValueError("powers are for one link, so their axes may be only pattern and batch")
        if (powers == powers[:, :1]).flatten(1).all(1).any():
            raise ValueError(f"the power in {self.name} is the same for every pattern")
        # States on one line give the same powers for a link and for its mirror image.
        states = np.array([1, 1j, -1])
        if isinstance(self.elements, DiscreteSurface):
            states = self.elements.states.numpy()
        if _on_a_line(self._values) and not _on_a_line(np.append(self._values, states)):
            raise ValueError(
                f"powers measured with only {len(self._values)} states cannot tell what other "
                "states would give; design for those alone, as with --states 1,-1 or --bits 1"
            )

    def _are_signs(self, design: Tensor) -> bool:
        """Whether the file's patterns are ±1, and the design is too."""
        stored = self.measured.settings
        is_real = not stored.is_complex() and bool(stored.min() < 0)
        return is_real and bool(((design * design - 1).abs() < 1e-5).all())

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
        flags = self.flags
        name = flags.estimator or ("power" if flags.power_unit else "ls")
        if "." not in name:
            check_choice("estimator", name, ESTIMATORS)
        kind = ESTIMATORS.get(name)
        if bool(kind and kind.takes_powers) != bool(flags.power_unit):
            raise ValueError(
                f"{name} needs the responses' phases too; for powers, use power or sample-mean"
                if flags.power_unit
                else f"{name} is for powers, but these responses have phases; use ls"
            )
        if bool(kind and issubclass(kind, WithPrior)) != (flags.prior is not None):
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
        if found is None:
            basis, sizes, _ = torch.linalg.svd(probes, full_matrices=False)
            basis = basis[:, sizes > 1e-6 * sizes[0]]
            if spare := len(probes) - basis.shape[1]:
                left = responses - basis @ (basis.mH @ responses)
                noise = squared_magnitude(left).mean().item() * len(probes) / spare
                self.reading["variance"] = f"{noise:.3g}, from what a least-squares fit leaves"
                return noise
        if found is not None:
            self.reading["variance"] = f"{found:.3g}"
        elif not isinstance(estimator, LeastSquares):
            raise ValueError("so few patterns do not show the noise in a response; give --variance")
        return found or 0.0

    def _blocks(self, size: int) -> Iterator[Channels]:
        return split_channels(self.example, size)


def _few_values(patterns: Tensor) -> np.ndarray:
    """The distinct coefficients, or none if they are many."""
    rest = patterns.numpy().ravel()
    found: list[complex] = []
    while rest.size:
        if len(found) == _FEW_VALUES:
            return np.array([])
        found.append(rest[0])
        rest = rest[abs(rest - rest[0]) > 1e-6]
    return np.array(found)


def _on_a_line(values: np.ndarray) -> bool:
    if len(values) < 2:
        return False
    offsets = values - values[0]
    return bool(abs((offsets * offsets[abs(offsets).argmax()].conj()).imag).max() < 1e-3)
