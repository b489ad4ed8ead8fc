"""The surface and the bits that a stored solver was trained for."""

import sys
import warnings
from types import FrameType
from typing import Any, NamedTuple

import torch

from irs_torch.io.configs.surfaces import SurfaceKeys, load_surface, summarise_surface
from irs_torch.solvers.base import Solver
from irs_torch.surfaces.base import Surface

_BUILT = "built_surface"


def with_surface(training: dict[str, Any], surface: Surface | None) -> dict[str, Any]:
    """The record with the surface's own keys, since a file that it names may move or change."""
    if (surface := load_surface(surface)).is_ideal:
        return training
    return training | {_BUILT: summarise_surface(surface)}


class Hardware(NamedTuple):
    """What a training record says of the surface. ``save_pretrained`` takes any record.

    Attributes:
        built: the keys of the surface, which exports up to release 0.4.0 lack.
        named: the ``surface`` of the training config.
    """

    built: dict[str, Any] | None
    named: str | dict[str, Any] | None
    bits: int | None

    @classmethod
    def of(cls, training: dict[str, Any]) -> "Hardware":
        built, named, bits = map(training.get, (_BUILT, "surface", "bits"))
        is_named = isinstance(named, str | dict) and named not in ("ideal", {"model": "ideal"})
        return cls(
            built if isinstance(built, dict) else None,
            named if is_named else None,
            bits if type(bits) is int else None,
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

    def warning(self, bits: int | None) -> str | None:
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
    """A hook before each call. The package's own callers choose their surface on purpose."""

    def __init__(self, message: str) -> None:
        self.message = message

    @classmethod
    def attach(cls, solver: Solver, message: str | None) -> None:
        """It replaces an earlier one, which an instance has if it is loaded into again."""
        hooks = solver._forward_pre_hooks
        for key in [key for key, hook in hooks.items() if isinstance(hook, cls)]:
            del hooks[key]
        if message:
            solver.register_forward_pre_hook(cls(message), with_kwargs=True)

    @classmethod
    def warn_caller(cls, solver: Solver) -> None:
        """For a function that calls the solver on a user's behalf, and was given no surface."""
        for hook in solver._forward_pre_hooks.values():
            if isinstance(hook, cls):
                warnings.warn(hook.message, stacklevel=3)

    def __call__(self, solver: Solver, arguments: Any, keywords: dict[str, Any]) -> None:
        if keywords.get("surface") is not None or torch.compiler.is_compiling():
            return
        caller, level = sys._getframe(1), 2
        while _package(caller) == "torch" and caller.f_back:
            caller, level = caller.f_back, level + 1
        if _package(caller) != "irs_torch":
            warnings.warn(self.message, stacklevel=level)


def _package(frame: FrameType) -> str:
    return frame.f_globals.get("__name__", "").partition(".")[0]
