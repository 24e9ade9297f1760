"""Every setting, declared once. The command line, scenarios, Python and mosaik take it from here.

`Options` are the dispatch's, and a `Scenario` adds those of a study.
"""

import datetime
import json
import math
import os
from collections.abc import Mapping
from dataclasses import Field, dataclass, field, fields
from typing import Any, Self, get_args

from .model.clock import Calendar, instant_of, zone_name, zone_named
from .model.errors import InputError, shown, suggestion
from .model.given_table import GivenTable
from .model.graphs import SHAPES, plain_graph
from .model.names import GRIDS_OWN, MAX_STEPS, WEEK, codec_named, key, plain
from .model.wording import as_typed

METHODS = (
    *("optimal", "paper", "admm", "consensus-innovations", "gradient-tracking", "push-sum"),
    *("lambda-iteration", "central-optimal", "opf", "ipopt"),
)
# A world of one's own has a grid, which says these.
OF_STUDIES = ("demand_mw", "loss_coefficients", "power_flow")
ALL_ROUNDS = "all"
PROFILE_UNITS = (
    *("mw", "kw", "w", "mwh", "kwh", "wh", "mwh-counter", "kwh-counter", "wh-counter"),
    *("pu", "percent"),
)
_FILE_OR_TABLE = "a file's name, or a pandas DataFrame or Series with the times as its index"
_KINDS = {
    bool: "true or false",
    int: "a whole number",
    float: "a number",
    str: "text",
    list: "a list",
    dict: "a table",
}


def flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def setting(default: Any, about: str, **rules: Any) -> Any:
    """`rules` may hold choices, least, above, below and the command line's metavar.

    In place of all checks, `as_plain` may turn a value into one that JSON can hold.
    """
    return field(default=default, metadata={"about": about, **rules})


def kind_of(spec: Field) -> Any:
    """Its annotated type. A setting that may be any object is text in a file."""
    return str if spec.type is Any else (*get_args(spec.type), spec.type)[0]


def _rows_of(table: Any) -> list[dict[str, Any]]:
    """Of a DataFrame, without its blanks. An index with a name, or of text, is a column."""
    if table.ndim == 1:
        table = table.to_frame()
    if table.index.name is not None or table.index.inferred_type == "string":
        name = table.index.name or "unit"
        table = table if name in table else table.rename_axis(name).reset_index()
    rows = table.astype(object).where(table.notna(), None).to_dict("records")
    return [{name: cell for name, cell in row.items() if cell is not None} for row in rows]


def _plain_values(value: Any, what: str) -> dict[str, Any]:
    if not isinstance(value, Mapping):
        raise InputError(f"{what} is {shown(value)}. Give a table of names and values.")
    return {str(n): v.tolist() if hasattr(v, "tolist") else v for n, v in value.items()}


def _file_or_values(value: Any, what: str) -> Any:
    return str(value) if isinstance(value, str | os.PathLike) else _plain_values(value, what)


def _names(value: Any, what: str) -> list[str]:
    texts = value if isinstance(value, list | tuple) else [value]
    if not (texts and all(isinstance(text, str) for text in texts)):
        raise InputError(f"{what} is {shown(value)}. Give names, such as ['price', 'p_mw'].")
    return list(dict.fromkeys(name.strip() for text in texts for name in text.split(",")))


def _is_table(value: Any) -> bool:
    """Whether it is a DataFrame or a Series, without the time that importing pandas takes."""
    return hasattr(value, "iloc")


