"""Rewires a user's world for the coupling `Loop`, in which the dispatch and the grid take turns.

At each time the dispatch steps first, and wakes the grid. A simulator that steps after those two
cannot also steer the dispatch at that time, by a maximum or a price, since each would wait for the
other. Such a connection is *late*, and is made to bring its last value instead.
"""

import networkx as nx
from mosaik.scenario import Entity

from . import rewiring
from .connection import Connection, Ends


class LoopRewiring:
    """Changes a world's connections for a grid that takes turns with the dispatch."""

    def __init__(self, grid: Entity, dispatch: Entity) -> None:
        self._grid = grid
        self._dispatch = dispatch
        self._turn = rewiring.turn_connection(dispatch, grid, wakes_grid=True)

    def rewire(self, connections: list[Connection]) -> list[Connection]:
        """The connections that the world is to run with, in place of these."""
        late_ends = self._late_ends(connections)
        rewired = [
            rewiring.a_step_later(connection) if connection.ends in late_ends else connection
            for connection in connections
        ]
        rewired = rewiring.hold_where_needed(rewired, self._grid)
        rewired.append(self._turn)
        return rewiring.news_for_controllers(rewired, self._grid, self._dispatch)

    def warn_of_late_sources(self, connections: list[Connection]) -> None:
        """Warn of the entities whose values reach the dispatch a step late."""
        rewiring.warn_of_late({ends.source_id for ends in self._late_ends(connections)})

    def _late_ends(self, connections: list[Connection]) -> set[Ends]:
        """The connections that steer the dispatch from a simulator which must wait for it."""
        immediate = [
            connection
            for connection in (*connections, self._turn)
            if not (connection.shift or connection.is_weak)
        ]
        later_sids = nx.descendants(rewiring.simulator_graph(immediate), self._dispatch.sid)
        return {
            connection.ends
            for connection in immediate
            if rewiring.is_needed_for_plan(connection, self._dispatch)
            and connection.source.sid in later_sids
        }
