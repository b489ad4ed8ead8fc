"""The pilots that a setting's methods get in place of the channels."""

import hashlib
from functools import partial
from pathlib import Path
from typing import Any

import torch

from irs_torch.channels.links import Channels
from irs_torch.checks import check_choice, check_count, check_number
from irs_torch.experiments.levels import LEVEL_KEYS
from irs_torch.experiments.methods import REFERENCES, Method
from irs_torch.experiments.options import PilotOptions
from irs_torch.experiments.setting import Once, Setting, each_time
from irs_torch.experiments.sounding import Sounding
from irs_torch.experiments.sources import digest_of
from irs_torch.io.checkpoints.estimators import load_estimator
from irs_torch.io.configs.values import naming
from irs_torch.io.versions import as_record
from irs_torch.numerics.units import from_db
from irs_torch.pilots.estimators import ESTIMATORS, Estimator, WithPrior, make_estimator
from irs_torch.pilots.observations import observe
from irs_torch.pilots.patterns import dft_patterns, learn_patterns, probing, random_patterns

_PATTERNS = ("random", "dft", "learned")
_NOISIEST_METER = 30


class Pilots:
    """The pilots of some methods in one setting. Building it checks them, and learns nothing yet.

    Each antenna of each user sends one pilot for each pattern, at the ratio ``pilot_snr_db``. Their
    sequences are orthogonal, so the noise in a response falls with their number.

    Args:
        bits: those of the surface that the methods design for.
        once: lets several settings share a fitted prior or learned patterns.
    """

    def __init__(
        self, setting: Setting, asked: PilotOptions, bits: int | None, once: Once = each_time
    ) -> None:
        self.setting, self.bits, self._once = setting, bits, once
        self.example, self.seed = setting.source.example.select(slice(1)), setting.options.seed
        senders = self.example.receive_antennas * self.example.user_count
        self.count, spare = divmod(check_count("pilots", asked.pilots), senders)
        if spare:
            raise ValueError(
                f"pilots must be a multiple of {senders}, one for each receive antenna of each "
                f"user in each pattern; got {asked.pilots}"
            )
        snr_db = setting.levels.snr_db if asked.pilot_snr_db is None else asked.pilot_snr_db
        self.variance = 1 / senders / from_db(check_number("pilot_snr_db", snr_db), "pilot_snr_db")
        self.surface = probing(setting.surface, bits)
        self.name, self.patterns, self.hedges = asked.estimator, asked.patterns, asked.hedge
        check_choice("patterns", self.patterns, _PATTERNS)
        if not isinstance(self.name, str) or not Path(self.name).suffix:
            check_choice("estimator", self.name, ESTIMATORS)
        if not isinstance(self.hedges, bool):
            raise ValueError(f"hedge must be true or false, got {self.hedges!r:.40}")
        if self.hedges and setting.objective is not None:
            raise ValueError(
                "hedge adjusts a design for the expected sum rate, which is not the objective "
                f"{setting.objective.name}; leave one of them out"
            )
        if self.hedges and setting.limits is not None:
            raise ValueError("hedge finds a new precoder that ignores the limits; leave one out")
        self.takes_powers = self.name in ESTIMATORS and ESTIMATORS[self.name].takes_powers
        self.meter_noise_db = check_number("meter_noise_db", asked.meter_noise_db or 0.0)
        if not 0 <= self.meter_noise_db <= _NOISIEST_METER:
            raise ValueError(
                f"meter_noise_db must be from 0 to {_NOISIEST_METER}, got {self.meter_noise_db:g}"
            )
        if self.takes_powers and (self.hedges or self.patterns != "random"):
            raise ValueError(f"{self.name} takes only random patterns, and no hedge")
        is_fitted_here = self.name in ESTIMATORS and issubclass(ESTIMATORS[self.name], WithPrior)
        self.learns = is_fitted_here or self.patterns == "learned"
        if self.learns:
            setting.source.unseen()
        if not is_fitted_here:  # refuses too few patterns, and a prior for another link
            trial = random_patterns(
                self.count,
                self.example.elements,
                surface=self.surface if self.takes_powers else None,
            )
            estimator, cost = self._estimator(), f"{senders} for each pattern"
            with naming(f"with {asked.pilots} pilots, {cost}" if senders > 1 else None):
                seen = observe(self.example, trial, self.variance, seed=0)
                estimator(seen.powers(seed=0) if self.takes_powers else seen)

    def check_method(self, method: Method) -> None:
        if self.hedges and method.method in REFERENCES:
            raise ValueError(f"hedge would optimise {method.method}, which is only a reference")

    def sounding(self) -> Sounding:
        estimator, sizes = self._estimator(), (self.count, self.example.elements)
        patterns: Any = partial(random_patterns, *sizes, surface=self.surface)
        if self.patterns == "dft":
            patterns = dft_patterns(*sizes, surface=self.surface)
        elif self.patterns == "learned":
            asked = self.count, self.variance, self.bits, id(self.setting.surface)
            learn = partial(self._learned, estimator)
            patterns = self._once(f"patterns {self._fit_key()} {asked}", learn)
        return Sounding(
            estimator, patterns, self.variance, self.hedges, self.bits, self.meter_noise_db
        )

    def digest(self) -> str:
        """A hash of what a sweep's record leaves out: a saved prior, or the channels to fit."""
        parts = []
        if self.name not in ESTIMATORS:
            parts.append(hashlib.sha256(Path(self.name).expanduser().read_bytes()).hexdigest())
        if self.learns and isinstance(unseen := self.setting.source.unseen(), Channels):
            parts.append(self._once("digest of the rest", partial(digest_of, unseen)))
        return " ".join(parts)

    def _estimator(self) -> Estimator:
        def fitted() -> Estimator:
            estimator = make_estimator(self.name)
            if not isinstance(estimator, WithPrior):
                return estimator
            return make_estimator(self.name, seed=self.seed).fit(self.setting.source.unseen())

        if self.name in ESTIMATORS:
            return self._once(f"estimator {self._fit_key()}", fitted)
        return self._once(f"estimator {self.name}", partial(load_estimator, self.name))

    def _learned(self, estimator: Estimator) -> torch.Tensor:
        return learn_patterns(
            estimator, self.setting.source.unseen(), self.count, self.variance,
            surface=self.surface, seed=self.seed,
        )  # fmt: skip

    def _fit_key(self) -> str:
        """The levels do not change the channels, so one prior serves all of them."""
        keys = as_record(self.setting.scenario) if self.setting.scenario else {}
        return f"{self.name} {[x for name, x in keys.items() if name not in LEVEL_KEYS]}"
