"""Loading a ``state_dict`` that was saved when a solver's name stood for another checkpoint."""

from collections.abc import Collection, Sequence
from typing import Any, cast

from torch import Tensor, nn

from irs_torch.io.checkpoints.stored import read_checkpoint
from irs_torch.solvers.admm_apg import ADMMAPG

# Earlier layers learn ρ and later ones the damping, so one parameter serves for both.
_SAME_PARAMETER = {"log_rho": "log_damping"}


class MatchSavedLayers:
    """A hook before ``load_state_dict``, which gives a solver the kind of layers that were saved.

    The new layers reuse the solver's parameter objects, so an optimiser that already holds those
    goes on to train every weight.

    Args:
        checkpoints: the shipped ones that the solver's name has stood for.
        learn: the schedules that the user chose to learn; None for each checkpoint's own.
    """

    def __init__(self, checkpoints: Sequence[str], learn: Collection[str] | None) -> None:
        self.checkpoints = checkpoints
        self.options: dict[str, Any] = {} if learn is None else {"learn": learn}
        self.parameters: dict[str, nn.Parameter] = {}

    def __call__(self, solver: ADMMAPG, state: dict[str, Tensor], prefix: str, *_: Any) -> None:
        saved = {k.removeprefix(prefix): v for k, v in state.items() if k.startswith(prefix)}
        if saved.keys() == solver.state_dict().keys():
            return
        for stored in map(read_checkpoint, self.checkpoints):
            if saved.keys() == stored.weights.keys():
                other = stored.build(iterations=solver.schedule.layers, **self.options)
                if all(saved[k].shape == v.shape for k, v in other.state_dict().items()):
                    self._adopt(solver, cast(ADMMAPG, other))

    def _adopt(self, solver: ADMMAPG, other: ADMMAPG) -> None:
        schedule = other.schedule.to(solver.schedule.stored("tau")).train(solver.training)
        self.parameters |= dict(solver.schedule.named_parameters())
        for name, new in list(schedule.named_parameters()):
            kept = self.parameters[name if name in self.parameters else _SAME_PARAMETER[name]]
            kept.data, kept.grad = new.data, None
            schedule.register_parameter(name, kept)
        solver.schedule = schedule
        fixed = ("learn", "adaptive", "_own_rule", "channel_kinds")  # __setattr__ refuses these
        vars(solver).update({name: getattr(other, name) for name in fixed})
