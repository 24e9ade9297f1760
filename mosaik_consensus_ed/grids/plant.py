"""A grid with its units, and what switching does to it."""

import copy
import warnings
from collections.abc import Mapping, Sequence
from typing import TypedDict

import numpy as np
import pandapower as pp

from ..model.errors import InputError, listing, warn
from ..model.grid import components
from .cost_table import CostRow
from .elements import STANDS_FOR
from .network import Net, circuit_of, slack_elements
from .units import units_of


class Switching(TypedDict):
    """All that has been switched since the start, by element."""

    in_service: dict[str, bool]
    slack: dict[str, bool]


def apply_switching(net: Net, switching: Switching) -> None:
    for name, state in switching["in_service"].items():
        table, index = name.split(":")
        net[table].loc[int(index), "in_service"] = state
        if table == "line" and state:
            net.switch.loc[
                (net.switch.et == "l") & (net.switch.element == int(index)), "closed"
            ] = True
    for name, state in switching["slack"].items():
        net.gen.loc[int(name.split(":")[1]), "slack"] = state


class Plant:
    """Works on its own copy of the net."""

    def __init__(self, net: Net, rows: Sequence[CostRow]) -> None:
        self.net = copy.deepcopy(net)
        self.circuit = circuit_of(self.net)
        units, self.elements = units_of(self.net, self.circuit, rows)
        # The branches could not carry this much, so it can stand for "no limit".
        admittance, injection = self.circuit.grid.own_admittance, self.circuit.injection
        self.cap_mw = float(max(min(abs(admittance).sum(), 1e6), 100 * abs(injection).sum(), 1))
        self.units = [unit.within(self.cap_mw) for unit in units]
        self.node = np.array([self.circuit.grid.node_of_bus[unit.bus] for unit in self.units])
        self.shares_slack = bool(net.get("user_pf_options", {}).get("distributed_slack"))
        self.switching: Switching = {"in_service": {}, "slack": {}}
        self._describe_elements()

    def _describe_elements(self) -> None:
        net, slacks = self.net, slack_elements(self.net)
        self.is_slack = np.array([(e.table, e.index) in slacks for e in self.elements])
        on = [e.table != "added" and net[e.table].in_service[e.index] for e in self.elements]
        self.element_is_on = np.array(on, dtype=bool)
        self.own_mw = np.array([e.own_p_mw for e in self.elements]) * on
        """What each unit's element injects before any dispatch."""
        own_mw = np.bincount(self.node, self.own_mw * ~self.is_slack, self.circuit.grid.node_count)
        self.demand_mw = own_mw - self.circuit.injection.real
        """The net's own demand at each node, less its fixed generation."""

    def slack_outputs_mw(self) -> dict[int, float]:
        """By position among the units, in the net's own power flow. Empty if that diverges."""
        net = copy.deepcopy(self.net)
        try:
            with warnings.catch_warnings(action="ignore"):
                pp.runpp(net, numba=False)
        except pp.LoadflowNotConverged:
            return {}
        slacks = {u: e for u, e in enumerate(self.elements) if self.is_slack[u]}
        return {u: float(net[f"res_{e.table}"].p_mw[e.index]) for u, e in slacks.items()}

    def check_slacks(self) -> None:
        for island in self.circuit.grid.islands:
            rivals = np.flatnonzero(self.is_slack & island[self.node])
            if len(rivals) > 1:
                raise InputError(
                    f"{listing(self.units[u].id for u in rivals)} are slacks of one island, so the "
                    "power flow and not the dispatch would share power between them. Keep one, and "
                    "turn the others into gens (pandapower.replace_ext_grid_by_gen)."
                )

    def switch(self, in_service: Mapping[str, bool]) -> None:
        """Switch elements. In an island left with no slack, the largest gen takes over."""
        net, switching = self.net, self.switching
        switching = {
            "in_service": switching["in_service"] | dict(in_service),
            "slack": dict.fromkeys(switching["slack"], False),
        }
        apply_switching(net, switching)
        # With every candidate a slack, there is a circuit whose islands can be looked at.
        gens = [
            u
            for u, e in enumerate(self.elements)
            if e.table == "gen" and net.gen.in_service[e.index]
        ]
        true_slacks, flags = slack_elements(net), net.gen.slack.copy()
        net.gen.loc[[self.elements[u].index for u in gens], "slack"] = True
        grid = circuit_of(net).grid
        net.gen["slack"] = flags
        served = {
            grid.island[grid.node_of_bus[net[table].bus[index]]] for table, index in true_slacks
        }
        for u in sorted(gens, key=lambda u: -self.units[u].max_p_mw):
            if (island := grid.island[self.node[u]]) not in served:
                served.add(island)
                switching["slack"][f"gen:{self.elements[u].index}"] = True
        apply_switching(net, switching)
        self.switching, self.circuit = switching, circuit_of(net)
        self._describe_elements()
        self.check_slacks()


