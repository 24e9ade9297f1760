"""Warnings about what a dispatch leaves out."""

from collections.abc import Sequence

import numpy as np

from ..inputs.grids.devices import held_transfers
from ..inputs.grids.elements import elements_of
from ..inputs.grids.power_system import PowerSystem
from ..model.errors import InputError, listing, warn
from ..model.method import Method
from ..model.wording import as_typed
from ..settings import Options
from .events import Event
from .plant.plant import Plant
from .plant.units import Units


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


def of_unit_yields(units: Units, options: Options) -> None:
    if not options.is_ac or options.method not in ("optimal", "central-optimal", "opf", "ipopt"):
        return
    system = units.system
    circuit, node = system.circuit, system.node
    ratio = np.array([element.mvar_per_mw for element in system.elements])
    of_loads = units.reactive.power_factors.mvar_per_mw
    ratio = ratio + of_loads
    is_free = np.array([unit.max_p_mw > unit.min_p_mw for unit in system.units])
    has_limited_mvar = circuit.may_release | ~circuit.grid.holds_voltage
    has_limited_mvar[node[of_loads != 0]] |= options.reactive  # which keeps the holders' limits
    matters = is_free & has_limited_mvar[node]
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
            "factor or a dependence on the voltage. The cost may be above the least."
        )


def _of_idle_loads(system: PowerSystem) -> None:
    if dependence := system.circuit.dependence:
        warn(
            "mosaik-pandapower-2 adds a load to every bus, which weakens the voltage dependence "
            f"at {system.circuit.grid.listed(dependence.applies)}. The results are those of that "
            "grid. For runpp's, start mosaik_consensus_ed:GridSimulator in its place."
        )


def _of_reactive_power(units: Units) -> None:
    grid, states, limits = units.grid, units.reactive, units.fleet.reactive
    if held := grid.listed(states.could_set_voltage & ~limits.sets_voltage):
        warn(
            f"This grid simulator takes no voltage setpoints, so those at {held} stay as they "
            "are. To dispatch them, start mosaik_consensus_ed:GridSimulator in its place."
        )
    system = units.system
    is_gen = np.array([unit.id.startswith("gen") for unit in system.units]) & states.is_dispatched
    has_gen = units.fleet.by_node(1.0 * is_gen) > 0
    if held := grid.listed(has_gen & ~states.could_set_voltage & np.isinf(limits.max_vm_pu)):
        warn(f"The voltage setpoints at {held} stay as they are, as no max_vm_pu is given there.")
    if not (states.is_fed.any() or states.could_set_voltage.any()):
        warn(
            f"{as_typed('reactive', True)} has nothing to dispatch. Give units a min_q_mvar and a "
            f"max_q_mvar, in the net or with {as_typed('costs')}."
        )


def _of_storage(system: PowerSystem) -> None:
    pairs = zip(system.units, system.elements, strict=True)
    if endless := [unit.id for unit, e in pairs if e.table == "storage" and not unit.store]:
        warn(
            f"Without a state of charge, {listing(endless)} can give or take energy without end. "
            "Give a soc_percent and a max_e_mwh in the net, or a capacity_mwh with "
            f"{as_typed('costs')}."
        )


def _of_controllers(system: PowerSystem, options: Options, is_plain_simulator: bool) -> None:
    table = system.net.controller
    running = {
        f"controller:{i}": own for i, own in table.object[table.in_service.astype(bool)].items()
    }
    if not running or not options.is_ac:
        return
    if not options.run_control:
        warn(
            f"The net's {listing(running)} is not run. To have it run, say "
            f"{as_typed('run_control', True)}."
        )
    elif is_plain_simulator:
        raise InputError(
            f"This grid simulator cannot run {listing(running)}. Start "
            "mosaik_consensus_ed:GridSimulator in its place, or leave out run_control."
        )
    elif unknown := [name for name, own in running.items() if not hasattr(own, "control_step")]:
        raise InputError(
            f"The class of {listing(unknown)} is unknown here. Put it in a module that can be "
            "imported, or take it out of service."
        )
    elif timed := [
        n for n, own in running.items() if getattr(own, "data_source", None) is not None
    ]:
        warn(f"The time series of {listing(timed)} is not stepped. Give it as a profile.")


def of_the_plant(plant: Plant, options: Options, is_plain_simulator: bool) -> None:
    _of_dark_buses(system := plant.system)
    _of_held_transfers(system)
    if options.is_ac:
        _of_voltage_dependence(system)
    of_unit_yields(plant.units, options)
    if system.idle_loads:
        _of_idle_loads(system)
    if not options.is_ac and options.model_error:
        warn("Only an AC power flow has meters to differ from, so model_error does not touch it.")
    _of_storage(system)
    _of_controllers(system, options, is_plain_simulator)
    if options.reactive:
        _of_reactive_power(plant.units)


def of_faults(method: Method, events: Sequence[Event]) -> None:
    options, faults = method.options, any(e.kind.startswith(("link", "agent")) for e in events)
    faults |= bool(options.link_loss or options.link_delay or options.link_faults)
    faults |= bool(options.bandwidth_bit_s or options.latency_s)
    if (faults or options.channel is not None) and not method.has_agents:
        warn(
            f"The method '{options.method_name}' has no links or agents, so their faults do not "
            "touch it."
        )
    given = [name for name in ("agents", "graph", "rounds", "trace") if getattr(options, name)]
    if given and not method.has_agents:
        warn(
            f"The method '{options.method_name}' has no agents, so it leaves out {listing(given)}."
        )


def of_currents_alone(options: Options) -> None:
    if options.method == "optimal" and options.has_mesh and options.agent_kind == "units":
        warn(
            "An agent at a unit knows no branch, so the dispatch balances at equal incremental "
            "cost, and is not minimising losses. For that, leave out "
            f"{as_typed('agents', 'units')}."
        )
    if options.voltages or not options.is_ac:
        return
    effect = "The slack makes up the difference"
    if options.method == "optimal":
        effect = "The dispatch balances at equal incremental cost, and is not minimising losses"
    warn(
        "With line currents alone, losses follow equation 27, which misses transformers and "
        f"shunts and counts charging current as load current. {effect}. "
        "Connect bus voltages for exact losses."
    )
