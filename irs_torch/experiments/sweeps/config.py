"""What a sweep is: methods, one varied parameter and the settings that stay fixed."""

from collections.abc import Callable, Iterable
from dataclasses import MISSING, dataclass, field, fields, replace
from functools import cached_property
from itertools import product
from typing import Any, ClassVar, cast, get_args, get_type_hints

from irs_torch.channels.scenario import Scenario
from irs_torch.checks import check_choice, check_count, check_number
from irs_torch.experiments.draws import Statistics
from irs_torch.experiments.levels import LEVEL_KEYS
from irs_torch.experiments.methods import (
    FROM_DRAWS,
    OWN_SURFACE,
    SWEPT,
    Method,
    fitting_methods,
    parse_methods,
    with_knowledge,
)
from irs_torch.experiments.options import ERROR_KEYS, KEYWORDS, Keys, PilotOptions
from irs_torch.experiments.pilot_plans import Pilots
from irs_torch.experiments.setting import Setting
from irs_torch.experiments.sources import DrawnSource, FileOptions, FileSource, Source
from irs_torch.experiments.sweeps.pilots import PILOT_KEYS, PILOT_OPTIONS, PilotMethod, with_pilots
from irs_torch.experiments.sweeps.positions import Position, Value, checked_value, is_part, placed
from irs_torch.io.atomic import PathLike
from irs_torch.io.configs.files import find_config, read_config
from irs_torch.io.configs.objectives import ObjectiveKeys
from irs_torch.io.configs.scenarios import load_scenario, scenario_keys
from irs_torch.io.configs.surfaces import SurfaceKeys
from irs_torch.io.configs.values import conform, naming, unquoted
from irs_torch.io.versions import newer_field
from irs_torch.problems import Problem
from irs_torch.registry import FOR_OTHER_KINDS, SOLVERS
from irs_torch.reports.measures import Measure

OWN_KEYS = ("streams", "bits", "iterations", *ERROR_KEYS, *PILOT_KEYS, "draws", *KEYWORDS)
"""The parameters that are no part of a scenario."""
SURFACE_PREFIX = "surface."
"""Before a key of the surface, it makes a parameter, such as ``surface.group_size``."""
OBJECTIVE_PREFIX = "objective."
"""The same for a key of the objective, such as ``objective.rates``."""
SCENARIO_KEYS = tuple(scenario_keys())
DEFAULT_SAMPLES = 1000
FLAGS_AS_KEYS = "In a sweep these flags are keys: `file: {path: lab.mat, to_irs: G}` for --to-irs G"


class _Unnamed(list[Method]):
    """Methods that the config did not ask for, so that any which do not fit are left out."""


def _every_method() -> list[Method]:
    admm_apg, *others = (Method.parse(name) for name in SOLVERS if name not in FOR_OTHER_KINDS)
    return _Unnamed([admm_apg, Method.parse("admm-apg-best"), *others])


