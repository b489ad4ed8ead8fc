"""A solver from what a user types: a name, a checkpoint, a run or ``module:Class``."""

import inspect
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from torch import Tensor

from irs_torch.checks import call_with_options, check_choice, check_count
from irs_torch.experiments.plugins import Plugin, find_class
from irs_torch.experiments.tuning import TUNED, TunedADMMAPG
from irs_torch.io.checkpoints.files import load_pretrained
from irs_torch.io.checkpoints.names import resolve, trained_names
from irs_torch.io.checkpoints.plugins import CLASS_SPEC
from irs_torch.io.configs.values import unquoted
from irs_torch.numerics.randomness import seeded
from irs_torch.problems import Problem
from irs_torch.registry import (
    FOR_OTHER_KINDS,
    ON_REQUEST,
    SHARED_OPTIONS,
    SOLVERS,
    VARIANTS,
    make_solver,
    shared_options,
)
from irs_torch.solvers.base import Solver
from irs_torch.solvers.few_bit import with_bits
from irs_torch.solvers.plan import plan
from irs_torch.solvers.solution import Solution
from irs_torch.surfaces.base import Surface
from irs_torch.words import counted

REFERENCES = ("random", "no-irs")
OWN_SURFACE = "on_surface"
"""The key that gives a sweep's method a surface of its own. The solver is built without it."""
FROM_DRAWS, SWEPT = "from_draws", "swept"
"""The key that has a method design from statistics, and its value if a sweep varies the draws."""
_SET_IT = (
    "give it a default in the class, or set it in a sweep's entry for the method; "
    "--iterations and --seed set those two"
)


@dataclass(frozen=True)
class Method:
    """One row or curve: a solver's name, checkpoint or ``module:Class``, and its options.

    Keys:
        method: a solver's name, a checkpoint, a run's folder, or ``module:Class`` from a plugin.
        label: the name of its curve; by default that of the method.
        on_surface: a surface for this method alone, in place of the sweep's.
        from_draws: design from statistics: set θ from this many other draws of each channel's
            fading. Write ``swept`` if the sweep's parameter is ``draws``.
    """

    method: str
    label: str
    options: dict[str, Any]

    @classmethod
    def parse(cls, entry: Any) -> "Method":
        options = dict(entry) if isinstance(entry, dict) else {"method": entry}
        method = options.pop("method", None)
        label = options.pop("label", method)
        label = str(label) if type(label) in (int, float) else label
        if not all(isinstance(text, str) and text for text in (method, label, *options)):
            raise ValueError(
                f"a method is a name or {{method: name, label: text, option: value}}, "
                f"got {entry!r:.60}"
            )
        options = options if CLASS_SPEC.fullmatch(method) else unquoted(options)
        if (draws := options.get(FROM_DRAWS)) not in (None, SWEPT):
            check_count(FROM_DRAWS, draws)
        if draws and "label" not in entry:
            label += f", {'n draws' if draws == SWEPT else counted(draws, 'draw')}"
        return cls.named(method, label, options)

    @classmethod
    def named(cls, spec: str, label: str, options: dict[str, Any]) -> "Method":
        """The method that ``spec`` means: a name in any case, a variant or a run's folder."""
        spec = resolve(spec, method_names())
        spec, preset = VARIANTS.get(spec, (spec, {}))
        return cls(spec, label, preset | options)

    @property
    def is_built_in(self) -> bool:
        return self.method in method_names()

    @property
    def draws(self) -> Any:
        """A count or `SWEPT` if it designs from statistics, and otherwise None."""
        return self.options.get(FROM_DRAWS)

    def knowledge(self, rivals: Iterable["Method"]) -> str:
        """What its θ is made from, where any of its rivals designs from statistics."""
        if self.method in REFERENCES or not any(each.draws for each in rivals):
            return ""
        return "statistics only" if self.draws else "knows each draw"

    def build(
        self,
        *,
        iterations: int | None = None,
        seed: int | None = None,
        bits: int | None = None,
        plugins: Mapping[str, Plugin] | None = None,
    ) -> Solver:
        """Build the solver. It gets ``iterations`` and ``seed`` only if it takes them.

        The method's own options win over these arguments.

        Args:
            plugins: the modules in which to find a user's class; None where there can be none.
        """
        spec, shared = self.method, {"iterations": iterations, "seed": seed}
        options = {"bits": bits, **self.options}
        options = {name: x for name, x in options.items() if name not in (OWN_SURFACE, FROM_DRAWS)}
        found = None if plugins is None else find_class(spec, plugins)
        if spec == TUNED:
            found = TunedADMMAPG, ""
        if found is None:
            shared |= {name: options.pop(name) for name in shared if name in options}
            build = make_solver if spec in SOLVERS else load_pretrained
            return build(spec, **_taken(shared, _shared_options(spec, plugins or {})), **options)
        own, accepted = found[0], set(inspect.signature(found[0]).parameters)
        if spec != TUNED and not CLASS_SPEC.fullmatch(spec):  # an export's seed is part of it
            options = _taken(shared, accepted - {"seed"}) | options
            return load_pretrained(spec, solver=own, **options)
        options = _taken(shared, accepted) | options
        bits = options.pop("bits")
        with seeded(seed or 0, "initial weights"):
            return with_bits(call_with_options(spec, own, options, _SET_IT).eval(), bits)


