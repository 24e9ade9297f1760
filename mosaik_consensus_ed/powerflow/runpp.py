"""pandapower's `runpp` as a power-flow solver.

It is the only solver that knows every element of a net, and the only one that fills the net's
result tables. `PatientFlow` chooses the starts that it is tried from.

A *start* is the voltages from which the iteration begins. Voltages have *collapsed* if one is very
low, or the angle across a branch is past 90°.
"""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import pandapower as pp

from ..inputs.grids.flow_options import flow_options
from ..inputs.grids.flows import FAILURES, REFUSALS, is_collapsed
from ..inputs.grids.tables import Net
from ..model.arrays import Phasors, phasors
from .solver import Solver

RunppOptions = dict[str, Any]
"""Keyword arguments of `runpp`, by name."""


class RunppProblem(NamedTuple):
    """A power flow for `runpp` to solve, on the powers that are in the net's tables."""

    options: RunppOptions
    """All options of the power flow, with those that say where it starts."""
    is_warm: bool
    """Whether it starts from given voltages, such as the last solution."""
    lowest_pu: float
    """A solution with a voltage below this counts as collapsed."""


class RunppSolver(Solver[RunppProblem]):
    """Solves a net's power flows with `runpp`. Use it within `temporary_settings`.

    `call_runpp` runs `runpp` on the net. It may be the step of a simulator, which takes no options,
    so these are passed through the net's `user_pf_options`.
    """

    def __init__(self, net: Net, call_runpp: Callable[[], object]) -> None:
        self._net = net
        self._call_runpp = call_runpp
        self._gen_count = len(net.gen)

    def solve(self, problem: RunppProblem) -> Phasors | None:
        """Return the voltages by bus, or None if the power flow diverges or they collapse."""
        net = self._net
        net.user_pf_options = problem.options
        failures: tuple[type[Exception], ...] = FAILURES
        if "algorithm" in problem.options:  # it may refuse a net that Newton's method takes
            failures = FAILURES + REFUSALS
        try:
            with warnings.catch_warnings(action="ignore"):
                self._call_runpp()
        except failures:
            # pandapower adds gens for the DC lines, and a failure may leave them in the net.
            net.gen = net.gen.drop(net.gen.index[self._gen_count :])
            return None
        if is_collapsed(net, problem.lowest_pu):
            return None
        return phasors(net.res_bus.vm_pu.values, net.res_bus.va_degree.values)


@contextmanager
def temporary_settings(net: Net, use_numba: bool) -> Iterator[None]:
    """Switch pandapower's numba code on or off, and afterwards restore that and the net's options.

    The option `numba` would not do: mosaik-pandapower-2 passes `pp.NUMBA_INSTALLED` to `runpp`,
    where it overrides the net's options.
    """
    users_options = flow_options(net)
    is_numba_installed = pp.NUMBA_INSTALLED
    try:
        pp.NUMBA_INSTALLED = use_numba
        yield
    finally:
        net.user_pf_options = users_options
        pp.NUMBA_INSTALLED = is_numba_installed
