"""The tables of kinds and the refusal that earlier releases had."""

from irs_torch.channels.links import KIND_AXES, class_with, kind_with
from irs_torch.io.kinds import symbols

KINDS = {kind: class_with(axes) for kind, axes in KIND_AXES.items()}
CASCADED_KINDS = {kind: class_with(axes, has_hops=False) for kind, axes in KIND_AXES.items()}
KIND_WITH_AXIS = {axis: kind_with(symbols([axis or ""])) for axis in (None, "user", "subcarrier")}
NO_WIDEBAND_USERS = (
    "several users on wideband links are not supported: solve one subcarrier as MultiUserChannels, "
    "or each user as WidebandChannels"
)
