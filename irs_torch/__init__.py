"""Precoder and reflecting-surface design for IRS-aided MIMO links."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from irs_torch.compat import moved

__version__ = "0.5.0"

moved.install()

# Names load on first use, so that `irs-torch --help` does not wait for PyTorch.
_HOMES = {
    "ADMMAPG": "solvers.admm_apg",
    "ActiveSurface": "surfaces.active",
    "Algorithm1": "solvers.algorithm1",
    "CascadedChannels": "channels.cascaded",
    "Channels": "channels.links",
    "ConnectedSurface": "surfaces.connected",
    "CoupledSurface": "surfaces.coupled",
    "DispersiveSurface": "surfaces.dispersive",
    "Draws": "channels.banded",
    "EnergyEfficiency": "problems.objectives",
    "FarFieldScenario": "channels.far_field",
    "FewBit": "solvers.few_bit",
    "GeometricScenario": "channels.geometric",
    "ImplicitGradient": "solvers.gradients",
    "IterativeSolver": "solvers.iterative",
    "LeastPower": "problems.objectives",
    "LossySurface": "surfaces.lossy",
    "MultiUserChannels": "channels.links",
    "MultiUserScenario": "channels.multi_user",
    "Objective": "problems.objectives",
    "Observations": "pilots.observations",
    "Point": "solvers.solution",
    "PowerLimits": "problems.power_limits",
    "Problem": "problems.narrowband",
    "RicianScenario": "channels.rician",
    "ScaleFreeStep": "solvers.scale_free",
    "Secrecy": "problems.objectives",
    "SmoothedGradient": "solvers.gradients",
    "Solution": "solvers.solution",
    "Solver": "solvers.base",
    "StarSurface": "surfaces.star",
    "Step": "solvers.steps",
    "Surface": "surfaces.base",
    "TabulatedSurface": "surfaces.tabulated",
    "TappedScenario": "channels.tapped",
    "WidebandChannels": "channels.links",
    "WidebandMultiUserChannels": "channels.banded",
    "dft_patterns": "pilots.patterns",
    "dipole_impedances": "surfaces.dipoles",
    "estimate_channels": "channels.estimation",
    "from_sionna": "io.channels.sionna",
    "hedge": "pilots.hedging",
    "learn_patterns": "pilots.patterns",
    "load_channels": "io.channels.files",
    "load_objective": "io.configs.objectives",
    "load_pretrained": "io.checkpoints.files",
    "load_scenario": "io.configs.scenarios",
    "load_surface": "io.configs.surfaces",
    "load_trained_surface": "io.checkpoints.files",
    "make_estimator": "pilots.estimators",
    "make_solver": "registry",
    "objective_value": "problems.rates",
    "observe": "pilots.observations",
    "plot_coverage": "reports.coverage",
    "precode": "solvers.precode",
    "random_patterns": "pilots.patterns",
    "received_power_dbm": "channels.coverage",
    "save_channels": "io.channels.written",
    "save_pretrained": "io.checkpoints.files",
    "search_constants": "solvers.search",
    "solve_scenario": "experiments.scenario_designs",
    "spectral_efficiency": "problems.rates",
    "user_rates": "problems.rates",
    "water_filling": "problems.waterfilling",
}
__all__ = list(_HOMES)

if TYPE_CHECKING:
    from irs_torch.channels.banded import Draws as Draws
    from irs_torch.channels.banded import WidebandMultiUserChannels as WidebandMultiUserChannels
    from irs_torch.channels.cascaded import CascadedChannels as CascadedChannels
    from irs_torch.channels.coverage import received_power_dbm as received_power_dbm
    from irs_torch.channels.estimation import estimate_channels as estimate_channels
    from irs_torch.channels.far_field import FarFieldScenario as FarFieldScenario
    from irs_torch.channels.geometric import GeometricScenario as GeometricScenario
    from irs_torch.channels.links import Channels as Channels
    from irs_torch.channels.links import MultiUserChannels as MultiUserChannels
    from irs_torch.channels.links import WidebandChannels as WidebandChannels
    from irs_torch.channels.multi_user import MultiUserScenario as MultiUserScenario
    from irs_torch.channels.rician import RicianScenario as RicianScenario
    from irs_torch.channels.tapped import TappedScenario as TappedScenario
    from irs_torch.experiments.scenario_designs import solve_scenario as solve_scenario
    from irs_torch.io.channels.files import load_channels as load_channels
    from irs_torch.io.channels.sionna import from_sionna as from_sionna
    from irs_torch.io.channels.written import save_channels as save_channels
    from irs_torch.io.checkpoints.files import load_pretrained as load_pretrained
    from irs_torch.io.checkpoints.files import load_trained_surface as load_trained_surface
    from irs_torch.io.checkpoints.files import save_pretrained as save_pretrained
    from irs_torch.io.configs.objectives import load_objective as load_objective
    from irs_torch.io.configs.scenarios import load_scenario as load_scenario
    from irs_torch.io.configs.surfaces import load_surface as load_surface
    from irs_torch.pilots.estimators import make_estimator as make_estimator
    from irs_torch.pilots.hedging import hedge as hedge
    from irs_torch.pilots.observations import Observations as Observations
    from irs_torch.pilots.observations import observe as observe
    from irs_torch.pilots.patterns import dft_patterns as dft_patterns
    from irs_torch.pilots.patterns import learn_patterns as learn_patterns
    from irs_torch.pilots.patterns import random_patterns as random_patterns
    from irs_torch.problems.narrowband import Problem as Problem
    from irs_torch.problems.objectives import EnergyEfficiency as EnergyEfficiency
    from irs_torch.problems.objectives import LeastPower as LeastPower
    from irs_torch.problems.objectives import Objective as Objective
    from irs_torch.problems.objectives import Secrecy as Secrecy
    from irs_torch.problems.power_limits import PowerLimits as PowerLimits
    from irs_torch.problems.rates import objective_value as objective_value
    from irs_torch.problems.rates import spectral_efficiency as spectral_efficiency
    from irs_torch.problems.rates import user_rates as user_rates
    from irs_torch.problems.waterfilling import water_filling as water_filling
    from irs_torch.registry import make_solver as make_solver
    from irs_torch.reports.coverage import plot_coverage as plot_coverage
    from irs_torch.solvers.admm_apg import ADMMAPG as ADMMAPG
    from irs_torch.solvers.algorithm1 import Algorithm1 as Algorithm1
    from irs_torch.solvers.base import Solver as Solver
    from irs_torch.solvers.few_bit import FewBit as FewBit
    from irs_torch.solvers.gradients import ImplicitGradient as ImplicitGradient
    from irs_torch.solvers.gradients import SmoothedGradient as SmoothedGradient
    from irs_torch.solvers.iterative import IterativeSolver as IterativeSolver
    from irs_torch.solvers.precode import precode as precode
    from irs_torch.solvers.scale_free import ScaleFreeStep as ScaleFreeStep
    from irs_torch.solvers.search import search_constants as search_constants
    from irs_torch.solvers.solution import Point as Point
    from irs_torch.solvers.solution import Solution as Solution
    from irs_torch.solvers.steps import Step as Step
    from irs_torch.surfaces.active import ActiveSurface as ActiveSurface
    from irs_torch.surfaces.base import Surface as Surface
    from irs_torch.surfaces.connected import ConnectedSurface as ConnectedSurface
    from irs_torch.surfaces.coupled import CoupledSurface as CoupledSurface
    from irs_torch.surfaces.dipoles import dipole_impedances as dipole_impedances
    from irs_torch.surfaces.dispersive import DispersiveSurface as DispersiveSurface
    from irs_torch.surfaces.lossy import LossySurface as LossySurface
    from irs_torch.surfaces.star import StarSurface as StarSurface
    from irs_torch.surfaces.tabulated import TabulatedSurface as TabulatedSurface
else:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return __all__
