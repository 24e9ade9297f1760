"""The names of the dispatch simulator's mosaik attributes, and the metadata made from them.

The simulator has three models: one `Dispatch` entity, with an `Agent` for each bus and a `Unit` for
each unit as its children. Each attribute of a model has a `Role`.

A unit's *element* is its row in the net, such as a generator, and gives some power by itself. The
dispatch leaves that row alone, and sends a *feed*: the setpoint less the element's own power. A
*device* is a unit that another simulator runs, such as a battery. A *node* is a set of buses that
closed switches join. A *study* is a run whose world this package builds itself. The coupling is
*stepped* if the dispatch reads the meters once in each interval, and sets the units for the next.
"""

from collections.abc import Mapping
from enum import Enum, auto
from functools import cache
from typing import NamedTuple

from mosaik_api_v3.types import Meta, ModelDescription

from ..inputs.grids.series_columns import SERIES_COLUMNS
from ..operation.plant.forecasts import ADDED_MVAR, ADDED_MW, AVAILABLE_MW
from ..problem.parts import STEP_COLUMNS_OF_PARTS


class Role(Enum):
    """What an attribute is for, which decides if it triggers a step and if its value persists."""

    MEASURED = auto()
    """An input from the grid. Unless the coupling is stepped, it triggers a step."""
    REPORTED = auto()
    """An input by which a device tells its state. It triggers no step."""
    GIVEN = auto()
    """An input that the dispatch plans with, such as a price. It triggers no step."""
    EVENT = auto()
    """An input that makes something happen, such as a fault. It always triggers a step."""
    SETPOINT = auto()
    """An output to the grid or to a device."""
    RESULT = auto()
    """An output that holds the last result, for other simulators to record or to react to."""
    NEWS = auto()
    """An output that gives a result only once, when it is new."""


DISPATCH = "Dispatch"
"""The name of the top model, and the id of its one entity."""

# The meters.
ACTIVE = "P[MW]"
REACTIVE = "Q[MVar]"
VOLTAGE = "Vm[pu]"
ANGLE = "Va[deg]"
BUS_MEASUREMENTS = (ACTIVE, REACTIVE, VOLTAGE, ANGLE)
CURRENT = "I[kA]"
SLACK_OUTPUT = "P_slack[MW]"
HELD_REACTIVE = "Q_held[MVar]"
"""By bus: the reactive power of the elements that hold its voltage."""
OWN = "P_own[MW]"
"""What a unit's element gives by itself."""
OWN_REACTIVE = "Q_own[MVar]"
OWN_WITH_FEED = "P_with_feed[MW]"
"""What a unit's element gives, if the unit's feed goes to that element and so shows in it."""
OWN_REACTIVE_WITH_FEED = "Q_with_feed[MVar]"
WITH_FEED = (OWN_WITH_FEED, OWN_REACTIVE_WITH_FEED)
DEVICE_ENERGY = "device_energy"
"""A device's stored energy in MWh, and the time up to which the device has then run."""

# What the grid tells beside its meters.
CONVERGED = "converged"
NET_STATE = "net_state"
"""What has been seen in the grid simulator's net after its step, such as a switch that moved."""
SLACK_GENS = "slack_gens"
"""By id: the MW and the Mvar of each gen that is a slack. One that was added has no other meter."""
CONTROLLED = "controlled"
"""The entries of the net that pandapower's controllers set, such as taps."""
RUNNING = "running"
"""An input that nothing reads. Released versions have it among their attributes."""

