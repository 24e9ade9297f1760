"""Fast power flows for a grid in which only the injections and the voltage setpoints change.

Nearly all of the time of pandapower's `runpp` goes into its tables. So pandapower solves only the
first power flow, and the *model*, which is a `Grid` with pandapower's own admittances, is checked
against that. Each later power flow is solved on the model, from the solution before it. The order
of the solvers is the chord method, then lightsim2grid if it is asked for, and then pandapower.

A *node* is a bus, several buses that closed switches join, or an inner point of a device. The
*chord method* is Newton's method with the factors of an earlier Jacobian.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple, TypedDict

import numpy as np

from ..inputs.grids.circuit import Circuit
from ..inputs.grids.flows import solved_voltage
from ..inputs.grids.tables import Net, slack_elements
from ..model.arrays import Floats, Phasors
from .chord import ChordSolver
from .equations import ROUNDING
from .lightsim import LightsimSolver
from .patient import DOUBTFUL_PU
from .solver import Attempt, FlowProblem, first_solution
from .starts import with_other_setpoints

# The mismatch that a solution may keep, per unit of the net's `sn_mva`.
TOLERANCE_PU = 1e-9
# How closely the voltages must match pandapower's, whose own tolerance is coarser. If they differ
# by more, the model is not used for the next power flow.
AGREEMENT_PU = 1e-6
# The node of a bus that is out of service, as in `Circuit.bus_node`.
_NO_NODE = -1

FlowOutputs = TypedDict(
    "FlowOutputs",
    {
        # By bus: what it draws, and its voltage.
        "P[MW]": Floats,
        "Q[MVar]": Floats,
        "Vm[pu]": Floats,
        "Va[deg]": Floats,
        # By line: the larger of its two currents.
        "I[kA]": Floats,
        # By bus: what the elements give that hold its voltage.
        "Q_held[MVar]": Floats,
        # By element, such as "ext_grid:0": what each slack gives.
        "P_slack[MW]": dict[str, float],
    },
)
"""A power flow's results under the names of mosaik attributes, in the order of the net's tables."""


class FlowResult(NamedTuple):
    """The result of a power flow that converged."""

    outputs: FlowOutputs | None
    """The results on the model. None if the model disagrees with pandapower's solution."""
    ran_pandapower: bool
    """Whether pandapower solved it, so that the results are in the tables of its net."""


