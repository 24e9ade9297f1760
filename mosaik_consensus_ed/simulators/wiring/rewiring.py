"""What the couplings make of the connections in a user's world.

No connection into the grid changes its value here. The gate sees to the feeds.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import networkx as nx
from mosaik.scenario import Entity

from ...model.errors import listing, warn
from .. import attributes as attrs
from ..grids.adapter import GridAdapter, Port
from .gate import MAXIMUM_OF, TURN, Gate
from .private import (
    Link,
    entities_beside,
    is_in_a_group,
    is_pulled,
    join_group_of,
    leave_groups,
    requests_around,
    share_a_group,
)

_WAIT = "wait"
"""The planner's input for connections that only make it wait for their source."""


def _flows(links: Iterable[Link], *ends: Entity) -> nx.DiGraph:
    """The graph of the simulators that these links join."""
    graph = nx.DiGraph((link.source.sid, link.target.sid) for link in links)
    graph.add_nodes_from(entity.sid for entity in ends)
    return graph


def input_of(link: Link, adapter: GridAdapter) -> Port | None:
    return adapter.inputs.get((link.target.full_id, link.target_attr))


def _is_result(link: Link, dispatch: Entity) -> bool:
    return link.source.sid == dispatch.sid and attrs.is_result(link.source.type, link.source_attr)


def _as_news(link: Link, source: Entity) -> Link:
    """It then carries each new result once, and never one that is not a number."""
    return replace(link, source=source, source_attr=attrs.news_of(link.source_attr), is_held=True)


def _held_where_needed(links: list[Link], grid: Entity) -> Iterator[Link]:
    for link in links:
        # mosaik's cache drops a value once all simulators have stepped since, though a shifted
        # connection may yet need it. The dispatch's turns must not make that happen sooner.
        is_at_risk = link.shift > 1 or (link.shift == 1 and link.target.sid == grid.sid)
        # The net is read as the value is sent, before another simulator can change it.
        reads_net = link.target_attr == attrs.NET_STATE and link.source.sid == grid.sid
        if is_pulled(link) and ((is_at_risk and link.initial is not None) or reads_net):
            yield replace(link, is_held=True)
        else:
            yield link


def _for_controllers(links: list[Link], grid: Entity, dispatch: Entity) -> Iterator[Link]:
    """A simulator that can answer a result must not be woken by each step towards it."""
    graph = _flows(links, grid, dispatch)
    answering = nx.ancestors(graph, grid.sid) | nx.ancestors(graph, dispatch.sid)
    for link in links:
        listens = _is_result(link, dispatch) and (
            link.target.sid in answering or share_a_group(link.target, dispatch)
        )
        yield _as_news(link, link.source) if listens else link


def _turn(sender: Entity, grid: Entity, wakes_grid: bool) -> Link:
    """Puts the grid after the sender, also where the slack is the only unit and nothing is fed."""
    return Link(sender, attrs.SWITCHING, grid, TURN, triggers=wakes_grid)


def _steers(link: Link, dispatch: Entity) -> bool:
    """Whether it brings the dispatch something that this needs before it sets the units."""
    return link.target.sid == dispatch.sid and attrs.steers(link.target.type, link.target_attr)


def _warn_of_late(sources: set[str], remedy: str = "Connect it with time_shifted=True.") -> None:
    if sources:
        warn(
            f"{listing(sorted(sources))} steps only after the setpoints are sent, so the "
            f"dispatch plans with its last value. {remedy}"
        )


def _a_step_later(link: Link) -> Link:
    return replace(link, shift=1, triggers=False, is_held=True)


def with_maxima_at_gate(grid: Entity, dispatch: Entity, links: list[Link]) -> list[Link]:
    """When stepped, the units' maxima go by way of the gate, and so hold in the same power flow.

    One that answers this power flow cannot, and goes straight to the dispatch.
    """
    at_once = _flows((link for link in links if not link.shift), grid)
    at_once.add_edges_from(requests_around(grid))
    later = nx.descendants(at_once, grid.sid) | {grid.sid}
    rewired = []
    for link in links:
        is_maximum = link.target.sid == dispatch.sid and link.target_attr == attrs.MAXIMUM
        is_late = link.is_weak or (link.source.sid in later and not link.shift)
        if is_maximum and not is_late:
            name = MAXIMUM_OF + link.target.eid
            rewired.append(replace(link, target=grid, target_attr=name, is_held=link.shift > 0))
        else:
            rewired.append(link)
    return rewired


