"""pandapower's power flow, tried from one start after another until it gives a sound state.

A *start* is the voltages from which the iteration begins. A solution has *collapsed* if a voltage
is very low or the angle across a branch is past 90°, and otherwise it is *sound*. The *model* of
the net is this package's own `Grid` of it. The *usual starts* are the net's own, which is its
`init` or pandapower's default, and the last solution. A solution is *doubtful* if it has not
collapsed but has a voltage below `DOUBTFUL_PU`. The attempts are, in order:

1. The usual starts. A doubtful solution is passed over.
2. The same with a coarser tolerance, if rounding makes pandapower's own impossible to meet.
3. The solutions that our own Newton method finds on the model of the net.
4. The usual starts again. Now a doubtful solution is taken.
5. The net's own algorithm, iteration limit and tolerance, if it has any.
"""

import contextlib
from collections.abc import Callable, Iterator

import numpy as np
import pandapower as pp
from pandapower.control import run_control

from ..inputs.grids.circuit import Circuit, circuit_of
from ..inputs.grids.devices import FACTS_ITERATIONS, has_facts
from ..inputs.grids.flow_options import (
    IDLE_OPTIONS,
    SEARCH_OPTIONS,
    START_OPTIONS,
    flow_options,
    loads_follow_voltage,
)
from ..inputs.grids.flows import TOLERANCE_PU
from ..inputs.grids.tables import Net, column, rows_in_service, tidy_copy
from ..model.arrays import Phasors, phasors
from ..model.errors import InputError, warn
from ..model.grid import COLLAPSED_PU
from .equations import ROUNDING
from .newton import NewtonSolver
from .runpp import RunppOptions, RunppProblem, RunppSolver, temporary_settings
from .solver import Attempt, FlowProblem, first_solution
from .starts import guessed_voltage, turned_to_slack_angles, with_held_magnitudes

# The limit on iterations from given voltages, and for a net whose loads depend on the voltage. Such
# loads slow pandapower's Newton method down.
MAX_ITERATIONS = 30
# A solution with a voltage below this is taken only if a more careful search finds no other.
DOUBTFUL_PU = 0.7
# pandapower's numba code takes seconds to compile, and saves a quarter of each power flow. That
# pays after some 500 flows of a small grid. So it is used once the flows' work passes the first
# value. A flow's work is its number of buses plus the second.
WORK_BEFORE_COMPILING = 500_000
FIXED_WORK_PER_FLOW = 1000


class PatientFlow:
    """Runs a net's power flows. It differs from `runpp` only where that fails or collapses."""

    def __init__(self, net: Net) -> None:
        self._net = net
        self._common_options = _common_options(net)
        self._own_search = _options_among(net, SEARCH_OPTIONS)
        self._own_start = _options_among(net, START_OPTIONS) or _default_start(net)
        self._last_voltage: Phasors | None = None
        """The last solution, by bus."""
        self._was_warm = False
        """Whether the last solution was reached from given voltages, not from the own start."""
        self._work = 0

    def run(self, call_runpp: Callable[[], object]) -> None:
        """Solve the net as it stands, and leave the solution in its result tables.

        `call_runpp` runs `runpp` on the net. Raises `LoadflowNotConverged` if every attempt fails.
        """
        self._work += FIXED_WORK_PER_FLOW + len(self._net.bus)
        use_numba = self._work > WORK_BEFORE_COMPILING
        self._common_options["numba"] = use_numba
        solver = RunppSolver(self._net, call_runpp)
        with temporary_settings(self._net, use_numba):
            success = first_solution(Attempt(solver, problem) for problem in self._problems())
        if success is None:
            raise pp.LoadflowNotConverged("The power flow did not converge from any start.")
        self._last_voltage = success.voltage
        self._was_warm = success.attempt.problem.is_warm

    def control(self) -> None:
        """Run the net's controllers until they rest. Call it after a power flow."""

        def run_patiently(net: Net, **_options: object) -> None:
            self.run(lambda: pp.runpp(net))

        try:
            run_control(self._net, run=run_patiently)
        except pp.ControllerNotConverged:
            warn(
                "The net's controllers did not come to rest in a power flow, and are left where "
                "they stood. Widen their bands, or damp them."
            )

    def _problems(self) -> Iterator[RunppProblem]:
        """Yield what `runpp` is to try, in the order that the module's docstring gives."""
        yield from self._from_usual_starts(DOUBTFUL_PU)
        # The model of a net with a converter is made from a power flow, which may fail too.
        with contextlib.suppress(InputError):
            circuit = circuit_of(tidy_copy(self._net))
            is_coarser = self._allow_for_rounding(circuit)
            if is_coarser:
                yield from self._from_usual_starts(DOUBTFUL_PU)
            for voltage in _solutions_of_model(self._net, circuit):
                yield self._from_voltage(voltage, COLLAPSED_PU)
        yield from self._from_usual_starts(COLLAPSED_PU)
        if self._own_search:
            options = self._common_options | self._own_start | self._own_search
            yield RunppProblem(options, is_warm=False, lowest_pu=COLLAPSED_PU)

    def _from_usual_starts(self, lowest_pu: float) -> list[RunppProblem]:
        """List the net's own start and the last solution. The kind that served last is first."""
        options = self._common_options | self._own_start
        from_own_start = RunppProblem(options, is_warm=False, lowest_pu=lowest_pu)
        if self._last_voltage is None:
            return [from_own_start]
        from_last_solution = self._from_voltage(self._last_voltage, lowest_pu)
        if self._was_warm:
            return [from_last_solution, from_own_start]
        return [from_own_start, from_last_solution]

    def _from_voltage(self, bus_voltage: Phasors, lowest_pu: float) -> RunppProblem:
        """Pose the power flow from these voltages. A bus that has none starts at 1 p.u."""
        bus_voltage = np.where(abs(bus_voltage) > 0, bus_voltage, 1.0)
        start = {
            "init_vm_pu": abs(bus_voltage).tolist(),
            "init_va_degree": np.angle(bus_voltage, deg=True).tolist(),
            "max_iteration": self._common_options.get("max_iteration", MAX_ITERATIONS),
        }
        return RunppProblem(self._common_options | start, is_warm=True, lowest_pu=lowest_pu)

    def _allow_for_rounding(self, circuit: Circuit) -> bool:
        """Coarsen the tolerance for good if rounding errors exceed it. Return whether they do.

        That happens beside a tiny impedance. pandapower's `tolerance_mva` is per unit, despite its
        name.
        """
        largest_admittance = abs(circuit.grid.own_admittance).max(initial=0)
        rounding_pu = ROUNDING * largest_admittance / self._net.sn_mva
        if rounding_pu > self._common_options.get("tolerance_mva", TOLERANCE_PU):
            self._common_options["tolerance_mva"] = rounding_pu
            return True
        return False


