"""Which of a grid simulator's meters are read, and what stands in for those that it lacks."""

from collections.abc import Iterator
from dataclasses import replace

from pandapower.toolbox import element_bus_tuples

from ...inputs.grids.devices import device_buses
from ...inputs.grids.tables import Net, slack_elements
from ...model.errors import InputError, listing, warn
from ...settings import Options
from ..grids.adapter import LINE_METERS, POWER, VOLTAGE, GridAdapter, Port


def line_meters(adapter: GridAdapter, line: int) -> Iterator[Port]:
    """The first set that tells its current. Empty if none does."""
    for columns in LINE_METERS:
        ports = [adapter.meters.get(("line", line, column)) for column in columns]
        if all(ports):
            return filter(None, ports)
    return iter(())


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


def completed(adapter: GridAdapter, net: Net, options: Options) -> tuple[Options, dict]:
    """Without voltages if there are none, and by quantity the buses that lack a meter."""
    _meter_slacks(adapter, net)
    buses = net.bus.index[net.bus.in_service].tolist()
    sid = adapter.grid.sid

    def lacking(columns: tuple[str, ...]) -> list[int]:
        return [b for b in buses if any(("bus", b, c) not in adapter.meters for c in columns)]

    slack_buses = {net[table].bus[row] for table, row in slack_elements(net)}
    if options.voltages and (blind := [b for b in lacking(VOLTAGE) if b not in slack_buses]):
        what = f"{sid} has no meter for vm_pu and va_degree at bus {listing(blind)}"
        if (
            options.voltage_limits
            or options.angle_limits
            or options.reactive
            or options.rates_power
        ):
            raise InputError(f"{what}, which these limits need. Give its GridAdapter those.")
        warn(f"{what}, so the dispatch uses no voltages.")
        options = replace(options, voltages=False)
    power = lacking(POWER if options.voltages else POWER[:1])
    lines = [line for line in net.line.index if not any(line_meters(adapter, line))]
    gaps = [f"the power at bus {listing(power)}"] * bool(power)
    gaps += [f"the current on line {listing(lines)}"] * bool(lines)
    if gaps and not options.voltages:
        raise InputError(
            f"{sid} has no meter for {' or '.join(gaps)}, and there are no voltages to work that "
            "out from. Give its GridAdapter either. One end's current alone does not count."
        )
    if gaps:
        warn(
            f"{sid} has no meter for {' or '.join(gaps)}. That is worked out from the voltages, "
            "so an error in the net's data does not show there."
        )
    return options, {"voltage": lacking(VOLTAGE), "power": power}
