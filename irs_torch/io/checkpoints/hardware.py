"""The surface, the bits and the objective that a stored solver was trained for."""

import sys
import warnings
from collections.abc import Collection, Sequence
from types import FrameType
from typing import Any, NamedTuple

import torch

from irs_torch.io.configs.objectives import describe_objective
from irs_torch.io.configs.surfaces import SurfaceKeys, load_surface, summarise_surface
from irs_torch.io.versions import INTRODUCED_IN, newer_contents
from irs_torch.problems.objectives import Objective, SumRate
from irs_torch.solvers.base import Solver
from irs_torch.surfaces.base import Surface

_BUILT, _OBJECTIVES, _CONTENTS = "built_surface", "built_objectives", "newer_contents"


def with_surface(training: dict[str, Any], surface: Surface | None) -> dict[str, Any]:
    """The record with the surface's own keys, since a file that it names may move or change."""
    if (surface := load_surface(surface)).is_ideal:
        return training
    training = with_contents(training, newer_contents(surface=surface))
    return training | {_BUILT: summarise_surface(surface)}


def with_contents(training: dict[str, Any], contents: Collection[str]) -> dict[str, Any]:
    """The record with entries of ``INTRODUCED_IN``, which then set its file's version."""
    return training | {_CONTENTS: sorted({*_listed(training), *contents})} if contents else training


def contents_of(training: dict[str, Any]) -> list[str]:
    return _listed(training) + ["objective"] * (_OBJECTIVES in training)


def _listed(training: dict[str, Any]) -> list[str]:
    listed = training.get(_CONTENTS)
    return [name for name in INTRODUCED_IN if isinstance(listed, list) and name in listed]


def with_objectives(
    training: dict[str, Any], objectives: Sequence[Objective | None]
) -> dict[str, Any]:
    """The record with the objectives as a call sees them, whatever a config called them."""
    if all(objective is None for objective in objectives):
        return training
    return training | {_OBJECTIVES: [describe_objective(each) for each in objectives]}


class Reminders(NamedTuple):
    """What a loaded solver says if it is called with no surface, and the objectives it expects."""

    surface: str | None
    objectives: frozenset[str]


class Hardware(NamedTuple):
    """What a training record says of the surface. ``save_pretrained`` takes any record.

    Attributes:
        built: the keys of the surface, which exports up to release 0.4.0 lack.
        named: the ``surface`` of the training config.
        objectives: their names; empty for the sum rate.
    """

    built: dict[str, Any] | None
    named: str | dict[str, Any] | None
    bits: int | None
    objectives: frozenset[str] = frozenset()

    @classmethod
    def of(cls, training: dict[str, Any]) -> "Hardware":
        built, named, bits = map(training.get, (_BUILT, "surface", "bits"))
        is_named = isinstance(named, str | dict) and named not in ("ideal", {"model": "ideal"})
        aims = listed if isinstance(listed := training.get(_OBJECTIVES), list) else []
        return cls(
            built if isinstance(built, dict) else None,
            named if is_named else None,
            bits if type(bits) is int else None,
            frozenset(_short_name(aim) for aim in aims if isinstance(aim, dict)),
        )

    def surface(self) -> Surface:
        """No file is read, because a name in a record may mean another file here and now."""
        if self.built and not self.built.keys() & {"sha256", "class"}:
            in_full = SurfaceKeys.read(self.built)
            if in_full.is_plain:
                return in_full.build()
        if isinstance(self.named, dict) and not SurfaceKeys.read(self.named).files:
            return load_surface(self.named)
        if self.named == "lossy" or not (self.named or self.built):
            return load_surface(self.named)
        remedy = f"call load_surface({self.named!r})" if self.named else "build it as you did then"
        raise ValueError(f"it does not hold all of {self._words()}; {remedy}")

    def warning(self, bits: int | None) -> Reminders:
        return Reminders(self._about_surface(bits), self.objectives)

    def _about_surface(self, bits: int | None) -> str | None:
        """What to say if a solver that was loaded with these bits is called with no surface."""
        missed = []
        if self.built or self.named:
            missed.append((self._words(), "call it with surface=load_trained_surface(path)"))
        if self.bits and bits is None:
            missed.append((f"{self.bits}-bit elements", f"load it with bits={self.bits}"))
        if not missed:
            return None
        trained, remedy = (" and ".join(words) for words in zip(*missed, strict=True))
        return (
            f"this solver was trained for {trained}, but was called without. To match its "
            f'training, {remedy}. If you mean the ideal surface, pass surface=load_surface("ideal")'
        )

    def _words(self) -> str:
        keys = self.built or self.named
        if not isinstance(keys, dict):
            return f"the surface {keys!r:.200}"
        model = str(keys.get("class") or keys.get("model"))
        return f"the {model} surface" if model.isidentifier() else "another surface"


class WarnWithoutSurface:
    """A hook before each call. The package's own callers choose their surface on purpose.

    It also warns of another objective. Layers that were trained on several are meant for any.
    """

    objectives: frozenset[str] = frozenset()  # for a solver that an earlier release pickled

    def __init__(self, message: str | None, objectives: frozenset[str]) -> None:
        self.message, self.objectives = message, objectives

    @classmethod
    def attach(cls, solver: Solver, reminders: Reminders) -> None:
        """It replaces an earlier one, which an instance has if it is loaded into again."""
        hooks = solver._forward_pre_hooks
        for key in [key for key, hook in hooks.items() if isinstance(hook, cls)]:
            del hooks[key]
        if any(reminders):
            solver.register_forward_pre_hook(cls(*reminders), with_kwargs=True)

    @classmethod
    def warn_caller(cls, solver: Solver) -> None:
        """For a function that calls the solver on a user's behalf, and was given no surface."""
        for hook in solver._forward_pre_hooks.values():
            if isinstance(hook, cls) and hook.message:
                warnings.warn(hook.message, stacklevel=3)

    def __call__(self, solver: Solver, arguments: Any, keywords: dict[str, Any]) -> None:
        if torch.compiler.is_compiling():
            return
        caller, level = sys._getframe(1), 2
        while _package(caller) == "torch" and caller.f_back:
            caller, level = caller.f_back, level + 1
        if _package(caller) == "irs_torch":
            return
        if self.message and keywords.get("surface") is None:
            warnings.warn(self.message, stacklevel=level)
        if self.objectives and (message := self._about_objective(keywords.get("objective"))):
            warnings.warn(message, stacklevel=level)

    def _about_objective(self, objective: Any) -> str | None:
        given = _short_name(describe_objective(objective))
        if given in self.objectives or (len(self.objectives) > 1 and given != SumRate.name):
            return None
        trained = " and ".join(f"{name!r:.60}" for name in sorted(self.objectives))
        called = "with no objective" if given == SumRate.name else f"for {given!r}"
        return (
            f"this solver was trained for the objective {trained}, but was called {called}. "
            "To match its training, call it with that as objective="
        )


def _short_name(described: dict[str, Any]) -> str:
    """Without its module, which is another when a plugin's file is run as a script."""
    return str(described.get("name")).rpartition(":")[2]


def _package(frame: FrameType) -> str:
    return frame.f_globals.get("__name__", "").partition(".")[0]