# What the dispatch plans with.
ANNOUNCED = "P_load[MW]"
"""Demand beyond the net's own, which the dispatch is told before the power flow."""
ANNOUNCED_REACTIVE = "Q_load[MVar]"
MAXIMUM = "max_P[MW]"
LINEAR_COST = "linear_cost[1/MWh]"
EVENTS = "events"
DRAWS = "draws"
"""In a study, by unit: the MW and Mvar that a load gives unless it is shed."""
FORECASTS = "forecasts"
"""In a study: the forecasts of all nodes and units at once."""
SERIES = "series"
"""In a study: the values of the series that the cost table names, by its column and by unit."""
LOADS = "loads"
"""In a study: the MW and the Mvar that each bus's loads draw, but for those that are units."""
COLUMN_OF_INPUT = {**{column: column for column in SERIES_COLUMNS}, LINEAR_COST: "linear_cost"}
"""The inputs of a `Unit` that take the place of a number in the cost table, with its column."""
FORECAST_INPUTS = {
    "Agent": {"P_load_forecast[MW]": ADDED_MW, "Q_load_forecast[MVar]": ADDED_MVAR},
    "Unit": {
        "max_P_forecast[MW]": AVAILABLE_MW,
        "linear_cost_forecast[1/MWh]": "linear_cost",
        **{f"{column}_forecast": column for column in SERIES_COLUMNS},
    },
}
"""By model: the inputs for one bus's or unit's forecasts, each with its name in an `Expected`."""

# The setpoints.
FEED = "P_gen[MW]"
"""What is fed at a bus, for all the units there."""
REACTIVE_FEED = "Q_gen[MVar]"
UNIT_FEED = "P_feed[MW]"
"""What is fed for one unit, where a grid simulator takes power at elements and not at buses."""
UNIT_REACTIVE_FEED = "Q_feed[MVar]"
UNIT_FEEDS = (UNIT_FEED, UNIT_REACTIVE_FEED)
DEVICE_SETPOINT = "P_set[MW]"
SETPOINTS = "setpoints"
"""All setpoints at once, by entity and attribute."""
SWITCHING = "switching"
DISPATCHED = "dispatched"
"""By element, such as `gen:0`: the MW and Mvar that are fed beside it."""
VOLTAGE_SETPOINTS = "voltage_setpoints"
RUN_CONTROL = "run_control"
ORDERS = (SWITCHING, DISPATCHED, VOLTAGE_SETPOINTS, RUN_CONTROL)
"""What a grid simulator of this package can be told, beside the feeds."""

BUS_FEEDS = {FEED: 1, REACTIVE_FEED: 1j, ANNOUNCED: -1, ANNOUNCED_REACTIVE: -1j}
"""The complex power that one MW or Mvar of each attribute injects at a bus."""

# The results.
PRICE = "price[1/MWh]"
TOTALS = {
    "status": "status",
    "demand[MW]": "demand_mw",
    "generation[MW]": "generation_mw",
    "losses[MW]": "losses_mw",
    "mismatch[MW]": "mismatch_mw",
    "unserved[MW]": "unserved_mw",
    "cost[1/h]": "cost_per_h",
    PRICE: "price",
    "rounds": "rounds",
    "power_flows": "power_flows",
    **{column.attribute: column.name for column in STEP_COLUMNS_OF_PARTS},
}
"""The results of the `Dispatch` entity, each with its column in steps.csv."""
UNIT_RESULTS = {
    ACTIVE: "p_mw",
    REACTIVE: "q_mvar",
    VOLTAGE: "unit_vm_pu",
    "E[MWh]": "energy_mwh",
    "is_on": "is_on",
}
"""The results of a `Unit` entity, each with its field in a `Record`."""
NEWS_PREFIX = "new "

