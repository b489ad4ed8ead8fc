"""Corrections that changed what a sweep measures, and the stored points that lack them.

A release's number cannot date a point, since a folder may be extended by several releases and
the code changes between them. So each point records the last correction that it has, by number.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from irs_torch.experiments.methods import REFERENCES
from irs_torch.experiments.sweeps.positions import Value
from irs_torch.io.versions import version_for
from irs_torch.surfaces.active import ActiveSurface
from irs_torch.surfaces.base import Surface
from irs_torch.surfaces.connected import ConnectedSurface
from irs_torch.surfaces.coupled import CoupledSurface
from irs_torch.surfaces.star import StarSurface
from irs_torch.words import counted


class Correction(NamedTuple):
    """A change after which the same config gives other numbers.

    Attributes:
        revision: its number. A new correction takes the next one.
        fault: what was wrong before it, in a sentence that is shown to the user.
        kind: the kind of channels that it concerns; None for all.
        methods: the methods that it concerns; None for all, a user's own included.
        version: the format version of a folder with a corrected point. Releases that do not
            know this version refuse the folder, and so cannot add uncorrected points to it.
        below: the mean rate under which it matters, in bit/s/Hz.
        on_ideal_surface: false if it matters only on other surfaces.
        only_behind: true if it matters only where the surface serves users behind it.
        only_rounded: true if it matters only for a design that is rounded to states.
        surfaces: the classes of surface that it concerns, if it spares the others and ``no-irs``.
    """

    revision: int
    fault: str
    kind: str | None
    methods: tuple[str, ...] | None = None
    version: int = version_for("newer key")
    below: float = math.inf
    on_ideal_surface: bool = True
    only_behind: bool = False
    surfaces: tuple[type[Surface], ...] = ()
    only_rounded: bool = False


CORRECTIONS = (
    Correction(1, "In release 0.1.0, pgm could stop about 3% short.", "narrowband", ("pgm",)),
    Correction(
        2,
        "Up to release 0.3.0, the precoder for several users did not choose whom to serve, "
        "so any method's rate could be too low.",
        "multi-user",
        version=version_for("choice of users"),
    ),
    Correction(
        3,
        "Up to release 0.3.0, pgm could stop short at a low SNR.",
        "narrowband",
        ("pgm",),
        below=15,
    ),
    *(
        Correction(
            4,
            "Up to release 0.3.0, wmmse, and random with bits, favoured the settings at which "
            "lossy elements reflect least.",
            kind,
            ("wmmse", "random"),
            on_ideal_surface=False,
        )
        for kind in ("narrowband", "wideband")
    ),
    Correction(
        5,
        "Up to release 0.4.0, a STAR surface gave nothing to the users of a geometric scenario "
        "who were behind it.",
        "multi-user",
        version=version_for("links behind the surface"),
        only_behind=True,
    ),
    *(
        Correction(
            6,
            "Up to release 0.4.0, a coupled surface could amplify a scenario's links, and a design "
            "for a coupled, active, connected or STAR surface could be far from the best.",
            None,
            methods,
            version_for("orders of physics"),
            surfaces=surfaces,
        )
        for methods, surfaces in (
            (None, (ActiveSurface, CoupledSurface)),
            (("unfolded", "lbfgs"), (ConnectedSurface, StarSurface)),
        )
    ),
    Correction(
        7,
        "Up to release 0.4.0, a design that was rounded to states could be about 0.5% lower.",
        None,
        version=version_for("rounding in steps"),
        only_rounded=True,
    ),
)


class OutdatedPointsWarning(UserWarning):
    """A sweep's folder holds points that were measured before a correction."""


def corrections_of(
    method: str,
    kind: str,
    measure: str,
    is_ideal: bool,
    serves_behind: bool = False,
    surface: Surface | None = None,
    is_rounded: bool = False,
) -> list[Correction]:
    """A timed point has no rate, so only the corrections that matter at any rate concern it."""
    return [
        c
        for c in CORRECTIONS
        if c.kind in (kind, None)
        and (c.methods is None or method in c.methods)
        and (c.on_ideal_surface or not is_ideal)
        and (not c.surfaces or (isinstance(surface, c.surfaces) and method != "no-irs"))
        and (not c.only_rounded or (is_rounded and method not in REFERENCES))
        and (serves_behind or not c.only_behind)
        and (measure != "time" or c.below == math.inf)
    ]


def unrecorded_revision(release: str) -> int:
    """The revision of a point that records none, in a folder that ``release`` began."""
    return 0 if release == "0.1.0" else 1


def faults(missed: Iterable[Correction]) -> str:
    return " ".join(
        correction.fault for correction in sorted({c.revision: c for c in missed}.values())
    )


def describe_outdated(parameter: str, values: Mapping[str, Sequence[Value]], why: str) -> str:
    """``values`` holds, by the label of each method, those at which its points are outdated."""
    places = [
        f"  {label} at {parameter} = {', '.join(f'{x:g}' for x in xs)}"
        for label, xs in values.items()
    ]
    return "\n".join(
        [
            f"{counted(sum(map(len, values.values())), 'outdated point')}:",
            *places,
            f"{why} Those points keep their stored numbers, and are marked in the CSV file and "
            "the figure. A difference between one of them and a newer point may come from the "
            "correction alone.",
            "To measure the sweep again, add --overwrite (overwrite=True in Python), or choose "
            "another folder to keep this one.",
        ]
    )
