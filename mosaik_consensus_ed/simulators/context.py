"""What the wiring and a study tell the dispatch's simulator when they start it. Not for users.

The simulator may run in another process, so a `Context` travels as a plain dict, in the argument
`_context` of `Simulator.init`.

The *wiring* is the code that joins the dispatch to a world. A *study* is a run whose world this
package builds itself. A *coupling* is a way in which the dispatch and the grid take turns.
"""

from dataclasses import dataclass
from typing import Any, TypedDict


class StudyDescription(TypedDict):
    """What the summary in a result folder says of the study that wrote it."""

    settings: dict[str, Any]
    """The value of each setting, as JSON can hold it."""
    inputs: dict[str, str]
    """By setting: the checksums of its input files."""
    warnings: list[str]


class ResumePoint(TypedDict):
    """Where an earlier run broke off. These are the arguments of `Dispatcher.continue_from`."""

    step: int
    """The interval after the last one that has a result."""
    demand_mw: float
    """The total demand in that last interval."""
    rounds: int
    """The rounds of messages between the agents, summed over all intervals so far."""
    p_mw: list[float]
    """By unit: its last setpoint."""
    energy_mwh: list[float]
    """By unit: the energy that it holds, or NaN if it stores none."""
    on_h: list[float]
    """By unit: for how long it has run, or if negative been off. NaN if that is not known."""


@dataclass(frozen=True)
class Context:
    """The facts about a world that are not settings. The defaults suit a world wired by hand."""

    has_grid: bool = True
    """Whether there is a grid simulator. A study without AC power flows has none."""
    switchable: bool = False
    """Whether the grid simulator takes the dispatch's orders to switch lines and units."""
    has_idle_loads: bool = True
    """Whether the grid simulator adds a load of zero power at each bus."""
    unmetered: dict[str, list[int]] | None = None
    """The buses without a meter for their `voltage`, and for their `power`."""
    has_exact_outputs: bool = True
    """Whether the grid simulator's outputs are known to be exact. Only then is `noise` added."""
    has_phasors: bool = True
    """Whether the grid simulator gives every voltage and angle, even if the dispatch uses none."""
    meters: dict[str, list[str]] | None = None
    """By model: the further inputs that this grid's meters need."""
    coupling: str | None = None
    """The value of a `Kind` of coupling. With None, it is the loop, unless the run is stepped."""
    sees_net: bool = True
    """Whether the grid's net is in the world's own process, so that its changes are told."""
    fed_buses: dict[str, list[int]] | None = None
    """By the full id of each entity that a cost row names: the buses that it feeds."""
    buses_with_inputs: list[int] | None = None
    """The buses at which the grid simulator takes both P and Q, so that load can be shed there."""
    buses_fed_directly: list[int] | None = None
    """The buses at which others can draw power without a load of the net."""
    study: StudyDescription | None = None
    """What the summary says of the study. None in a user's own world."""
    progress: bool = False
    """Whether to show a progress bar."""
    resume: ResumePoint | None = None
    """Where to take up an earlier run. None to start at the first interval."""
    warnings: list[str] | None = None
    """The warnings that were given before the simulator started."""
