"""The tables of kinds that earlier releases had, made from today's registry."""

from irs_torch.channels.links import KIND_AXES, class_with, kind_with
from irs_torch.io.kinds import symbols

KINDS = {kind: class_with(axes) for kind, axes in KIND_AXES.items()}
CASCADED_KINDS = {kind: class_with(axes, has_hops=False) for kind, axes in KIND_AXES.items()}
KIND_WITH_AXIS = {axis: kind_with(symbols([axis or ""])) for axis in (None, "user", "subcarrier")}
