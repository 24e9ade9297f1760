"""The dispatch simulator's entities and attributes. Its metadata is made from this table."""

from collections.abc import Mapping
from functools import cache
from typing import Any

# What triggers a step or lasts, when the dispatch and the grid loop within an interval.
MEASURED, REPORTED, GIVEN, EVENT, SETPOINT, RESULT, NEWS = range(7)

DISPATCH = "Dispatch"
PRICE = "price[1/MWh]"
FEED = "P_gen[MW]"
MAXIMUM = "max_P[MW]"
OWN = "P_own[MW]"
BUS_MEASUREMENTS = ("P[MW]", "Q[MVar]", "Vm[pu]", "Va[deg]")
CURRENT = "I[kA]"
SLACK_OUTPUT = "P_slack[MW]"
ANNOUNCED = "P_load[MW]"
REACTIVE_FEED = "Q_gen[MVar]"
ANNOUNCED_REACTIVE = "Q_load[MVar]"
CONVERGED = "converged"
REACTIVE = "Q[MVar]"
EVENTS = "events"
SWITCHING = "switching"
DISPATCHED = "dispatched"
NET_STATE = "net_state"
RUNNING = "running"
OWN_REACTIVE = "Q_own[MVar]"
HELD_REACTIVE = "Q_held[MVar]"
VOLTAGE_SETPOINTS = "voltage_setpoints"
RUN_CONTROL = "run_control"
CONTROLLED = "controlled"
DEVICE_SETPOINT = "P_set[MW]"
# What is fed for one unit, where a grid simulator takes power at elements and not at buses.
UNIT_FEEDS = ("P_feed[MW]", "Q_feed[MVar]")
# An element's output then has that in it.
WITH_FEED = ("P_with_feed[MW]", "Q_with_feed[MVar]")
# All setpoints at once, by entity and attribute.
SETPOINTS = "setpoints"
# A device's stored energy in MWh, and the time up to which the device has then run.
DEVICE_ENERGY = "device_energy"
LINEAR_COST = "linear_cost[1/MWh]"
FORECASTS = "forecasts"
# In a study, by unit: the MW and Mvar that a load gives unless it is shed.
DRAWS = "draws"
# By model, and in the order of `Expected`.
FORECAST_INPUTS = {
    "Agent": ("P_load_forecast[MW]", "Q_load_forecast[MVar]"),
    "Unit": ("max_P_forecast[MW]", "linear_cost_forecast[1/MWh]"),
}
# What one unit of each input injects at a bus.
BUS_FEEDS = {FEED: 1, REACTIVE_FEED: 1j, ANNOUNCED: -1, ANNOUNCED_REACTIVE: -1j}
# The Dispatch entity's results, and the column of steps.csv that each one is.
TOTALS = {
    "status": "status",
    "demand[MW]": "demand_mw",
    "generation[MW]": "generation_mw",
    "losses[MW]": "losses_mw",
    "mismatch[MW]": "mismatch_mw",
    "cost[1/h]": "cost_per_h",
    PRICE: "price",
    "rounds": "rounds",
    "power_flows": "power_flows",
}
# A Unit entity's results, and the field of a record that each one is.
UNIT_RESULTS = {"P[MW]": "p_mw", REACTIVE: "q_mvar", "Vm[pu]": "unit_vm_pu", "E[MWh]": "energy_mwh"}
# What a grid simulator of this package can be told, beside the feeds.
ORDERS = (SWITCHING, DISPATCHED, VOLTAGE_SETPOINTS, RUN_CONTROL)
_MEASUREMENTS = dict.fromkeys((*BUS_MEASUREMENTS, CURRENT), MEASURED)
_FEEDS = {FEED: SETPOINT, REACTIVE_FEED: SETPOINT, ANNOUNCED: GIVEN, ANNOUNCED_REACTIVE: GIVEN}
_ATTRIBUTES = {
    DISPATCH: {
        **dict.fromkeys(TOTALS, RESULT),
        EVENTS: EVENT,
        **dict.fromkeys((*ORDERS, SETPOINTS), SETPOINT),
        **dict.fromkeys((CONVERGED, NET_STATE, RUNNING, CONTROLLED), MEASURED),
        # For the whole grid at once, by position in the net's tables.
        **_MEASUREMENTS,
        **_FEEDS,
        **dict.fromkeys((SLACK_OUTPUT, HELD_REACTIVE), MEASURED),
        **dict.fromkeys((MAXIMUM, LINEAR_COST, DRAWS, FORECASTS), GIVEN),
    },
    "Agent": {
        **_MEASUREMENTS,
        **_FEEDS,
        **dict.fromkeys(FORECAST_INPUTS["Agent"], GIVEN),
        PRICE: RESULT,
    },
    "Unit": {
        **dict.fromkeys((OWN, OWN_REACTIVE, *WITH_FEED), MEASURED),
        DEVICE_ENERGY: REPORTED,
        **dict.fromkeys((MAXIMUM, LINEAR_COST, *FORECAST_INPUTS["Unit"]), GIVEN),
        **dict.fromkeys(UNIT_RESULTS, RESULT),
        **dict.fromkeys((DEVICE_SETPOINT, *UNIT_FEEDS), SETPOINT),
    },
}
NEWS_PREFIX = "new "


def meter_name(table: str, row: int, column: str) -> str:
    """The input for a line's result, or for a setting that a meter tells."""
    return f"{table}:{row}:{column}"


@cache
def cell_named(name: str) -> tuple[str, int, str] | None:
    parts = name.split(":")
    return (parts[0], int(parts[1]), parts[2]) if len(parts) == 3 else None


def is_result(model: str, name: str) -> bool:
    return _ATTRIBUTES[model].get(name) == RESULT


def steers(model: str, name: str) -> bool:
    """Whether the dispatch needs this input before it sets the units."""
    return name in BUS_FEEDS or _ATTRIBUTES[model].get(name) in (GIVEN, EVENT)


def news_of(result: str) -> str:
    """The attribute that gives a result as an event, whenever it changes."""
    return NEWS_PREFIX + result


def metadata(
    stepped: bool = False,
    lasting_setpoints: bool = False,
    meters: Mapping[str, list[str]] | None = None,
) -> Any:
    """The simulator's metadata. `meters` has, by model, the further inputs that this grid needs."""
    triggering = (EVENT,) if stepped else (EVENT, MEASURED)
    passing = (NEWS,) if stepped or lasting_setpoints else (NEWS, SETPOINT)
    models = {}
    for model, given in _ATTRIBUTES.items():
        roles = given | {news_of(name): NEWS for name in given if is_result(model, name)}
        roles |= dict.fromkeys((meters or {}).get(model, ()), MEASURED)
        models[model] = {
            "public": model == DISPATCH,
            "params": ["grid"] if model == DISPATCH else [],
            "attrs": list(roles),
            "trigger": [name for name, role in roles.items() if role in triggering],
            "non-persistent": [name for name, role in roles.items() if role in passing],
        }
    return {"api_version": "3.0", "type": "hybrid", "models": models}
