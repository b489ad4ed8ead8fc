"""When L-BFGS does what, on tensors and in the kernel alike."""

# The iterations that align θ at equal power, where there is no warm start.
WARM_UP = 2
# With several users: the iterations at which it chooses whom to serve, and the one at which it
# tries serving the best user alone.
CHOICES_AT, ONE_USER_AT = (WARM_UP, 7, 27, 62), 20
# A trial that fails divides the step by the first number. A sample has finished once its step has
# shrunk to the second, which takes thirteen failures in a row.
SHORTENING, SHORTEST = 3, 1e-6