class InALoop:
    """The connections for a grid that takes turns with the dispatch."""

    def __init__(self, grid: Entity, dispatch: Entity) -> None:
        self._grid = grid
        self._dispatch = dispatch
        self._turn = _turn(dispatch, grid, wakes_grid=True)

    def rewired(self, links: list[Link]) -> list[Link]:
        late = self._late(links)
        links = [_a_step_later(link) if link.ends in late else link for link in links]
        links = [*_held_where_needed(links, self._grid), self._turn]
        return list(_for_controllers(links, self._grid, self._dispatch))

    def warn_of_late_sources(self, links: list[Link]) -> None:
        _warn_of_late({source for source, *_ in self._late(links)})

    def _late(self, links: list[Link]) -> set[tuple[str, str, str, str]]:
        """The ends of those that steer the dispatch, from a simulator that must wait for it."""
        at_once = [link for link in (*links, self._turn) if not (link.shift or link.is_weak)]
        later = nx.descendants(_flows(at_once), self._dispatch.sid)
        steering = (link for link in at_once if _steers(link, self._dispatch))
        return {link.ends for link in steering if link.source.sid in later}


def _as_shifted(link: Link) -> Link:
    """At a time-based simulator, a weak connection delivers the last step's value."""
    return replace(link, is_weak=False, shift=link.shift or 1) if link.is_weak else link


def _nothing(_: object) -> None:
    return None


@dataclass(frozen=True)
class _Order:
    """How a world's simulators stand to the planner within one step. The sets hold their ids."""

    links: list[Link]
    """The world's connections, of which the planner sends the results that are answered."""
    answering: set[str]
    """Those that take a result of the dispatch, and answer it in the same step."""
    later: set[str]
    """Those that cannot step before the planner has."""

    def is_late(self, link: Link) -> bool:
        """Whether the link's value for a step comes only after the plan for that step."""
        return link.source.sid in self.later and not (link.shift or link.is_weak)


