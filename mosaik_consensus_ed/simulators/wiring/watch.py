"""What can be seen of a user's grid simulator beside its outputs, by a look into its net.

The *running net* is the one that the simulator computes with. It can be seen only if the simulator
is in the world's own process. The dispatch has a copy of its own, and must be told when the running
net changes. An *entry* is one value of a net, with its table, row and column. A *setting* is here
an entry such as a tap or a switch. The *gate* is the code that intercepts each step of the grid.
"""

import itertools
from typing import cast

import pandapower as pp

from ...inputs.grids.entries import LIMITS, POWERS, SETTINGS, Columns, NetEntry
from ...inputs.grids.tables import Net, column, tidy_copy
from ..grids.adapter import GridAdapter
from ..net_state import NetState, StartState
from .net_changes import SWITCHABLE, ChangeTracker
from .result_tables import ResultReader

_ELEMENT_SWITCHES: Columns = dict.fromkeys((*SWITCHABLE, "storage"), ("in_service",))
"""The columns that say whether an element which gives or draws power is on."""


class GridWatch:
    """Watches the running net, and tells the dispatch of it in types that a socket can take."""

    def __init__(self, adapter: GridAdapter) -> None:
        self.adapter = adapter
        self.sees_net = adapter.running is not None
        """Whether the running net can be seen. If not, no change is ever told."""
        self._running_net = cast(Net, adapter.running)
        self.net = tidy_copy(adapter.net)
        """The net that the dispatch starts with."""
        for index, bus in adapter.added_gens():
            if index not in self.net.gen.index:
                pp.create_gen(self.net, bus, 0.0, index=index)
        self.time = 0
        """The time of the grid's last step, which the gate sets."""
        self.result_reader = ResultReader()
        """Reads the meters that `after_step` sends along, and that thus need no connections."""
        self._tracker = ChangeTracker(self.net, self._running_net) if self.sees_net else None
        self._last_changes: dict[tuple[str, int, str], list] = {}
        """By table, row and column: that entry's last change, as `NetState` has it."""
        self._serials = itertools.count()
        self._storage_with_input: list[int] = []
        self._added_gens: list[int] = []

    def at_start(self) -> StartState:
        """Tell what has changed since the dispatch was added. Call it when the run begins."""
        added_gens = self.adapter.added_gens()
        self._added_gens = [index for index, _bus in added_gens]
        inputs = self.adapter.inputs.values()
        self._storage_with_input = [port.row for port in inputs if port.table == "storage"]
        entries = self._changed_settings() + self._changed_powers() + self.changed_limits()
        return {"entries": entries, "controlled_gens": added_gens}

    def after_step(self, _: object) -> NetState:
        """Tell the state of the net after a step of the grid.

        This serves as the `transform` of a connection from the grid, whose own value it ignores.
        Each entry's last change has a serial number, as the reader may skip or repeat steps.
        """
        for entry in self._changed_settings() + self.changed_limits():
            table, row, column_name, _value = entry
            self._last_changes[table, row, column_name] = [next(self._serials), *entry]
        state: NetState = {
            "changes": list(self._last_changes.values()),
            "own_mw": self._unmetered_mw(),
        }
        if self.result_reader.has_meters:
            state["results"] = self.result_reader.read(self._running_net)
        return state

    def stopped_elements(self) -> list[str]:
        """The elements that have been switched off in the net since the grid's last step."""
        if self._tracker is None:
            return []
        # These changes are left unnoted, so that `after_step` still tells them.
        switched = self._tracker.changes(_ELEMENT_SWITCHES, note=False)
        return [f"{table}:{row}" for table, row, _column, is_on in switched if not is_on]

    def changed_limits(self) -> list[NetEntry]:
        """The limits and costs that have been changed or taken away since they were last told."""
        if self._tracker is None:
            return []
        return self._tracker.changes(LIMITS, may_vanish=True)

    def _changed_settings(self) -> list[NetEntry]:
        """The taps, switches and held voltages that have changed since they were last told."""
        if self._tracker is None:
            return []
        self.adapter.refresh()
        return self._tracker.changes(SETTINGS)

    def _changed_powers(self) -> list[NetEntry]:
        """The elements' powers and scalings that have changed since they were last told."""
        if self._tracker is None:
            return []
        return self._tracker.changes(POWERS)

    def _unmetered_mw(self) -> dict[str, float]:
        """The MW of each storage without an input, and of each gen that was added after the grid.

        No meter tells these. The keys are ids such as `storage:0`.
        """
        net = self._running_net if self.sees_net else self.net
        given_mw = self._storage_mw(net)
        if self.sees_net and self._added_gens:
            gen_mw = net.gen.p_mw.to_dict()
            for index in self._added_gens:
                given_mw[f"gen:{index}"] = float(gen_mw[index])
        return given_mw

    def _storage_mw(self, net: Net) -> dict[str, float]:
        """What each storage without an input gives, by the simulator's profile or by the net."""
        if not len(net.storage):
            return {}
        storage = net.storage.drop(self._storage_with_input, errors="ignore")
        if not len(storage):
            return {}
        drawn_mw = storage.p_mw.to_dict()
        for table, column_name, rows, values in self.adapter.profile_row(self.time):
            if table == "storage" and column_name == "p_mw":
                drawn_mw = dict(zip(rows, values, strict=True))
        scalings = column(storage, "scaling", 1)
        return {
            f"storage:{row}": float(-scaling * drawn_mw[row])
            for row, scaling in zip(storage.index, scalings, strict=True)
        }
