"""The connections between the grid and the dispatch."""

from typing import Any

from mosaik.scenario import Entity

from ..model.errors import InputError
from ..operation.options import Options
from .attributes import (
    BUS_MEASUREMENTS,
    CONVERGED,
    CURRENT,
    DISPATCHED,
    HELD_REACTIVE,
    NET_STATE,
    OWN,
    OWN_REACTIVE,
    REACTIVE,
    RUNNING,
    SLACK_OUTPUT,
    SWITCHING,
    VOLTAGE_SETPOINTS,
)
from .watch import SWITCHABLE, GridWatch


class Connections:
    """`sender` gives the setpoints. It is the planner for a time-based grid, or else `dispatch`."""

    def __init__(
        self,
        world: Any,
        grid: Entity,
        dispatch: Entity,
        sender: Entity,
        options: Options,
        watch: GridWatch | None,
    ) -> None:
        self._world, self._grid, self._watch = world, grid, watch
        self._dispatch, self._sender, self._stepped = dispatch, sender, options.stepped
        self._is_reactive = options.reactive
        self._measured = BUS_MEASUREMENTS if options.voltages else BUS_MEASUREMENTS[:1]

    def make(self) -> None:
        grid, dispatch, about = self._grid, self._dispatch, self._dispatch.extra_info
        if grid.children:
            self._by_bus()
        else:
            self._measure(grid, dispatch, *self._measured, CURRENT, SLACK_OUTPUT, HELD_REACTIVE)
            self._send(dispatch, grid, about["_feeds"])
        if SWITCHING in grid.model_mock.input_attrs:
            names = [SWITCHING, DISPATCHED] if self._watch else [SWITCHING]
            names += [VOLTAGE_SETPOINTS] * self._is_reactive
            self._send(self._sender, grid, {name: about["_orders"][name] for name in names})
            self._measure(grid, dispatch, CONVERGED)
        if self._watch:
            self._watch_net(self._watch)
        if self._sender is not dispatch:
            # The next plan waits for the check of the last.
            self._world.connect(
                dispatch, self._sender, "status", time_shifted=True, initial_data={"status": ""}
            )

    def _measure(self, source: Entity, target: Entity, *names: Any, **how: Any) -> None:
        is_looped = self._sender is self._dispatch and not self._stepped
        self._world.connect(source, target, *names, weak=is_looped, **how)

    def _send(self, source: Entity, target: Entity, first_values: dict[str, Any]) -> None:
        for name, first in first_values.items():
            later = {"time_shifted": True, "initial_data": {name: first}} if self._stepped else {}
            self._world.connect(source, target, name, **later)

    def _part(self, eid: str) -> Entity:
        if eid not in self._grid.children_dict:
            raise InputError(
                f"The grid simulator has no {eid}. Give add_dispatch the net that it runs."
            )
        return self._grid.children_dict[eid]

    def _by_bus(self) -> None:
        dispatch, sender = self._dispatch, self._sender
        measured = self._measured if sender is dispatch else (*self._measured, REACTIVE)
        controlled = self._watch.controlled_gens() if self._watch else []
        without_outputs = {None, *(f"Gen-{index}" for index, _ in controlled)}
        for child in dispatch.children:
            about = child.extra_info
            if child.type == "Agent":
                bus = self._part(f"Bus-{about['bus']}")
                self._measure(bus, child, *measured)
                self._send(sender.children_dict[child.eid], bus, about["_feeds"])
            elif about["_meter"] not in without_outputs:
                element = self._part(about["_meter"])
                self._measure(element, child, (_own_power(element), OWN))
                has_own = OWN_REACTIVE in element.model_mock.output_attrs
                self._measure(element, child, (OWN_REACTIVE if has_own else REACTIVE, OWN_REACTIVE))
        for line, bus_index in dispatch.extra_info["_lines"]:
            agent = dispatch.children_dict[f"Agent-{bus_index}"]
            self._measure(self._part(f"Line-{line}"), agent, CURRENT)

    def _watch_net(self, watch: GridWatch) -> None:
        grid, dispatch = self._grid, self._dispatch
        bus = next(child for child in grid.children if child.type == "Bus")
        self._measure(bus, dispatch, ("P[MW]", NET_STATE), transform=watch.after_step)
        # From another process, an element that is off can be told only by an output of zero.
        for element in () if watch.sees_net else grid.children:
            if element.type == "Gen":
                self._measure(element, dispatch, ("Vm[pu]", RUNNING))
            elif element.type in SWITCHABLE:
                table, index = watch.net[SWITCHABLE[element.type]], element.extra_info["index"]
                is_steady = not isinstance(element.extra_info.get("profile"), str)
                if is_steady and index in table.index and table.p_mw[index] * table.scaling[index]:
                    self._measure(element, dispatch, (_own_power(element), RUNNING))


def _own_power(element: Entity) -> str:
    return OWN if OWN in element.model_mock.output_attrs else "P[MW]"
