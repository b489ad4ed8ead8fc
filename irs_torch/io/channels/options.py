"""How to read channel files: the one list of options for Python, the commands and the configs."""

import re
from dataclasses import dataclass, fields
from typing import Any, Literal, get_args

from irs_torch.channels.responses import check_bandwidth
from irs_torch.checks import check_choice, check_count
from irs_torch.io.guards import DEFAULT_MAX_GIB
from irs_torch.newer import newer_field

Tracer = Literal["sionna", "sionna-cir", "deepmimo", "deepmimo-paths"]
BatchAxis = Literal["first", "last"]
_NEWER_NOTATION = re.compile(r"(?i)\+|\{:\}|\[:\]|[:,] *(path|tap)\b|^none$")
RANGE = r"\[(?:\d+:\d*|:\d+)\]"
DERIVES = re.compile(r"(?<!\^)\*|&|\[[\d:,]*(\d:|:\d)[\d:,]*\]")
"""The signs of a factor, of joined users and of a range."""
_LINK_OPTIONS = ("direct", "to_irs", "from_irs", "cascaded")


@dataclass(frozen=True, kw_only=True)
class FileOptions:
    """How to read channel files.

    Args:
        direct: the file's variable with the direct link, such as Hd, sim.Hd^H, user{:}.H or none.
            After a colon, what each stored axis is, as in Hd^*:tx,user,batch: tx, rx, element,
            user, subcarrier, draw, path, tap, batch or an index; user[0:4] takes the first four.
            Hd*a, Hd*sqrt(gain) and Hd*db(-loss) scale the link, and Hd1&Hd2 joins arrays of users.
        to_irs: the variable with the link from the transmitter to the surface. G1+G2 joins
            several surfaces, and none says that there is no surface.
        from_irs: the variable with the link from the surface to the receiver, written alike.
        cascaded: the variable with the product of those two, in their place.
        layout: the ray tracer that the arrays came from, which says what the axes of all three
            links are. sionna and deepmimo are for frequency responses, and sionna-cir and
            deepmimo-paths are for the gains of paths.
        batch_axis: where the file keeps the samples, if the shapes leave it open.
        delays: the variable with the paths' delays in seconds, or one for each link that has
            paths, as in tau_d,tau_g,tau_r. Without it the paths are summed.
        bandwidth: the width of the band in Hz, used with --delays.
        subcarriers: how many subcarriers to make from the taps, or from the paths and their delays.
        total_subcarriers: the number of subcarriers that DeepMIMO was set to. It divided each link
            by the square root of this number, and that is then undone.
        max_gib: refuse a file that would expand past this size.
    """

    direct: str | None = None
    to_irs: str | None = None
    from_irs: str | None = None
    cascaded: str | None = newer_field(None)
    layout: Tracer | None = None
    batch_axis: BatchAxis | None = None
    delays: str | None = newer_field(None, "newer file option")
    bandwidth: float | None = newer_field(None, "newer file option")
    subcarriers: int | None = newer_field(None, "newer file option")
    total_subcarriers: int | None = newer_field(None, "newer file option")
    max_gib: float = DEFAULT_MAX_GIB

    @property
    def file_options(self) -> dict[str, Any]:
        """These options as the keywords of ``load_channels``, `FileSource` and `open_source`."""
        return {key.name: getattr(self, key.name) for key in fields(FileOptions)}

    @property
    def named_links(self) -> dict[str, str]:
        return {link: text for link in _LINK_OPTIONS if (text := getattr(self, link)) is not None}

    @property
    def needs_format_3(self) -> bool:
        """Whether a stored config with these options is one that release 0.3 cannot follow."""
        texts = [
            text for link, text in self.named_links.items() if (link, text) != ("direct", "none")
        ]
        return (
            self.layout in ("sionna-cir", "deepmimo-paths")
            or bool(self.delays or self.bandwidth or self.subcarriers or self.total_subcarriers)
            or any(map(_NEWER_NOTATION.search, texts))
        )

    @property
    def says_meaning(self) -> bool:
        """Whether a link is scaled, joined or cut, which release 0.4 cannot follow."""
        return any(map(DERIVES.search, self.named_links.values()))

    def check_reading(self) -> None:
        """Refuse options that are wrong whatever the file holds."""
        for name, choices in (("batch_axis", BatchAxis), ("layout", Tracer)):
            if getattr(self, name) is not None:
                check_choice(name, getattr(self, name), get_args(choices))
        for name in ("subcarriers", "total_subcarriers"):
            if getattr(self, name) is not None:
                check_count(name, getattr(self, name))
        if self.bandwidth is not None:
            check_bandwidth(self.bandwidth)
        if not isinstance(self.delays, str | None):
            raise ValueError(f"delays must be a variable's name, got {self.delays!r:.40}")
        if self.cascaded is not None and (self.to_irs, self.from_irs, self.layout) != (None,) * 3:
            raise ValueError("--cascaded takes the place of --to-irs, --from-irs and --layout")
        band = (self.delays, self.bandwidth, self.subcarriers)
        if band[:2] != (None, None) and None in band:
            raise ValueError(
                "paths need all of --delays, --bandwidth and --subcarriers to make a wideband "
                "link; taps need only --subcarriers"
            )
        is_scaled = self.layout in (None, "deepmimo") and not (self.cascaded or self.subcarriers)
        if self.total_subcarriers and not is_scaled:
            raise ValueError(
                "--total-subcarriers is only for the three frequency responses that DeepMIMO "
                "gives, as with --layout deepmimo"
            )
