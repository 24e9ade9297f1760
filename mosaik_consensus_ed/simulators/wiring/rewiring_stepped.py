"""Rewires a user's world for the coupling `Stepped`, so that a unit's maximum holds at once.

When stepped, the dispatch steps after the grid. A maximum that went straight to the dispatch would
thus come too late for the power flow of its own step. So it is sent to the grid entity instead,
where the gate takes it out of the inputs and hands it to the dispatch before that power flow. The
*gate* is the code that intercepts each step of the grid.
"""

from dataclasses import replace

import networkx as nx
from mosaik.scenario import Entity

from .. import attributes as attrs
from . import private
from .connection import Connection
from .gate import MAXIMUM_OF
from .rewiring import simulator_graph


def with_maxima_at_gate(
    grid: Entity, dispatch: Entity, connections: list[Connection]
) -> list[Connection]:
    """The world's connections, with the units' maxima led by way of the gate.

    A maximum that comes only after the grid's step, or by a weak connection, stays as it is.
    """
    unshifted = [connection for connection in connections if not connection.shift]
    graph = simulator_graph(unshifted, grid)
    graph.add_edges_from(private.requests_around(grid))
    sids_from_grid_on = nx.descendants(graph, grid.sid) | {grid.sid}

    rewired = []
    for connection in connections:
        target = connection.target
        is_maximum = target.sid == dispatch.sid and connection.target_attr == attrs.MAXIMUM
        follows_grid = connection.source.sid in sids_from_grid_on and not connection.shift
        is_late = connection.is_weak or follows_grid
        if is_maximum and not is_late:
            to_gate = replace(
                connection,
                target=grid,
                target_attr=MAXIMUM_OF + target.eid,
                is_held=connection.shift > 0,
            )
            rewired.append(to_gate)
        else:
            rewired.append(connection)
    return rewired
