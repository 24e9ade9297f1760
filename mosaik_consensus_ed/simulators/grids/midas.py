"""midas-powergrid. Its inputs replace the net's values, and it has no entity for a gen."""

from functools import partial
from typing import Any, ClassVar

import numpy as np
from mosaik.scenario import Entity

from ...model.errors import InputError
from ..wiring import private
from .adapter import POWER, VOLTAGE, GridAdapter, net_for


def _is_on(value: float) -> bool:
    return bool(value >= 0.5)


def _within(low: float, high: float, tap_pos: float) -> float:
    return 0.0 if np.isnan(low + high) else float(min(max(tap_pos, low), high))


class Midas(GridAdapter):
    MODELS: ClassVar = {"Grid": {"health"}, "Bus": {"vm_pu"}, "Switch": {"closed"}}
    PACKAGE = "midas-powergrid"
    NET = "models"

    def __init__(
        self, grid: Entity, net: Any, encoding: str | None, step_size: int | None = None
    ) -> None:
        models = private.running(grid, self.NET)
        running = models and private.part_of(models[grid.eid], "grid", "_grid")
        step_size = private.running(grid, "step_size") or step_size
        super().__init__(grid, net_for(grid, net, running, encoding), step_size=step_size)
        self.running = running
        # After a power flow that diverged, all other outputs are those of the step before.
        self.meter(grid, "net", converged=("health", bool))
        for entity in grid.children:
            _, table, row, *_ = entity.eid.split("-")
            if int(row) not in self.net[table].index:
                raise InputError(
                    f"The net has no {table}:{row}. Give add_dispatch the net that {grid.sid} runs."
                )
            self._describe(entity, table, int(row))

    def _describe(self, entity: Entity, table: str, row: int) -> None:
        element = f"{table}:{row}"
        rows = self.net[table]
        settings: dict[str, Any] = {"in_service": ("in_service", _is_on)}
        if table in ("bus", "ext_grid"):
            names = POWER + VOLTAGE * (table == "bus")
            self.meter(entity, element, **{name: name for name in names})
            return
        if table == "line":
            self.meter(entity, element, i_from_ka="i_from_ka", i_to_ka="i_to_ka")
            settings["max_i_ka"] = "max_i_ka"
        elif table == "switch":
            settings = {"closed": ("closed", _is_on)}
        elif table == "trafo":
            self.meter(entity, element, loading_percent="loading_percent")
            ends = float(rows.tap_min[row]), float(rows.tap_max[row])
            if not np.isnan(rows.tap_pos[row]):
                self.input(entity, element, tap_pos=("tap_pos", partial(_within, *ends)))
                self.meter(entity, element, tap_pos="tap_pos")
        else:
            self.input(entity, element, p_mw="p_mw", q_mvar="q_mvar")
            if scaling := float(rows.scaling[row]):  # it gives the table's values, not the results
                self.meter(entity, element, **{name: (name, 1 / scaling) for name in POWER})
        self.input(entity, element, **settings)
        self.meter(entity, element, **settings)
