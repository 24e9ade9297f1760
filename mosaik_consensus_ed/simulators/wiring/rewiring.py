"""The steps that the couplings share when they rewire the connections of a user's world.

mosaik steps simulators in the order that their connections give. To *rewire* is to change those
connections as the run begins, so that the dispatch gets its turn at the right moment. Each coupling
has its own module for that: `rewiring_ahead`, `rewiring_loop` and `rewiring_stepped`.

Rewiring changes no value that is sent to the grid. The dispatch's *feeds*, the powers that move the
units to their setpoints, are added by the *gate*, which intercepts each step of the grid.

- A *result* is an output of the dispatch such as a price, as opposed to a setpoint.
- A result's *news* is an output that gives the result only when it is new.
- A simulator *answers* a result if it reacts in a way that reaches the grid or the dispatch.
- A connection is *late* if its value for a step comes only after the setpoints for that step.
- A *held* connection sends each value once, and its target sees that until the next one comes.
"""

from collections.abc import Iterable
from dataclasses import replace

import networkx as nx
from mosaik.scenario import Entity

from ...model.errors import listing, warn
from .. import attributes as attrs
from . import private
from .connection import Connection
from .gate import TURN


def simulator_graph(connections: Iterable[Connection], *entities: Entity) -> nx.DiGraph:
    """The directed graph of the simulators that these connections join, by their ids.

    The simulators of the `entities` are in it even if they have no connection.
    """
    graph = nx.DiGraph((connection.source.sid, connection.target.sid) for connection in connections)
    graph.add_nodes_from(entity.sid for entity in entities)
    return graph


def carries_result(connection: Connection, dispatch: Entity) -> bool:
    """Whether a connection takes a result of the dispatch, such as a price, to its target."""
    source = connection.source
    return source.sid == dispatch.sid and attrs.is_result(source.type, connection.source_attr)


def is_needed_for_plan(connection: Connection, dispatch: Entity) -> bool:
    """Whether a connection brings the dispatch something that it needs before it sets the units."""
    target = connection.target
    return target.sid == dispatch.sid and attrs.is_needed_for_plan(
        target.type, connection.target_attr
    )


def turn_connection(sender: Entity, grid: Entity, wakes_grid: bool) -> Connection:
    """A connection that only puts the grid's step after that of the setpoints' sender.

    The feeds' connections would not ensure that order where the slack is the only unit, since
    nothing is fed then.
    """
    return Connection(sender, attrs.SWITCHING, grid, TURN, triggers=wakes_grid)


def a_step_later(connection: Connection) -> Connection:
    """A late connection, changed so that its target gets the last value from an earlier time."""
    return replace(connection, shift=1, triggers=False, is_held=True)


def as_news(connection: Connection, source: Entity) -> Connection:
    """A result's connection, changed to come from `source` and to carry each new result once.

    The changed connection never carries a result that is NaN.
    """
    news_attr = attrs.news_of(connection.source_attr)
    return replace(connection, source=source, source_attr=news_attr, is_held=True)


def hold_where_needed(connections: list[Connection], grid: Entity) -> list[Connection]:
    """The connections, each made a held one if mosaik's cache would give it a wrong value."""
    return [
        replace(connection, is_held=True) if _must_be_held(connection, grid) else connection
        for connection in connections
    ]


def _must_be_held(connection: Connection, grid: Entity) -> bool:
    """Whether a connection would bring a wrong value if its target read that from the cache."""
    if not private.is_pulled(connection):
        return False
    # The net is read as the value is sent, before another simulator can change it.
    if connection.target_attr == attrs.NET_STATE and connection.source.sid == grid.sid:
        return True
    # mosaik's cache drops a value once all simulators have stepped since, though a shifted
    # connection may yet need it. The dispatch's turns must not make that happen sooner.
    is_into_grid = connection.target.sid == grid.sid
    is_at_risk = connection.shift > 1 or (connection.shift == 1 and is_into_grid)
    return is_at_risk and connection.initial is not None


def news_for_controllers(
    connections: list[Connection], grid: Entity, dispatch: Entity
) -> list[Connection]:
    """The connections, changed so that a user's controller gets each result only once.

    A simulator that can answer a result must not be woken by each step towards that result.
    """
    graph = simulator_graph(connections, grid, dispatch)
    upstream_sids = nx.ancestors(graph, grid.sid) | nx.ancestors(graph, dispatch.sid)

    def can_answer(entity: Entity) -> bool:
        return entity.sid in upstream_sids or private.share_a_group(entity, dispatch)

    rewired = []
    for connection in connections:
        if carries_result(connection, dispatch) and can_answer(connection.target):
            rewired.append(as_news(connection, connection.source))
        else:
            rewired.append(connection)
    return rewired


def warn_of_late(source_ids: set[str], remedy: str = "Connect it with time_shifted=True.") -> None:
    """Warn that the values of these entities come too late for the plan, if there are any."""
    if source_ids:
        warn(
            f"{listing(sorted(source_ids))} steps only after the setpoints are sent, so the "
            f"dispatch plans with its last value. {remedy}"
        )
