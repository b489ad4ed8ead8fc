"""Sum-path-gain maximisation by ADMM."""

from torch import Tensor

from irs_torch.solvers.baselines.path_gain import PathGainADMM, PathGainState


class SPGM(PathGainADMM):
    """ADMM on the sum path gain ‖H‖²_F. It factors one matrix, and then each update is exact."""

    def update(self, state: PathGainState, u: Tensor) -> tuple[Tensor, Tensor]:
        x = state.loss.shifted_inverse_times(self.rho, self.rho * u + state.dual)
        # This equals T x, by the equation that x solves.
        return x, state.dual + self.rho * (u - x)
