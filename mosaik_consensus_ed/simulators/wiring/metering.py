"""Which of a grid simulator's meters are read, and how the dispatch does without those it lacks.

A *meter* is an output of the grid simulator that tells one result of its power flow. Before the
dispatch starts, `fit_to_meters` turns off the settings that the meters cannot support, warns of
what must be worked out in another way, and refuses a grid that tells too little. The grid's
*adapter* lists the meters, each as a `Port`.
"""

from dataclasses import replace

from pandapower.toolbox import element_bus_tuples

from ...inputs.grids.devices import device_buses
from ...inputs.grids.tables import Net, slack_elements
from ...model.errors import InputError, listing, warn
from ...settings import Options
from ..grids.adapter import BRANCH_METERS, POWER, VOLTAGE, GridAdapter, Port

# Parts of `POWER` and `VOLTAGE`, as columns of the net's bus results.
_ACTIVE = ("p_mw",)
_REACTIVE = ("q_mvar",)
MAGNITUDE = ("vm_pu",)

MeterKey = tuple[str, int, str]
"""The table, row and column of the result that a meter tells."""


def fit_to_meters(
    adapter: GridAdapter, net: Net, options: Options
) -> tuple[Options, dict[str, list[int]]]:
    """Fit the settings to the grid's meters, and add any missing slack meters to the adapter.

    Returns those settings, and the buses without a meter for their `voltage` and for their `power`.
    """
    _complete_slack_meters(adapter, net)
    options = _fit_to_voltage_meters(adapter, net, options)
    power_columns = POWER if options.voltages else _ACTIVE
    without_power = _buses_without(adapter, net, power_columns)
    _report_flow_gaps(adapter, net, options, without_power)
    voltage_columns = VOLTAGE if has_phasors(adapter, net) else MAGNITUDE
    without_voltage = _buses_without(adapter, net, voltage_columns)
    return options, {"voltage": without_voltage, "power": without_power}


def branch_meters(adapter: GridAdapter, table: str, row: int) -> list[Port]:
    """The first set in `BRANCH_METERS` of which a branch has every meter, or else no meters."""
    for columns in BRANCH_METERS[table]:
        keys = [(table, row, column) for column in columns]
        if all(key in adapter.meters for key in keys):
            return [adapter.meters[key] for key in keys]
    return []


def has_phasors(adapter: GridAdapter, net: Net) -> bool:
    """Whether the meters tell the voltage's magnitude and angle at each bus but the slacks'."""
    return not _blind_buses(adapter, net, VOLTAGE)


def _buses_without(adapter: GridAdapter, net: Net, columns: tuple[str, ...]) -> list[int]:
    """The buses in service that lack a meter for one or more of these results."""
    return [
        bus
        for bus in net.bus.index[net.bus.in_service].tolist()
        if any(("bus", bus, column) not in adapter.meters for column in columns)
    ]


def _blind_buses(adapter: GridAdapter, net: Net, voltage_columns: tuple[str, ...]) -> list[int]:
    """The buses whose voltage is unknown. A slack's bus needs no meter, being at its setpoint."""
    slack_buses = {net[table].bus[row] for table, row in slack_elements(net)}
    return [bus for bus in _buses_without(adapter, net, voltage_columns) if bus not in slack_buses]


def _complete_slack_meters(adapter: GridAdapter, net: Net) -> None:
    """Let a slack and its bus share their power meters, and refuse a slack that still has none."""
    for table, row in slack_elements(net):
        bus = int(net[table].bus[row])
        for column in POWER:
            of_slack = (table, row, column)
            of_bus = ("bus", bus, column)
            has_one_meter = (of_slack in adapter.meters) != (of_bus in adapter.meters)
            if not (has_one_meter and _has_single_element(adapter, net, bus)):
                continue
            if of_bus in adapter.meters:
                _add_opposite_meter(adapter, of_slack, like=of_bus)
            else:
                _add_opposite_meter(adapter, of_bus, like=of_slack)
        if (table, row, "p_mw") not in adapter.meters:
            raise InputError(
                f"{adapter.grid.sid} has no meter for the power of {table}:{row}, which balances "
                "the grid. Give its GridAdapter one, or make that an external grid."
            )


