"""Which of a grid simulator's meters are read, and what stands in for those that it lacks."""

from dataclasses import replace

from pandapower.toolbox import element_bus_tuples

from ...inputs.grids.devices import device_buses
from ...inputs.grids.tables import Net, slack_elements
from ...model.errors import InputError, listing, warn
from ...settings import Options
from ..grids.adapter import BRANCH_METERS, POWER, VOLTAGE, GridAdapter, Port


def branch_meters(adapter: GridAdapter, table: str, row: int) -> list[Port]:
    """The first set that tells its current. Empty if none does."""
    for columns in BRANCH_METERS[table]:
        ports = [adapter.meters.get((table, row, column)) for column in columns]
        if all(ports):
            return list(filter(None, ports))
    return []


def _is_alone(adapter: GridAdapter, net: Net, bus: int) -> bool:
    places = {
        *element_bus_tuples(branch_elements=False),
        ("dcline", "from_bus"),
        ("dcline", "to_bus"),
    }
    count = sum(int((net[table][name] == bus).sum()) for table, name in places)
    is_fed = any(port.place == ("bus", bus) for port in adapter.inputs.values())
    return count == 1 and not is_fed and bus not in device_buses(net)


def _meter_slacks(adapter: GridAdapter, net: Net) -> None:
    """A slack that is alone at its bus needs only one of the two meters."""
    meters = adapter.meters
    for table, row in slack_elements(net):
        bus = int(net[table].bus[row])
        for column in POWER:
            cells = [(table, row, column), ("bus", bus, column)]
            for own, other in (cells, cells[::-1]):
                if own not in meters and other in meters and _is_alone(adapter, net, bus):
                    port = meters[other]
                    meters[own] = Port(port.entity, port.attribute, *own, 1 / port.converted(-1.0))
        if (table, row, "p_mw") not in meters:
            raise InputError(
                f"{adapter.grid.sid} has no meter for the power of {table}:{row}, which balances "
                "the grid. Give its GridAdapter one, or make that an external grid."
            )


def lacking(adapter: GridAdapter, net: Net, columns: tuple[str, ...]) -> list[int]:
    """The buses that have no meter for one of these."""
    buses = net.bus.index[net.bus.in_service].tolist()
    return [bus for bus in buses if any(("bus", bus, c) not in adapter.meters for c in columns)]


def _blind(adapter: GridAdapter, net: Net, columns: tuple[str, ...]) -> list[int]:
    """The same, but for a slack's bus, which is at its setpoint."""
    slack_buses = {net[table].bus[row] for table, row in slack_elements(net)}
    return [bus for bus in lacking(adapter, net, columns) if bus not in slack_buses]


def has_phasors(adapter: GridAdapter, net: Net) -> bool:
    return not _blind(adapter, net, VOLTAGE)


def _for_its_voltages(adapter: GridAdapter, net: Net, options: Options) -> Options:
    """Without angles, or without voltages, if the simulator lacks too many of them."""
    if not options.voltages or has_phasors(adapter, net):
        return options
    sid = adapter.grid.sid
    if options.angle_limits:
        raise InputError(
            f"{sid} has no meter for vm_pu and va_degree at bus "
            f"{listing(_blind(adapter, net, VOLTAGE))}, which limits on angles need. Give its "
            "GridAdapter those."
        )
    blind = _blind(adapter, net, VOLTAGE[:1])
    has_none = len(blind) >= net.bus.in_service.sum() - len(slack_elements(net))
    needs_voltages = options.voltage_limits or options.reactive or options.rates_power
    what = f"{sid} has no meter for vm_pu at bus {listing(blind)}"
    if has_none and needs_voltages:
        raise InputError(f"{what}, which these limits need. Give its GridAdapter those.")
    if has_none:
        warn(f"{what}, so the dispatch uses no voltages.")
        return replace(options, voltages=False)
    if (no_mvar := lacking(adapter, net, POWER[1:])) and not (
        needs_voltages or options.line_limits
    ):
        warn(
            f"{sid} has no angles, and no meter for q_mvar at bus {listing(no_mvar)}, so the "
            "dispatch uses no voltages."
        )
        return replace(options, voltages=False)
    if blind:
        warn(f"{what}. The voltages there are estimates from the other meters.")
    return replace(options, angles=False)


def completed(adapter: GridAdapter, net: Net, options: Options) -> tuple[Options, dict]:
    """The settings that its meters allow, and by quantity the buses that lack a meter."""
    _meter_slacks(adapter, net)
    options = _for_its_voltages(adapter, net, options)
    sid = adapter.grid.sid
    power = lacking(adapter, net, POWER if options.voltages else POWER[:1])
    lines = [line for line in net.line.index if not branch_meters(adapter, "line", line)]
    gaps = [f"the power at bus {listing(power)}"] * bool(power)
    gaps += [f"the current on line {listing(lines)}"] * bool(lines)
    if gaps and not options.voltages:
        raise InputError(
            f"{sid} has no meter for {' or '.join(gaps)}, and there are no voltages to work that "
            "out from. Give its GridAdapter either. One end's current alone does not count."
        )
    if gaps and options.has_exact_meters:
        warn(
            f"{sid} has no meter for {' or '.join(gaps)}. That is worked out from the voltages, "
            "so an error in the net's data does not show there."
        )
    elif gaps:
        warn(
            f"{sid} has no meter for {' or '.join(gaps)}. That is taken from the net and the "
            "grid's inputs, so any other power, or an error in the net's data, does not show there."
        )
    voltage = lacking(adapter, net, VOLTAGE if has_phasors(adapter, net) else VOLTAGE[:1])
    return options, {"voltage": voltage, "power": power}
