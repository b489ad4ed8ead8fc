"""Module paths and names of earlier releases, and where they live now."""

import sys
from collections.abc import Sequence
from functools import partial
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pkgutil import resolve_name
from types import ModuleType
from typing import Any

_NUMERICS = ("autodiff", "eigen", "linalg", "memory", "randomness", "samples", "units")
_BASELINES = ("ao", "dsm", "ladmm", "path_gain", "pgm", "references", "rgd_net", "spgm")
_MATCHING = ("axes", "choice", "layouts", "links", "names", "suggestions", "tracers", "variants")

# Each old module path, and the present one.
MODULES = {
    **{name: f"numerics.{name}" for name in _NUMERICS},
    **{name: f"compat.{name}" for name in ("moved", "retired")},
    "cli.solved": "cli.solve_report",
    "cli.comparison": "cli.compare_report",
    "cli.remarks": "cli.result_remarks",
    "rates": "problems.rates",
    "waterfilling": "problems.waterfilling",
    "styles": "reports.styles",
    "solvers.problem": "problems.narrowband",
    **{f"solvers.{name}": f"solvers.baselines.{name}" for name in _BASELINES},
    "io.channel_files": "io.channels.files",
    "io.written_channels": "io.channels.written",
    **{f"io.{name}": f"io.channels.{name}" for name in ("recorded", "readings", "sionna")},
    "io.matching": "io.channels.matching",
    **{f"io.matching.{name}": f"io.channels.matching.{name}" for name in _MATCHING},
    "io.config_values": "io.configs.values",
    **{
        f"io.{name}": f"io.configs.{name}"
        for name in ("scenarios", "surfaces", "yaml_dialect", "yaml_text")
    },
    **{f"io.{name}": f"io.checkpoints.{name}" for name in ("own_solvers", "plugins")},
    "experiments.boards": "reports.boards",
    "experiments.plots": "reports.plots",
    "experiments.sweep": "experiments.sweeps.run",
    **{
        f"experiments.sweep_{name}": f"experiments.sweeps.{name}"
        for name in ("config", "folder", "points", "report")
    },
}
# Names that have left a module: {its present path: {their new home: the names, or None for all}}.
NAMES: dict[str, dict[str, list[str] | None]] = {
    "channels.cascaded": {"compat.retired_kinds": ["CASCADED_KINDS"]},
    "channels.links": {"compat.retired_kinds": ["NO_WIDEBAND_USERS"]},
    "cli.compare": {"experiments.sources": ["DEFAULT_SAMPLES"]},
    "cli.inputs": {
        "cli.output": ["format_rate"],
        "cli.result_remarks": ["CONFIG_REMEDY", "NEAR_ZERO_SE", "warn_about_units"],
        "compat.retired": ["read_batch"],
        "compat.retired_settings": ["LinkFlags"],
    },
    "cli.result_remarks": {"compat.retired_settings": ["Outcome"]},
    "experiments.sweeps.pilots": {"compat.retired_settings": ["PilotPlan", "pilot_plan"]},
    "experiments.sweeps.table": {"reports.csv_files": ["write_csv"]},
    "experiments.sweeps.points": {"compat.retired_settings": ["build_solver"]},
    "compat.retired": {"compat.retired_updates": ["move_theta", "update_theta"]},
    "experiments.methods": {"compat.retired": ["build_method"], "solvers.design": ["is_rounded"]},
    "experiments.sweeps.config": {
        "compat.retired": ["PARAMETERS"],
        "compat.retired_settings": ["Point"],
    },
    "io.array_files": {"compat.retired": ["move_batch_last"]},
    "io.channels.files": {"io.channels.written": ["save_channels"]},
    "io.checkpoints": {"io.checkpoints.files": None},
    "io.configs": {"io.configs.yaml_dialect": ["MAX_VALUES"], "io.configs.files": None},
    "io.kinds": {
        "channels.links": ["PLAIN_KIND"],
        "compat.retired": ["layouts_of"],
        "compat.retired_kinds": ["KINDS", "KIND_WITH_AXIS"],
    },
    "io.channels.matching.layouts": {
        "compat.retired": ["move_batch_first"],
        "compat.retired_matching": ["plainest"],
    },
    "io.channels.matching.names": {"compat.retired_matching": ["has_stem"]},
    "io.channels.matching.variants": {
        "compat.retired_matching": ["by_lengths", "meaning", "turned_readings", "unique"],
    },
    "numerics.linalg": {
        "compat.retired": ["magnitude"],
        "numerics.eigen": ["Spectrum"],
        "numerics.samples": ["Nested", "per_sample", "select_samples"],
    },
    "problems.narrowband": {"compat.retired": ["pull_back"], "problems.budget": ["BUDGET_TURNS"]},
    "solvers.fused.kernel": {"solvers.fused.job": ["Large", "load_links"]},
    "solvers.fused.surface": {"solvers.fused.products": ["ROWS", "effective_channel", "pull"]},
    "solvers.gradients": {"solvers.design": ["needs_rounding"], "solvers.optimum": ["SHORT"]},
    "problems.uplink": {
        "problems.waterfilling": ["weighted_fill"],
        "problems.bands.ONE_BAND": ["unit_trace"],
    },
    "problems.rates": {"problems.arguments": ["channel_scale"], "problems.narrowband": ["rate_of"]},
    "reports.plots": {"compat.retired": ["crowded_gaps"]},
    "solvers.admm_updates": {
        "numerics.linalg": ["SOFTENING"],
        "solvers.algorithm1": ["received_covariance"],
        "compat.retired_updates": None,
    },
    "solvers.floors": {"problems.multi_user": ["LONE_ALIGNMENTS"]},
    "solvers.schedule": {"solvers.algorithm1": ["nesterov_momentum"]},
    "solvers.steps": {"solvers.scale_free": ["AdaptiveStep", "ScaleFreeStep"]},
    "solvers.base": {
        "solvers.iterative": ["Iterate", "IterativeSolver", "State"],
        "solvers.solution": ["Point"],
    },
    "solvers.baselines.ao": {"compat.retired": ["sweep_elements"]},
    "solvers.lbfgs": {"problems.narrowband.Problem": ["rate_pull"]},
    "training.board": {"training.rates": ["validation_rates"]},
    "training.module": {"training.rates": ["layer_rates"], "compat.retired": ["percent_loss"]},
    "training.rates": {"compat.retired": ["percent_loss"]},
}


class _Alias(Loader):
    """Makes the old path name the same module object as the new one."""

    def exec_module(self, module: ModuleType) -> None:
        new = MODULES[module.__name__.removeprefix("irs_torch.")]
        sys.modules[module.__name__] = import_module(f"irs_torch.{new}")


class _WithMovedNames(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = partial(_moved_name, module.__name__)
        super().exec_module(module)


def _moved_name(module: str, name: str) -> Any:
    for home, names in NAMES[module.removeprefix("irs_torch.")].items():
        if name in names if names else not name.startswith("__"):
            return getattr(resolve_name(f"irs_torch.{home}"), name)
    raise AttributeError(f"module {module!r} has no attribute {name!r}")


class _Finder(MetaPathFinder):
    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        package, _, module = name.partition(".")
        if package == "irs_torch" and module in MODULES:
            return ModuleSpec(name, _Alias())
        if package != "irs_torch" or module not in NAMES:
            return None
        spec = PathFinder.find_spec(name, path)
        if spec and isinstance(spec.loader, SourceFileLoader):
            spec.loader = _WithMovedNames(name, spec.loader.path)
        return spec


def install() -> None:
    sys.meta_path.insert(0, _Finder())
