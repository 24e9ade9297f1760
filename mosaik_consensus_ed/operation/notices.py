"""Warnings about what a dispatch leaves out of a net or of its settings, or treats only roughly.

The `Dispatcher` gives them as a run begins. They change nothing. Only a pandapower controller that
is asked for and cannot be run is an error.

The *plant* is the grid and its units as the controller knows them. The *method* is the rule that
finds setpoints. A *node* is a bus of the grid model, in which buses that closed switches join count
as one. An *element* is a row of the net that gives or draws power. A *dark* bus is one that no
slack supplies.
"""

from collections.abc import Sequence

import numpy as np

from ..algorithms.cost_tables.agent import CostTables
from ..inputs.grids.devices import held_transfers
from ..inputs.grids.elements import elements_of
from ..inputs.grids.power_system import PowerSystem
from ..model.arrays import Flags
from ..model.errors import InputError, listing, warn
from ..model.method import Method
from ..model.wording import as_typed
from ..problem.nonconvex import nonconvex_ids
from ..settings import METHODS, Options
from .events import Event
from .plant.plant import Plant
from .plant.units import Units


def warn_of_plant(plant: Plant, options: Options, is_plain_simulator: bool) -> None:
    """Give all warnings about the net and its units.

    A *plain* grid simulator is one that can neither switch elements nor run controllers.
    """
    system = plant.system
    _warn_of_unsupplied_demand(system)
    _warn_of_held_transfers(system)
    _warn_of_half_dark_dc_lines(system)
    if options.is_ac:
        _warn_of_voltage_dependence(system)
    warn_of_unpriced_yields(plant.units, options)
    if system.idle_loads:
        _warn_of_idle_loads(system)
    if not options.is_ac and options.model_error:
        warn("Only an AC power flow has meters to differ from, so model_error does not touch it.")
    _warn_of_endless_storage(system)
    _warn_of_useless_storage(system)
    if is_plain_simulator:
        _warn_of_idle_grid_forming(system)
    _check_controllers(system, options, is_plain_simulator)
    if options.reactive:
        _warn_of_undispatched_reactive_power(plant.units)


def _warn_of_unsupplied_demand(system: PowerSystem) -> None:
    """Warn of demand in an island that has no slack."""
    grid = system.circuit.grid
    has_demand = system.demand_mw > 0
    for element in elements_of(system.net).values():
        if element.is_load and element.in_service and element.own_p_mw:
            has_demand[grid.node_of_bus[element.bus]] = True
    if dark_buses := grid.listed(~grid.energised & has_demand):
        warn(f"No slack supplies {dark_buses}, so the demand there is left out, as unserved_mw.")


def _warn_of_held_transfers(system: PowerSystem) -> None:
    """Warn of equipment, such as DC lines, that sets a flow of active power by itself."""
    if devices := held_transfers(system.net):
        warn(f"Held at their transfer, and not dispatched: {listing(devices)}.")


def _warn_of_half_dark_dc_lines(system: PowerSystem) -> None:
    """Warn of DC lines that have power at only one of their ends."""
    net = system.net
    circuit = system.circuit
    lines = net.dcline[net.dcline.in_service]
    live_buses = net.bus.index[circuit.by_bus(circuit.grid.energised, False)]
    is_half_dark = lines.from_bus.isin(live_buses) != lines.to_bus.isin(live_buses)
    if names := [f"dcline:{index}" for index in lines.index[is_half_dark]]:
        warn(
            f"One end of {listing(names)} has no power. As in "
            "runpp, the other still runs, and counts as demand. Take it out of service to stop it."
        )


def _warn_of_voltage_dependence(system: PowerSystem) -> None:
    """Warn of buses where pandapower's flows and its results for loads do not add up."""
    circuit = system.circuit
    grid = circuit.grid
    if circuit.dependence is None:
        return
    is_mixed = _has_mixed_dependence(system) | circuit.may_release
    is_inconsistent = np.where(grid.is_slack, grid.held_vm_pu != 1, is_mixed)
    if buses := grid.listed(is_inconsistent & circuit.dependence.applies & grid.energised):
        warn(
            f"At {buses}, the demand is that of pandapower's flows, which may differ from "
            "res_load. They give the loads' mean voltage dependence to all at a bus but gens that "
            "hold their voltage, and none at a slack."
        )


def _has_mixed_dependence(system: PowerSystem) -> Flags:
    """By node: whether its elements depend on the voltage in different ways, generators aside."""
    grid = system.circuit.grid
    shares_by_load = system.net.load.filter(like="const_")
    constant_power = (0,) * shares_by_load.shape[1]
    shares_by_node: list[set[tuple[float, ...]]] = [set() for _ in range(grid.node_count)]
    for element in (*elements_of(system.net).values(), *system.elements):
        if element.table in ("gen", "ext_grid") or not element.in_service:
            continue
        shares = constant_power
        if element.table == "load":
            shares = tuple(shares_by_load.loc[element.index])
        shares_by_node[grid.node_of_bus[element.bus]].add(shares)
    return np.array([len(different_shares) > 1 for different_shares in shares_by_node])


