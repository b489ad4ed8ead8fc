"""The memory that solving one channel takes, in bytes. The factors come from measured peaks."""

import math

from irs_torch.channels.links import Channels
from irs_torch.checks import check_fits, has_values
from irs_torch.problems import Problem
from irs_torch.problems.user_choice import EXHAUSTIVE, WINDOW

_COMPLEX128 = 16


def one_user_bytes(channels: Channels) -> int:
    """Two copies of the links, plus the larger of two more copies and what the iterations keep."""
    receive, transmit = channels.direct.shape[-2:]
    matrices = 4 * receive * transmit + 8 * min(receive, transmit) ** 2
    kept = _COMPLEX128 * matrices * math.prod(channels.inner_sizes.values())
    kept += 26 * channels.elements * channels.direct.itemsize  # L-BFGS has the most such vectors
    links = 2 * channels.entries * channels.direct.itemsize
    kept += 8 * channels.inner_sizes.get("U", 0) * channels.elements * channels.direct.itemsize
    return links + max(links, kept)


def interference_bytes(channels: Channels, users: int, streams: int | None = None) -> int:
    """What precoding for users who hear each other adds. It grows with the square of U."""
    receive, transmit = channels.direct.shape[-2:]
    all_streams = users * (streams or min(receive, transmit))
    pairs = 4 * users * receive * all_streams + 6 * all_streams**2
    sets = 5 * all_streams * 2 ** (all_streams if all_streams <= EXHAUSTIVE else WINDOW)
    return _COMPLEX128 * (pairs + sets + 34 * users * receive**2 + 4 * transmit**2)


def check_users_fit(problem: Problem) -> None:
    """Refuse more users than there is memory to solve for, even though their links may fit."""
    if problem.kind == "multi-user" and has_values(problem.theta0):
        users, count = problem.channels.inner_sizes["U"], problem.batch_shape.numel()
        check_fits(
            f"solving for {users:,} users in a batch of {count:,}",
            count * interference_bytes(problem.channels, users, problem.streams),
            "use fewer users" + (", or solve fewer channels at a time" if count > 1 else ""),
            problem.theta0.device,
        )
