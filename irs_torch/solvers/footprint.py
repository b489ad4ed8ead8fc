"""The memory that solving one channel takes, in bytes. The factors come from measured peaks."""

from irs_torch.channels.links import Channels
from irs_torch.checks import check_fits, has_values, memory_bytes
from irs_torch.problems import Problem
from irs_torch.problems.rates import channel_bytes
from irs_torch.problems.user_choice import EXHAUSTIVE, WINDOW

_COMPLEX128 = 16
# The fewest copies of a setting, in double precision, that a step within its set holds.
_MOVING_COPIES = 4
# The same, in its own precision, if a smaller setting is moved and simpler designs are kept.
_RESTATED_COPIES = 3


def one_user_bytes(channels: Channels) -> int:
    """Two copies of the links, plus the larger of two more copies and what the iterations keep."""
    receive, transmit = channels.direct.shape[-2:]
    matrices = 4 * receive * transmit + 8 * min(receive, transmit) ** 2
    kept = _COMPLEX128 * matrices * channels.inner_count
    kept += 26 * channels.elements * channels.direct.itemsize  # L-BFGS has the most such vectors
    links = 2 * channels.entries * channels.direct.itemsize
    kept += (
        8 * channels.has_users * channels.user_count * channels.elements * channels.direct.itemsize
    )
    return links + max(links, kept)


def interference_bytes(channels: Channels, users: int, streams: int | None = None) -> int:
    """What precoding for users who hear each other adds. It grows with the square of U."""
    receive, transmit = channels.direct.shape[-2:]
    all_streams = users * (streams or min(receive, transmit))
    pairs = 4 * users * receive * all_streams + 6 * all_streams**2
    sets = 5 * all_streams * 2 ** (all_streams if all_streams <= EXHAUSTIVE else WINDOW)
    each_band = pairs + sets + 34 * users * receive**2 + 4 * transmit**2
    return _COMPLEX128 * each_band * channels.band_count


def check_users_fit(problem: Problem) -> None:
    """Refuse more users or bands than there is memory to solve for, though their links may fit."""
    if (links := problem.channels).inner_axes and has_values(problem.theta0):
        users, bands, count = links.user_count, links.band_count, problem.batch_shape.numel()
        size = 3 * _COMPLEX128 * bands * links.receive_antennas * links.transmit_antennas
        size = interference_bytes(links, users, problem.streams) if links.has_users else size
        spread = f" on {bands:,} subcarriers or draws" if bands > 1 else ""
        check_fits(
            f"solving for {users:,} user{'s' * (users > 1)}{spread} in a batch of {count:,}",
            count * size,
            ("use fewer of them" if bands > 1 else "use fewer users")
            + (", or solve fewer channels at a time" if count > 1 else ""),
            problem.theta0.device,
        )


def surface_bytes(problem: Problem, moves: bool) -> int:
    """The least that a surface adds to one channel, so that what would fit is never refused.

    Args:
        moves: whether the solver takes steps in the set of settings.
    """
    links, surface, start = problem.channels, problem.surface, problem.theta0
    if problem.has_phases:
        return channel_bytes(surface, links)
    moving = _MOVING_COPIES * _COMPLEX128 * start.shape[-1]
    # Restating costs time, so it is tried only where its saving decides.
    matters = moves and moving * problem.batch_shape.numel() > memory_bytes(start.device)
    if matters and surface.restated(links.select(slice(1))) is None:
        return max(moving, channel_bytes(surface, links))
    copies = _RESTATED_COPIES if matters and surface.simpler(links.select(slice(1))) else 1
    return max(copies * start.shape[-1] * start.itemsize, channel_bytes(surface, links))


def check_surface_fits(problem: Problem, moves: bool) -> None:
    """Refuse a surface whose settings or physics there is no memory for."""
    if not problem.surface.has_usual_channel and has_values(problem.theta0):
        name, count = type(problem.surface).__name__, problem.batch_shape.numel()
        check_fits(
            f"solving for {name} with {problem.channels.elements:,} elements "
            f"in a batch of {count:,}",
            count * surface_bytes(problem, moves),
            "use a smaller surface" + (", or solve fewer channels at a time" if count > 1 else ""),
            problem.theta0.device,
        )