def warn_of_unpriced_yields(units: Units, options: Options) -> None:
    """Warn of units whose *yield*, what the grid gets for a MW of setpoint, `opf` does not price.

    A yield differs from 1 MW by a power factor, or by a dependence on the voltage.
    """
    if not options.is_ac or options.method != "opf":
        return
    system = units.system
    circuit = system.circuit
    loads_mvar_per_mw = units.reactive.power_factors.mvar_per_mw
    mvar_per_mw = np.array([element.mvar_per_mw for element in system.elements]) + loads_mvar_per_mw
    # Where a generator gives whatever its voltage needs, another unit's Q changes nothing.
    has_limited_mvar = circuit.may_release | ~circuit.grid.holds_voltage
    if options.reactive:  # the dispatch then keeps the generators' limits, so a load's Q counts
        has_limited_mvar[system.node[loads_mvar_per_mw != 0]] = True
    is_unpriced = has_limited_mvar[system.node] & (mvar_per_mw != 0)
    if circuit.dependence:
        is_unpriced |= (circuit.dependence.applies & ~circuit.grid.is_slack)[system.node]
    can_move = np.array([unit.max_p_mw > unit.min_p_mw for unit in system.units])
    if names := units.fleet.ids_of(is_unpriced & can_move):
        warn(
            f"The method 'opf' does not price exactly what the grid gets from {listing(names)}, by "
            "a fixed power factor or a dependence on the voltage. The cost may be above the least."
        )


def _warn_of_idle_loads(system: PowerSystem) -> None:
    """Warn that the loads of 0 MW which a grid simulator adds dilute the voltage dependence."""
    if dependence := system.circuit.dependence:
        warn(
            "mosaik-pandapower-2 adds a load to every bus, which weakens the voltage dependence "
            f"at {system.circuit.grid.listed(dependence.applies)}. The results are those of that "
            "grid. For runpp's, start mosaik_consensus_ed:GridSimulator in its place."
        )


def _warn_of_undispatched_reactive_power(units: Units) -> None:
    """Warn if the setting `reactive` cannot move some voltage setpoints, or has nothing to move."""
    grid = units.grid
    reactive = units.reactive
    limits = units.fleet.reactive
    if buses := grid.listed(reactive.could_set_voltage & ~limits.sets_voltage):
        warn(
            f"This grid simulator takes no voltage setpoints, so those at {buses} stay as they "
            "are. To dispatch them, start mosaik_consensus_ed:GridSimulator in its place."
        )
    is_gen = np.array([unit.id.startswith("gen") for unit in units.system.units])
    is_dispatched_gen = is_gen & reactive.is_dispatched
    has_gen = units.fleet.by_node(is_dispatched_gen.astype(float)) > 0
    if buses := grid.listed(has_gen & ~reactive.could_set_voltage & np.isinf(limits.max_vm_pu)):
        warn(f"The voltage setpoints at {buses} stay as they are, as no max_vm_pu is given there.")
    if not (reactive.is_fed.any() or reactive.could_set_voltage.any()):
        warn(
            f"{as_typed('reactive', True)} has nothing to dispatch. Give units a min_q_mvar and a "
            f"max_q_mvar, in the net or with {as_typed('costs')}."
        )


def _warn_of_endless_storage(system: PowerSystem) -> None:
    """Warn of units in the net's storage table whose energy is not known."""
    endless = [
        unit.id
        for unit, element in zip(system.units, system.elements, strict=True)
        if element.table == "storage" and not unit.store
    ]
    if endless:
        warn(
            f"Without a state of charge, {listing(endless)} can give or take energy without end. "
            "Give a soc_percent and a max_e_mwh in the net, or a capacity_mwh with "
            f"{as_typed('costs')}."
        )


def _warn_of_useless_storage(system: PowerSystem) -> None:
    """Warn of stores that begin empty and may not charge, as SimBench's do."""
    useless = []
    for unit in system.units:
        may_gain_energy = unit.min_p_mw < 0 or unit.series or unit.energy
        if unit.store and unit.store.initial_mwh <= unit.store.min_mwh and not may_gain_energy:
            useless.append(unit.id)
    if useless:
        warn(
            f"The limits of {listing(useless)} allow no charging, and there is no energy to begin "
            f"with. To have such a store used, give it a min_p_mw below 0 with {as_typed('costs')}."
        )


