"""Warnings about what a dispatch leaves out."""

from collections.abc import Sequence

from ..grids.plant import Plant
from ..model.errors import warn
from .events import Event
from .options import Options


def of_dark_buses(plant: Plant) -> None:
    grid = plant.circuit.grid
    if dark := grid.listed(~grid.energised & (plant.demand_mw != 0)):
        warn(f"No slack supplies {dark}, so the demand there is left out.")


def of_faults_without_agents(options: Options, events: Sequence[Event]) -> None:
    faults = any(event.kind.startswith(("link", "agent")) for event in events)
    if faults or options.link_loss or options.link_delay:
        warn(
            f"The method '{options.method_name}' has no links or agents, so their faults do not "
            "touch it."
        )


def of_currents_alone(options: Options) -> None:
    effect = "The slack makes up the difference"
    if options.method == "optimal":
        effect = "The dispatch balances at equal incremental cost, and is not minimising losses"
    warn(
        "With line currents alone, losses follow equation 27, which misses transformers and "
        f"shunts and counts charging current as load current. {effect}. "
        "Connect bus voltages for exact losses."
    )


def of_moving_demand(place: str, time: str) -> None:
    warn(
        f"The demand at {place} changed within the interval at {time}. If an event-based "
        "simulator feeds P_gen[MW] there, the setpoint has replaced its value: feed P_load[MW] "
        "with the opposite sign."
    )
