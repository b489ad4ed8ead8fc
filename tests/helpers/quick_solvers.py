from irs_torch import make_solver

NO_ITERATIONS = ("random", "no-irs")


def short(name, iterations=3, **options):
    """The registry's solver, with as little work as a test of its contract needs."""
    if name not in NO_ITERATIONS:
        options["iterations"] = iterations
    if name == "ao":
        options.setdefault("starts", 2)
    return make_solver(name, **options)
