"""Every setting, declared once. The command line, scenarios, Python and mosaik take it from here.

`Options` are the settings of the dispatch, in a user's own world as in a study. A `Scenario` adds
those that only a study has. Each is one field, with its default, its help text and its rules.
`setting_rules.py` checks a single value by those rules, and the classes here check that the values
fit together. `docs/reference/settings.md` explains each setting.

In a *study*, this package builds the mosaik world from a grid and a load profile. A *unit* is
anything whose output the dispatch chooses. The *agents* choose it by messages over their *links*. A
*round* is one message from each agent to each neighbour, and a *reading* is the meters' values from
one power flow. An *interval* is the time for which one dispatch holds. The *coupling* is how
dispatch and power flow take turns: until the interval settles, or if it is *stepped*, once in each
interval.

A number outside a setting's `least`, `above` and `below` is refused with an `InputError`.
"""

import datetime
import json
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any, Self, Unpack

from .model.clock import Calendar, instant_of, zone_named
from .model.errors import InputError, shown, suggestion
from .model.given_table import GivenTable
from .model.graphs import SHAPES, plain_graph
from .model.names import BUILT_IN_PROFILE, MAX_STEPS, SIMBENCH_PROFILE, codec_named, key
from .model.wording import as_typed
from .setting_rules import (
    Rules,
    UserValue,
    checked_value,
    file_or_plain_values,
    plain_names,
    plain_values,
)

METHODS = (
    "optimal",
    "nodal-consensus",
    "paper",
    "admm",
    "consensus-innovations",
    "gradient-tracking",
    "push-sum",
    "lambda-iteration",
    "central-optimal",
    "opf",
    "ipopt",
    "milp",
    "none",
)
PROFILE_UNITS = (
    "mw",
    "kw",
    "w",
    "mwh",
    "kwh",
    "wh",
    "mwh-counter",
    "kwh-counter",
    "wh-counter",
    "pu",
    "percent",
)
STUDY_ONLY_OPTIONS = ("demand_mw", "loss_coefficients", "power_flow")
"""The `Options` that only a study may set. In a user's own world, the grid simulator decides."""
ALL_ROUNDS = "all"
"""The value of `rounds_per_step` that lets the agents go on until they agree."""

# A noisy meter may be off by this many standard deviations before the grid counts as off the plan.
_TOLERATED_DEVIATIONS = 4
# However noisy the meters are, their noise excuses no more than this share of the demand.
_MAX_NOISE_TOLERANCE = 0.5
# In a sweep, `parameters.NAME` varies one parameter of the method.
_PARAMETER_PREFIX = "parameters."

TextOrObject = Any
"""The type of a setting that takes a name or a file, or from Python an object such as a net."""


def flag(name: str) -> str:
    """Return a setting's option on the command line."""
    return f"--{name.replace('_', '-')}"


def setting(default: object, about: str, **rules: Unpack[Rules]) -> Any:
    """Declare a setting as a field of a dataclass. `about` is its help text on the command line."""
    return field(default=default, metadata={"about": about, **rules})