def _replace_by_gen(net: Net, index: int, slack: bool, p_mw: float = 0.0) -> None:
    row = net.ext_grid.loc[index]
    limits = {name: row[name] for name in ("min_p_mw", "max_p_mw") if name in row}
    gen = pp.create_gen(
        net, row.bus, p_mw, row.vm_pu, name=row["name"], slack=slack, controllable=True, **limits
    )
    net.gen.loc[gen, STANDS_FOR] = f"ext_grid:{index}"
    net.ext_grid = net.ext_grid.drop(index)


def prepared(net: Net, rows: Sequence[CostRow], distributed_slack: bool) -> Plant:
    """The plant of a study, whose net has one slack in each island that can run."""
    plant = Plant(net, rows)
    net, grid = plant.net, plant.circuit.grid
    area, seen, surplus = components(grid.node_count, grid.end_node), set(), []
    for u in np.flatnonzero(plant.is_slack):
        element = plant.elements[u]
        if area[plant.node[u]] in seen:
            surplus.append(plant.units[u].id)
            if element.table == "ext_grid":
                _replace_by_gen(net, element.index, slack=False)
            else:
                net.gen.loc[element.index, "slack"] = False
        seen.add(area[plant.node[u]])
    if surplus:
        warn(
            "Dispatched as generators that hold their voltage but not their angle: "
            f"{listing(surplus)}. An island can have only one slack."
        )
        plant = Plant(net, rows)
    stopped = {
        f"{element.table}:{element.index}": unit.in_service
        for unit, element in zip(plant.units, plant.elements, strict=True)
        if element.table != "added" and unit.in_service != element.in_service
    }
    if stopped or not plant.circuit.grid.energised.all():
        plant.switch(stopped)
    if distributed_slack:
        plant = _with_distributed_slack(plant, rows)
    return plant


def _with_distributed_slack(plant: Plant, rows: Sequence[CostRow]) -> Plant:
    """All gens share an imbalance by size, as governors would. One slack alone may not cope."""
    net = plant.net
    try:
        pp.runpp(net, lightsim2grid=False)
    except pp.LoadflowNotConverged:
        raise InputError(
            "distributed_slack needs a grid whose own power flow converges. Correct its setpoints."
        ) from None
    for table, index in slack_elements(net):
        if table == "ext_grid":
            _replace_by_gen(net, index, slack=True, p_mw=net.res_ext_grid.p_mw[index])
    pp.runpp(net, lightsim2grid=False)  # the results to start from
    plant = Plant(net, rows)
    net = plant.net
    net.gen["slack_weight"] = 0.0
    for unit, element in zip(plant.units, plant.elements, strict=True):
        if element.table == "gen":
            net.gen.loc[element.index, "slack_weight"] = max(unit.max_p_mw, 0.0)
    pp.set_user_pf_options(net, distributed_slack=True, init="results", lightsim2grid=False)
    return Plant(net, rows)
