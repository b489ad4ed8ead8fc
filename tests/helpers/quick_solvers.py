from irs_torch import make_solver

NO_ITERATIONS = ("random", "no-irs")


def short(name, iterations=3, **options):
    """The registry's solver, with as little work as a test of its contract needs."""
    if name not in NO_ITERATIONS:
        options["iterations"] = iterations
    return make_solver(name, **options)


def shortest(name, **options):
    """As `short`, and AO tries two starts in place of its hundred."""
    return short(name, **options, **{"starts": 2} if name == "ao" else {})