@dataclass(frozen=True)
class Sweep:
    """An experiment that varies one parameter, and measures each method at each of its values.

    Attributes:
        parameter: what to vary. It is a numeric key of the scenario, a position or a coordinate
            such as ``user_position.x``, a key of the surface such as ``surface.group_size``, a key
            of the objective such as ``objective.rates``, or a further parameter such as ``bits``.
        values: the values that the parameter takes, one for each point of a curve. Those of a
            whole position are lists ``[x, y, z]`` in metres.
        methods: a list of solvers, each a name or a mapping with options. By default it has every
            solver that fits, and the best iterate of Algorithm 1.
        scenario: a shipped name or a scenario file, from which the channels are drawn.
        fixed: values for the parameters that are not varied, as in ``{elements: 64}``.
        measure: the mean rate (``se``), its ``outage`` probability, its ``cdf``, its ``history``,
            or the ``time`` per channel. With an objective, its value stands in place of the rate.
        estimate: where estimation error enters: all three ``links``, which misleads θ and G, or the
            ``effective`` channel, which misleads only G.
        samples: the channels at each point; by default the whole file, or 1,000 of a scenario.
        seed: the seed of the channels, and of the solvers that draw random numbers.
        title: the figure's title.
        surface: a name, a file or a mapping, as ``load_surface`` takes them; ideal by default.
        weights: the weights of the users' rates, in place of the scenario's.
        file: channels in place of the scenario's. Give one path, several, or a mapping with
            ``path`` and the keys that say how to read it.
        objective: what to design for, as a name, a file or a mapping; by default the sum rate.
        threshold: a channel is in outage under this rate, in bit/s/Hz. With an objective, it is in
            outage if its value is worse than this, in the unit of the sweep's figure.
    """

    parameter: str
    values: list[Value]
    methods: list[Method] = field(default_factory=_every_method)
    scenario: str = "paper"
    fixed: dict[str, Any] = field(default_factory=dict)
    measure: str = "se"
    estimate: str = "links"
    samples: int = cast(int, None)
    seed: int = 0
    title: str = ""
    surface: str | dict[str, Any] | None = newer_field(None)
    weights: list[float] | None = newer_field(None)
    file: str | list[str] | dict[str, Any] | None = newer_field(None)
    objective: str | dict[str, Any] | None = newer_field(None, "objective")
    threshold: float | None = newer_field(None, "outage")

    _keeps_direct: ClassVar[bool] = True

    def __post_init__(self) -> None:
        if self.samples is not None:
            check_count("samples", self.samples)
        else:
            held = self.channel_file.samples if self.channel_file else DEFAULT_SAMPLES
            object.__setattr__(self, "samples", held)
        object.__setattr__(self, "values", [checked_value(self.parameter, x) for x in self.values])
        _check_distinct("values", self.values)
        parameters = [*self._parameters(), *self._prefixed(SURFACE_PREFIX, OBJECTIVE_PREFIX)]
        check_choice("parameter", self.parameter, parameters)
        check_choice("measure", self.measure, ("se", "outage", "cdf", "time", "history"))
        if self.threshold is not None:
            check_number("threshold", self.threshold)
            if self.measured != "se":
                raise ValueError(f"`measure: {self.measure}` has no threshold; remove it")
        elif self.measure == "outage":
            raise ValueError(_no_threshold(self.shown))
        check_choice("estimate", self.estimate, ("links", "effective"))
        check_count("seed", self.seed, minimum=0)
        for name in self.fixed:
            check_choice("key of fixed", name, parameters)
        if self.parameter in self.fixed:
            raise ValueError(f"{self.parameter} is swept; remove it from fixed")
        if (swept := Position.named(self.parameter)) and (
            clash := [name for name in self.fixed if swept.overlaps(name)]
        ):
            raise ValueError(f"{self.parameter} is swept; remove {clash[0]} from fixed")
        _check_distinct("methods' labels", [method.label for method in self.methods])
        for value in self.values:
            self._check_point(value)
            for method in (each for each in self.methods if OWN_SURFACE in each.options):
                with naming(method.label):
                    self._check_point(value, method)
        methods = with_pilots(self.methods, self.fixed | {self.parameter: None})
        object.__setattr__(self, "methods", methods)
        follows = any(method.draws == SWEPT for method in methods)
        if "draws" in self.fixed or follows != (self.parameter == "draws"):
            raise ValueError(
                f"give a method `{FROM_DRAWS}: 200`, or else both `{FROM_DRAWS}: {SWEPT}` and "
                "`parameter: draws`"
            )
        for method, value in product(methods, self.values):
            with naming(method.label):
                self.statistics(method, value)
                self.pilots(method, value)
        if isinstance(self.methods, _Unnamed):
            problems = (self.example(value=value) for value in self.values)
            object.__setattr__(self, "methods", fitting_methods(self.methods, *problems))

    def point(self, value: Value, method: Method | None = None) -> Setting:
        """The setting at that value, with the method's own surface if it has one."""
        owner = method if method and OWN_SURFACE in method.options else None
        name = f"setting {value!r} {owner and owner.label}"
        return self.once(name, lambda: self._setting(value, owner))

    def pilots(self, method: Method, value: Value) -> Pilots | None:
        """None for a method that knows the channels."""

        def planned() -> Pilots:
            point, given = self.point(value, method), self.fixed | {self.parameter: value}
            if self.measured != "se" or point.error:
                raise ValueError(
                    "pilots need `measure: se`, outage or cdf, and neither delta nor nmse_db"
                )
            asked = PilotOptions(**_among(given, PILOT_KEYS), **_among(own, PILOT_OPTIONS))
            pilots = Pilots(point, asked, own.get("bits", point.bits), self.once)
            pilots.check_method(method)
            return pilots

        own = method.options
        name = f"pilots {method.method} {own} {value}"
        return self.once(name, planned) if isinstance(method, PilotMethod) else None

    def statistics(self, method: Method, value: Value) -> Statistics | None:
        """None for a method that sets θ for each channel."""
        if not method.draws:
            return None
        if self.has_pilots or self.measure == "history":
            raise ValueError(f"{FROM_DRAWS} goes with neither pilots nor `measure: history`")
        draws = check_count("draws", value) if method.draws == SWEPT else method.draws
        point = self.point(value, method)
        error = point.estimation.in_links
        return Statistics.of(point.source, point.conditions, draws, point.limits, error)

    def source(self, point: Setting) -> Source:
        return self._source(point.scenario)

    def example(self, method: Method | None = None, value: Value | None = None) -> Problem:
        """A problem like those that the method gets at that value, by default the first."""
        value = self.values[0] if value is None else value
        if method and (statistics := self.statistics(method, value)):
            return statistics.example()
        return self.point(value, method).example(isinstance(method, PilotMethod))

    @property
    def has_pilots(self) -> bool:
        return "pilots" in (self.parameter, *self.fixed)

    @property
    def measured(self) -> str:
        """What its points hold. An outage and a CDF are worked out from the points of ``se``."""
        return "se" if self.measure in ("outage", "cdf") else self.measure

    @property
    def moves(self) -> bool:
        """Whether it varies a position, or fixes a part of one."""
        return Position.named(self.parameter) is not None or any(map(is_part, self.fixed))

    @property
    def has_draws(self) -> bool:
        return any(method.draws for method in self.methods)

    @property
    def group(self) -> int:
        """The longest run of channels on which a method's rates depend on each other."""
        return max((m.group for m in self.methods if isinstance(m, PilotMethod)), default=1)

    def knowledge(self, label: str) -> str:
        """What the method with this label knows of the channels, if the methods differ."""
        method = next(each for each in self.methods if each.label == label)
        if self.has_pilots:
            return "from pilots" if isinstance(method, PilotMethod) else "channels known"
        return method.knowledge(self.methods)

    def shown_label(self, label: str) -> str:
        """A method's name in the legend and the printed tables."""
        return with_knowledge(label, self.knowledge(label))

    def with_changes(self, **changes: Any) -> "Sweep":
        """A copy with the changes that are not None."""
        return replace(self, **{name: new for name, new in changes.items() if new is not None})

    def with_earlier_draws(self) -> "Sweep":
        """A copy that draws anew for each number of elements, as releases up to 0.4.0 did."""
        return _DrawnAnew(**{key.name: getattr(self, key.name) for key in fields(self)})

    def surface_keys(self, method: Method | None = None) -> SurfaceKeys:
        if method and OWN_SURFACE in method.options:
            spec = method.options[OWN_SURFACE]
            return self.once(f"keys of {method.label}", lambda: SurfaceKeys.read(spec))
        return self.once("keys", lambda: SurfaceKeys.read(self.surface))

    @cached_property
    def objective_keys(self) -> ObjectiveKeys:
        """Only plain values, since a folder could not tell one function from another."""
        if not isinstance(self.objective, str | dict | None):
            raise ValueError(
                "objective must be a name, a file, a mapping with a `name`, or a plugin's "
                f"module:function; got {self.objective!r:.40}"
            )
        if self.objective is None and (names := self._prefixed(OBJECTIVE_PREFIX)):
            raise ValueError(f"{names[0]} needs an objective, as in `objective: least-power`")
        return ObjectiveKeys.read(self.objective)

    @property
    def shown(self) -> Measure:
        """The label, the unit and the direction of the results, unless those are times."""
        return self.point(self.values[0]).conditions.measure

    def _setting(self, value: Value, owner: Method | None) -> Setting:
        """The keys of a surface that is the owner's own win over the swept ones."""
        changes = self.fixed | {self.parameter: value}
        own = {name: changes.pop(name) for name in OWN_KEYS if name in changes}
        own = {name: own[name] for name in own if name not in (*PILOT_KEYS, "draws")}
        swept, aimed = (
            {name.removeprefix(prefix): changes.pop(name) for name in self._prefixed(prefix)}
            for prefix in (SURFACE_PREFIX, OBJECTIVE_PREFIX)
        )
        own["objective"] = self.objective_keys.with_changes(aimed)
        scenario, keys = None, self.surface_keys(owner)
        if self.channel_file:
            own |= changes  # the levels, which are otherwise keys of the scenario
        else:
            if self.parameter == "elements" and self._keeps_direct:
                changes.setdefault("same_direct", True)
            scenario = self.once(repr(changes), lambda: self._scenario(changes))
        if owner is None:
            keys = keys.with_changes(swept)
        elif keys.model == self.surface_keys().model:
            keys = keys.with_defaults(swept)
        return Setting.of(
            Keys(**own, weights=self.weights, seed=self.seed),
            self._source(scenario),
            keys,
            estimate=self.estimate,
            once=lambda name, make: self.once(f"{owner and owner.label} {swept} {name}", make),
        )

    def once(self, name: str, make: Callable[[], Any]) -> Any:
        """Call ``make`` once for each name, so that all points share a file or a fitted prior."""
        made = vars(self).setdefault("_made", {})
        return made[name] if name in made else made.setdefault(name, make())

    def _prefixed(self, *prefixes: str) -> list[str]:
        names = (self.parameter, *self.fixed)
        return [name for name in names if str(name).startswith(prefixes)]

    @cached_property
    def channel_file(self) -> FileSource | None:
        """The channels that ``file`` names, or None if the sweep has a scenario."""
        if self.file is None:
            return None
        options = (
            conform(FileOptions, self.file) if isinstance(self.file, dict) else {"path": self.file}
        )
        for name in options:
            check_choice("key of file", name, ["path", *FileOptions().file_options])
        paths = options.pop("path", None)
        paths = paths if isinstance(paths, list) else [paths]
        if not paths or not all(isinstance(path, str) for path in paths):
            raise ValueError("file needs a path, as in `file: a.mat` or `file: {path: a.mat}`")
        for name, hint in _among(get_type_hints(FileOptions), options).items():
            is_text = not {int, float} & {hint, *get_args(hint)}
            if is_text and not isinstance(options[name], str | None):
                raise ValueError(f"file's {name} must be text, got {options[name]!r:.40}")
        try:
            return FileSource(paths, self.samples, **options)
        except ValueError as error:
            raise ValueError(
                f"{error}\n{FLAGS_AS_KEYS}" if " --" in str(error) else error
            ) from None

    @property
    def needs_format_3(self) -> bool:
        layout = self.channel_file.opened.layout if self.channel_file else None
        return self.has_pilots or (layout is not None and layout.options.needs_format_3)

    @property
    def says_meaning(self) -> bool:
        layout = self.channel_file.opened.layout if self.channel_file else None
        return layout is not None and layout.options.says_meaning

    def _source(self, scenario: Scenario | None) -> Source:
        if scenario is None:
            return cast(Source, self.channel_file)
        return DrawnSource(self.scenario, scenario, self.samples, self.seed)

    def _parameters(self) -> list[str]:
        if self.channel_file:
            if self.moves:
                raise ValueError("a file's channels cannot be moved; a position needs a `scenario`")
            return [*LEVEL_KEYS, *OWN_KEYS]
        # A scenario's file may be valid only together with the sweep's changes.
        given = [*self.fixed.items(), (self.parameter, self.values[0])]
        scenario = self._scenario({k: v for k, v in given if k in SCENARIO_KEYS or is_part(k)})
        keys = [key.name for key in fields(scenario)]
        parts = [f"{key}.{axis}" for key in keys if key.endswith("_position") for axis in "xyz"]
        return list(dict.fromkeys([*keys, *parts, *(k for k, _ in given if is_part(k)), *OWN_KEYS]))

    def _scenario(self, changes: dict[str, Any]) -> Scenario:
        moves = [f"{k} = {x:g}" for k, x in changes.items() if k == self.parameter and self.moves]
        keys = placed(self.scenario, changes)
        with naming(f"at {moves[0]}" if moves else None):
            return load_scenario(self.scenario, **keys)

    def _check_point(self, value: Value, method: Method | None = None) -> None:
        point = self.point(value, method)
        if point.objective or not point.surface.has_usual_channel:  # either may not fit the link
            point.example()
        if point.limits is not None and any(point.estimation.in_effective):
            raise ValueError(
                "`estimate: effective` keeps a method's θ and water-fills anew, which would break "
                "the limits; use `estimate: links`"
            )
        if point.error and self.measured != "se":
            raise ValueError(
                f"an estimation error needs `measure: se`, outage or cdf, got {self.measure}"
            )