def _checked(spec: Field, value: Any, where: str, place: str = "") -> Any:
    rules, kind = spec.metadata, kind_of(spec)
    what = f"{where}{spec.name} is {shown(value)}"
    if "as_plain" in rules:
        return rules["as_plain"](value, f"{where}{spec.name}")
    if spec.type is Any and (callable(value) or hasattr(value, "bus") or hasattr(value, "receive")):
        return value
    if rules.get("or_table") and isinstance(value, GivenTable):
        return value
    if rules.get("or_table") and _is_table(value):
        return GivenTable(value, f"{spec.name}{place}")
    if "or_word" in rules and isinstance(value, str):
        if plain(value) == rules["or_word"]:
            return rules["or_word"]
        raise InputError(f"{what}. Give {_KINDS[kind]}, or '{rules['or_word']}'.")
    if rules.get("or_several") and isinstance(value, list | tuple):
        if rules.get("or_table") and any(isinstance(each, int | float) for each in value):
            raise InputError(f"{what}. Give {_FILE_OR_TABLE}.")
        several = [_checked(spec, each, where, f"[{at}]") for at, each in enumerate(value)]
        if not several or any(isinstance(each, list) for each in several):
            raise InputError(f"{what}. Give a file, or a list of files.")
        return several if len(several) > 1 else several[0]
    if isinstance(value, datetime.tzinfo):
        value = zone_name(value)
    if kind is list or rules.get("or_rows"):
        value = _rows_of(value) if hasattr(value, "to_dict") else value
        if isinstance(value, list | tuple):
            return list(value)
    is_text = isinstance(value, os.PathLike) or hasattr(value, "isoformat")
    if kind is str and (is_text or (rules.get("or_number") and type(value) in (int, float))):
        value = str(value)
    elif kind in (int, float) and hasattr(value, "item") and getattr(value, "size", 1) == 1:
        value = value.item()
    if kind is float and type(value) is int:
        value = float(value)
    if kind is int and type(value) is float and value.is_integer():
        value = int(value)
    if type(value) is not kind or (kind is float and not math.isfinite(value)):
        wanted = _FILE_OR_TABLE if rules.get("or_table") else _KINDS[kind]
        raise InputError(f"{what}. Give {wanted}.")
    if "choices" in rules and not (spec.type is Any and ":" in value):
        if plain(value) not in rules["choices"]:
            raise InputError(f"{what}. {suggestion(value, rules['choices'])}")
        return plain(value)
    for rule, words, holds in (
        ("least", "at least", lambda bound: value >= bound),
        ("above", "above", lambda bound: value > bound),
        ("below", "below", lambda bound: value < bound),
    ):
        if rule in rules and not holds(rules[rule]):
            raise InputError(f"{what}. It must be {words} {rules[rule]:,}.")
    return value


