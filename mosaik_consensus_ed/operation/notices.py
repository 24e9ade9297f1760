"""Warnings about what a dispatch leaves out."""

from collections.abc import Sequence

import numpy as np

from ..grids.devices import held_transfers
from ..grids.elements import elements_of
from ..grids.plant import Plant
from ..model.errors import listing, warn
from .events import Event
from .options import Options
from .station import Station


def of_dark_buses(plant: Plant) -> None:
    grid = plant.circuit.grid
    if dark := grid.listed(~grid.energised & (plant.demand_mw != 0)):
        warn(f"No slack supplies {dark}, so the demand there is left out.")


def of_devices(station: Station, options: Options) -> None:
    plant, grid = station.plant, station.grid
    if held := held_transfers(plant.net):
        warn(f"Held at their transfer, and not dispatched: {listing(held)}.")
    if options.lossless:
        return
    if dependence := plant.circuit.dependence:
        # What pandapower's results tell of each element, against what its power flow uses.
        kinds: list[set] = [set() for _ in range(grid.node_count)]
        shares = plant.net.load.filter(like="const_")
        for e in (*elements_of(plant.net).values(), *plant.elements):
            if e.table not in ("gen", "ext_grid") and e.in_service:
                own = tuple(shares.loc[e.index]) if e.table == "load" else (0,) * shares.shape[1]
                kinds[grid.node_of_bus[e.bus]].add(own)
        is_mixed = np.array([len(found) > 1 for found in kinds]) & dependence.applies
        if mixed := grid.listed(is_mixed & grid.energised & ~grid.is_slack):
            warn(
                f"At {mixed}, pandapower's power flow gives the loads' mean voltage dependence to "
                "all but the gens. The demand is that of its flows, not that of res_load."
            )
    if options.method in ("optimal", "central-optimal", "opf"):
        ratio = np.array([element.mvar_per_mw for element in plant.elements])
        free = (station.fleet.range_mw > 0) & ~(grid.holds_voltage & ~plant.circuit.may_release)[
            plant.node
        ]
        unforeseen = [
            plant.units[u].id
            for u in np.flatnonzero(free & (ratio != 0))
            if options.method == "opf" or np.ptp(ratio[free & (plant.node == plant.node[u])]) > 1e-9
        ]
        if unforeseen:
            warn(
                f"The method '{options.method}' does not price exactly the reactive power that "
                f"moves with {listing(unforeseen)}, so the cost may be a little above the least."
            )


def of_idle_loads(plant: Plant) -> None:
    if dependence := plant.circuit.dependence:
        warn(
            "mosaik-pandapower-2 adds a load to every bus, which weakens the voltage dependence "
            f"at {plant.circuit.grid.listed(dependence.applies)}. The results are those of that "
            "grid. For runpp's, start mosaik_consensus_ed:GridSimulator in its place."
        )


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
