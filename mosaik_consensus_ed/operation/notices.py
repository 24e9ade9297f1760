"""Warnings about what a dispatch leaves out."""

from collections.abc import Sequence

import numpy as np

from ..inputs.grids.devices import held_transfers
from ..inputs.grids.elements import elements_of
from ..inputs.grids.power_system import PowerSystem
from ..model.arrays import Floats
from ..model.errors import listing, warn
from .events import Event
from .options import Options
from .unit_states import UnitStates


def _of_dark_buses(system: PowerSystem) -> None:
    grid = system.circuit.grid
    loads = [e for e in elements_of(system.net).values() if e.is_load and e.in_service]
    has_demand = system.demand_mw > 0
    has_demand[[grid.node_of_bus[load.bus] for load in loads if load.own_p_mw]] = True
    if dark := grid.listed(~grid.energised & has_demand):
        warn(f"No slack supplies {dark}, so the demand there is left out.")


def _of_held_transfers(system: PowerSystem) -> None:
    net, grid = system.net, system.circuit.grid
    if held := held_transfers(net):
        warn(f"Held at their transfer, and not dispatched: {listing(held)}.")
    lines, live = net.dcline[net.dcline.in_service], system.circuit.by_bus(grid.energised, False)
    has_power = [lines[end].isin(net.bus.index[live]) for end in ("from_bus", "to_bus")]
    if len(halves := lines.index[has_power[0] != has_power[1]]):
        warn(
            f"One end of {listing(f'dcline:{index}' for index in halves)} has no power. As in "
            "runpp, the other still runs, and counts as demand. Take it out of service to stop it."
        )


def _of_voltage_dependence(system: PowerSystem) -> None:
    """Where pandapower's results do not add up."""
    grid, dependence = system.circuit.grid, system.circuit.dependence
    if dependence is None:
        return
    kinds: list[set] = [set() for _ in range(grid.node_count)]
    shares = system.net.load.filter(like="const_")
    for e in (*elements_of(system.net).values(), *system.elements):
        if e.table not in ("gen", "ext_grid") and e.in_service:
            own = tuple(shares.loc[e.index]) if e.table == "load" else (0,) * shares.shape[1]
            kinds[grid.node_of_bus[e.bus]].add(own)
    is_mixed = np.array([len(found) > 1 for found in kinds]) | system.circuit.may_release
    is_odd = np.where(grid.is_slack, grid.held_vm_pu != 1, is_mixed)
    if odd := grid.listed(is_odd & dependence.applies & grid.energised):
        warn(
            f"At {odd}, the demand is that of pandapower's flows, which may differ from res_load. "
            "They give the loads' mean voltage dependence to all at a bus but gens that hold "
            "their voltage, and none at a slack."
        )


def _of_unit_yields(system: PowerSystem, options: Options) -> None:
    if options.method not in ("optimal", "central-optimal", "opf", "ipopt"):
        return
    circuit, node = system.circuit, system.node
    ratio = np.array([element.mvar_per_mw for element in system.elements])
    is_free = np.array([unit.max_p_mw > unit.min_p_mw for unit in system.units])
    matters = is_free & (circuit.may_release | ~circuit.grid.holds_voltage)[node]
    unforeseen = [
        u
        for u in np.flatnonzero(matters & (ratio != 0))
        if options.method == "opf" or np.ptp(ratio[matters & (node == node[u])]) > 1e-9
    ]
    if circuit.dependence:
        is_gen = system.is_holder
        scaled = is_free & (circuit.dependence.applies & ~circuit.grid.is_slack)[node]
        beside_gen = np.isin(node, node[is_free & is_gen]) & ~is_gen
        unforeseen += list(np.flatnonzero(scaled & (beside_gen | (options.method == "opf"))))
    if unforeseen:
        warn(
            f"The method '{options.method}' does not price exactly what the grid gets from "
            f"{listing(system.units[u].id for u in np.unique(unforeseen))}, by a fixed power "
            "factor or a dependence on the voltage. The cost may be a little above the least."
        )


def _of_idle_loads(system: PowerSystem) -> None:
    if dependence := system.circuit.dependence:
        warn(
            "mosaik-pandapower-2 adds a load to every bus, which weakens the voltage dependence "
            f"at {system.circuit.grid.listed(dependence.applies)}. The results are those of that "
            "grid. For runpp's, start mosaik_consensus_ed:GridSimulator in its place."
        )


def of_the_grid(system: PowerSystem, options: Options, is_plain_simulator: bool) -> None:
    _of_dark_buses(system)
    _of_held_transfers(system)
    if not options.lossless:
        _of_voltage_dependence(system)
        _of_unit_yields(system, options)
    if is_plain_simulator:
        _of_idle_loads(system)


def of_reactive_power(unit_states: UnitStates, options: Options) -> None:
    if not options.reactive:
        return
    grid, states, limits = unit_states.grid, unit_states.reactive, unit_states.fleet.reactive
    if held := grid.listed(states.could_set_voltage & ~limits.sets_voltage):
        warn(
            f"mosaik-pandapower-2 takes no voltage setpoints, so those at {held} stay as they "
            "are. To dispatch them, start mosaik_consensus_ed:GridSimulator in its place."
        )
    system = unit_states.system
    is_gen = np.array([unit.id.startswith("gen") for unit in system.units]) & states.is_dispatched
    has_gen = unit_states.fleet.by_node(1.0 * is_gen) > 0
    if held := grid.listed(has_gen & ~states.could_set_voltage & np.isinf(limits.max_vm_pu)):
        warn(f"The voltage setpoints at {held} stay as they are, as no max_vm_pu is given there.")
    if not (states.is_fed.any() or states.could_set_voltage.any()):
        warn(
            "--reactive has nothing to dispatch. Give units a min_q_mvar and a max_q_mvar, in the "
            "net or with --costs."
        )


def of_storage(system: PowerSystem) -> None:
    pairs = zip(system.units, system.elements, strict=True)
    if endless := [unit.id for unit, e in pairs if e.table == "storage" and not unit.store]:
        warn(
            f"Without a state of charge, {listing(endless)} can give or take energy without end. "
            "Give a soc_percent and a max_e_mwh in the net, or a capacity_mwh with --costs."
        )


def of_final_energy(system: PowerSystem, lacking_mwh: Floats) -> None:
    if short := [
        f"{system.units[u].id} ({lacking_mwh[u]:.4g} MWh)" for u in lacking_mwh.nonzero()[0]
    ]:
        warn(f"The run ends with less than the final energy in {listing(short)}.")


def of_faults_without_agents(options: Options, events: Sequence[Event]) -> None:
    faults = any(event.kind.startswith(("link", "agent")) for event in events)
    faults |= bool(options.link_loss or options.link_delay or options.link_faults)
    if faults or options.channel is not None:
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
        f"The demand at {place} changed between the power flows of the interval at {time}. The "
        "results are for its last value. If an event feeds that bus beside a lasting value, the "
        "grid simulator has forgotten the event: feed it to another attribute."
    )