@dataclass(frozen=True)
class Options:
    method: Any = setting(
        "optimal",
        f"{', '.join(METHODS)}, or your own as FILE.py:CLASS or FILE.py:FUNCTION",
        choices=METHODS,
        metavar="M",
    )
    costs: str | list | None = setting(
        None, "a table of costs and limits", or_rows=True, metavar="FILE"
    )
    units: list | None = setting(None, "rows of a cost table")
    decimal: str | None = setting(
        None, "the files' decimal mark, if it cannot be told", choices=("point", "comma")
    )
    encoding: str | None = setting(
        None, "the code page of files that are not Unicode, such as cp1250", metavar="NAME"
    )
    date_order: str | None = setting(
        None, "for dates such as 03/04/2016", choices=("day-first", "month-first")
    )
    timezone: str | None = setting(
        None, "the zone of times without an offset, and of the results", metavar="TZ"
    )
    start: str | None = setting(
        None, "the time of the first interval", or_number=True, metavar="TIME"
    )
    lossless: bool = setting(False, "dispatch for demand alone")
    power_flow: str = setting("ac", "a study's model of the grid", choices=("ac", "dc"))
    demand_mw: float | None = setting(
        None, "a study with no grid: the demand that the units serve", least=0, metavar="MW"
    )
    loss_coefficients: Any = setting(
        None, "Kron's B, B0 and B00, with no grid", as_plain=_file_or_values, metavar="FILE"
    )
    line_limits: bool = setting(False, "keep branches within their ratings")
    branch_limit: str = setting(
        "current", "what a branch's rating is for", choices=("current", "power")
    )
    voltage_limits: bool = setting(False, "keep buses within min_vm_pu and max_vm_pu")
    angle_limits: bool = setting(False, "keep branches' limits on the angle across them")
    reactive: bool = setting(False, "also dispatch reactive power and voltage setpoints")
    horizon: int = setting(1, "the number of intervals that a decision covers", least=1, below=1000)
    forecast: str = setting(
        "given",
        "what is expected of later intervals; in a study, the profile is given",
        choices=("given", "day-before"),
    )
    voltages: bool = setting(True, "give the agents bus voltages as well as line currents")
    angles: bool = setting(True, "let the voltage meters give angles as well as magnitudes")
    coupling: str = setting(
        "settled", "how dispatch and power flow take turns", choices=("settled", "stepped")
    )
    rounds_per_step: int | str = setting(
        1,
        f"rounds for each power flow when stepped, or {ALL_ROUNDS} that the agents need",
        least=1,
        below=10**6,
        or_word=ALL_ROUNDS,
    )
    run_control: bool = setting(False, "run the net's pandapower controllers in each power flow")
    start_at_minimum: bool = setting(False, "start every unit at its minimum output")
    tolerance: float = setting(
        1e-5, "the imbalance that counts as none, as a share of demand", least=1e-8, below=1
    )
    gain: float | None = setting(
        None, "the gain of 'paper' instead of 1/n; scales the penalty of 'admm'", above=0
    )
    parameters: dict | None = setting(
        None,
        "a value for one of the method's parameters; may be repeated",
        as_plain=_plain_values,
        metavar="NAME=X",
    )
    rounds: int | None = setting(
        None, "take exactly this many steps for each reading", least=1, below=2**31
    )
    trace: str | list | None = setting(
        None,
        "what to record of each agent in each round: price, p_mw or fields of its State",
        as_plain=_names,
        or_several=True,
        metavar="A,B",
    )
    agents: str | None = setting(
        None, "where agents sit; at buses, if there is a grid", choices=("buses", "units", "areas")
    )
    areas: int | None = setting(
        None, "cut the grid into this many areas, in place of the net's", least=1
    )
    graph: Any = setting(
        None,
        f"who talks to whom: {', '.join(SHAPES)} or a file of edges; several take turns",
        as_plain=plain_graph,
        or_several=True,
        metavar="G",
    )
    links: list | None = setting(None, "pairs of buses that can talk")
    link_loss: float = setting(
        0.0, "the probability that a message is lost", least=0, below=1, metavar="P"
    )
    link_delay: int = setting(
        0, "the most rounds by which a message is late", least=0, below=1000, metavar="ROUNDS"
    )
    link_faults: list | None = setting(None, "the loss and delay of single links")
    bandwidth_bit_s: float | None = setting(
        None, "of each direction of each link; by default without limit", least=2400, metavar="BITS"
    )
    latency_s: float = setting(0.0, "of each link", least=0, below=60, metavar="SECONDS")
    channel: Any = setting(None, "a network simulator, as FILE.py:CLASS", metavar="C")
    runtime: str = setting("batched", "what runs the agents", choices=("batched", "mango"))
    round_time_s: float = setting(
        0.02, "how long a round of messages takes", above=0, metavar="SECONDS"
    )
    noise: float = setting(0.0, "the relative standard deviation of each meter", least=0, below=1)
    model_error: float = setting(
        0.0, "the most by which each R and X that the dispatch knows is off", least=0, below=1
    )
    seed: int = setting(0, "the seed of all that is random", least=0, below=2**63)
    events: list | None = setting(None, "timed events")
    reference: str = setting(
        "central-optimal",
        "the central solve that the cost is held against",
        choices=("central-optimal", "ipopt", "lambda-iteration", "none"),
    )

    @classmethod
    def check(cls, values: Mapping[str, Any], where: str = "") -> dict[str, Any]:
        """The values under their proper names, each checked by itself."""
        specs, checked = {spec.name: spec for spec in fields(cls)}, {}
        for name, value in values.items():
            if key(name) not in specs:
                raise InputError(f"{where}'{name}' is not a setting. {suggestion(name, specs)}")
            if key(name) in checked:
                raise InputError(f"{where}'{name}' is set twice. Keep one.")
            if value is not None:
                checked[key(name)] = _checked(specs[key(name)], value, where)
        return checked

    @classmethod
    def of(cls, values: Mapping[str, Any]) -> Self:
        return cls(**cls.check(values))

    def __post_init__(self) -> None:
        if self.encoding is not None:
            codec_named(self.encoding)
        if self.channel is not None and self.runtime == "mango":
            raise InputError(
                "The runtime 'mango' carries messages over TCP, so it takes no channel. "
                "Leave out one of them."
            )
        has_grid = self.demand_mw is None
        for is_wrong, text in (
            (
                self.rounds and self.stepped,
                f"When stepped, {as_typed('rounds')} is {as_typed('rounds_per_step')}. Say that.",
            ),
            (
                self.channel is not None and (self.bandwidth_bit_s or self.latency_s),
                "A channel has its own bandwidth and latency. Leave out those settings, or it.",
            ),
            (self.graph and self.links, "Both graph and links say who can talk. Keep one."),
            (
                self.areas and self.agents != "areas",
                f"{as_typed('areas')} is for an agent in each area. Say "
                f"{as_typed('agents', 'areas')} too.",
            ),
            (
                self.loss_coefficients is not None and (has_grid or self.lossless),
                f"{as_typed('loss_coefficients')} is for a study that has {as_typed('demand_mw')} "
                f"in place of a grid, and not {as_typed('lossless', True)}. Leave it out, or give "
                "that.",
            ),
            (
                not has_grid and (self.is_dc or self.agent_kind != "units"),
                f"With {as_typed('demand_mw')} there is no grid, and each unit has an agent. Leave "
                f"out {as_typed('power_flow')} and {as_typed('agents')}.",
            ),
            (
                self.is_dc and self.lossless,
                f"{as_typed('lossless', True)} has no power flow. Keep it or "
                f"{as_typed('power_flow', 'dc')}.",
            ),
        ):
            if is_wrong:
                raise InputError(text)

    def check_for_a_world(self) -> None:
        for name in OF_STUDIES:
            if getattr(self, name) != getattr(Options, name):
                raise InputError(
                    f"{name} is for a study, which has no grid simulator of yours. Leave it out, "
                    "or use run_study."
                )

    @property
    def is_dc(self) -> bool:
        return self.power_flow == "dc"

    @property
    def is_ac(self) -> bool:
        """Whether the dispatch reads AC power flows."""
        return not (self.lossless or self.is_dc or self.demand_mw is not None)

    @property
    def has_exact_meters(self) -> bool:
        """Whether they neither err, nor give voltages without angles."""
        return not self.noise and (self.angles or not (self.voltages and self.is_ac))

    @property
    def meter_tolerance(self) -> float:
        """The share of demand by which the real grid may be off a plan: four deviations."""
        return max(self.tolerance, min(4 * self.noise, 0.5))

    @property
    def has_slack(self) -> bool:
        """Whether a power flow has one unit give what the setpoints lack."""
        return self.is_ac or self.is_dc

    @property
    def has_mesh(self) -> bool:
        """Whether the least cost depends on the flow in each branch."""
        return (
            (self.line_limits or self.angle_limits) if self.is_dc else self.is_ac and self.voltages
        )

    @property
    def agent_kind(self) -> str:
        return self.agents or ("buses" if self.demand_mw is None else "units")

    @property
    def rates_power(self) -> bool:
        return self.branch_limit == "power"

    @property
    def method_name(self) -> str:
        return (
            self.method if isinstance(self.method, str) else getattr(self.method, "__name__", "own")
        )

    @property
    def stepped(self) -> bool:
        return self.coupling == "stepped"

    @property
    def rounds_in_a_step(self) -> int | None:
        """When stepped, the rounds that the agents get. None if they may go on until they agree."""
        if self.stepped and isinstance(self.rounds_per_step, int):
            return self.rounds_per_step
        return None

    @property
    def zone(self) -> datetime.tzinfo | None:
        return zone_named(self.timezone) if self.timezone else None

    def own_calendar(self, step_s: float) -> Calendar:
        """For where no file gives dates."""
        zone = self.zone or datetime.UTC
        start = (
            instant_of(self.start, zone, as_typed("start"), self.date_order) if self.start else 0.0
        )
        return Calendar(start, step_s, zone, self.date_order)

    def as_dict(self, kind: "type[Options] | None" = None) -> dict[str, Any]:
        """The settings that `kind` has."""
        return {spec.name: getattr(self, spec.name) for spec in fields(kind or self)}

    def as_json(self, kind: "type[Options] | None" = None) -> dict[str, Any]:
        """The same, in types that a socket or a file can take."""

        def described(value: Any) -> Any:
            if hasattr(value, "tolist"):
                return value.tolist()
            if isinstance(value, GivenTable):
                return str(value)
            if hasattr(value, "full_id"):  # a mosaik entity
                return value.full_id
            return (
                str(value)
                if hasattr(value, "isoformat")
                else getattr(value, "__name__", type(value).__name__)
            )

        values = self.as_dict(kind)
        if hasattr(values.get("grid"), "bus"):
            values["grid"] = "a pandapower net"
        return json.loads(json.dumps(values, default=described))


