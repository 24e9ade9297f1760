"""Rewires a user's world for the coupling `Ahead`, in which the dispatch plans before the grid.

Within one time step, the simulators are to step in this order:

1. all that feed the grid or steer the dispatch, as a maximum or a price does,
2. the *planner*, which has the dispatch make its plan, and has a twin of each of its entities,
3. the devices that take a setpoint,
4. the grid,
5. the dispatch, which reads the meters.

So what steers the dispatch goes to the planner's twins, the planner waits for whatever feeds the
grid, and the grid waits for the planner.

A simulator is *answering* if it takes a result of the plan and answers it at the same time, as a
battery's controller may answer a price. It loops with the planner, before the grid steps. A
connection is *late* if its value for a step can only come after the plan for that step.

A *twin* has the id and the model of its entity. A *device* is a unit that a user's simulator runs,
and a *commanded* one takes a setpoint. A *held* connection sends each value once, and its target
sees that until the next comes. The *gate* intercepts the grid's steps, and reads their inputs ahead
for the planner.
"""

from dataclasses import dataclass, replace

import networkx as nx
from mosaik.scenario import Entity

from .. import attributes as attrs
from . import private, rewiring
from .connection import Connection
from .gate import Gate

_WAIT = "wait"
"""The planner's input for connections that only make it wait for their source."""


@dataclass(frozen=True)
class _StepOrder:
    """How a world's simulators stand to the planner within one time step."""

    connections: list[Connection]
    """The world's connections, in which the planner sends the results that are answered."""
    answering_sids: set[str]
    """The simulators that take a result of the dispatch, and answer it in the same step."""
    later_sids: set[str]
    """The simulators that cannot step before the planner has."""

    def is_late(self, connection: Connection) -> bool:
        """Whether a connection's value for a step comes only after the plan for that step."""
        is_immediate = not (connection.shift or connection.is_weak)
        return is_immediate and connection.source.sid in self.later_sids

    def is_answer(self, connection: Connection) -> bool:
        """Whether a connection brings an answer to the plan, at the time of that plan."""
        return connection.source.sid in self.answering_sids and not connection.shift


