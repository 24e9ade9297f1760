"""Records chosen figures of each agent in each round, for the setting `trace`.

A figure is the agent's price, its units' output, or a number in its algorithm's memory. The tracer
only reads, so a traced run gives the same result as any other.

In a *round*, every agent sends one message to each neighbour. The *runtime* is the object that runs
the rounds.
"""

from contextlib import suppress
from typing import Protocol

import numpy as np
import pandas as pd

from ...agents.algorithm import Algorithm
from ...model.arrays import Floats
from ...model.errors import InputError, suggestion, warn
from ...model.wording import as_typed
from ...runtimes.local_views import LocalViews
from ...settings import Options

# The most rows in one interval's trace, which has a row for each round and agent and is held in
# memory. Later rounds are left out, with a warning.
MAX_ROWS = 5_000_000
# The figures that the agents of every algorithm have.
_COMMON_FIGURES = ("price", "p_mw")
# The columns of trace.csv that say whose figure a row has, and of when.
_KEY_COLUMNS = ("time", "round", "agent")
# numpy's letters for booleans, integers, unsigned integers and floats.
_NUMBER_KINDS = "biuf"


class Runtime(Protocol):
    """What the tracer needs of the runtime that holds the agents' memories."""

    def remembered(self, name: str) -> Floats:
        """By agent: the number of this name in its memory, or NaN if it has none."""


class Tracer:
    """Collects the traced figures round by round, and hands them over as a table."""

    def __init__(self, algorithm: type[Algorithm], options: Options, agents: list[str]) -> None:
        self._names = list(options.trace or ())
        self._agent_ids = agents
        self._rounds: list[int] = []
        self._figures_by_round: list[Floats] = []
        """For each round, an array by (agent, name)."""
        self._undeclared_names = _check_names(self._names, algorithm)
        """The traced names that `State` lacks. Only a run shows whether agents have them."""
        declared = algorithm.State.dtype.fields if algorithm.State else None
        self._may_remember_price = not algorithm.compiled
        if declared and "price" in declared:
            self._may_remember_price = declared["price"][0].kind in _NUMBER_KINDS

    def note(self, number: int, views: LocalViews, runtime: Runtime) -> None:
        """Record the figures after the round of this number. An agent that is down has NaN."""
        if len(self._rounds) * len(self._agent_ids) >= MAX_ROWS:
            warn(
                f"An interval's trace ends at {MAX_ROWS:,} rows. For a whole one, give "
                f"{as_typed('rounds')}."
            )
            return
        common = {"price": views.prices(), "p_mw": views.outputs_mw()}
        if number == 0 and "price" in self._names and self._may_remember_price:
            # No agent has proposed yet, so its price is the one that `start` has put in its memory.
            is_blank = np.isnan(common["price"])
            with suppress(InputError):  # in plain Python, me.price need not be one number
                common["price"][is_blank] = runtime.remembered("price")[is_blank]
        figures = [
            common[name] if name in common else runtime.remembered(name) for name in self._names
        ]
        self._rounds.append(number)
        self._figures_by_round.append(np.where(views.buses["_is_active"], figures, np.nan).T)

    def take(self) -> pd.DataFrame:
        """Hand over all that was recorded since the last call, with a row by round and agent."""
        no_rows = np.zeros((0, len(self._names)))
        table = pd.DataFrame(np.vstack([no_rows, *self._figures_by_round]), columns=self._names)
        table.insert(0, "agent", self._agent_ids * len(self._rounds))
        table.insert(0, "round", np.repeat(np.array(self._rounds, int), len(self._agent_ids)))
        if len(table):
            for name in sorted(self._undeclared_names):
                if table[name].isna().all():
                    warn(f"No agent has had a number me.{name}, so its trace is blank.")
        self._rounds = []
        self._figures_by_round = []
        self._undeclared_names = set()
        return table


def _check_names(names: list[str], algorithm: type[Algorithm]) -> set[str]:
    """Raise `InputError` for a name that cannot be traced, and return those that are undeclared.

    A compiled algorithm declares all of its memory in its `State`. One in plain Python may keep
    further numbers, of any name.
    """
    declared: tuple[str, ...] = ()
    traceable = list(_COMMON_FIGURES)
    if algorithm.State:
        layout = algorithm.State.dtype
        declared = layout.names or ()
        for name in declared:
            if layout[name].kind in _NUMBER_KINDS and not name.startswith("_"):
                traceable.append(name)
    for name in names:
        may_be_undeclared = not algorithm.compiled and name not in declared
        may_exist = name in traceable or may_be_undeclared
        if not may_exist or name in _KEY_COLUMNS or not name.isidentifier():
            raise InputError(
                f"'{name}' cannot be traced: give price, p_mw or a number of the method's "
                f"State. {suggestion(name, traceable)}"
            )
    return set(names) - set(traceable)