@dataclass(frozen=True)
class Scenario(Options):
    grid: Any = setting(
        None,
        "a pandapower.networks name, a .json, .xlsx, .m or .mat file, or simbench:CODE",
        metavar="G",
    )
    profile: str | GivenTable | list | None = setting(
        None,
        f"a file of series, {WEEK} (built in), or {GRIDS_OWN} (a SimBench grid's own); may be "
        "repeated",
        or_several=True,
        or_table=True,
        metavar="FILE",
    )
    column: str | None = setting(None, "the one series of the profile that is used", metavar="NAME")
    prices: str | GivenTable | None = setting(
        None,
        "the file with the units' price_column, if not the profile",
        or_table=True,
        metavar="FILE",
    )
    commitment: str | GivenTable | None = setting(
        None,
        "a file with a series for units that is 0 while they are off",
        or_table=True,
        metavar="FILE",
    )
    forecast_error: float = setting(
        0.0, "the relative standard deviation of forecasts", least=0, below=10
    )
    profile_unit: str | None = setting(
        None, "the unit of series that do not state theirs", choices=PROFILE_UNITS
    )
    time_label: str | None = setting(
        None, "which end of its interval a profile's time names", choices=("start", "end")
    )
    prices_time_label: str | None = setting(
        None, "the same for the price file", choices=("start", "end")
    )
    fill: str | None = setting(
        None, "how to fill gaps in the profile", choices=("linear", "previous")
    )
    steps: int | None = setting(None, "the number of intervals", least=1, below=MAX_STEPS + 1)
    step_s: float | None = setting(
        None,
        "an interval's length, when no profile's times give it",
        least=1e-3,
        below=1e8,
        metavar="SECONDS",
    )
    load_scale: float = setting(1.0, "multiplies every load's P and Q", least=0)
    grid_simulator: str = setting(
        "mosaik-pandapower", "what runs the power flows", choices=("mosaik-pandapower", "fast")
    )
    distributed_slack: bool = setting(
        False, "let all generators share an imbalance in the power flow"
    )
    processes: bool = setting(False, "run the grid and the dispatch as processes of their own")
    title: str | None = setting(None, "the report's title", metavar="TEXT")
    sweep: dict | None = setting(
        None, "for the command sweep: a list of values for each setting to vary"
    )

    @property
    def profiles(self) -> list[str | GivenTable]:
        if isinstance(self.profile, list):
            return self.profile
        return [] if self.profile is None else [self.profile]

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.demand_mw is not None and self.grid is not None:
            raise InputError(
                f"{as_typed('demand_mw')} is for a study with no grid. Leave out one, and scale a "
                f"grid's demand with {as_typed('load_scale')}."
            )
        if self.distributed_slack and self.grid_simulator == "fast":
            raise InputError(
                "The grid simulator 'fast' has no distributed slack. Use mosaik-pandapower."
            )


def checked_sweep(sweep: Mapping[str, Any], where: str) -> dict[str, list]:
    checked: dict[str, list] = {}
    if isinstance(own := sweep.get("parameters"), dict):  # TOML's reading of parameters.name
        sweep = {n: v for n, v in sweep.items() if v is not own}
        sweep |= {f"parameters.{name}": choices for name, choices in own.items()}
    for name, choices in sweep.items():
        if not isinstance(choices, list) or not choices:
            raise InputError(f"{where}{name} is {shown(choices)}. Give a list of values.")
        table, _, own = name.partition(".")
        if own and key(table) == "parameters":
            checked[f"parameters.{own}"] = choices
            continue
        for choice in choices:
            for proper, value in Scenario.check({name: choice}, where).items():
                checked.setdefault(proper, []).append(value)
    return checked


def varied(values: Mapping[str, Any], choices: Mapping[str, Any]) -> dict[str, Any]:
    """The settings, with one choice for each name of a sweep."""
    own = {n.partition(".")[2]: v for n, v in choices.items() if n.startswith("parameters.")}
    values = {**values, **{name: v for name, v in choices.items() if "." not in name}}
    return values | {"parameters": (values.get("parameters") or {}) | own} if own else values