class _DrawnAnew(Sweep):
    _keeps_direct = False


def load_sweep(name_or_path: PathLike) -> Sweep:
    """A shipped sweep or a user's YAML file."""
    path = find_config("sweeps", name_or_path)
    config = read_config(path)
    with naming(path):
        # A plugin's options, among the methods, reach it as they are written.
        methods = {"methods": config.pop("methods")} if "methods" in config else {}
        config = conform(Sweep, config, choices=("parameter", "measure", "estimate")) | methods
        _check_keys(config)
        config["fixed"] = unquoted(config.get("fixed", {}))
        if "methods" in config:
            has_pilots = "pilots" in (config["parameter"], *config["fixed"])
            config["methods"] = parse_methods(config["methods"], has_pilots)
        return Sweep(**config)


def _no_threshold(measure: Measure) -> str:
    message = f"`measure: outage` needs a threshold on the {measure.label}"
    message += f", in {measure.unit}" if measure.unit else ""
    if measure.lower_is_better:
        return (
            f"{message}. For how often a user is under a rate of 2 bit/s/Hz, "
            "write `objective: min-rate` and `threshold: 2`"
        )
    return f"{message}, as in `threshold: 2`"


def _check_keys(config: dict[str, Any]) -> None:
    if "model" in config and "parameter" not in config:
        raise ValueError("this is a scenario; name it under `scenario` in a sweep's own file")
    for name in config:
        check_choice("key", name, [key.name for key in fields(Sweep)])
    for key in fields(Sweep):
        if key.name not in config and key.default is key.default_factory is MISSING:
            raise ValueError(f"`{key.name}` is missing; add it")
    if config.get("file") is not None and "scenario" in config:
        raise ValueError("both `file` and `scenario` give the channels; remove one")
    kinds = {"values": list, "methods": list, "fixed": dict, "scenario": str, "title": str}
    words = {list: "a list such as [a, b]", dict: "a mapping such as {elements: 64}", str: "text"}
    for name, kind in kinds.items():
        if name in config and not isinstance(config[name], kind):
            raise ValueError(f"{name} must be {words[kind]}, got {config[name]!r:.40}")


def _among(values: dict[str, Any], names: Iterable[str]) -> dict[str, Any]:
    return {name: values[name] for name in names if name in values}


def _check_distinct(name: str, items: list[Any]) -> None:
    if not items or len(set(items)) < len(items):
        raise ValueError(f"{name} must be one or more distinct entries, got {items!r:.80}")
