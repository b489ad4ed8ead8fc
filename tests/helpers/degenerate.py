"""Channels with repeated or zero eigenvalues, or with elements that do nothing."""

import torch

from irs_torch import Channels, RicianScenario

_direct, _to_irs, _from_irs = _links = RicianScenario(3, 3, 5).sample(1, seed=0).select(0)

DEGENERATE = {
    "identity": Channels(torch.eye(3) + 0j, _to_irs, 0 * _from_irs),
    "zero": Channels(*map(torch.zeros_like, _links)),
    "rank one": Channels(*map(torch.ones_like, _links)),
    "dead element": Channels(_direct, _to_irs, _from_irs * torch.arange(5)),
    "streams off": Channels(_direct / 100, _to_irs / 100, _from_irs),
    "tall": RicianScenario(2, 5, 5).sample(1, seed=0),
}
