"""Linearised ADMM on the sum path gain."""

from torch import Tensor

from irs_torch.solvers.baselines.path_gain import PathGainADMM, PathGainState


class LADMM(PathGainADMM):
    """SPGM with a gradient step in place of its exact update, so that no matrix is inverted.

    No source was found: this is a reconstruction from the ADMM-APG paper's description.
    """

    def update(self, state: PathGainState, u: Tensor) -> tuple[Tensor, Tensor]:
        x = (self.rho * u + state.dual + state.x - state.loss.times(state.x)) / (self.rho + 1)
        return x, state.dual + self.rho * (u - x)
