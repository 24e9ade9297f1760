"""A net together with its electrical model and its units, kept in step as the net changes.

A *net* is a grid as pandapower holds it. A `PowerSystem` is what the rest of the package knows of a
grid. Events switch its elements, and other simulators amend its net. After either, it builds the
model anew.

A *unit* is anything whose output can be chosen, and its *element* is its row in the net. An *id* is
a table and an index, such as `gen:3`. An *island* is a set of nodes that closed branches connect,
and its *slack* gives whatever the other elements there leave. An island with no slack is *dark*,
and any other is *energised*. A *node* is a bus, several buses that closed switches join, or an
inner point with no bus, such as a transformer's star point.

A *device* here is a unit that is an entity of one of the user's own simulators. A *feed* is the
power that the dispatch injects at a unit's bus, to move the unit from its own output to its
setpoint. An *entry* is one value in one of the net's tables, and an *event* is a change that the
user has set for a certain time, such as an outage.
"""

import copy
import warnings
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandapower as pp
import pandas as pd

from ...model.arrays import Flags, Floats, Phasors
from ...model.errors import InputError, listing, noting
from ...model.grid import Grid
from ...model.losses import LossCoefficients
from ...model.units import NO_LIMIT_MW, Unit
from .circuit import NO_SLACK, Circuit, circuit_of
from .cost_table import CostRow
from .elements import DIRECTION, Element, elements_of
from .entries import NetEntry, is_limit, is_news, set_entries
from .flow_options import clip_as_options_say, flow_options
from .flows import converges, solved_voltage
from .forming import allow_for_no_slack
from .shedding import shedding_units
from .slack_choice import SlackChoice
from .switching import Switching, apply_switching
from .tables import SHARES_VOLTAGE, Net, column, slack_elements, tidy_copy
from .unit_selection import units_of

# An absent limit becomes this multiple of the net's own power at the unit's node, divided by the
# number of units there, if that is more than `NO_LIMIT_MW`.
_NO_LIMIT_PER_BUS_MVA = 100
# A plain power flow has one slack in each island, and gives all results.
_PLAIN_FLOW_OPTIONS = {
    "distributed_slack": False,
    "only_v_results": False,
    "check_connectivity": True,
}


class PlainFlow(NamedTuple):
    """What a power flow of the net shows before any dispatch."""

    slack_mw: dict[int, float]
    """Each slack's output, by its position among the units. It is empty if the flow diverges."""
    loss_mw: Floats
    """Each node's part of the losses. All are 0 if the flow diverges."""