class AheadRewiring:
    """Changes a world's connections to put the planner between the grid and all that feeds it."""

    def __init__(
        self, gate: Gate, grid: Entity, dispatch: Entity, planner: Entity, wakes_grid: bool
    ) -> None:
        """`wakes_grid` is for an event-based grid, which steps only when an input triggers it."""
        self._gate = gate
        self._grid = grid
        self._dispatch = dispatch
        self._planner = planner
        self._twins = private.entities_of_simulator(planner)
        self._turn = rewiring.turn_connection(planner, grid, wakes_grid)

    def rewire(self, connections: list[Connection]) -> list[Connection]:
        """The connections that the world is to run with, in place of these."""
        order = self._arrange(connections)
        kept: list[Connection] = []
        into_planner: list[Connection] = []
        for connection in order.connections:
            if remainder := self._what_stays(connection, order):
                kept.append(remainder)
            if counterpart := self._counterpart_at_planner(connection, order):
                into_planner.append(counterpart)
        rewired = kept + _without_repeated_waits(into_planner)
        return rewiring.news_for_controllers(rewired, self._grid, self._dispatch)

    def warn_of_late_sources(self, connections: list[Connection]) -> None:
        """Warn of the entities whose values the plan needs, and which step only after it."""
        order = self._arrange(connections)
        late_ids = set()
        commanded_ids = set()
        for connection in order.connections:
            is_needed = self._steers(connection) or connection.target.sid == self._grid.sid
            if is_needed and order.is_late(connection):
                late_ids.add(connection.source.full_id)
            if self._commands_device(connection):
                commanded_ids.add(connection.target.full_id)
        if commanded_ids:
            # A device must follow its setpoint, but the rest of its simulator is late with it.
            remedy = "Start the devices that take a setpoint in a simulator of their own."
            rewiring.warn_of_late(late_ids - commanded_ids, remedy)
        else:
            rewiring.warn_of_late(late_ids)

    def _steers(self, connection: Connection) -> bool:
        """Whether a connection brings the dispatch something that it needs for its plan."""
        return rewiring.is_needed_for_plan(connection, self._dispatch)

    def _commands_device(self, connection: Connection) -> bool:
        """Whether a connection takes a setpoint from the planner to a device."""
        is_from_planner = connection.source.sid == self._planner.sid
        return is_from_planner and connection.source_attr == attrs.DEVICE_SETPOINT

    # Finding the order of the simulators.

    def _arrange(self, connections: list[Connection]) -> _StepOrder:
        """Put the simulators into their groups, and find which of them follow the planner."""
        answering_sids = self._find_answering(connections)
        self._regroup(connections, answering_sids)
        if answering_sids:
            connections = [self._for_grid_outside_groups(connection) for connection in connections]
        connections = rewiring.hold_where_needed(connections, self._grid)
        connections.append(self._turn)
        connections = [
            self._from_planner_if_answered(connection, answering_sids) for connection in connections
        ]
        return _StepOrder(connections, answering_sids, self._find_later(connections))

    def _find_answering(self, connections: list[Connection]) -> set[str]:
        """The simulators that take a result of the dispatch, and answer it in the same step."""
        grid = self._grid
        dispatch = self._dispatch
        before_power_flow = []
        for connection in connections:
            is_from_grid = connection.source.sid == grid.sid
            is_weak_into_grid = connection.is_weak and connection.target.sid == grid.sid
            if not (connection.shift or is_from_grid or is_weak_into_grid):
                before_power_flow.append(connection)
        graph = rewiring.simulator_graph(before_power_flow, grid, dispatch)
        upstream_sids = nx.ancestors(graph, grid.sid) | nx.ancestors(graph, dispatch.sid)
        downstream_sids = nx.descendants(graph, dispatch.sid)
        return (downstream_sids & upstream_sids) - {grid.sid, self._planner.sid}

    def _regroup(self, connections: list[Connection], answering_sids: set[str]) -> None:
        """Move the grid, the planner and the commanded devices into the groups that they need."""
        if answering_sids:
            # The grid then waits until the answering simulators have ended their loop with the
            # planner.
            private.leave_groups(self._grid)
        else:
            # The planner then waits for its inputs just as the grid does.
            private.move_to_group(self._planner, beside=self._grid)
        for connection in connections:
            if self._commands_device(connection) and not private.is_in_a_group(connection.target):
                private.move_to_group(connection.target, beside=self._planner)

    def _for_grid_outside_groups(self, connection: Connection) -> Connection:
        """A connection, made time-shifted if it is a weak one to or from the grid.

        The grid has left its group, and a weak connection needs one. The values stay the same,
        since at a time-based simulator a weak connection also delivers the last step's value.
        """
        touches_grid = self._grid.sid in (connection.source.sid, connection.target.sid)
        if touches_grid and connection.is_weak:
            return replace(connection, is_weak=False, shift=connection.shift or 1)
        return connection

    def _from_planner_if_answered(
        self, connection: Connection, answering_sids: set[str]
    ) -> Connection:
        """A connection, made to start at the planner if it carries a result that is answered."""
        is_answered = connection.target.sid in answering_sids and not connection.shift
        if rewiring.carries_result(connection, self._dispatch) and is_answered:
            return rewiring.as_news(connection, self._twins[connection.source.eid])
        return connection

    def _find_later(self, connections: list[Connection]) -> set[str]:
        """The simulators that cannot step at a time before the planner has."""
        planner = self._planner
        unshifted = [
            connection
            for connection in connections
            if not (connection.shift or self._steers(connection))
        ]
        # A weak connection breaks a cycle only as long as that stays within its group.
        binding = [
            connection
            for connection in unshifted
            if not (connection.is_weak and private.share_a_group(connection.target, planner))
        ]
        graph = rewiring.simulator_graph(binding, planner)
        later_sids = nx.descendants(graph, planner.sid)
        sids_before_grid = later_sids & nx.ancestors(graph, self._grid.sid)
        stays_in_group = all(
            private.share_a_group(connection.source, planner)
            for connection in binding
            if connection.source.sid in sids_before_grid
        )
        if stays_in_group:
            return later_sids
        return nx.descendants(rewiring.simulator_graph(unshifted, planner), planner.sid)

    # Changing each connection for that order.

    def _what_stays(self, connection: Connection, order: _StepOrder) -> Connection | None:
        """What remains of a connection between its own ends. None if the planner takes it over."""
        if self._steers(connection):
            # A power that is declared at an agent stays too, which keeps its source from running
            # ahead of the grid.
            is_declared_power = connection.target_attr in attrs.BUS_FEEDS
            if is_declared_power and connection.source.sid not in order.answering_sids:
                return connection
            return None
        is_into_grid = connection.target.sid == self._grid.sid
        if is_into_grid and connection.transform and private.is_pulled(connection):
            return replace(connection, transform=self._gate.once_in_a_step(connection.transform))
        return connection

    def _counterpart_at_planner(
        self, connection: Connection, order: _StepOrder
    ) -> Connection | None:
        """The connection by which the planner gets this one's value, or waits for it, if any."""
        target = connection.target
        if target.sid == self._dispatch.sid and connection.target_attr == attrs.DEVICE_ENERGY:
            # A device's last report in an interval tells the energy that is left for the next.
            return replace(connection, target=self._twins[target.eid], shift=1, is_held=True)
        if self._steers(connection):
            return self._steering_the_planner(connection, order)
        if target.sid == self._grid.sid and connection.source.sid != self._planner.sid:
            return self._wait_for_source(connection, order)
        return None

    def _steering_the_planner(self, connection: Connection, order: _StepOrder) -> Connection | None:
        """A connection that steers the dispatch, led to its target's twin at the planner."""
        to_twin = replace(connection, target=self._twins[connection.target.eid])
        if not order.is_late(connection):
            is_event = connection.target_attr == attrs.EVENTS
            return replace(to_twin, triggers=order.is_answer(connection) or is_event)
        if connection.target_attr in attrs.BUS_FEEDS:
            return None  # the dispatch's copy of the grid learns this power from the meters
        return rewiring.a_step_later(to_twin)

    def _wait_for_source(self, into_grid: Connection, order: _StepOrder) -> Connection:
        """A connection without a value, by which the planner waits for a sender to the grid."""
        shift = 1 if order.is_late(into_grid) or into_grid.is_weak else into_grid.shift
        return Connection(
            into_grid.source,
            into_grid.source_attr,
            self._planner,
            _WAIT,
            shift=shift,
            triggers=order.is_answer(into_grid) and not shift,
            transform=_drop_value,
            is_held=True,
        )


def _drop_value(_: object) -> None:
    """The transform of a connection that is only waited for. A held None is never delivered."""
    return None


def _without_repeated_waits(connections: list[Connection]) -> list[Connection]:
    """The connections into the planner, with one wait for each simulator and shift.

    To wait for a simulator, one connection is enough. Those that trigger the planner all stay.
    """
    waits = {}
    others = []
    for connection in connections:
        if connection.target_attr == _WAIT and not connection.triggers:
            waits[connection.source.sid, connection.shift] = connection
        else:
            others.append(connection)
    return [*others, *waits.values()]
