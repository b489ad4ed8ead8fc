"""The options, weights and backend of ADMM-APG. Its mathematics starts in ``algorithm1.py``."""

from collections.abc import Collection
from typing import Any, Literal

from torch import Tensor

from irs_torch.channels.links import Channels
from irs_torch.checks import check_choice
from irs_torch.numerics.samples import per_sample, take
from irs_torch.problems import Problem
from irs_torch.problems.narrowband import basic_kind
from irs_torch.solvers import fused
from irs_torch.solvers.admm_state import ADMMState
from irs_torch.solvers.admm_updates import Layer
from irs_torch.solvers.gradients import GradientMode, as_gradient_mode
from irs_torch.solvers.guards import CautiousGuard, Guard
from irs_torch.solvers.layers import Layers
from irs_torch.solvers.multi_user_step import MultiUserStep
from irs_torch.solvers.objective_step import ObjectiveStep
from irs_torch.solvers.scale_free import AdaptiveStep, ScaleFreeStep
from irs_torch.solvers.schedule import PerLayer, Schedule
from irs_torch.solvers.solution import Point, Solution
from irs_torch.solvers.stand_ins import SolverWithStandIns
from irs_torch.solvers.steps import Step

_ONE_USER: tuple[str, ...] = ("narrowband", "wideband")
# The option that each further schedule comes with.
_NEEDS = {
    **dict.fromkeys(("equal_share", "relaxation"), "scale_free"),
    **dict.fromkeys(("damping", *AdaptiveStep.parts), "adaptive"),
}
_USUAL = Step(), ScaleFreeStep(), AdaptiveStep()
_NO_GUARD, _CAUTIOUS = Guard(), CautiousGuard()
RULES: dict[str, Step] = {"multi-user": MultiUserStep(), "objective": ObjectiveStep()}
"""The further steps that have a name, under which a checkpoint can hold them."""


