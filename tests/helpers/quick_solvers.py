from irs_torch import make_solver
from irs_torch.registry import SHARED_OPTIONS, SOLVERS

NO_ITERATIONS = ("random", "no-irs")
# The shared tests' own tables say what these can do, so a flag that changes by mistake is caught.
PINNED = {
    *("admm-apg", "unfolded", "lbfgs", "ao", "pgm", "spgm", "ladmm", "dsm", "rgd-net"),
    *("middle-subcarrier", "wmmse", "zero-forcing", *NO_ITERATIONS),
}


def short(name, iterations=3, **options):
    """The registry's solver, with as little work as a test of its contract needs."""
    if name not in SOLVERS or "iterations" in SHARED_OPTIONS[name]:
        options["iterations"] = iterations
    return make_solver(name, **options)


def shortest(name, **options):
    """As `short`, and AO tries two starts in place of its hundred."""
    return short(name, **options, **{"starts": 2} if name == "ao" else {})


def declaring(ability):
    """The other solvers for which ``ability(solver)`` holds. They are held to what they declare."""
    return {name for name in SOLVERS if name not in PINNED and ability(short(name))}
