"""The part of a sweep that gives its methods pilots in place of the channels."""

import hashlib
import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import torch

from irs_torch.channels.links import Channels
from irs_torch.channels.scenario import Scenario
from irs_torch.checks import check_choice, check_count, check_number
from irs_torch.experiments.levels import LEVEL_KEYS
from irs_torch.experiments.methods import REFERENCES, Method
from irs_torch.experiments.sounding import GROUP, Sounding
from irs_torch.experiments.sources import FileSource, digest_of
from irs_torch.io.checkpoints.estimators import load_estimator
from irs_torch.io.configs.values import naming
from irs_torch.io.versions import as_record
from irs_torch.numerics.units import from_db
from irs_torch.pilots.estimators import ESTIMATORS, Estimator, WithPrior, make_estimator
from irs_torch.pilots.observations import observe
from irs_torch.pilots.patterns import dft_patterns, learn_patterns, probing, random_patterns
from irs_torch.solvers.base import Solver

if TYPE_CHECKING:
    from irs_torch.experiments.sweeps.config import Sweep

PILOT_KEYS = ("pilots", "pilot_snr_db")
PILOT_OPTIONS = ("estimator", "patterns", "hedge")
_PATTERNS = ("random", "dft", "learned")


@dataclass(frozen=True)
class PilotMethod(Method):
    """A method with an ``estimator``. The options about its pilots do not reach the solver.

    Keys:
        estimator: an estimator's name, or the file of a fitted one. The method then knows only what
            the ``pilots`` show.
        patterns: ``random``, which is the default, ``dft`` or ``learned``.
        hedge: ``true`` adjusts each design to allow for the uncertainty of the estimate.
    """

    @property
    def group(self) -> int:
        """How many channels in a row share a draw of patterns, and so are not independent."""
        return GROUP if self.options.get("patterns", "random") == "random" else 1

    def build(self, **shared: Any) -> Solver:
        options = {name: x for name, x in self.options.items() if name not in PILOT_OPTIONS}
        return Method(self.method, self.label, options).build(**shared)


def with_pilots(methods: list[Method], given: Mapping[str, Any]) -> list[Method]:
    """Make each method with an estimator a `PilotMethod`, if the sweep has ``pilots``."""
    if "pilots" not in given:  # a user's own solver may then have an option called `estimator`
        if "pilot_snr_db" in given or any(
            m.is_built_in and "estimator" in m.options for m in methods
        ):
            raise ValueError("give the number of `pilots`, as the parameter or in fixed")
        return methods
    if not any("estimator" in method.options for method in methods):
        raise ValueError(
            "pilots need a method with an estimator, such as {method: unfolded, estimator: mixture}"
        )
    for method in methods:
        if "estimator" not in method.options and method.options.keys() & PILOT_OPTIONS:
            raise ValueError(f"{method.label} knows the channels unless it has an `estimator`")
    return [PilotMethod(**vars(m)) if "estimator" in m.options else m for m in methods]