def _options_among(net: Net, names: tuple[str, ...]) -> RunppOptions:
    """Return those of the named power-flow options that the net sets."""
    options = flow_options(net)
    return {name: options[name] for name in names if name in options}


def _common_options(net: Net) -> RunppOptions:
    """Return the options that all attempts share: the net's own, but for start and search."""
    left_out = START_OPTIONS + SEARCH_OPTIONS + IDLE_OPTIONS
    options = {name: value for name, value in flow_options(net).items() if name not in left_out}
    options["lightsim2grid"] = False
    options["voltage_depend_loads"] = loads_follow_voltage(net)
    if has_facts(net):
        options["max_iteration"] = FACTS_ITERATIONS
    elif options["voltage_depend_loads"]:
        options["max_iteration"] = MAX_ITERATIONS
    return options


def _default_start(net: Net) -> RunppOptions:
    """Return pandapower's default start, whose magnitude is the mean of the voltage setpoints.

    pandapower would work this out at every call, which takes a third of its time.
    """
    setpoints_pu = [*rows_in_service(net, "ext_grid").vm_pu, *rows_in_service(net, "gen").vm_pu]
    return {"init_vm_pu": float(np.mean(setpoints_pu or [1.0]))}


def _solutions_of_model(net: Net, circuit: Circuit) -> Iterator[Phasors]:
    """Yield the voltages, by bus, that our own Newton method finds for the model of the net.

    It starts from a linear guess, and then from the voltages of the MATPOWER file that the net was
    read from, if any. Its shortened steps reach solutions that `runpp` overshoots.
    """
    grid = circuit.grid
    guesses = [guessed_voltage(grid, circuit.injection.real)]
    if "start_vm_pu" in net.bus:
        stored_vm_pu = column(net.bus, "start_vm_pu", 1)
        stored_va_degree = column(net.bus, "start_va_degree", 0)
        guesses.append(circuit.node_voltage(phasors(stored_vm_pu, stored_va_degree)))

    island_angle_rad = np.zeros(grid.node_count)
    for ext_grid in rows_in_service(net, "ext_grid").itertuples():
        island = grid.island[grid.node_of_bus[ext_grid.bus]]
        island_angle_rad[island] = np.radians(ext_grid.va_degree)

    solver = NewtonSolver(grid)
    for guess in guesses:
        voltage = solver.solve(FlowProblem(with_held_magnitudes(grid, guess), circuit.injection))
        if voltage is not None:
            yield circuit.by_bus(turned_to_slack_angles(grid, voltage, island_angle_rad), 1.0)