class PowerSystem:
    """A grid with its units. It works on its own copy of the net that it is given.

    Arrays are in the order of `units`, unless their description says otherwise.
    """

    def __init__(
        self,
        net: Net,
        rows: Sequence[CostRow],
        idle_loads: bool = False,
        rates_power: bool = False,
        reactive: bool = False,
    ) -> None:
        """Build the model and the units from a net and the rows of the user's cost tables.

        With `idle_loads`, the net is taken with a further load of 0 MW at every bus, as
        mosaik-pandapower-2 runs it. With `rates_power`, a rating limits a branch's apparent power
        and not its current. With `reactive`, an element that can give reactive power is a unit
        even if it has no cost.
        """
        self.rows = rows
        self.idle_loads = idle_loads
        self._rates_power = rates_power
        self._reactive = reactive
        self.losses: LossCoefficients | None = None
        """The coefficients of a loss formula, if a study gives one."""
        self.switching: Switching = {"in_service": {}, "slack": {}}

        self.net = tidy_copy(net)
        clip_as_options_say(self.net)
        allow_for_no_slack(self.net, rows)
        self.shares_slack = bool(flow_options(net).get("distributed_slack"))
        """Whether the power flow shares an imbalance among all elements that hold a voltage."""
        self._slack_choice = SlackChoice(self.net)
        self.circuit = self._build_circuit()
        self._energised_at_start = self.circuit.grid.energised

        units, elements = units_of(self.net, self.circuit, rows, reactive)
        if not units:  # a slack is always a unit, so the grid has no slack
            raise InputError(NO_SLACK)
        self._take_units(units, elements)

    def add_shedding(self, value_per_mwh: float, buses: Collection[int]) -> None:
        """Add a unit for the load that can be shed at each node of these buses."""
        first_index = sum(element.table == "added" for element in self.elements)
        pairs = shedding_units(self.net, self.circuit, buses, value_per_mwh, first_index)
        self._take_units(
            self.units + [unit for unit, _ in pairs],
            self.elements + [element for _, element in pairs],
        )

    def _take_units(self, units: list[Unit], elements: list[Element]) -> None:
        """Set the units, their elements, and all that is said of each."""
        self.elements = elements
        self.node = np.array([self.circuit.grid.node_of_bus[unit.bus] for unit in units])
        self.cap_mw = self._caps_mw()
        """The finite power that takes the place of each unit's absent limits."""
        self.units = list(map(Unit.within, units, self.cap_mw.tolist()))
        self.unit_of_element = {
            f"{element.table}:{element.index}": position
            for position, element in enumerate(self.elements)
        }
        """Each unit's position, by the table and index of its element."""
        self.is_device = np.array([bool(unit.entity) for unit in units])
        """Whether each unit is an entity of a user's simulator."""
        self.is_commanded = np.array([bool(unit.setpoint) for unit in units])
        """Whether each unit is a device that takes a setpoint. Other units are moved by a feed."""
        self.shares_voltage = self._units_sharing_voltage()
        """Whether each unit is an sgen that is a further generator at a bus with a held voltage."""
        self._describe_elements()

    def _build_circuit(self) -> Circuit:
        return circuit_of(self.net, self.idle_loads, self._rates_power)

    def _caps_mw(self) -> Floats:
        """Return a power for each unit that is large enough to stand for no limit.

        It depends on the unit's own bus alone, as that is all that the unit's agent may know.
        """
        units_at_node = np.bincount(self.node)[self.node]
        bus_mva_per_unit = np.abs(self.circuit.injection)[self.node] / units_at_node
        return np.maximum(NO_LIMIT_MW, _NO_LIMIT_PER_BUS_MVA * bus_mva_per_unit)

    def _units_sharing_voltage(self) -> Flags:
        """Return the units whose elements are sgens that the net marks as sharing a voltage."""
        marked = self.net.sgen.index[column(self.net.sgen, SHARES_VOLTAGE, 0) > 0]
        return np.array(
            [element.table == "sgen" and element.index in marked for element in self.elements],
            dtype=bool,
        )

    def _describe_elements(self) -> None:
        """Set the attributes that depend on what is in service, and on which units are slacks."""
        elements = self.elements
        slacks = slack_elements(self.net)
        row_is_on = [self._has_row_in_service(element) for element in elements]
        forming_gens = self._slack_choice.forming_gens
        self.unit_of_forming_gen = {
            f"gen:{forming_gens[unit.id]}": position
            for position, unit in enumerate(self.units)
            if ("gen", forming_gens.get(unit.id)) in slacks
        }
        """By the id of each forming gen that is now a slack: the position of its unit."""
        self.is_forming = np.isin(np.arange(len(elements)), list(self.unit_of_forming_gen.values()))
        """Whether each unit is a slack by its forming gen, which gives power beside its element."""
        self.element_is_slack = np.array([element.row_key in slacks for element in elements])
        self.is_slack = self.element_is_slack | self.is_forming
        is_holding_table = np.array([element.table in ("gen", "ext_grid") for element in elements])
        self.is_holder = is_holding_table | self.is_forming
        """Whether each unit's element holds its bus's voltage."""
        self.element_is_on = np.array(row_is_on, dtype=bool) | self.is_device | self.is_forming
        """Whether each unit has an element in service in the net, or is a device."""
        self.own_mw = np.array([element.own_p_mw for element in elements], float) * row_is_on
        """The active power that each unit's element gives before any dispatch."""
        self.own_mvar = np.array([element.own_q_mvar for element in elements], float) * row_is_on
        """The reactive power that each unit's element gives before any dispatch."""

        circuit = self.circuit
        from_units_mw = np.bincount(
            self.node, self.own_mw * ~self.element_is_slack, circuit.grid.node_count
        )
        self.demand_mw = from_units_mw - circuit.injection.real - circuit.dc_loss_mw
        """By node: the net's own demand, less its generation that is not dispatched."""

    def _has_row_in_service(self, element: Element) -> bool:
        """Return whether an element is in service. One that a cost table adds has no row."""
        return element.table != "added" and self.net[element.table].in_service[element.index]

    def holder_id(self, position: int) -> str:
        """Return the id of the row of the net by which a unit holds its bus's voltage."""
        if self.is_forming[position]:
            return f"gen:{self._slack_choice.forming_gens[self.units[position].id]}"
        element = self.elements[position]
        return f"{element.table}:{element.index}"

    @property
    def has_grid_forming(self) -> bool:
        """Whether the cost table lets any unit carry an island."""
        return any(unit.grid_forming for unit in self.units)

    @property
    def can_be_slack(self) -> Flags:
        """Whether each unit could be its island's slack while it runs."""
        return np.array(list(map(self._slack_choice.may_choose, self.units, self.elements)), bool)

    @property
    def is_balancing(self) -> Flags:
        """Whether each unit's output is whatever the power flow needs."""
        if self.shares_slack:
            return self.is_holder & self.element_is_on
        return self.is_slack

    def with_tables(self, tables: Mapping[str, pd.DataFrame]) -> "PowerSystem":
        """Return a system with the same units, whose net has these tables of branches instead."""
        other = copy.copy(self)
        other.net = copy.copy(self.net)
        other.net.update(tables)
        other.circuit = other._build_circuit()
        return other

    def anew(self) -> "PowerSystem":
        """Return a system that is built afresh from this one's net, after its elements changed."""
        return PowerSystem(self.net, self.rows, self.idle_loads, self._rates_power, self._reactive)

    def fixed_injection(self) -> Phasors:
        """Return what the net gives at each node while every unit is at 0 MW."""
        mvar_per_mw = np.array([element.mvar_per_mw for element in self.elements])
        from_units = np.zeros(self.circuit.grid.node_count, dtype=complex)
        np.add.at(
            from_units, self.node, self.own_mw * ~self.element_is_slack * (1 + 1j * mvar_per_mw)
        )
        return self.circuit.injection - from_units

    def slack_outputs_mw(self, added: Phasors | None = None) -> dict[int, float]:
        """Return each slack's output in `plain_flow`, or an empty dict if that flow diverges."""
        slack_mw, _ = self.plain_flow(added)
        return slack_mw

    def plain_flow(self, added: Phasors | None = None) -> PlainFlow:
        """Run a power flow on a copy of the net, and return the slacks' outputs and the losses.

        `added` is a power for each bus, which is injected there beside the net's own elements.
        """
        net = copy.deepcopy(self.net)
        grid = self.circuit.grid
        if added is not None:
            pp.create_sgens(net, net.bus.index, added.real, added.imag)
        net.user_pf_options = flow_options(net) | _PLAIN_FLOW_OPTIONS
        if not converges(net, numba=False, lightsim2grid=False):
            return PlainFlow(slack_mw={}, loss_mw=np.zeros(grid.node_count))

        voltage = solved_voltage(net, self.circuit)
        branch_loss_mw = grid.end_powers(voltage, grid.currents(voltage)).real.sum(0)
        shunt_loss_mw = grid.shunt.real * abs(voltage) ** 2
        loss_mw = grid.shared_between_ends(branch_loss_mw)
        loss_mw += (shunt_loss_mw + self.circuit.dc_loss_mw) * grid.energised
        slack_mw = {
            position: float(net[f"res_{element.table}"].p_mw[element.index])
            for position, element in enumerate(self.elements)
            if self.element_is_slack[position]
        }
        for gen_id, position in self.unit_of_forming_gen.items():
            formed_mw = net.res_gen.p_mw[int(gen_id.removeprefix("gen:"))]
            slack_mw[position] = float(formed_mw + self.own_mw[position])
        return PlainFlow(slack_mw, loss_mw)

    def _require_slack(self) -> None:
        if not self.circuit.grid.is_slack.any():
            raise InputError(NO_SLACK)

    def check_slacks(self) -> None:
        """Raise an InputError if the grid has no slack, or if any island has more than one."""
        self._require_slack()
        for island in self.circuit.grid.islands:
            slacks = np.flatnonzero(self.is_slack & island[self.node])
            if len(slacks) > 1:
                raise InputError(
                    f"{listing(self.units[slack].id for slack in slacks)} are slacks of one "
                    "island, so the power flow and not the dispatch would share power between "
                    "them. Keep one, and turn the others into gens "
                    "(pandapower.replace_ext_grid_by_gen)."
                )

    def amend(
        self, entries: Sequence[NetEntry], gens: Sequence[Sequence[int]] = ()
    ) -> list[NetEntry]:
        """Take over the entries that others have set in the running net, and return the new ones.

        `gens` are pairs of an index and a bus. Each that the net lacks is added, at 0 MW.
        """
        net = self.net
        news = [entry for entry in entries if is_news(net, entry)]
        new_gens = [(index, bus) for index, bus in gens if index not in net.gen.index]
        if not (news or new_gens):
            return []
        set_entries(net, news)
        for index, bus in new_gens:
            pp.create_gen(net, bus, p_mw=0.0, index=index)
            news.append(("gen", index, "in_service", True))

        grid_before = self.circuit.grid
        self.circuit = self._build_circuit()
        self._require_slack()
        self._require_same_numbering(grid_before, news)
        self._reread_elements()
        if any(_changes_a_unit(entry) for entry in news):
            self._reread_units()
        self._describe_elements()
        return news

    def _require_same_numbering(self, grid_before: Grid, news: Sequence[NetEntry]) -> None:
        """Refuse new entries that have changed which nodes and branches the grid has."""
        grid = self.circuit.grid
        has_same_nodes = grid.node_of_bus == grid_before.node_of_bus
        if has_same_nodes and grid.branch_ids == grid_before.branch_ids:
            return
        switched = [
            f"{table}:{index}"
            for table, index, title, _ in news
            if title in ("closed", "in_service")
        ]
        raise InputError(
            f"The dispatch cannot follow {listing(switched)}, which changes the grid's nodes "
            "or branches. Set it before add_dispatch."
        )

    def _reread_elements(self) -> None:
        """Read each unit's element from the net again, if the net has a row for it."""
        in_net = {element.row_key: element for element in elements_of(self.net).values()}
        self.elements = [in_net.get(element.row_key, element) for element in self.elements]

    def _reread_units(self) -> None:
        """Read the units' limits and costs from the net again. No unit is added or removed."""
        # The warnings about the units were given when the system was built.
        with warnings.catch_warnings(action="ignore"), noting([]):
            units, _ = units_of(self.net, self.circuit, self.rows, self._reactive)
        unit_of_id = {unit.id: unit for unit in units}
        self.units = [
            unit_of_id.get(unit.id, unit).within(float(cap_mw))
            for unit, cap_mw in zip(self.units, self.cap_mw, strict=True)
        ]

    def switch(self, in_service: Mapping[str, bool], runs: Flags | None = None) -> None:
        """Put elements into or out of service by their ids, and choose the slacks anew.

        Each island that has had power, or that has demand, gets one slack. `runs` says which units
        are in service, if that is no longer as their descriptions have it.
        """
        net = self.net
        choice = self._slack_choice
        all_switched = self.switching["in_service"] | dict(in_service)
        apply_switching(net, {"in_service": all_switched, "slack": {}})
        added_gens = choice.add_forming_gens(net, self.circuit, self.units, self.elements)
        if runs is None:
            runs = np.array([unit.in_service for unit in self.units])
        candidates = choice.candidates(net, self.units, self.elements, runs)
        if not candidates:
            # If the grid had no slack before, that is the error to report, and not this switching.
            self._require_slack()
            stopped = [element_id for element_id, is_on in in_service.items() if not is_on]
            stopped += [self.units[unit].id for unit in np.flatnonzero(self.is_forming & ~runs)]
            raise InputError(
                f"Without {', '.join(stopped)}, no ext_grid, dispatched gen or grid_forming unit "
                "is left to be the slack, and the whole grid is dark. Keep one of them running."
            )

        was_slack = net.gen.slack.copy()
        has_had_power = self._energised_at_start | self.circuit.grid.energised
        choice.assign(net, candidates, needs_power=has_had_power | (self.demand_mw > 0))
        changed = net.gen.slack[net.gen.slack != was_slack]
        new_roles = {f"gen:{index}": bool(is_slack) for index, is_slack in changed.items()}
        for index in choice.forming_gens.values():
            all_switched[f"gen:{index}"] = bool(net.gen.slack[index])
        self.circuit = self._build_circuit()
        all_roles = self.switching["slack"] | new_roles
        self.switching = added_gens | {"in_service": all_switched, "slack": all_roles}
        self._describe_elements()
        self.check_slacks()


def _changes_a_unit(entry: NetEntry) -> bool:
    """Return whether an entry is a limit or a cost of an element that can be a unit."""
    table, _, _, _ = entry
    return is_limit(entry) and table in (*DIRECTION, "poly_cost")