# An `Agent` has these for its own bus. The `Dispatch` has them for the whole grid at once, by
# position in the net's tables.
_BUS_ROLES = {
    **dict.fromkeys(BUS_MEASUREMENTS, Role.MEASURED),
    CURRENT: Role.MEASURED,
    FEED: Role.SETPOINT,
    REACTIVE_FEED: Role.SETPOINT,
    ANNOUNCED: Role.GIVEN,
    ANNOUNCED_REACTIVE: Role.GIVEN,
}
_ROLES_BY_MODEL = {
    DISPATCH: {
        **dict.fromkeys(TOTALS, Role.RESULT),
        EVENTS: Role.EVENT,
        **dict.fromkeys(ORDERS, Role.SETPOINT),
        SETPOINTS: Role.SETPOINT,
        CONVERGED: Role.MEASURED,
        NET_STATE: Role.MEASURED,
        RUNNING: Role.MEASURED,
        CONTROLLED: Role.MEASURED,
        SLACK_GENS: Role.MEASURED,
        **_BUS_ROLES,
        SLACK_OUTPUT: Role.MEASURED,
        HELD_REACTIVE: Role.MEASURED,
        MAXIMUM: Role.GIVEN,
        LINEAR_COST: Role.GIVEN,
        SERIES: Role.GIVEN,
        LOADS: Role.GIVEN,
        DRAWS: Role.GIVEN,
        FORECASTS: Role.GIVEN,
    },
    "Agent": {
        **_BUS_ROLES,
        **dict.fromkeys(FORECAST_INPUTS["Agent"], Role.GIVEN),
        PRICE: Role.RESULT,
    },
    "Unit": {
        OWN: Role.MEASURED,
        OWN_REACTIVE: Role.MEASURED,
        **dict.fromkeys(WITH_FEED, Role.MEASURED),
        DEVICE_ENERGY: Role.REPORTED,
        MAXIMUM: Role.GIVEN,
        **dict.fromkeys(COLUMN_OF_INPUT, Role.GIVEN),
        **dict.fromkeys(FORECAST_INPUTS["Unit"], Role.GIVEN),
        **dict.fromkeys(UNIT_RESULTS, Role.RESULT),
        DEVICE_SETPOINT: Role.SETPOINT,
        **dict.fromkeys(UNIT_FEEDS, Role.SETPOINT),
    },
}


class MeterPlace(NamedTuple):
    """The place in a net's tables whose value a meter tells."""

    table: str
    row: int
    column: str


def meter_name(table: str, row: int, column: str) -> str:
    """The name of the input for a branch's meter, or for a meter that tells a setting."""
    return f"{table}:{row}:{column}"


@cache
def parse_meter_name(name: str) -> MeterPlace | None:
    """The place that a name such as `line:3:i_ka` stands for. None for any other attribute."""
    match name.split(":"):
        case [table, row, column]:
            return MeterPlace(table, int(row), column)
        case _:
            return None


def is_result(model: str, name: str) -> bool:
    """Whether this attribute of a model is an output that holds a result."""
    return _ROLES_BY_MODEL[model].get(name) is Role.RESULT


def is_needed_for_plan(model: str, name: str) -> bool:
    """Whether the dispatch needs this input before it sets the units."""
    return name in BUS_FEEDS or _ROLES_BY_MODEL[model].get(name) in (Role.GIVEN, Role.EVENT)


def news_of(result: str) -> str:
    """The attribute that gives a result as an event, whenever it changes."""
    return NEWS_PREFIX + result


def _all_roles(model: str, meter_inputs: list[str]) -> dict[str, Role]:
    """The roles of a model's fixed attributes, of its results' news, and of further meters."""
    roles = dict(_ROLES_BY_MODEL[model])
    for name in _ROLES_BY_MODEL[model]:
        if is_result(model, name):
            roles[news_of(name)] = Role.NEWS
    for name in meter_inputs:
        roles[name] = Role.MEASURED
    return roles


def metadata(
    stepped: bool = False,
    lasting_setpoints: bool = False,
    meters: Mapping[str, list[str]] | None = None,
) -> Meta:
    """The simulator's metadata, as mosaik asks for it.

    By default, meters trigger a step and a setpoint is an event, so that the dispatch and the grid
    can loop within an interval. With `lasting_setpoints` or `stepped`, a setpoint holds until the
    next. With `stepped`, meters also trigger nothing. `meters` has, by model, the further inputs
    that this grid needs.
    """
    triggering = {Role.EVENT}
    if not stepped:
        triggering.add(Role.MEASURED)
    non_persistent = {Role.NEWS}
    if not (stepped or lasting_setpoints):
        non_persistent.add(Role.SETPOINT)

    meters = meters or {}
    models: dict[str, ModelDescription] = {}
    for model in _ROLES_BY_MODEL:
        roles = _all_roles(model, meters.get(model, []))
        models[model] = {
            "public": model == DISPATCH,
            "params": ["grid"] if model == DISPATCH else [],
            "attrs": list(roles),
            "trigger": [name for name, role in roles.items() if role in triggering],
            "non-persistent": [name for name, role in roles.items() if role in non_persistent],
        }
    return {"api_version": "3.0", "type": "hybrid", "models": models}
