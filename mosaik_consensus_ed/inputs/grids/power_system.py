"""A grid with its units, and what switching does to it."""

import copy
import warnings
from collections.abc import Mapping, Sequence
from typing import Any, TypedDict

import numpy as np
import pandapower as pp

from ...model.arrays import Flags, Floats, Phasors
from ...model.errors import InputError, listing, noting
from ...model.losses import LossCoefficients
from ...model.units import Fleet, Unit
from .cost_table import CostRow
from .elements import DIRECTION, elements_of
from .entries import NetEntry, is_limit, is_news, set_entries
from .flow_options import clip_as_options_say, flow_options
from .flows import converges, solved_voltage
from .network import NO_SLACK, Circuit, circuit_of
from .tables import SHARES_VOLTAGE, Net, column, serving, slack_elements, tidy_copy
from .units import units_of

NO_LIMIT_MW = 1e6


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


class PowerSystem:
    """Works on its own copy of the net."""

    def __init__(
        self,
        net: Net,
        rows: Sequence[CostRow],
        idle_loads: bool = False,
        rates_power: bool = False,
        reactive: bool = False,
    ) -> None:
        """With `reactive`, what can give reactive power is a unit even if it has no cost."""
        self._reactive = reactive
        self.losses: LossCoefficients | None = None
        self.net, self.idle_loads, self._rates_power = tidy_copy(net), idle_loads, rates_power
        clip_as_options_say(self.net)
        self.circuit = self._circuit()
        self._energised_at_start = self.circuit.grid.energised
        units, self.elements = units_of(self.net, self.circuit, rows, reactive)
        if not units:  # a slack would be one
            raise InputError(NO_SLACK)
        grid = self.circuit.grid
        self.node = np.array([grid.node_of_bus[unit.bus] for unit in units])
        # From the unit's own bus alone, as its agent gets to see it.
        own_mw = np.abs(self.circuit.injection)[self.node] / np.bincount(self.node)[self.node]
        self.cap_mw = np.maximum(NO_LIMIT_MW, 100 * own_mw)
        """By unit: what stands for an absent limit."""
        self.units = list(map(Unit.within, units, self.cap_mw.tolist()))
        self.unit_of_element = {f"{e.table}:{e.index}": u for u, e in enumerate(self.elements)}
        self.shares_slack = bool(flow_options(net).get("distributed_slack"))
        self._slack_gens = self.net.gen.index[self.net.gen.slack].tolist()
        self.rows, self.is_device = rows, np.array([bool(unit.entity) for unit in units])
        self.is_commanded = np.array([bool(unit.setpoint) for unit in units])
        """The devices that take a setpoint. Other units are moved by a feed at their bus."""
        shared = self.net.sgen.index[column(self.net.sgen, SHARES_VOLTAGE, 0) > 0]
        self.shares_voltage = np.array(
            [e.table == "sgen" and e.index in shared for e in self.elements], dtype=bool
        )
        """The sgens that stand for further generators at a bus whose voltage is held."""
        self.switching: Switching = {"in_service": {}, "slack": {}}
        self._describe_elements()

    def _circuit(self) -> Circuit:
        return circuit_of(self.net, self.idle_loads, self._rates_power)

    def _describe_elements(self) -> None:
        net, slacks = self.net, slack_elements(self.net)
        self.is_slack = np.array([(e.table, e.index) in slacks for e in self.elements])
        on = [e.table != "added" and net[e.table].in_service[e.index] for e in self.elements]
        self.element_is_on = np.array(on, dtype=bool) | self.is_device
        self.own_mw = np.array([e.own_p_mw for e in self.elements]) * on
        """What each unit's element injects before any dispatch."""
        self.own_mvar = np.array([e.own_q_mvar for e in self.elements]) * on
        self.is_holder = np.array([e.table in ("gen", "ext_grid") for e in self.elements])
        """The units whose elements hold their bus's voltage."""
        own_mw = np.bincount(self.node, self.own_mw * ~self.is_slack, self.circuit.grid.node_count)
        self.demand_mw = own_mw - self.circuit.injection.real - self.circuit.dc_loss_mw
        """The net's own demand at each node, less its fixed generation."""

    @property
    def is_balancing(self) -> Flags:
        """The units whose output is whatever the power flow needs."""
        return self.is_holder & self.element_is_on if self.shares_slack else self.is_slack

    def with_tables(self, tables: Mapping[str, Any]) -> "PowerSystem":
        """The same system, but for these tables of its branches."""
        other = copy.copy(self)
        other.net = copy.copy(self.net)
        other.net.update(tables)
        other.circuit = other._circuit()
        return other

    def anew(self) -> "PowerSystem":
        """After elements of its net have been replaced."""
        return PowerSystem(self.net, self.rows, self.idle_loads, self._rates_power, self._reactive)

    def new_fleet(self, units: Sequence[Unit]) -> Fleet:
        fleet = Fleet(units, self.node, self.circuit.grid.node_count)
        fleet.losses = self.losses
        return fleet

    def fixed_injection(self) -> Phasors:
        """What the net gives at each node with every unit at 0 MW."""
        ratio = np.array([element.mvar_per_mw for element in self.elements])
        given = np.zeros(self.circuit.grid.node_count, dtype=complex)
        np.add.at(given, self.node, self.own_mw * ~self.is_slack * (1 + 1j * ratio))
        return self.circuit.injection - given

    def slack_outputs_mw(self, added: Phasors | None = None) -> dict[int, float]:
        return self.plain_flow(added)[0]

    def plain_flow(self, added: Phasors | None = None) -> tuple[dict[int, float], Floats]:
        """The slacks' outputs by their place among the units, and each node's part of the losses.

        There are none of either if the power flow diverges. `added` is injected at each bus,
        beside the net's own elements.
        """
        net, grid = copy.deepcopy(self.net), self.circuit.grid
        if added is not None:
            pp.create_sgens(net, net.bus.index, added.real, added.imag)
        alone = {"distributed_slack": False, "only_v_results": False, "check_connectivity": True}
        net.user_pf_options = flow_options(net) | alone
        if not converges(net, numba=False, lightsim2grid=False):
            return {}, np.zeros(grid.node_count)
        voltage = solved_voltage(net, self.circuit)
        lost_mw = grid.shared_between_ends(
            grid.end_powers(voltage, grid.currents(voltage)).real.sum(0)
        )
        lost_mw += (grid.shunt.real * abs(voltage) ** 2 + self.circuit.dc_loss_mw) * grid.energised
        slacks = {u: e for u, e in enumerate(self.elements) if self.is_slack[u]}
        return {u: float(net[f"res_{e.table}"].p_mw[e.index]) for u, e in slacks.items()}, lost_mw

    def _require_slack(self) -> None:
        if not self.circuit.grid.is_slack.any():
            raise InputError(NO_SLACK)

    def check_slacks(self) -> None:
        self._require_slack()
        for island in self.circuit.grid.islands:
            rivals = np.flatnonzero(self.is_slack & island[self.node])
            if len(rivals) > 1:
                raise InputError(
                    f"{listing(self.units[u].id for u in rivals)} are slacks of one island, so the "
                    "power flow and not the dispatch would share power between them. Keep one, and "
                    "turn the others into gens (pandapower.replace_ext_grid_by_gen)."
                )

    def amend(
        self, cells: Sequence[NetEntry], gens: Sequence[Sequence[int]] = ()
    ) -> list[NetEntry]:
        """Take what others have done to the running net. Returns the cells that were news.

        `gens` are added at 0 MW, each by its index and bus, unless they are there.
        """
        net, before = self.net, self.circuit.grid
        news = [cell for cell in cells if is_news(net, cell)]
        new_gens = [(index, bus) for index, bus in gens if index not in net.gen.index]
        if not (news or new_gens):
            return []
        set_entries(net, news)
        for index, bus in new_gens:
            pp.create_gen(net, bus, 0.0, index=index)
            news.append(("gen", index, "in_service", True))
        self.circuit = self._circuit()
        self._require_slack()
        grid = self.circuit.grid
        if (grid.node_of_bus, grid.branch_ids) != (before.node_of_bus, before.branch_ids):
            switches = (f"{t}:{i}" for t, i, name, _ in news if name in ("closed", "in_service"))
            raise InputError(
                f"The dispatch cannot follow {listing(switches)}, which changes the grid's nodes "
                "or transformers. Set it before add_dispatch."
            )
        now = {(e.table, e.index): e for e in elements_of(net).values()}
        self.elements = [now.get((e.table, e.index), e) for e in self.elements]
        if any(is_limit(cell) and cell[0] in (*DIRECTION, "poly_cost") for cell in news):
            with warnings.catch_warnings(action="ignore"), noting([]):  # they have been given
                units = units_of(net, self.circuit, self.rows, self._reactive)[0]
            anew, pairs = (
                {unit.id: unit for unit in units},
                zip(self.units, self.cap_mw, strict=True),
            )
            self.units = [anew.get(unit.id, unit).within(float(cap_mw)) for unit, cap_mw in pairs]
        self._describe_elements()
        return news

    def _slacks_by_rank(self) -> list[tuple[str, int]]:
        """External grids, the net's own slack gens, and then the units' gens by size."""
        gens = [(u, e) for u, e in zip(self.units, self.elements, strict=True) if e.table == "gen"]
        gens = [(unit, element) for unit, element in gens if not unit.is_fixed]
        by_size = [e.index for _, e in sorted(gens, key=lambda pair: -pair[0].max_p_mw)]
        running = serving(self.net, "gen").index
        return [("ext_grid", index) for index in serving(self.net, "ext_grid").index] + [
            ("gen", index)
            for index in dict.fromkeys(self._slack_gens + by_size)
            if index in running
        ]

    def switch(self, in_service: Mapping[str, bool]) -> None:
        """Switch elements. Each island that has had power or has demand gets one slack."""
        net = self.net
        switched = self.switching["in_service"] | dict(in_service)
        apply_switching(net, {"in_service": switched, "slack": {}})
        ranked = self._slacks_by_rank()
        if not ranked:
            self._require_slack()  # if it never had one, what is switched now is not to blame
            stopped = ", ".join(name for name, is_on in in_service.items() if not is_on)
            raise InputError(
                f"Without {stopped}, no ext_grid or dispatched gen is left to be the slack, "
                "and the whole grid is dark. Keep one of them running."
            )
        # With every candidate a slack, there is a circuit whose islands can be looked at.
        before = net.gen.slack.copy()
        net.gen["slack"] = net.gen.index.isin([index for table, index in ranked if table == "gen"])
        grid = circuit_of(net).grid
        loads = [grid.node_of_bus[bus] for bus in serving(net, "load").bus]
        needy = self._energised_at_start | self.circuit.grid.energised | (self.demand_mw > 0)
        unserved, chosen = {*grid.island[needy], *grid.island[loads]}, []
        for table, index in ranked:
            island = grid.island[grid.node_of_bus[net[table].bus[index]]]
            if table == "gen" and island in unserved:
                chosen.append(index)
            unserved.discard(island)
        net.gen["slack"] = net.gen.index.isin(chosen)
        changed = net.gen.slack[net.gen.slack != before]
        slack = self.switching["slack"] | {f"gen:{i}": bool(on) for i, on in changed.items()}
        self.switching, self.circuit = {"in_service": switched, "slack": slack}, self._circuit()
        self._describe_elements()
        self.check_slacks()