class RepeatedFlow:
    """Solves the power flows of one topology, and calls on pandapower only where it must."""

    def __init__(self, net: Net, circuit: Circuit, use_lightsim: bool = False) -> None:
        self.circuit = circuit
        grid = circuit.grid
        rounding_mva = ROUNDING * abs(grid.admittance_matrix.data).max(initial=0)
        self._tolerance_mva = max(TOLERANCE_PU * net.sn_mva, rounding_mva)
        self._chord: ChordSolver | None = None
        self._lightsim: LightsimSolver | None = None
        if use_lightsim and grid.islands:
            self._lightsim = LightsimSolver(grid, self._tolerance_mva)

        self._node_of_slack = {
            f"{table}:{index}": grid.node_of_bus[net[table].bus[index]]
            for table, index in slack_elements(net)
        }
        self._node_of_voltage_holder = {
            f"{table}:{index}": grid.node_of_bus.get(bus, _NO_NODE)
            for table in ("gen", "ext_grid")
            for index, bus in net[table].bus.items()
        }
        self._last_voltage: Phasors | None = None
        """The last solution. None until the model has agreed with pandapower's latest."""
        self._had_other_setpoints = False
        """Whether the last solution was for voltage setpoints other than the net's."""

    def solve(
        self, power: Phasors, voltages_pu: Mapping[str, float], run_pandapower: Callable[[], Net]
    ) -> FlowResult:
        """Solve a power flow on the model if that works, and otherwise have pandapower solve it.

        Args:
            power: What each node injects.
            voltages_pu: The voltage setpoints that replace the net's, by element, such as "gen:0".
            run_pandapower: Solves the same power flow with pandapower, and returns the solved net.
                If that diverges it raises `LoadflowNotConverged`, which is passed on.
        """
        voltage = self._from_last_solution(power, voltages_pu)
        needs_pandapower = voltage is None
        if needs_pandapower:
            solved_net = run_pandapower()
            voltage = self._confirmed_on_model(solved_voltage(solved_net, self.circuit), power)
        self._last_voltage = voltage
        self._had_other_setpoints = bool(voltages_pu)
        outputs = None if voltage is None else self._outputs(voltage, power)
        return FlowResult(outputs, ran_pandapower=needs_pandapower)

    def _from_last_solution(
        self, power: Phasors, voltages_pu: Mapping[str, float]
    ) -> Phasors | None:
        """Solve the model from the last solution. None if pandapower must solve this power flow."""
        grid = self.circuit.grid
        start = self._last_voltage
        if start is None:
            return None
        if voltages_pu or self._had_other_setpoints:
            held_vm_pu = grid.held_vm_pu.copy()
            nodes = [self._node_of_voltage_holder[element] for element in voltages_pu]
            held_vm_pu[nodes] = list(voltages_pu.values())
            start = with_other_setpoints(start, held_vm_pu)
        voltage = self._from(start, power)
        # With so low a voltage, the search from several starts may find a better solution.
        if voltage is None or abs(voltage[grid.energised]).min() < DOUBTFUL_PU:
            return None
        return voltage

    def _confirmed_on_model(self, pandapowers_voltage: Phasors, power: Phasors) -> Phasors | None:
        """Solve the model from pandapower's solution. None unless it comes to the same voltages."""
        self._factor_jacobian(pandapowers_voltage)
        voltage = self._from(pandapowers_voltage, power)
        if voltage is not None and abs(voltage - pandapowers_voltage).max() <= AGREEMENT_PU:
            return voltage
        return None

    def _from(self, start: Phasors, power: Phasors) -> Phasors | None:
        """Solve the model from `start`, by the chord method or else by lightsim2grid."""
        problem = FlowProblem(start, power)
        solvers = (self._chord, self._lightsim)
        attempts = [Attempt(solver, problem) for solver in solvers if solver is not None]
        success = first_solution(attempts)
        if success is None:
            return None
        if success.attempt.solver is self._lightsim:  # the chord method's factors no longer serve
            self._factor_jacobian(success.voltage)
        return success.voltage

    def _factor_jacobian(self, voltage: Phasors) -> None:
        """Renew the chord method at these voltages. A singular Jacobian leaves it out of use."""
        nonzero_voltage = np.where(voltage, voltage, 1)  # the Jacobian divides by the magnitudes
        try:
            self._chord = ChordSolver(self.circuit.grid, nonzero_voltage, self._tolerance_mva)
        except RuntimeError:
            self._chord = None

    def _outputs(self, voltage: Phasors, power: Phasors) -> FlowOutputs:
        """Work out what pandapower's result tables would show at this solution."""
        circuit = self.circuit
        grid = circuit.grid
        current = grid.currents(voltage)
        sent = grid.injection(voltage, current)
        drawn_by_bus = circuit.at_first_buses(circuit.bus_power_excess(voltage) - sent)
        bus_voltage = circuit.by_bus(voltage, 0.0)

        from_ka, to_ka = abs(current) / grid.per_ka
        # A line that is in no branch has the index -1, and so gets the 0 at the end.
        branch_ka = np.concatenate((np.maximum(from_ka, to_ka), (0.0,)))

        # Slacks and voltage holders give whatever their nodes send beyond the given power.
        balancing = sent - power
        held_mvar = balancing.imag * grid.holds_voltage
        slack_mw = {
            element: float(balancing[node].real) for element, node in self._node_of_slack.items()
        }
        return {
            "P[MW]": drawn_by_bus.real,
            "Q[MVar]": drawn_by_bus.imag,
            "Vm[pu]": abs(bus_voltage),
            "Va[deg]": np.angle(bus_voltage, deg=True),
            "I[kA]": branch_ka[circuit.line_branch],
            "Q_held[MVar]": circuit.at_first_buses(held_mvar),
            "P_slack[MW]": slack_mw,
        }