def _warn_of_idle_grid_forming(system: PowerSystem) -> None:
    """Warn of units that are to carry an island, where the grid simulator cannot make a slack."""
    if labels := [unit.label for unit in system.units if unit.grid_forming]:
        warn(
            f"This grid simulator cannot make {listing(labels)} a slack, so grid_forming has no "
            "effect. Start mosaik_consensus_ed:GridSimulator in its place."
        )


def _check_controllers(system: PowerSystem, options: Options, is_plain_simulator: bool) -> None:
    """Warn of pandapower controllers that are not run in full, and refuse those that cannot be."""
    table = system.net.controller
    in_service = table.object[table.in_service.astype(bool)]
    controllers = {f"controller:{index}": controller for index, controller in in_service.items()}
    if not controllers or not options.is_ac:
        return
    if not options.run_control:
        warn(
            f"The net's {listing(controllers)} is not run. To have it run, say "
            f"{as_typed('run_control', True)}."
        )
        return
    if is_plain_simulator:
        raise InputError(
            f"This grid simulator cannot run {listing(controllers)}. Start "
            "mosaik_consensus_ed:GridSimulator in its place, or leave out run_control."
        )
    of_unknown_class = [
        name for name, controller in controllers.items() if not hasattr(controller, "control_step")
    ]
    if of_unknown_class:
        raise InputError(
            f"The class of {listing(of_unknown_class)} is unknown here. Put it in a module that "
            "can be imported, or take it out of service."
        )
    with_series = [
        name
        for name, controller in controllers.items()
        if getattr(controller, "data_source", None) is not None
    ]
    if with_series:
        warn(f"The time series of {listing(with_series)} is not stepped. Give it as a profile.")


def warn_of_settings_for_agents(method: Method, events: Sequence[Event]) -> None:
    """Warn of settings and events that concern agents or links, if the method is a central one."""
    if method.has_agents:
        return
    options = method.options
    has_fault_events = any(event.acts_on_communication for event in events)
    has_bad_links = options.link_loss or options.link_delay or options.link_faults
    has_slow_links = options.bandwidth_bit_s or options.latency_s
    if has_fault_events or has_bad_links or has_slow_links or options.channel is not None:
        warn(
            f"The method '{options.method_name}' has no links or agents, so their faults do not "
            "touch it."
        )
    unused = [name for name in ("agents", "graph", "rounds", "trace") if getattr(options, name)]
    if unused:
        warn(
            f"The method '{options.method_name}' has no agents, so it leaves out {listing(unused)}."
        )


def warn_of_nonconvex_costs(method: Method) -> None:
    """Warn of valve points and prohibited zones, unless the method takes them or is a user's."""
    options = method.options
    ids = nonconvex_ids(method.fleet)
    if not ids or options.method not in METHODS or not options.dispatches:
        return
    what = f"the valve points and prohibited zones of {listing(ids, 3)}"
    if getattr(method, "algorithm", None) is not CostTables:
        warn(
            f"The method '{options.method_name}' leaves out {what}. The results have the true "
            f"cost. Only optimal takes them, with {as_typed('demand_mw')} and no horizon, reserve "
            "or CO2 limit."
        )
    elif any(unit.committable for unit in method.fleet.units):
        warn(f"The units that run are chosen without {what}, and then dispatched with them.")


def warn_of_inexact_losses(options: Options) -> None:
    """Warn if the method cannot minimise or measure the losses, for want of branches or voltages.

    The equation that the warning names is that of Binetti et al.: a line loses R·I².
    """
    if options.method == "optimal" and options.flows_matter and options.agent_kind == "units":
        warn(
            "An agent at a unit knows no branch, so the dispatch balances at equal incremental "
            "cost, and is not minimising losses. For that, leave out "
            f"{as_typed('agents', 'units')}."
        )
    is_nodal = options.method == "nodal-consensus"
    if is_nodal and options.flows_matter and options.agent_kind != "buses":
        warn(
            "Only agents at buses know their branches, so nodal-consensus runs admm, and is not "
            f"minimising losses. For that, leave out {as_typed('agents', options.agent_kind)}."
        )
    if is_nodal and options.loss_coefficients is not None:
        warn(
            "Without a grid, nodal-consensus runs admm, which covers the losses of "
            f"{as_typed('loss_coefficients')} and is not minimising them. The method optimal does."
        )
    if options.voltages or not options.is_ac:
        return
    effect = "The slack makes up the difference"
    if options.method == "optimal" or is_nodal:
        effect = "The dispatch balances at equal incremental cost, and is not minimising losses"
    warn(
        "With line currents alone, losses follow equation 27, which misses transformers and "
        f"shunts and counts charging current as load current. {effect}. "
        "Connect bus voltages for exact losses."
    )
