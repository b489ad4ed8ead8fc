"""The part of a sweep that gives its methods pilots in place of the channels."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from irs_torch.experiments.methods import Method
from irs_torch.experiments.sounding import GROUP
from irs_torch.solvers.base import Solver

PILOT_KEYS = ("pilots", "pilot_snr_db", "meter_noise_db")
PILOT_OPTIONS = ("estimator", "patterns", "hedge")


@dataclass(frozen=True)
class PilotMethod(Method):
    """A method with an ``estimator``. The options about its pilots do not reach the solver.

    Only an ``estimator`` makes a method know no more than what the ``pilots`` show.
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
        if given.keys() & PILOT_KEYS or any(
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
