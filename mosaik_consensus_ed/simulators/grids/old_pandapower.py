"""mosaik-pandapower, the first of that name. Its entities go by their elements' names."""

from typing import Any, ClassVar

from mosaik.scenario import Entity

from ...inputs.grids.tables import tidy_copy
from ...model.errors import InputError
from ..wiring import private
from ..wiring.entities import gives
from .adapter import POWER, VOLTAGE, GridAdapter, net_for

# It adds these to each bus but the slack's, for others to feed. With the sign of a draw.
_FEEDS = {"load": ("ext_load_at_bus-", 1), "sgen": ("ext_gen_at_bus-", -1)}


class OldPandapower(GridAdapter):
    MODELS: ClassVar = {"Ext_grid": {"p_mw"}, "Bus": {"vm_pu"}, "Sgen": {"va_degree"}}
    PACKAGE = "mosaik-pandapower"
    NET = "simulator"
    may_get_none = False

    def __init__(
        self, grid: Entity, net: Any, encoding: str | None, step_size: int | None = None
    ) -> None:
        model = private.running(grid, self.NET)
        running = private.part_of(model, "net")
        if private.running(grid, "mode") not in ("pf", None):
            raise InputError(
                f"In its time-series mode, {grid.sid} runs no power flow once it gets an input. "
                "Start it with mode='pf', and feed the loads from a simulator."
            )
        net = tidy_copy(net_for(grid, net, running, encoding))
        for table, (prefix, _) in _FEEDS.items():
            net[table] = net[table][~net[table].name.map(str).str.startswith(prefix)]
        super().__init__(grid, net, step_size=private.running(grid, "step_size") or step_size)
        self.running = running
        # Of several elements with one name, only the last has an entity.
        tables = ("bus", "line", "trafo", "load", "sgen", "storage")
        self._rows = {t: {str(name): row for row, name in net[t].name.items()} for t in tables}
        for entity in sorted(grid.children, key=lambda entity: entity.type != "Sgen"):
            if entity.type == "Ext_grid":
                self.meter(entity, "ext_grid:0", p_mw="p_mw", q_mvar="q_mvar")
            else:
                self._describe(entity, entity.type.lower(), entity.eid.partition("-")[2])

    def _element(self, table: str, name: str) -> str:
        if name not in self._rows[table]:
            raise InputError(
                f"The net has no {table} named '{name}'. Give add_dispatch the net that "
                f"{self.grid.sid} runs. If that is not {self.PACKAGE} itself, describe it with a "
                "GridAdapter, and pass that in place of the grid."
            )
        return f"{table}:{self._rows[table][name]}"

    def _describe(self, entity: Entity, table: str, name: str) -> None:
        prefix, sign = _FEEDS.get(table, ("", 0))
        if prefix and name.startswith(prefix):
            bus = self._element("bus", name.removeprefix(prefix))
            self.input(entity, bus, **{column: (column, sign) for column in POWER})
            return
        element = self._element(table, name)
        if table in ("line", "trafo"):  # with pandapower 3, it has no current that can be read
            self.meter(entity, element, loading_percent="loading_percent")
        elif table == "bus":
            self.meter(entity, element, **{column: column for column in POWER + VOLTAGE})
        else:
            powers = {column: column for column in POWER if gives(entity, column)}
            self.meter(entity, element, **powers)
            self.input(entity, element, **powers)
