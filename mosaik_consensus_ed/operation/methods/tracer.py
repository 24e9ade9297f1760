"""Records figures of each agent in each round. Like the monitor, it only reads."""

from typing import Any

import numpy as np
import pandas as pd

from ...agents.algorithm import Algorithm
from ...model.errors import InputError, suggestion, warn
from ...model.wording import as_typed
from ...runtimes.sites import Sites
from ...settings import Options

# Of one interval.
MAX_ROWS = 5_000_000
_OF_ALL = ("price", "p_mw")


class Tracer:
    def __init__(self, algorithm: type[Algorithm], options: Options, agents: list[str]) -> None:
        self._names, self._agents = list(options.trace or ()), agents
        self._rounds: list[int] = []
        self._rows: list[np.ndarray] = []
        fields: Any = (algorithm.State.dtype.fields or {}) if algorithm.State else {}
        own = [n for n, (kind, *_) in fields.items() if kind.kind in "biuf" and n[0] != "_"]
        self._unseen = set(self._names) - {*_OF_ALL, *own}
        for name in self._names:
            is_unknown = name in self._unseen and (algorithm.compiled or name in fields)
            if is_unknown or name in ("time", "round", "agent") or not name.isidentifier():
                raise InputError(
                    f"'{name}' cannot be traced: give price, p_mw or a number of the method's "
                    f"State. {suggestion(name, [*_OF_ALL, *own])}"
                )

    def note(self, number: int, sites: Sites, runtime: Any) -> None:
        if len(self._rows) * len(self._agents) >= MAX_ROWS:
            warn(
                f"An interval's trace ends at {MAX_ROWS:,} rows. For a whole one, give "
                f"{as_typed('rounds')}."
            )
            return
        shown = {"price": sites.buses["price"], "p_mw": sites.outputs_mw()}
        columns = [shown[n] if n in shown else runtime.remembered(n) for n in self._names]
        self._rounds.append(number)
        self._rows.append(np.where(sites.buses["_is_active"], columns, np.nan).T)

    def take(self) -> pd.DataFrame:
        """All since it was last taken."""
        values = np.vstack([np.zeros((0, len(self._names))), *self._rows])
        table = pd.DataFrame(values, columns=self._names)
        table.insert(0, "agent", self._agents * len(self._rounds))
        table.insert(0, "round", np.repeat(np.array(self._rounds, int), len(self._agents)))
        for name in sorted(self._unseen) if len(table) else ():
            if table[name].isna().all():
                warn(f"No agent has had a number me.{name}, so its trace is blank.")
        self._rounds, self._rows, self._unseen = [], [], set()
        return table
