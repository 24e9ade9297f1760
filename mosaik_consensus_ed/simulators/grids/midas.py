"""The adapter for the grid simulator midas-powergrid.

That simulator runs a pandapower net, and names most attributes as pandapower names its columns. Its
inputs replace the net's values. It takes no power at a bus, and has no entity for a gen.

An *adapter* tells the dispatch which net a grid simulator runs, which of its outputs to read as
*meters*, and what its inputs set.
"""

from functools import partial
from typing import ClassVar

import numpy as np
from mosaik.scenario import Entity

from ...model.errors import InputError
from ..wiring import private
from .adapter import POWER, VOLTAGE, GivenNet, GridAdapter, PortDescription, given_or_running_net


def _is_on(value: float) -> bool:
    """Read a switch's or an element's state, which may come as any number. From 0.5 it is on."""
    return bool(value >= 0.5)


def _clipped_tap_pos(tap_min: float, tap_max: float, tap_pos: float) -> float:
    """Return the position that a tap takes when `tap_pos` is asked for. Without a range, 0."""
    if np.isnan(tap_min + tap_max):
        return 0.0
    return float(min(max(tap_pos, tap_min), tap_max))


_IN_SERVICE: PortDescription = ("in_service", _is_on)


class Midas(GridAdapter):
    """Names the meters and inputs of each entity of a midas-powergrid grid."""

    MODELS: ClassVar = {"Grid": {"health"}, "Bus": {"vm_pu"}, "Switch": {"closed"}}
    PACKAGE = "midas-powergrid"
    NET = "models"

    def __init__(
        self, grid: Entity, net: GivenNet, encoding: str | None, step_size: int | None = None
    ) -> None:
        running_net = None
        if grid_models := private.simulator_attribute(grid, self.NET):
            running_net = private.attribute_at(grid_models[grid.eid], "grid", "_grid")
        step_size = private.simulator_attribute(grid, "step_size") or step_size
        net = given_or_running_net(grid, net, running_net, encoding)
        super().__init__(grid, net, step_size=step_size)
        self.running = running_net

        # After a power flow that diverged, all other outputs are those of the step before.
        self.meter(grid, "net", converged=("health", bool))
        for entity in grid.children:
            _grid_number, table, row, *_rest = entity.eid.split("-")
            if int(row) not in self.net[table].index:
                raise InputError(
                    f"The net has no {table}:{row}. Give add_dispatch the net that {grid.sid} runs."
                )
            self._describe(entity, table, int(row))

    def _describe(self, entity: Entity, table: str, row: int) -> None:
        """Name the meters and inputs of the entity that stands for this row of the net."""
        element = f"{table}:{row}"
        if table == "bus":
            self.meter(entity, element, **{column: column for column in POWER + VOLTAGE})
        elif table == "ext_grid":
            self.meter(entity, element, p_mw="p_mw", q_mvar="q_mvar")
        elif table == "line":
            self.meter(entity, element, i_from_ka="i_from_ka", i_to_ka="i_to_ka")
            self._describe_settings(entity, element, in_service=_IN_SERVICE, max_i_ka="max_i_ka")
        elif table == "switch":
            self._describe_settings(entity, element, closed=("closed", _is_on))
        elif table == "trafo":
            self._describe_trafo(entity, row)
        else:
            self._describe_power_element(entity, table, row)

    def _describe_trafo(self, entity: Entity, row: int) -> None:
        """Name a transformer's loading, its state, and its tap if it has one."""
        element = f"trafo:{row}"
        trafos = self.net.trafo
        self.meter(entity, element, loading_percent="loading_percent")
        clip = partial(_clipped_tap_pos, float(trafos.tap_min[row]), float(trafos.tap_max[row]))
        if not np.isnan(trafos.tap_pos[row]):
            self.input(entity, element, tap_pos=("tap_pos", clip))
            self.meter(entity, element, tap_pos="tap_pos")
        self._describe_settings(entity, element, in_service=_IN_SERVICE)

    def _describe_power_element(self, entity: Entity, table: str, row: int) -> None:
        """Name the powers and the state of a load, an sgen or a storage."""
        element = f"{table}:{row}"
        self.input(entity, element, p_mw="p_mw", q_mvar="q_mvar")
        # Its outputs are the values in the element's table, which are not scaled as results are.
        scaling = float(self.net[table].scaling[row])
        if scaling:
            self.meter(entity, element, p_mw=("p_mw", 1 / scaling), q_mvar=("q_mvar", 1 / scaling))
        self._describe_settings(entity, element, in_service=_IN_SERVICE)

    def _describe_settings(self, entity: Entity, element: str, **columns: PortDescription) -> None:
        """Name attributes that are both an input and a meter."""
        self.input(entity, element, **columns)
        self.meter(entity, element, **columns)