def _has_single_element(adapter: GridAdapter, net: Net, bus: int) -> bool:
    """Whether one element alone gives or draws power at a bus, so that both have the same power."""
    bus_columns = {
        *element_bus_tuples(branch_elements=False),
        ("dcline", "from_bus"),
        ("dcline", "to_bus"),
    }
    element_count = sum(int((net[table][column] == bus).sum()) for table, column in bus_columns)
    has_input = any(port.place == ("bus", bus) for port in adapter.inputs.values())
    return element_count == 1 and not has_input and bus not in device_buses(net)


def _add_opposite_meter(adapter: GridAdapter, key: MeterKey, *, like: MeterKey) -> None:
    """Add a meter that reads the output of another with the opposite sign.

    A slack's power counts into the grid, and a bus's power counts out of it.
    """
    existing = adapter.meters[like]
    scale = 1 / existing.converted(-1.0)
    adapter.meters[key] = Port(existing.entity, existing.attribute, *key, scale)


def _fit_to_voltage_meters(adapter: GridAdapter, net: Net, options: Options) -> Options:
    """The settings, with angles or all voltages turned off if the meters cannot support them.

    Angles are turned off if any bus but a slack's lacks a meter for its voltage or its angle.
    Voltages are turned off if no such bus has a voltage meter, or if a meter for reactive power is
    missing too and no setting needs voltages. Raises an `InputError` if limits need meters that are
    missing.
    """
    if not options.voltages or has_phasors(adapter, net):
        return options
    sid = adapter.grid.sid
    if options.angle_limits:
        raise InputError(
            f"{sid} has no meter for vm_pu and va_degree at bus "
            f"{listing(_blind_buses(adapter, net, VOLTAGE))}, which limits on angles need. Give "
            "its GridAdapter those."
        )

    without_magnitude = _blind_buses(adapter, net, MAGNITUDE)
    other_bus_count = net.bus.in_service.sum() - len(slack_elements(net))
    needs_voltages = options.voltage_limits or options.reactive or options.rates_power
    lack = f"{sid} has no meter for vm_pu at bus {listing(without_magnitude)}"
    if len(without_magnitude) >= other_bus_count:
        if needs_voltages:
            raise InputError(f"{lack}, which these limits need. Give its GridAdapter those.")
        warn(f"{lack}, so the dispatch uses no voltages.")
        return replace(options, voltages=False)

    without_mvar = _buses_without(adapter, net, _REACTIVE)
    if without_mvar and not (needs_voltages or options.line_limits):
        warn(
            f"{sid} has no angles, and no meter for q_mvar at bus {listing(without_mvar)}, so the "
            "dispatch uses no voltages."
        )
        return replace(options, voltages=False)

    if without_magnitude:
        warn(f"{lack}. The voltages there are estimates from the other meters.")
    return replace(options, angles=False)


def _report_flow_gaps(
    adapter: GridAdapter, net: Net, options: Options, buses_without_power: list[int]
) -> None:
    """Warn of bus powers and line currents without a meter. Without voltages, refuse them."""
    unmetered_lines = [line for line in net.line.index if not branch_meters(adapter, "line", line)]
    gaps = []
    if buses_without_power:
        gaps.append(f"the power at bus {listing(buses_without_power)}")
    if unmetered_lines:
        gaps.append(f"the current on line {listing(unmetered_lines)}")
    if not gaps:
        return
    lack = f"{adapter.grid.sid} has no meter for {' or '.join(gaps)}"
    if not options.voltages:
        raise InputError(
            f"{lack}, and there are no voltages to work that out from. Give its GridAdapter "
            "either. One end's current alone does not count."
        )
    if options.has_exact_meters:
        warn(
            f"{lack}. That is worked out from the voltages, so an error in the net's data does "
            "not show there."
        )
    else:
        warn(
            f"{lack}. That is taken from the net and the grid's inputs, so any other power, or an "
            "error in the net's data, does not show there."
        )
