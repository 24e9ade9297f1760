"""The local views of all agents: what each is told, and what it answers.

An agent's *local view* is all that it knows without a message. It is the agent's row of `buses`,
and its own rows of each of the `tables`, as `BUS` in `agents/local_view/` declares them. The files
in `handout/` write into it the agent's part of the grid, the units, the constraints and each
*reading*, which is the meters' values from one power flow. An agent *commits* setpoints in answer,
and then *rests* until the next reading.

An *output* is a field that an agent writes, such as its price. To add one:

1. Declare it in `agents/local_view/` as an `Output`, and read it with `output` or `by_node`.
2. If areas must pass it on from their buses, declare it in `MEMBER_OUTPUT` there too. For a column
   of the table `units`, name it in `UNIT_OUTPUTS` in `area_agent.py` instead.
3. If it holds for one reading only, declare it as `Shared` instead, and name it in
   `CLEARED_OUTPUTS` below.

The *roster* says who the agents are, and which units and meters each has. The *fleet* is all units
with their present costs and limits. A *node* is a bus of the grid's model, in which buses that
closed switches join count as one. An *area* is a part of the grid that has one agent for all its
buses. A *port* is one agent's end of a link.
"""

from collections.abc import Mapping

import numpy as np

from ..agents.bus import BUS
from ..model.arrays import Flags, Floats
from ..model.fleet import Fleet
from ..model.grid import Correction, Grid, corrected
from ..model.method import Reading
from ..model.roster import Roster
from ..problem.parts import state_problem
from ..settings import Options
from . import turns
from .agent_tables import AgentTable, empty_tables
from .handout import supply
from .handout.constraints import ConstraintHandout
from .handout.grid import GridHandout
from .handout.meters import DemandLies, MeterHandout
from .handout.rows import BranchRows, UnitRows
from .handout.settings import hand_out_graphs, hand_out_loss_coefficients, hand_out_settings
from .handout.units import UnitHandout
from .network import Network
from .turns import Parameters

CLEARED_OUTPUTS = ("_committed_mvar", "_committed_vm_pu")
"""The outputs that each new reading sets to NaN, until the agent commits them again."""