def parse_methods(
    entries: Sequence[Any], has_pilots: bool = False, in_full: bool = False
) -> list[Method]:
    """The methods of a config. One with no label is labelled with its name.

    Its options are added if another method has the same name, if it has an estimator, or if
    ``in_full`` asks for them.
    """
    methods = list(map(Method.parse, entries))
    labels = [method.label for method in methods]
    for place, entry in enumerate(entries):
        if not isinstance(entry, dict) or "label" in entry:
            continue
        if in_full or labels.count(labels[place]) > 1 or (has_pilots and "estimator" in entry):
            options = [f"{k}={x}" for k, x in entry.items() if k not in ("method", FROM_DRAWS)]
            methods[place] = replace(methods[place], label=", ".join([labels[place], *options]))
    return methods


def with_knowledge(label: str, knowledge: str) -> str:
    """A method's name in a legend or a printed table."""
    return f"{label} ({knowledge})" if knowledge else label


def method_names() -> list[str]:
    """The names of the built-in methods, which every command knows."""
    return list(dict.fromkeys([*SOLVERS, *VARIANTS, TUNED, *trained_names()]))


def fitting_methods(usual: Iterable[Method], *problems: Problem) -> list[Method]:
    """The usual methods and special baselines that suit the problems, with the references last."""
    names = [name for name in FOR_OTHER_KINDS if name not in ON_REQUEST]
    special = map(Method.parse, names) if problems[0].channels.inner_axes else ()
    methods = sorted([*usual, *special], key=lambda method: method.method in REFERENCES)
    built = ((method, method.build()) for method in methods)
    return [m for m, solver in built if not any(plan(solver, each).refusal for each in problems)]


def check_fit(solvers: Mapping[str, Solver], problem: Problem) -> None:
    """Refuse the first solver that was not made for this kind of channels or of surface."""
    for label, solver in solvers.items():
        if objection := plan(solver, problem).refusal:
            raise ValueError(f"{label}: {objection}")


def rates_by_iteration(solver: Solver, solution: Solution, surface: Surface) -> Tensor:
    """The history as it is drawn, which ends at the rate returned."""
    work = plan(solver, surface=surface)
    if work.keeps_best and not work.is_rounded:  # The best so far would hide what rounding loses.
        return solution.history.cummax(-1).values
    return solution.history


def _shared_options(spec: str, plugins: Mapping[str, Plugin]) -> Collection[str]:
    if spec in SHARED_OPTIONS:
        return SHARED_OPTIONS[spec]
    if spec in SOLVERS:  # a program has added it
        return shared_options(SOLVERS[spec])
    if not _names_a_file(spec):
        own = [f"{stem}:{name}" for stem, plugin in plugins.items() for name in plugin.solvers()]
        check_choice("method", spec, [*method_names(), *own])
    return ("iterations",)


def _taken(shared: dict[str, Any], accepted: Collection[str]) -> dict[str, Any]:
    return {name: value for name, value in shared.items() if name in accepted and value is not None}


def _names_a_file(spec: str) -> bool:
    path = Path(spec)
    return bool(path.suffix) or len(path.parts) > 1 or path.is_file()