class ADMMAPG(SolverWithStandIns[ADMMState]):
    """The paper's Algorithm 1, which becomes a trainable network if you give ``learn``.

    With its defaults it is exactly the published algorithm. A *schedule* is a constant that may
    differ from layer to layer: ``tau``, ``rho``, and the arguments from ``momentum`` on. Give
    each as one number, or as one for each iteration.

    Args:
        iterations: K, the number of iterations, which are also called layers.
        tau: τ, the inverse of the step size on θ.
        rho: ρ, the penalty of ADMM. The dual variable Z is rescaled wherever ρ changes.
        learn: the names of the schedules to train, such as ``("tau", "rho")``.
        scale_free: step along −∇/|∇|, so that one schedule suits any size, gain and SNR.
        adaptive: scale-free only. Damp the weak modes, let each sample's own signals adjust its
            damping, τ and momentum, and start from scattered phases. The weights of the signals are
            the schedules ``damping_feedback``, ``tau_feedback`` and ``momentum_feedback``, which
            start at zero.
        guarded: scale-free only, with no dual. Undo a layer for each sample whose rate it lowers,
            and shorten that sample's later steps; lengthen those of the others.
        rule: another kind of step, in place of those two options: ``"multi-user"``, or your own
            :class:`Step`.
        keep_best: return each sample's best iterate, not its last.
        backend: ``"torch"``; ``"fused"``, the compiled CPU kernel, which cannot be unrolled; or
            ``"auto"``, the kernel wherever it can run.
        gradient: ``"unrolled"`` or ``"smoothed"`` to train the schedules, or ``"implicit"`` to
            train what makes the channels or the power.
        tolerance: stop a sample once an iteration changes its rate by no more than this fraction.
        momentum: tₖ, the share of θ's last move that is repeated; by default equation (13).
        dual_step: a factor on the new Z; by default 1, or 0 if scale-free.
        equal_share: scale-free only. The share of the power spread equally and not water-filled; by
            default 1 in the first two layers and 0 after.
        relaxation: scale-free only. κ in the step (−∇/|∇| − κθ)/τ; by default 0. At 1, a τ under 1
            carries θ past the aligned phase, which converges faster.
        damping: adaptive only. The share of the streams' typical SNR that is added to S − Z; by
            default it falls from 0.6 to 0.01.

    Example:
        >>> from irs_torch import ADMMAPG, load_scenario
        >>> channels = load_scenario("small").sample(8, seed=0)
        >>> solver = ADMMAPG(iterations=5, learn=("tau", "rho"))
        >>> design = solver(channels, power=10.0)
        >>> design.history.shape  # the rate at the start, and after each layer
        torch.Size([8, 6])
        >>> (-design.se.mean()).backward()  # the gradient of a loss, for an optimiser
    """

    channel_kinds, any_surface, passes_nan_on, tries_one_user = _ONE_USER, True, True, True
    any_physics = takes_cascades = True
    _own_rule: Step | None = None

    def __init__(
        self,
        iterations: int = 100,
        tau: PerLayer = 1e-3,
        rho: PerLayer = 1.0,
        *,
        learn: Collection[str] = (),
        scale_free: bool = False,
        adaptive: bool = False,
        guarded: bool = False,
        rule: str | Step | None = None,
        keep_best: bool = False,
        backend: Literal["auto", "torch", "fused"] = "auto",
        gradient: str | GradientMode = "unrolled",
        tolerance: float | None = None,
        momentum: PerLayer | None = None,
        dual_step: PerLayer | None = None,
        equal_share: PerLayer | None = None,
        relaxation: PerLayer | None = None,
        damping: PerLayer | None = None,
    ) -> None:
        super().__init__(iterations, keep_best=keep_best, tolerance=tolerance)
        if rule is not None:
            step = self._own_rule = _as_rule(rule, scale_free, adaptive)
            scale_free, adaptive = isinstance(step, ScaleFreeStep), isinstance(step, AdaptiveStep)
            self.channel_kinds = step.kinds or _ONE_USER
        if (adaptive or guarded) and not scale_free:
            raise ValueError(f"{'adaptive' if adaptive else 'guarded'} needs scale_free=True")
        self.backend, self.scale_free, self.adaptive = backend, bool(scale_free), bool(adaptive)
        self._is_guarded, self.keeps_warm_start = bool(guarded), bool(scale_free)
        self.gradient = as_gradient_mode(gradient)
        self.learn = (learn,) if isinstance(learn, str) else tuple(learn)
        given = {
            "tau": tau, "rho": rho, "momentum": momentum, "dual_step": dual_step,
            "equal_share": equal_share, "relaxation": relaxation, "damping": damping,
        }  # fmt: skip
        self.schedule = self._schedule({k: v for k, v in given.items() if v is not None})
        if guarded and ("dual_step" in self.learn or self._has_dual()):
            raise ValueError("guarded needs dual_step=0, since undoing a layer would not undo Z")

    def init(self, problem: Problem) -> ADMMState:
        constants = Layer.each_of(self.layers(problem.theta0.device))
        return self._layers_for(problem).first(constants, self._has_dual())

    def step(self, problem: Problem, state: ADMMState, k: int) -> ADMMState:
        """One layer. With the defaults it is one iteration of :class:`Algorithm1`."""
        return self._layers_for(problem).next(state, k)

    def solve(self, problem: Problem) -> Solution:
        if (stand_in := self.for_kind(problem.kind)) is not self:
            return stand_in.solve(problem)
        if not self._runs_fused(problem, has_dual := self._has_dual()):
            best = super().solve(problem)
            for start in self._rule.further_starts(problem):
                other = super().solve(problem._replace(theta0=start, warm=True))
                best = per_sample(other.se > best.se, other, best)
            return best
        # From nothing, the kernel for several users finds its own start.
        is_given = self._own_rule is None or problem.warm
        if is_given and (start := self._rule.start(problem)) is not problem.theta0:
            problem = problem._replace(theta0=start)
        return fused.solve(
            problem, self.schedule, self.iterations, has_dual, self.keep_best, self.tolerance
        )

    def _solution(self, problem: Problem, chosen: Point, history: Tensor) -> Solution:
        """For one user, the layers' own modes are exact, and need not be found again."""
        is_exact = type(problem).finish is Problem.finish and not problem.surface.has_budget
        if not (is_exact and self._is_plain and self._own_rule is None):
            return super()._solution(problem, chosen, history)
        return Solution._of(chosen.theta, chosen.modes.precoder(), chosen.modes.rate, history)

    def takes_kind(self, kind: str) -> bool:
        """Y and Z exist only for one user, so several users need a scale-free step with no dual."""
        solver = self.for_kind(kind)
        kinds = solver._own_rule and solver._own_rule.kinds
        if kinds and kind not in kinds and basic_kind(kind) not in kinds:
            return False
        return kind in _ONE_USER or (solver.scale_free and not solver._has_dual())

    def takes_population(self, problem: Problem) -> bool:
        """False where the kernel runs, since that is faster even with a call for each run."""
        is_shipped = self._is_plain and self._own_rule in (None, *RULES.values())
        is_shipped = is_shipped and all(key.startswith("schedule.") for key in self.state_dict())
        if not is_shipped or self.backend == "fused":
            return False
        return not self._runs_fused(problem, self._has_dual())

    def narrowed(self, state: ADMMState, index: Tensor) -> ADMMState | None:
        if type(state) is not ADMMState or not self._is_plain or self.schedule.is_population:
            return None
        samples = take(state._replace(layers=[], layer=None), index)
        return samples._replace(layers=state.layers, layer=state.layer)

    def arguments(self) -> dict[str, Any]:
        own = {"learn": list(self.learn), "scale_free": self.scale_free}
        names = {step: name for name, step in RULES.items()}
        newer = {
            "adaptive": isinstance(self._rule, AdaptiveStep),
            "guarded": self._is_guarded,
            "rule": self._own_rule and names.get(self._own_rule, self._own_rule),
        }
        return super().arguments() | own | {name: value for name, value in newer.items() if value}

    def working_bytes(self, channels: Channels) -> int:
        duals = 12 * 16 * channels.receive_antennas**2 * channels.inner_count
        return super().working_bytes(channels) + duals * self._has_dual()

    def extra_repr(self) -> str:
        return ", ".join(f"{name}={value}" for name, value in self.arguments().items() if value)

    def __setattr__(self, name: str, value: Any) -> None:
        if name == "backend":
            check_choice("backend", value, fused.BACKENDS)
        if "schedule" in vars(self).get("_modules", ()) and type(self) is ADMMAPG:
            if name in ("learn", "guarded", "rule", *_NEEDS.values()):
                raise ValueError(f"{name} is fixed once the layers exist; build a solver with it")
            self._check_exists(name)
        super().__setattr__(name, value)

    def _schedule(self, given: dict[str, PerLayer]) -> Schedule:
        for name in [*self.learn, *given]:
            self._check_exists(name)
        rule = self._own_rule or _usual_rule(self.scale_free, self.adaptive)
        values = rule.schedules(self.iterations)
        values |= rule.guard.schedules(self.iterations) if self._is_guarded else {}
        values |= {name: (values[name][0], value) for name, value in given.items()}
        return Schedule(self.iterations, values, self.learn, rule.parts)

    @property
    def _rule(self) -> Step:
        """The step in use. The schedules tell which, since a subclass may redefine ``adaptive``."""
        names = self.schedule.domains
        return self._own_rule or _usual_rule("relaxation" in names, "damping" in names)

    def _layers_for(self, problem: Problem) -> Layers:
        rule, needs_guard = self._rule, self.scale_free and not problem.is_linear
        guard = rule.guard if self._is_guarded else _CAUTIOUS if needs_guard else _NO_GUARD
        return Layers(problem, rule, guard)

    @property
    def _is_plain(self) -> bool:
        return (type(self).init, type(self).step) == (ADMMAPG.init, ADMMAPG.step)

    def _runs_fused(self, problem: Problem, has_dual: bool) -> bool:
        if (schedule := self.schedule).is_population:
            return False
        if not self._is_plain or self._own_rule not in (None, RULES["multi-user"]):
            obstacle: str | None = (
                f"{type(self._own_rule or self).__name__} has iterations of its own"
            )
        else:
            picks = self.keep_best or self.tolerance is not None
            obstacle = fused.missing_option(problem, bool(self._own_rule), self._is_guarded, picks)
        return fused.is_chosen(self.backend, problem, schedule, has_dual, obstacle)

    def _check_exists(self, schedule: str) -> None:
        if schedule in _NEEDS and not getattr(self, _NEEDS[schedule]):
            raise ValueError(f"{schedule} needs {_NEEDS[schedule]}=True")

    def _has_dual(self) -> bool:
        return not self.schedule.stays_zero("dual_step")


def _as_rule(rule: Any, scale_free: bool, adaptive: bool) -> Step:
    if not isinstance(rule, Step):
        if not isinstance(rule, str):
            raise ValueError(f"rule must be a name or an instance of a Step, got {rule!r:.60}")
        check_choice("rule", rule, RULES)
        rule = RULES[rule]
    if not isinstance(rule, type(_usual_rule(bool(scale_free or adaptive), bool(adaptive)))):
        option = "adaptive" if adaptive else "scale_free"
        raise ValueError(
            f"{type(rule).__name__} is not {option}; the rule decides, so leave it out"
        )
    return rule


def _usual_rule(scale_free: bool, adaptive: bool) -> Step:
    return _USUAL[scale_free + adaptive]