class AheadOfGrid:
    """The connections that put the planner after all that feeds the grid, and before the grid."""

    def __init__(
        self, gate: Gate, grid: Entity, dispatch: Entity, planner: Entity, wakes_grid: bool
    ) -> None:
        self._gate = gate
        self._grid = grid
        self._dispatch = dispatch
        self._planner = planner
        self._twins = entities_beside(planner)
        self._turn = _turn(planner, grid, wakes_grid)

    def rewired(self, links: list[Link]) -> list[Link]:
        order = self._order(links)
        kept: list[Link] = []
        to_planner: list[Link] = []
        for link in order.links:
            kept += self._kept(link, order)
            to_planner += self._copies(link, order)
        rewired = kept + _without_repeats(to_planner)
        return list(_for_controllers(rewired, self._grid, self._dispatch))

    def warn_of_late_sources(self, links: list[Link]) -> None:
        order = self._order(links)
        late = {
            link.source.full_id
            for link in order.links
            if self._steers(link) or link.target.sid == self._grid.sid
            if order.is_late(link)
        }
        commanded = {link.target.full_id for link in order.links if self._commands(link)}
        if commanded:
            remedy = "Start the devices that take a setpoint in a simulator of their own."
            _warn_of_late(late - commanded, remedy)
        else:
            _warn_of_late(late)

    def _order(self, links: list[Link]) -> _Order:
        """Put the simulators into their groups, and find which of them follow the planner."""
        grid = self._grid
        answering = self._answering(links)
        self._regroup(links, answering)
        if answering:
            links = [
                _as_shifted(link) if grid.sid in (link.source.sid, link.target.sid) else link
                for link in links
            ]
        links = [*_held_where_needed(links, grid), self._turn]
        links = [self._from_planner(link, answering) for link in links]
        return _Order(links, answering, self._after_planner(links))

    def _regroup(self, links: list[Link], answering: set[str]) -> None:
        if answering:
            leave_groups(self._grid)  # it then waits for the end of their loop with the planner
        else:
            join_group_of(self._grid, self._planner)  # which then waits just as the grid does
        for link in links:
            if self._commands(link) and not is_in_a_group(link.target):
                join_group_of(self._planner, link.target)

    def _answering(self, links: list[Link]) -> set[str]:
        """The simulators that take a result of the dispatch, and answer it in the same step."""
        grid = self._grid
        dispatch = self._dispatch
        at_once = (
            link
            for link in links
            if not link.shift and link.source.sid != grid.sid
            if not (link.is_weak and link.target.sid == grid.sid)
        )
        answers = _flows(at_once, grid, dispatch)
        upstream = nx.ancestors(answers, grid.sid) | nx.ancestors(answers, dispatch.sid)
        return (nx.descendants(answers, dispatch.sid) & upstream) - {grid.sid, self._planner.sid}

    def _from_planner(self, link: Link, answering: set[str]) -> Link:
        if _is_result(link, self._dispatch) and link.target.sid in answering and not link.shift:
            return _as_news(link, self._twins[link.source.eid])
        return link

    def _after_planner(self, links: list[Link]) -> set[str]:
        """The simulators that cannot step at a time before the planner has."""
        planner = self._planner
        at_once = [link for link in links if not (link.shift or self._steers(link))]
        # A weak connection breaks a cycle only as long as that stays within its group.
        breaks = [link.is_weak and share_a_group(link.target, planner) for link in at_once]
        waits = [link for link, is_break in zip(at_once, breaks, strict=True) if not is_break]
        graph = _flows(waits, planner)
        later = nx.descendants(graph, planner.sid)
        on_the_way = later & nx.ancestors(graph, self._grid.sid)
        if all(share_a_group(k.source, planner) for k in waits if k.source.sid in on_the_way):
            return later
        return nx.descendants(_flows(at_once, planner), planner.sid)

    def _steers(self, link: Link) -> bool:
        return _steers(link, self._dispatch)

    def _commands(self, link: Link) -> bool:
        return link.source.sid == self._planner.sid and link.source_attr == attrs.DEVICE_SETPOINT

    def _kept(self, link: Link, order: _Order) -> list[Link]:
        if self._steers(link):
            # A declared feed stays too, which keeps its source from running ahead of the grid.
            stays = link.target_attr in attrs.BUS_FEEDS and link.source.sid not in order.answering
            return [link] if stays else []
        if link.target.sid == self._grid.sid and link.transform and is_pulled(link):
            return [replace(link, transform=self._gate.once_in_a_step(link.transform))]
        return [link]

    def _copies(self, link: Link, order: _Order) -> list[Link]:
        """What the planner must get of this connection, or wait for."""
        is_late = order.is_late(link)
        wakes = link.source.sid in order.answering and not link.shift
        if link.target.sid == self._dispatch.sid and link.target_attr == attrs.DEVICE_ENERGY:
            # The last reading of an interval tells what it has left in the store.
            return [replace(link, target=self._twins[link.target.eid], shift=1, is_held=True)]
        if self._steers(link):
            copy = replace(link, target=self._twins[link.target.eid])
            if not is_late:
                return [replace(copy, triggers=wakes or link.target_attr == attrs.EVENTS)]
            if link.target_attr in attrs.BUS_FEEDS:  # the stand-in learns it from the meters
                return []
            return [_a_step_later(copy)]
        if link.target.sid != self._grid.sid or link.source.sid == self._planner.sid:
            return []
        shift = 1 if is_late or link.is_weak else link.shift
        ends = link.source, link.source_attr, self._planner, _WAIT
        return [Link(*ends, shift, triggers=wakes and not shift, transform=_nothing, is_held=True)]


def _without_repeats(links: list[Link]) -> list[Link]:
    """To wait for a simulator, one connection is enough."""
    waits = {}
    others = []
    for link in links:
        if link.target_attr == _WAIT and not link.triggers:
            waits[link.source.sid, link.shift] = link
        else:
            others.append(link)
    return [*others, *waits.values()]
