"""The interface that all power-flow solvers share, and the fallback from one attempt to the next.

A solver is made for one grid, and is handed a *problem*: what to solve, and where to start. The
three solvers that work on a `Grid` take a `FlowProblem`. pandapower reads its powers from the net's
tables and its start from options, so its solver takes a `RunppProblem` instead.

A *node* is a bus, several buses that closed switches join, or an inner point of a device. Voltages
have *collapsed* if one is very low, or the angle across a branch is past 90°. Otherwise they are
*sound*.
"""

from collections.abc import Iterable
from typing import Generic, NamedTuple, Protocol, TypeVar

from ..model.arrays import Phasors

Problem = TypeVar("Problem")
_Accepted = TypeVar("_Accepted", contravariant=True)


class FlowProblem(NamedTuple):
    """A power flow to solve on a `Grid`. Both arrays are by node."""

    start: Phasors
    """The voltages to start from, in p.u. Held magnitudes and the slacks' angles stay as here."""
    power: Phasors
    """What each node injects, in MW and Mvar. Slacks and voltage holders add what is needed."""


class Solver(Protocol[_Accepted]):
    """A way to solve the power flows of one grid."""

    def solve(self, problem: _Accepted) -> Phasors | None:
        """Return the voltages in p.u., or None if the iteration diverges or they collapse."""


class Attempt(NamedTuple, Generic[Problem]):
    """One try at a power flow: a solver, and the problem that it is handed."""

    solver: Solver[Problem]
    problem: Problem


class Success(NamedTuple, Generic[Problem]):
    """The voltages that solve a power flow, and the attempt that found them."""

    voltage: Phasors
    attempt: Attempt[Problem]


def first_solution(attempts: Iterable[Attempt[Problem]]) -> Success[Problem] | None:
    """Make the attempts in order until one gives a sound, uncollapsed state. None if none does.

    With a generator, an attempt that is costly to prepare is prepared only if it is needed.
    """
    for attempt in attempts:
        voltage = attempt.solver.solve(attempt.problem)
        if voltage is not None:
            return Success(voltage, attempt)
    return None