class PilotPlan:
    """One method's pilots at one value. Building it checks them, and learns nothing yet.

    Each antenna of each user sends one pilot for each pattern, at the ratio ``pilot_snr_db``. Their
    sequences are orthogonal, so the noise in a response falls with their number.
    """

    def __init__(self, sweep: "Sweep", method: Method, value: float) -> None:
        self.sweep, self.point = sweep, sweep.point(value, method)
        given, options = sweep.fixed | {sweep.parameter: value}, method.options
        if sweep.measure != "se" or self.point.error:
            raise ValueError("pilots need `measure: se`, and neither delta nor nmse_db")
        self.example = sweep.source(self.point).example.select(slice(1))
        senders = self.example.receive_antennas * self.example.inner_sizes.get("U", 1)
        self.count, spare = divmod(check_count("pilots", given["pilots"]), senders)
        if spare:
            raise ValueError(
                f"pilots must be a multiple of {senders}, one for each receive antenna of each "
                f"user in each pattern; got {given['pilots']}"
            )
        snr_db = given.get("pilot_snr_db", self.point.conditions.levels.snr_db)
        self.variance = 1 / senders / from_db(check_number("pilot_snr_db", snr_db), "pilot_snr_db")
        self.bits = options.get("bits", self.point.bits)
        self.surface = probing(self.point.surface, self.bits)
        self.name, self.patterns = options["estimator"], options.get("patterns", "random")
        check_choice("patterns", self.patterns, _PATTERNS)
        if not isinstance(self.name, str) or not Path(self.name).suffix:
            check_choice("estimator", self.name, ESTIMATORS)
        self.hedges = options.get("hedge", False)
        if not isinstance(self.hedges, bool):
            raise ValueError(f"hedge must be true or false, got {self.hedges!r:.40}")
        if self.hedges and method.method in REFERENCES:
            raise ValueError(f"hedge would optimise {method.method}, which is only a reference")
        is_fitted_here = self.name in ESTIMATORS and issubclass(ESTIMATORS[self.name], WithPrior)
        self.learns = is_fitted_here or self.patterns == "learned"
        if self.learns:
            self._unseen()
        if not is_fitted_here:  # refuses too few patterns, and a prior for another link
            trial = random_patterns(self.count, self.example.elements)
            estimator, cost = self._estimator(), f"{senders} for each pattern"
            with naming(f"with {given['pilots']} pilots, {cost}" if senders > 1 else None):
                estimator(observe(self.example, trial, self.variance, seed=0))

    def sounding(self) -> Sounding:
        patterns: Any = partial(
            random_patterns, self.count, self.example.elements, surface=self.surface
        )
        if self.patterns == "dft":
            patterns = dft_patterns(self.count, self.example.elements, surface=self.surface)
        elif self.patterns == "learned":
            setting = self.count, self.variance, self.bits, id(self.point.surface)
            patterns = self.sweep.once(f"patterns {self._fit_key()} {setting}", self._learned)
        return Sounding(self._estimator(), patterns, self.variance, self.hedges, self.bits)

    def digest(self) -> str:
        """A hash of what the sweep's record leaves out: a saved prior, or the channels to fit."""
        parts = []
        if self.name not in ESTIMATORS:
            parts.append(hashlib.sha256(Path(self.name).expanduser().read_bytes()).hexdigest())
        if self.learns and isinstance(unseen := self._unseen(), Channels):
            parts.append(self.sweep.once("digest of the rest", partial(digest_of, unseen)))
        return " ".join(parts)

    def _estimator(self) -> Estimator:
        def fitted() -> Estimator:
            estimator = make_estimator(self.name)
            if not isinstance(estimator, WithPrior):
                return estimator
            return make_estimator(self.name, seed=self.sweep.seed).fit(self._unseen())

        if self.name in ESTIMATORS:
            return self.sweep.once(f"estimator {self._fit_key()}", fitted)
        return self.sweep.once(f"estimator {self.name}", partial(load_estimator, self.name))

    def _learned(self) -> torch.Tensor:
        return learn_patterns(
            self._estimator(), self._unseen(), self.count, self.variance,
            surface=self.surface, seed=self.sweep.seed,
        )  # fmt: skip

    def _fit_key(self) -> str:
        """The levels do not change the channels, so one prior serves all of them."""
        keys = as_record(self.point.scenario) if self.point.scenario else {}
        return f"{self.name} {[x for name, x in keys.items() if name not in LEVEL_KEYS]}"

    def _unseen(self) -> Channels | Scenario:
        """What to learn from: the scenario's own stream, or the file after the tested channels."""
        if self.point.scenario is not None:
            return self.point.scenario
        source = self.sweep.channel_file
        assert isinstance(source, FileSource)
        if (held := math.prod(source.opened.channels.batch_shape)) == source.samples:
            raise ValueError(
                f"it must learn on channels that are not tested; set `samples` under {held}, and "
                "the rest of the file will serve"
            )
        return source.opened.channels.select(slice(source.samples, None))


def pilot_plan(sweep: "Sweep", method: Method, value: float) -> PilotPlan | None:
    """None for a method that knows the channels."""
    if not isinstance(method, PilotMethod):
        return None
    key = f"pilots {method.method} {method.options} {value}"
    return sweep.once(key, partial(PilotPlan, sweep, method, value))