@dataclass(frozen=True)
class Options:
    """The settings of the dispatch. Make them with `of`, which checks each value."""

    # What is dispatched.
    method: TextOrObject = setting(
        "optimal",
        f"{', '.join(METHODS)}, or your own as FILE.py:CLASS or FILE.py:FUNCTION",
        choices=METHODS,
        metavar="M",
    )
    costs: str | list | None = setting(
        None, "a table of costs and limits", or_rows=True, metavar="FILE"
    )
    units: list | None = setting(None, "rows of a cost table")

    # How files and times are read.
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

    # The model of the grid, and the limits that are kept.
    lossless: bool = setting(False, "dispatch for demand alone")
    power_flow: str = setting("ac", "a study's model of the grid", choices=("ac", "dc"))
    demand_mw: float | None = setting(
        None, "a study with no grid: the demand that the units serve", least=0, metavar="MW"
    )
    loss_coefficients: TextOrObject = setting(
        None, "Kron's B, B0 and B00, with no grid", as_plain=file_or_plain_values, metavar="FILE"
    )
    line_limits: bool = setting(False, "keep branches within their ratings")
    branch_limit: str = setting(
        "current", "what a branch's rating is for", choices=("current", "power")
    )
    voltage_limits: bool = setting(False, "keep buses within min_vm_pu and max_vm_pu")
    angle_limits: bool = setting(False, "keep branches' limits on the angle across them")
    reactive: bool = setting(False, "also dispatch reactive power and voltage setpoints")

    value_of_lost_load: float | None = setting(
        None, "let any load be shed, at this cost for a MWh", above=0, metavar="PRICE"
    )

    # Spinning reserve.
    reserve_mw: float = setting(
        0.0, "the room that the running units keep together", least=0, metavar="MW"
    )
    reserve_share: float = setting(
        0.0, "the same, as a share of the demand", least=0, below=1, metavar="SHARE"
    )

    # Emissions.
    co2_price: float = setting(0.0, "the cost of a tonne of CO2", least=0, metavar="PRICE")
    co2_limit_t_per_h: float | None = setting(
        None, "the most CO2 that all units together may emit", least=0, metavar="TONNES"
    )

    # Looking ahead.
    horizon: int = setting(1, "the number of intervals that a decision covers", least=1, below=1000)
    replan_every: int = setting(
        1, "make the whole plan in every Nth interval, and keep to it between", least=1, metavar="N"
    )
    forecast: str = setting(
        "given",
        "what is expected of later intervals; in a study, the profile is given",
        choices=("given", "day-before"),
    )

    # What the meters give, and how dispatch and grid take turns.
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

    # How the method runs.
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
        as_plain=plain_values,
        metavar="NAME=X",
    )
    rounds: int | None = setting(
        None, "take exactly this many steps for each reading", least=1, below=2**31
    )
    trace: str | list | None = setting(
        None,
        "what to record of each agent in each round: price, p_mw or fields of its State",
        as_plain=plain_names,
        or_several=True,
        metavar="A,B",
    )

    # The agents and their links.
    agents: str | None = setting(
        None, "where agents sit; at buses, if there is a grid", choices=("buses", "units", "areas")
    )
    areas: int | None = setting(
        None, "cut the grid into this many areas, in place of the net's", least=1
    )
    graph: TextOrObject = setting(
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
    channel: TextOrObject = setting(None, "a network simulator, as FILE.py:CLASS", metavar="C")
    runtime: str = setting("batched", "what runs the agents", choices=("batched", "mango"))
    round_time_s: float = setting(
        0.02, "how long a round of messages takes", above=0, metavar="SECONDS"
    )

    # What goes wrong, and what the result is compared with.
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
    def check(cls, values: Mapping[str, UserValue], where: str = "") -> dict[str, UserValue]:
        """Check each value by itself, and return the values under the settings' proper names.

        A value of None is left out, as not set. `where` begins the message of any error.
        """
        specs = {spec.name: spec for spec in fields(cls)}
        checked = {}
        for typed_name, value in values.items():
            name = key(typed_name)
            if name not in specs:
                raise InputError(
                    f"{where}'{typed_name}' is not a setting. {suggestion(typed_name, specs)}"
                )
            if name in checked:
                raise InputError(f"{where}'{typed_name}' is set twice. Keep one.")
            if value is not None:
                checked[name] = checked_value(specs[name], value, where)
        return checked

    @classmethod
    def of(cls, values: Mapping[str, UserValue]) -> Self:
        """Make the settings from a user's values, with the defaults for all others."""
        return cls(**cls.check(values))

    def __post_init__(self) -> None:
        if self.encoding is not None:
            codec_named(self.encoding)  # refuses an unknown one
        self._check_communication()
        self._check_grid_model()
        if self.reserve_mw and self.reserve_share:
            raise InputError(
                f"Both {as_typed('reserve_mw')} and {as_typed('reserve_share')} give the reserve. "
                "Keep one."
            )
        if self.replan_every > self.horizon:
            raise InputError(
                f"With {as_typed('replan_every', self.replan_every)}, a plan must cover that many "
                f"intervals. Give {as_typed('horizon', self.replan_every)} or more."
            )

    def _check_communication(self) -> None:
        """Refuse settings for rounds, links and agents that contradict each other."""
        if self.channel is not None and self.runtime == "mango":
            raise InputError(
                "The runtime 'mango' carries messages over TCP, so it takes no channel. "
                "Leave out one of them."
            )
        if self.rounds and self.stepped:
            raise InputError(
                "A stepped coupling takes its number of rounds from "
                f"{as_typed('rounds_per_step')}. Leave out {as_typed('rounds')}."
            )
        if self.channel is not None and (self.bandwidth_bit_s or self.latency_s):
            raise InputError(
                "A channel has its own bandwidth and latency. Leave out those settings, or it."
            )
        if self.graph and self.links:
            raise InputError("Both graph and links say who can talk. Keep one.")
        if self.areas and self.agents != "areas":
            raise InputError(
                f"{as_typed('areas')} is for an agent in each area. Say "
                f"{as_typed('agents', 'areas')} too."
            )

    def _check_grid_model(self) -> None:
        """Refuse settings that ask for two models of the grid and its losses at once."""
        has_grid = self.demand_mw is None
        if self.loss_coefficients is not None and (has_grid or self.lossless):
            raise InputError(
                f"{as_typed('loss_coefficients')} is for a study that has {as_typed('demand_mw')} "
                f"in place of a grid, and not {as_typed('lossless', True)}. Leave it out, or give "
                "that."
            )
        if not has_grid and (self.is_dc or self.agent_kind != "units"):
            raise InputError(
                f"With {as_typed('demand_mw')} there is no grid, and each unit has an agent. Leave "
                f"out {as_typed('power_flow')} and {as_typed('agents')}."
            )
        if self.is_dc and self.lossless:
            raise InputError(
                f"{as_typed('lossless', True)} has no power flow. Keep it or "
                f"{as_typed('power_flow', 'dc')}."
            )

    def check_for_a_world(self) -> None:
        """Refuse the settings that have no meaning in a user's own world."""
        for name in STUDY_ONLY_OPTIONS:
            default = getattr(Options, name)
            if getattr(self, name) != default:
                raise InputError(
                    f"{name} is for a study, which has no grid simulator of yours. Leave it out, "
                    "or use run_study."
                )

    @property
    def dispatches(self) -> bool:
        """Whether the method sets the units, as every one but `none` does."""
        return self.method != "none"

    @property
    def is_dc(self) -> bool:
        """Whether the grid is the linear, lossless DC model."""
        return self.power_flow == "dc"

    @property
    def is_ac(self) -> bool:
        """Whether the dispatch reads AC power flows."""
        return not (self.lossless or self.is_dc or self.demand_mw is not None)

    @property
    def has_exact_meters(self) -> bool:
        """Whether the meters have no noise, and any AC voltages that they give come with angles."""
        lacks_angles = self.voltages and self.is_ac and not self.angles
        return not self.noise and not lacks_angles

    @property
    def meter_tolerance(self) -> float:
        """The share of demand by which the real grid may be off a plan, given the meters' noise."""
        noise_tolerance = min(_TOLERATED_DEVIATIONS * self.noise, _MAX_NOISE_TOLERANCE)
        return max(self.tolerance, noise_tolerance)

    @property
    def has_slack(self) -> bool:
        """Whether there is a power flow, AC or DC, in which a slack makes up any imbalance."""
        return self.is_ac or self.is_dc

    @property
    def flows_matter(self) -> bool:
        """Whether the least cost depends on the flow in each branch."""
        if self.is_dc:
            return self.line_limits or self.angle_limits
        return self.is_ac and self.voltages

    @property
    def agent_kind(self) -> str:
        """Where the agents sit: as `agents` says, or else at buses if there is a grid."""
        if self.agents:
            return self.agents
        return "buses" if self.demand_mw is None else "units"

    @property
    def agents_see_flows(self) -> bool:
        """Whether flows matter, and the agents sit at buses, where they know their branches."""
        return self.flows_matter and self.agent_kind == "buses"

    @property
    def rates_power(self) -> bool:
        """Whether a branch's rating limits its apparent power, and not its current."""
        return self.branch_limit == "power"

    @property
    def method_name(self) -> str:
        """The method as a message names it, also if it is a user's own class or function."""
        if isinstance(self.method, str):
            return self.method
        return getattr(self.method, "__name__", "own")

    @property
    def stepped(self) -> bool:
        """Whether each interval has one power flow, whose setpoints hold in the next interval."""
        return self.coupling == "stepped"

    @property
    def rounds_in_a_step(self) -> int | None:
        """When stepped, the rounds that the agents get. None if they may go on until they agree."""
        if self.stepped and isinstance(self.rounds_per_step, int):
            return self.rounds_per_step
        return None

    @property
    def zone(self) -> datetime.tzinfo | None:
        """The time zone that `timezone` names, if that is set."""
        return zone_named(self.timezone) if self.timezone else None

    def own_calendar(self, step_s: float) -> Calendar:
        """Make the calendar of a run in which no file gives dates. It begins at `start` or 1970."""
        zone = self.zone or datetime.UTC
        start_instant = 0.0
        if self.start:
            start_instant = instant_of(self.start, zone, as_typed("start"), self.date_order)
        return Calendar(start_instant, step_s, zone, self.date_order)

    def as_dict(self, kind: "type[Options] | None" = None) -> dict[str, UserValue]:
        """Return the settings by name: all of them, or only those that the class `kind` has."""
        return {spec.name: getattr(self, spec.name) for spec in fields(kind or self)}

    def as_json(self, kind: "type[Options] | None" = None) -> dict[str, UserValue]:
        """Return the settings by name, in types that a socket or a JSON file can take.

        An object such as a net or a function is replaced by a few words. With `kind`, only the
        settings of that class are returned.
        """
        values = self.as_dict(kind)
        if hasattr(values.get("grid"), "bus"):
            values["grid"] = "a pandapower net"
        return json.loads(json.dumps(values, default=_described))


def _described(value: UserValue) -> UserValue:
    """Return what stands in JSON for an object that JSON cannot hold."""
    if hasattr(value, "tolist"):  # an array or a number of numpy's
        return value.tolist()
    if isinstance(value, GivenTable):
        return str(value)
    if hasattr(value, "full_id"):  # a mosaik entity
        return value.full_id
    if hasattr(value, "isoformat"):  # a date or a time
        return str(value)
    return getattr(value, "__name__", type(value).__name__)


@dataclass(frozen=True)
class Scenario(Options):
    """The settings of a study: those of the dispatch, and those of the world that is built."""

    # The grid, and the series that drive it.
    grid: TextOrObject = setting(
        None,
        "a pandapower.networks name, a .json, .xlsx, .m or .mat file, or simbench:CODE",
        metavar="G",
    )
    profile: str | GivenTable | list | None = setting(
        None,
        f"a file of series, {BUILT_IN_PROFILE} (built in), or {SIMBENCH_PROFILE} "
        "(a SimBench grid's own); may be "
        "repeated",
        or_several=True,
        or_table=True,
        metavar="FILE",
    )
    column: str | None = setting(None, "the one series of the profile that is used", metavar="NAME")
    prices: str | GivenTable | None = setting(
        None,
        "the file with the series that a cost table names, if not the profile",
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

    # The length and the size of the study.
    steps: int | None = setting(None, "the number of intervals", least=1, below=MAX_STEPS + 1)
    step_s: float | None = setting(
        None,
        "an interval's length, when no profile's times give it",
        least=1e-3,
        below=1e8,
        metavar="SECONDS",
    )
    load_scale: float = setting(1.0, "multiplies every load's P and Q", least=0)

    # How the study is run and shown.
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
        """The setting `profile` as a list, whether it names none, one or several."""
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


def checked_sweep(sweep: Mapping[str, UserValue], where: str) -> dict[str, list]:
    """Check the lists of values that a sweep tries, and return them under their proper names.

    A name is a setting's, or `parameters.NAME` for a parameter of the method. The values of a
    parameter are not checked here. `where` begins the message of any error.
    """
    checked: dict[str, list] = {}
    for name, choices in _with_flat_parameters(sweep).items():
        if not isinstance(choices, list) or not choices:
            raise InputError(f"{where}{name} is {shown(choices)}. Give a list of values.")
        before_dot, _, parameter = name.partition(".")
        if parameter and key(before_dot) == "parameters":
            checked[f"{_PARAMETER_PREFIX}{parameter}"] = choices
            continue
        for choice in choices:
            for proper_name, value in Scenario.check({name: choice}, where).items():
                checked.setdefault(proper_name, []).append(value)
    return checked


def _with_flat_parameters(sweep: Mapping[str, UserValue]) -> Mapping[str, UserValue]:
    """Restore the keys `parameters.NAME` of a sweep, which TOML reads as a table `parameters`."""
    parameters = sweep.get("parameters")
    if not isinstance(parameters, dict):
        return sweep
    others = {name: choices for name, choices in sweep.items() if choices is not parameters}
    return others | {f"{_PARAMETER_PREFIX}{name}": choices for name, choices in parameters.items()}


def varied(
    values: Mapping[str, UserValue], choices: Mapping[str, UserValue]
) -> dict[str, UserValue]:
    """Return the settings `values`, overridden by one choice for each name that a sweep varies.

    A choice for `parameters.NAME` replaces that one parameter, and leaves the method's others.
    """
    settings = dict(values)
    chosen_parameters = {}
    for name, choice in choices.items():
        if name.startswith(_PARAMETER_PREFIX):
            chosen_parameters[name.removeprefix(_PARAMETER_PREFIX)] = choice
        elif "." not in name:
            settings[name] = choice
    if chosen_parameters:
        earlier_parameters = settings.get("parameters") or {}
        settings["parameters"] = earlier_parameters | chosen_parameters
    return settings
