"""pandapower's power flow, tried from one start after another."""

import contextlib
import warnings
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandapower as pp
from pandapower.control import run_control

from ..inputs.grids.devices import FACTS_ITERATIONS, has_facts
from ..inputs.grids.flow_options import (
    IDLE_OPTIONS,
    SEARCH_OPTIONS,
    START_OPTIONS,
    flow_options,
    loads_follow_voltage,
)
from ..inputs.grids.flows import FAILURES, REFUSALS, TOLERANCE_PU, is_collapsed
from ..inputs.grids.network import Circuit, circuit_of
from ..inputs.grids.tables import Net, column, serving, tidy_copy
from ..model.arrays import Phasors, phasors
from ..model.errors import InputError, warn
from ..model.grid import COLLAPSED_PU
from .equations import ROUNDING, AcEquations
from .guess import guessed_voltage

# Loads that depend on the voltage slow pandapower's Newton method down.
MAX_ITERATIONS = 30
# A solution with a voltage below this is taken only if a more careful search finds no other.
DOUBTFUL_PU = 0.7
# pandapower's numba code takes seconds to compile, and saves a quarter of each power flow. That
# pays after some 500 flows of a small grid. A flow counts as its buses and 1000 more.
WORK_BEFORE_COMPILING = 500_000


class Attempt(NamedTuple):
    options: dict[str, Any]
    is_warm: bool
    """Whether the next power flow should begin from this one's result."""
    lowest_pu: float = COLLAPSED_PU


class PatientFlow:
    """Runs a net's power flows. It differs from `runpp` only where that fails or collapses."""

    def __init__(self, net: Net) -> None:
        self._net, given = net, flow_options(net)
        skipped = (*START_OPTIONS, *SEARCH_OPTIONS, *IDLE_OPTIONS)
        self._options = {name: value for name, value in given.items() if name not in skipped}
        self._options |= {"lightsim2grid": False, "voltage_depend_loads": loads_follow_voltage(net)}
        if has_facts(net):
            self._options["max_iteration"] = FACTS_ITERATIONS
        elif self._options["voltage_depend_loads"]:
            self._options["max_iteration"] = MAX_ITERATIONS
        self._own_search = {name: given[name] for name in SEARCH_OPTIONS if name in given}
        self._own_start = {name: given[name] for name in START_OPTIONS if name in given}
        if not self._own_start:
            # pandapower would work this out at every call, which takes a third of its time.
            held = [*serving(net, "ext_grid").vm_pu, *serving(net, "gen").vm_pu]
            self._own_start = {"init_vm_pu": float(np.mean(held or [1.0]))}
        self._last: Phasors | None = None
        self._is_warm, self._work = False, 0

    def _from(self, by_bus: Phasors) -> dict[str, Any]:
        by_bus = np.where(abs(by_bus) > 0, by_bus, 1.0)
        start = {
            "init_vm_pu": abs(by_bus).tolist(),
            "init_va_degree": np.angle(by_bus, deg=True).tolist(),
        }
        return start | {"max_iteration": self._options.get("max_iteration", MAX_ITERATIONS)}

    def _solved_on_model(self, circuit: Circuit) -> Iterator[Phasors]:
        """By bus. Shorter steps reach solutions that Newton's method overshoots."""
        net, grid = self._net, circuit.grid
        guesses = [guessed_voltage(grid, circuit.injection.real)]
        if "start_vm_pu" in net.bus:
            stored = column(net.bus, "start_vm_pu", 1), column(net.bus, "start_va_degree", 0)
            guesses.append(circuit.node_voltage(phasors(*stored)))
        wanted = np.zeros(grid.node_count)
        for row in serving(net, "ext_grid").itertuples():
            wanted[grid.island[grid.node_of_bus[row.bus]]] = np.radians(row.va_degree)
        for guess in guesses:
            size = np.where(grid.holds_voltage, grid.held_vm_pu, abs(guess))
            guess = np.where(size > 0, size, 1.0) * np.exp(1j * np.angle(guess))
            if (voltage := AcEquations(grid).power_flow(guess, circuit.injection)) is not None:
                turn = wanted.copy()
                turn[grid.island[grid.references]] -= np.angle(voltage[grid.references])
                yield circuit.by_bus(voltage * np.exp(1j * turn[grid.island]), 1.0)

    def _attempts(self) -> Iterator[Attempt]:
        usual = [Attempt(self._own_start, False, DOUBTFUL_PU)]
        if self._last is not None:
            usual.insert(not self._is_warm, Attempt(self._from(self._last), True, DOUBTFUL_PU))
        yield from usual
        with contextlib.suppress(InputError):  # the model needs a converter's power flow
            circuit = circuit_of(tidy_copy(self._net))
            if self._allow_for_rounding(circuit):
                yield from usual
            for voltage in self._solved_on_model(circuit):
                yield Attempt(self._from(voltage), True)
        for attempt in usual:
            yield Attempt(attempt.options, attempt.is_warm)
        if self._own_search:
            yield Attempt(self._own_start | self._own_search, False)

    def _allow_for_rounding(self, circuit: Circuit) -> bool:
        """Beside a tiny impedance, rounding alone passes pandapower's tolerance."""
        rounding_pu = ROUNDING * abs(circuit.grid.own_admittance).max(initial=0) / self._net.sn_mva
        if is_coarser := bool(rounding_pu > self._options.get("tolerance_mva", TOLERANCE_PU)):
            self._options["tolerance_mva"] = rounding_pu  # which is per unit, despite its name
        return is_coarser

    def run(self, solve: Callable[[], object]) -> None:
        """`solve` calls `runpp` on the net. Raises `LoadflowNotConverged` if every start fails."""
        net, given = self._net, flow_options(self._net)
        gens, self._work = len(net.gen), self._work + 1000 + len(net.bus)
        has_numba = pp.NUMBA_INSTALLED
        try:
            # mosaik-pandapower-2 passes that flag to runpp, where it overrides the net's options.
            pp.NUMBA_INSTALLED = self._options["numba"] = self._work > WORK_BEFORE_COMPILING
            for options, is_warm, lowest_pu in self._attempts():
                net.user_pf_options = self._options | options
                expected = FAILURES + REFUSALS if "algorithm" in options else FAILURES
                try:
                    with warnings.catch_warnings(action="ignore"):
                        solve()
                except expected:
                    net.gen = net.gen.drop(net.gen.index[gens:])  # those of DC lines may be left
                    continue
                if is_collapsed(net, lowest_pu):
                    continue
                self._is_warm = is_warm
                self._last = phasors(net.res_bus.vm_pu.values, net.res_bus.va_degree.values)
                return
        finally:
            net.user_pf_options, pp.NUMBA_INSTALLED = given, has_numba
        raise pp.LoadflowNotConverged("The power flow did not converge from any start.")

    def control(self) -> None:
        """After a power flow: run the net's controllers until they rest."""
        try:
            run_control(self._net, run=lambda net, **_: self.run(lambda: pp.runpp(net)))
        except pp.ControllerNotConverged:
            warn(
                "The net's controllers did not come to rest in a power flow, and are left where "
                "they stood. Widen their bands, or damp them."
            )
