"""The dispatch simulator's entities and attributes. Its metadata is made from this table."""

from typing import Any

# What triggers a step or lasts, when the dispatch and the grid loop within an interval.
MEASURED, GIVEN, EVENT, SETPOINT, RESULT = range(5)

PRICE, FEED, MAXIMUM, OWN = "price[1/MWh]", "P_gen[MW]", "max_P[MW]", "P_own[MW]"
BUS_MEASUREMENTS = ("P[MW]", "Vm[pu]", "Va[deg]")
CURRENT, SLACK_OUTPUT, ANNOUNCED = "I[kA]", "P_slack[MW]", "P_load[MW]"
REACTIVE_FEED, ANNOUNCED_REACTIVE, CONVERGED = "Q_gen[MVar]", "Q_load[MVar]", "converged"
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
_MEASUREMENTS = dict.fromkeys((*BUS_MEASUREMENTS, CURRENT), MEASURED)
ATTRIBUTES = {
    "Dispatch": {
        **dict.fromkeys(TOTALS, RESULT),
        "events": EVENT,
        "switching": SETPOINT,
        CONVERGED: MEASURED,
        # For the whole grid at once, by position in the net's tables.
        **_MEASUREMENTS,
        SLACK_OUTPUT: MEASURED,
        ANNOUNCED: GIVEN,
        ANNOUNCED_REACTIVE: GIVEN,
        MAXIMUM: GIVEN,
        FEED: SETPOINT,
        REACTIVE_FEED: SETPOINT,
    },
    "Agent": {**_MEASUREMENTS, FEED: SETPOINT, REACTIVE_FEED: SETPOINT, PRICE: RESULT},
    "Unit": {OWN: MEASURED, MAXIMUM: GIVEN, "P[MW]": RESULT},
}


def metadata(stepped: bool) -> Any:
    triggering = (EVENT,) if stepped else (EVENT, MEASURED)
    models = {
        model: {
            "public": model == "Dispatch",
            "params": ["grid"] if model == "Dispatch" else [],
            "attrs": list(roles),
            "trigger": [name for name, role in roles.items() if role in triggering],
            "non-persistent": [
                name for name, role in roles.items() if role == SETPOINT and not stepped
            ],
        }
        for model, roles in ATTRIBUTES.items()
    }
    return {"api_version": "3.0", "type": "hybrid", "models": models}
