"""Finds the connections in a user's world that would not do what they seem to.

These checks run when the world starts to run. Each gets the user's own connections, without those
that `add_dispatch` has made, and raises an `InputError` or gives a warning.

A *port* ties one attribute of the grid simulator to a table, row and column of the net. The grid's
*adapter* lists the ports. A *device* is a unit that another simulator runs, such as a battery. A
*feed* is a power that is sent to the grid, by a user's simulator or by the dispatch. The *gate*
intercepts each step of the grid, and can change its inputs.
"""

from collections import Counter

from mosaik.scenario import Entity

from ...model.errors import InputError, listing, warn
from ...settings import Options
from .. import attributes as attrs
from ..grids.adapter import GridAdapter
from ..unit_info import element_of, info_of, units_of
from .connection import Connection
from .gate import SourceAtInput
from .grid_inputs import active_power_input_of, grid_input_of

_MODELS_OF_THE_DISPATCH = ("Agent", "Unit", attrs.DISPATCH)


def refuse_ignored(connections: list[Connection], dispatch: Entity, options: Options) -> None:
    """Refuse a connection into the dispatch whose value the dispatch would not use.

    Forecasts without a horizon get only a warning.
    """
    incoming = [connection for connection in connections if connection.target.sid == dispatch.sid]
    source_counts = Counter((connection.target, connection.target_attr) for connection in incoming)
    for connection in incoming:
        target = connection.target
        attribute = connection.target_attr
        subject = f"{connection.source.full_id} is connected to {attribute} of {target.eid}"
        if target.type == "Unit" and not attrs.is_needed_for_plan(target.type, attribute):
            raise InputError(
                f"{subject}, which is no input. Connect what is available to {attrs.MAXIMUM}, or "
                "make the simulator a unit, by a cost row with its entity."
            )
        if attrs.is_result(target.type, attribute):
            raise InputError(f"{subject}, which is an output. Turn the connection round.")
        takes_one_source = attribute == attrs.MAXIMUM or attribute in attrs.COLUMN_OF_INPUT
        if takes_one_source and source_counts[target, attribute] > 1:
            raise InputError(f"{subject}, and so is another source. Keep one.")
        if attribute in attrs.FORECAST_INPUTS.get(target.type, ()) and options.horizon == 1:
            warn("Forecasts are connected to the dispatch, but count only with a horizon above 1.")


def counted_twice(
    connections: list[Connection], adapter: GridAdapter, dispatch: Entity
) -> set[SourceAtInput]:
    """Find the powers that feed the grid and are also the maximum of a unit at the same bus.

    Such a power would reach the grid twice: once from its source, and once as the unit's output.
    Each gets a warning here, and the gate then lets only the unit give it.
    """
    maxima = _maxima_by_output_and_bus(connections, dispatch)
    if not maxima:
        return set()
    unit_elements = {element_of(unit) for unit in units_of(dispatch)}
    doubles = set()
    for feed in connections:
        port = active_power_input_of(feed, adapter)
        if not port:
            continue
        maximum = maxima.get((feed.source, feed.source_attr, adapter.bus_of(port)))
        if not maximum or port.place in unit_elements:
            continue
        if _is_the_same_power(feed, adapter.into_grid(port), maximum):
            doubles.add(SourceAtInput(port, feed.source.full_id))
            warn(
                f"{feed.source.full_id} feeds {feed.target.eid}, and is also the maximum of "
                f"{maximum.target.eid} there. It counts once, as that unit. To say so, give the "
                "unit's row an entity in place of that maximum."
            )
    return doubles


def _maxima_by_output_and_bus(
    connections: list[Connection], dispatch: Entity
) -> dict[tuple[Entity, str, int], Connection]:
    """The connections to the maxima of units that are not devices, by source, output and bus."""
    maxima = {}
    for connection in connections:
        target = connection.target
        is_into_unit = target.sid == dispatch.sid and target.type == "Unit"
        if not (is_into_unit and connection.target_attr == attrs.MAXIMUM):
            continue
        unit = info_of(target)
        if not unit["_device"]:
            maxima[connection.source, connection.source_attr, unit["bus"]] = connection
    return maxima


def _is_the_same_power(feed: Connection, injection: float, maximum: Connection) -> bool:
    """Whether one output injects power by `feed` with the sign that it has as the `maximum`.

    `injection` is the MW that a value of 1 injects at the fed input. With opposite signs the feed
    is a load, of which the unit may shed as much, and nothing is counted twice.
    """
    try:
        feed_factor = _transformed_one(feed)
        maximum_factor = _transformed_one(maximum)
        return bool(injection * feed_factor * maximum_factor > 0)
    except Exception:  # a user's transform need not take a number
        return injection > 0


def _transformed_one(connection: Connection) -> float:
    """What a connection makes of the value 1, which shows whether it turns the sign."""
    if connection.transform:
        return connection.transform(1.0)
    return 1.0


def warn_of_unknown_inputs(connections: list[Connection], adapter: GridAdapter) -> None:
    """Warn of connections to inputs of the grid whose meaning the adapter does not know."""
    grid_entities = {adapter.grid, *adapter.grid.children}
    grid_entities.update(port.entity for port in adapter.inputs.values())
    unknown_inputs = {
        f"{connection.target_attr} of {connection.target.eid}"
        for connection in connections
        if connection.target in grid_entities and not grid_input_of(connection, adapter)
    }
    if unknown_inputs:
        warn(
            f"The dispatch does not know what {listing(sorted(unknown_inputs))} does to the grid. "
            "It follows that only once the meters have shown it."
        )


def warn_of_recorders(
    connections: list[Connection],
    adapter: GridAdapter,
    outputs_without_feed: set[tuple[str, str]],
    curtailed_device_ids: set[str],
) -> None:
    """Warn if another simulator reads a unit's power from an output that lacks the dispatch's part.

    The dispatch moves some units by a feed at their bus, which their own outputs do not show.

    Args:
        outputs_without_feed: Such outputs of the grid's elements, as full id and attribute.
        curtailed_device_ids: The devices that the dispatch moves by a feed. The output by which
            each feeds the grid lacks the dispatch's part too.
    """
    misleading_outputs = set(outputs_without_feed)
    for connection in connections:
        source_id = connection.source.full_id
        if source_id in curtailed_device_ids and active_power_input_of(connection, adapter):
            misleading_outputs.add((source_id, connection.source_attr))

    recorded_ids = set()
    for connection in connections:
        source_id = connection.source.full_id
        target = connection.target
        is_recorder = target.sid != adapter.grid.sid and target.type not in _MODELS_OF_THE_DISPATCH
        if is_recorder and (source_id, connection.source_attr) in misleading_outputs:
            recorded_ids.add(source_id)
    if recorded_ids:
        warn(
            f"The power that is read from {listing(sorted(recorded_ids))} is that without the "
            "dispatch, which moves it by a feed at its bus. For the real output, read P[MW] of "
            "its Unit."
        )