class LocalViews:
    """Fills the local views of all agents, and reads their outputs.

    Call `describe` when the grid or the units have changed, and `hand_over` for each reading.
    """

    def __init__(
        self,
        roster: Roster,
        fleet: Fleet,
        options: Options,
        network: Network,
        parameters: Parameters,
    ) -> None:
        self._roster = roster
        self._options = options
        self._are_at_buses = roster.kind == "buses"
        """Whether the agents sit at buses. Only then do they have branches and voltages."""
        self.parameters = parameters
        self.buses = np.zeros(len(roster), BUS.dtype)
        """A row for each agent, also if the agents are units or areas."""
        self.tables = empty_tables(len(roster))
        self.edition = 0
        """Rises whenever a table may have been replaced, so that the runtime must look again."""
        self.demand_lies: DemandLies = {}
        self._correction: Correction | None = None
        """What the meters have shown of the branches so far."""
        self._handed_out_grid: Grid | None = None
        """The grid whose branches or links the agents have."""
        self._make_handouts(network)
        self._prepare_agents(fleet, network)
        self.describe(roster.grid, fleet)

    def _make_handouts(self, network: Network) -> None:
        """Lay out the tables of units and branches, and make the objects that fill the views."""
        buses = self.buses
        tables = self.tables
        has_slack = self._options.has_slack
        self.unit_rows = UnitRows(self._roster)
        branch_rows = BranchRows(self._roster)
        tables["units"] = self.unit_rows.table
        tables["branches"] = branch_rows.table
        self._unit_handout = UnitHandout(buses, tables, self.unit_rows, has_slack)
        self._grid_handout = GridHandout(buses, branch_rows, network, self._options.is_dc)
        self._constraint_handout = ConstraintHandout(buses, tables, self.unit_rows, branch_rows)
        self._meter_handout = MeterHandout(buses, self.unit_rows, branch_rows, has_slack)

    def _prepare_agents(self, fleet: Fleet, network: Network) -> None:
        """Hand out what stays the same for the whole run, and have every agent start."""
        buses = self.buses
        hand_out_settings(buses, self._roster, self._options)
        hand_out_graphs(self.tables, network)
        if fleet.losses:
            hand_out_loss_coefficients(buses, self.tables, fleet.losses)
        statement = state_problem(self._roster.grid, fleet, self._options)
        self._constraint_handout.hand_out_shapes(statement)
        buses["_is_active"] = True
        buses["_must_boot"] = True
        buses["price"] = np.nan
        buses["shadow_prices"] = np.nan
        buses["estimate_mw"] = np.nan
        buses["_proposed_mw"] = np.nan
        buses["local_price"] = np.nan
        buses["planned_need_mw"] = np.nan

    # What the agents are told.

    def use_every_link(self) -> None:
        """Let the agents send on each link both ways, even if the run's graphs take turns."""
        self.tables["_turns"] = empty_tables(len(self.buses))["_turns"]

    def describe(self, grid: Grid, fleet: Fleet) -> None:
        """Give each agent its part of the grid, the units and the constraints as they are now."""
        self.edition += 1
        self._grid = grid
        self._fleet = fleet
        self._roster = self._roster.on(grid)
        self.buses["_is_content"] = False
        self._describe_grid()
        self._unit_handout.hand_out(self._statement.fleet, self._roster)
        self._constraint_handout.hand_out_tables(self._statement)

    def _describe_grid(self) -> None:
        """State the problem for the grid as the meters have corrected it, and hand the grid out."""
        grid = corrected(self._grid, self._correction)
        self._statement = state_problem(grid, self._fleet, self._options)
        if self._are_at_buses:
            if grid is not self._handed_out_grid:
                self._handed_out_grid = grid
                self._grid_handout.hand_out_branches(grid)
            self._constraint_handout.hand_out_branch_bounds(self._statement)
            self._describe_buses(grid)
        elif self._grid is not self._handed_out_grid:
            self._handed_out_grid = self._grid
            self._grid_handout.hand_out_links(self._roster)

    def _describe_buses(self, grid: Grid) -> None:
        """Give each agent its bus's model and bounds, which depend on the held voltages."""
        self._grid_handout.hand_out_buses(grid)
        self._constraint_handout.hand_out_bus_bounds(self._statement, grid)

    def restart_reshaped(self, earlier: Mapping[str, AgentTable]) -> None:
        """Have each agent at work start anew if its rows of a table have changed in shape.

        `earlier` has the tables as they were. Such an agent would else read rows that are gone. An
        agent at rest needs no restart, since it looks at its tables as it wakes.
        """
        buses = self.buses
        for name, earlier_table in earlier.items():
            table = self.tables[name]
            if table is earlier_table:
                continue
            is_at_work = buses["_is_active"] & ~buses["_must_boot"] & ~buses["_is_resting"]
            if is_at_work.any():
                buses["_must_restart"] |= is_at_work & table.reshaped_since(earlier_table)

    def set_active(self, active: Flags, rebooted: Flags) -> None:
        """Say which agents run. One that is rebooted or did not run starts with empty memory."""
        self.buses["_must_boot"] |= active & (rebooted | ~self.buses["_is_active"])
        self.buses["_is_active"] = active

    def hand_over(self, reading: Reading, p_mw: Floats) -> None:
        """Wake the agents with a new reading, which the units' setpoints `p_mw` have led to."""
        self._meter_handout.hand_out_powers(
            reading, p_mw, self._roster, self._fleet, self.demand_lies
        )
        self.wake()
        if reading.correction is not self._correction:
            self._correction = reading.correction
            self.edition += 1
            self._describe_grid()
        if self._are_at_buses:
            self._hand_over_flows(reading)
        elif (outlook := self._fleet.outlook) and np.isnan(outlook.demand_mw).any():
            self.edition += 1
            self._unit_handout.complete_later_demand(outlook, self._roster, reading.demand_mw)

    def wake(self) -> None:
        """Have the agents go on, and clear what they have answered to the last reading."""
        buses = self.buses
        buses["_is_resting"] = False
        buses["_has_given_up"] = False
        buses["_has_new_reading"] = True
        for name in CLEARED_OUTPUTS:
            buses[name] = np.nan
        # With a few rounds for each reading, one run of the algorithm spans many readings.
        if self._options.rounds_in_a_step is None:
            buses["steps"] = 0

    def _hand_over_flows(self, reading: Reading) -> None:
        """Give agents at buses their voltages and currents, if the reading has any."""
        if reading.across_rad is not None:
            self._meter_handout.hand_out_dc_flows(self._grid, reading.across_rad)
        elif reading.voltage is not None and reading.current is not None:
            self._meter_handout.hand_out_phasors(reading.voltage, reading.current)
            responding_grid = reading.applied_to(self._grid)
            if responding_grid is not self._handed_out_grid:
                self._describe_buses(responding_grid)

    @property
    def is_expected(self) -> Flags:
        """By port: whether its agent, when it starts, waits to hear from that neighbour."""
        return self._grid_handout.is_expected

    @property
    def need_mw(self) -> Floats:
        """By agent: the demand and losses that it plans for, or else the reading's true ones."""
        planned_mw = self.output("planned_need_mw")
        return np.where(np.isnan(planned_mw), self._meter_handout.need_mw, planned_mw)

    # What the agents answer.

    @property
    def all_rest(self) -> bool:
        """Whether every agent that runs is waiting for the next reading."""
        return turns.all_rest(self.buses)

    def output(self, name: str, silent: float | bool = np.nan) -> np.ndarray:
        """Read one output by agent, with the value `silent` for each agent that does not run."""
        return np.where(self.buses["_is_active"], self.buses[name], silent)

    def by_node(self, name: str) -> Floats:
        """Read one output by node of the grid. It is NaN where no agent runs."""
        return self._roster.by_node(self.output(name))

    def prices(self) -> Floats:
        """By agent: its local price if it has one, and else its figure for the system's price."""
        local_price = self.output("local_price")
        return np.where(np.isnan(local_price), self.output("price"), local_price)

    def node_prices(self) -> Floats:
        """By node: the mean of the `prices` of the agents that read it."""
        return self._roster.by_node(self.prices())

    def shadow_prices(self) -> dict[str, float]:
        """The shadow prices that the agents have found, by their columns of steps.csv.

        Groups that cannot talk each find their own. The highest of those is the one that binds.
        """
        if not self._statement.system_rows:
            return {}
        by_agent = self.buses["shadow_prices"][self.buses["_is_active"]]
        return self._statement.named_shadow_prices(np.fmax.reduce(by_agent, initial=np.nan))

    def setpoints_mw(self) -> Floats:
        """By unit: the setpoint that its agent has committed."""
        order = self.unit_rows.order
        p_mw = np.empty(len(order))
        p_mw[order] = self.tables["units"].rows["setpoint_mw"]
        return p_mw

    def outputs_mw(self) -> Floats:
        """By agent: the output that it proposes, or else the one that it has committed."""
        proposed_mw = self.output("_proposed_mw")
        return np.where(np.isnan(proposed_mw), self.buses["setpoint_mw"], proposed_mw)

    def unit_outputs_mw(self) -> Floats:
        """By unit: its part of its agent's proposal, or else its setpoint."""
        setpoints_mw = self.setpoints_mw()
        proposed_mw = self.output("_proposed_mw")
        if np.isnan(proposed_mw).all():
            return setpoints_mw
        agent_price = supply.marginal_costs(self.buses, self.tables["_knots"], proposed_mw)
        unit_price = agent_price[self.unit_rows.agent]
        p_mw = np.where(np.isnan(unit_price), setpoints_mw, self._fleet.output_mw(unit_price))
        order = self.unit_rows.order
        has_own = self.output("_proposes_by_unit", silent=False)[self.unit_rows.agent[order]]
        p_mw[order[has_own]] = self.tables["units"].rows["_proposed_mw"][has_own]
        return p_mw
