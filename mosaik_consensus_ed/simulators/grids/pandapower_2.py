"""The adapter for mosaik-pandapower-2, and for this package's `GridSimulator`, which extends it.

That simulator has an entity for each bus, line and element, with an id such as "Bus-3". It takes
power at the buses. The only elements with an input are the `ControlledGen` entities, which a user
makes after the grid. Each of these adds a gen to the net.

An *adapter* tells the dispatch which net a grid simulator runs, which of its outputs to read as
*meters*, and what its inputs set. A `Port` describes one meter or input. The *running* net is the
one that the simulator computes with, which can be seen only in its own process.
"""

from typing import ClassVar

import numpy as np
import pandas as pd
from mosaik.scenario import Entity
from mosaik_components.pandapower import Simulator

from ...inputs.grids.sources import SIMBENCH
from ...model.errors import InputError, import_extra
from .. import attributes as attrs
from ..wiring import private
from ..wiring.entities import children_of, gives, takes
from .adapter import (
    GivenNet,
    GridAdapter,
    Port,
    given_or_running_net,
    is_simbench_code,
    output_methods,
)

# The model whose entities tell the power of each table's elements. Storage has none.
MODEL_OF_TABLE = {"gen": "Gen", "sgen": "StaticGen", "ext_grid": "ExternalGrid", "load": "Load"}
# The simulator keeps each row of SimBench's profiles for this many time steps.
SIMBENCH_STEP = 900

_Profiles = dict[tuple[str, str], pd.DataFrame]
"""SimBench's series by table and column, each with a row for each time and a column per element."""


def _is_not_zero(value: float) -> bool:
    """Return whether an output shows anything. NaN counts as zero."""
    return bool(np.nan_to_num(value))


class Pandapower2(GridAdapter):
    """Names the meters and inputs of each entity of a mosaik-pandapower-2 grid."""

    MODELS: ClassVar = {"Bus": {"P_gen[MW]", "Vm[pu]"}, "Line": {"I[kA]"}}
    PACKAGE = "mosaik-pandapower-2"
    NET = "_net"
    may_get_none = False

    def __init__(
        self, grid: Entity, net: GivenNet, encoding: str | None, step_size: int | None = None
    ) -> None:
        running_net = private.simulator_attribute(grid, self.NET)
        step_size = private.simulator_attribute(grid, "_step_size") or step_size
        super().__init__(
            grid, given_or_running_net(grid, net, running_net, encoding), step_size=step_size
        )
        self.running = running_net
        self._children = children_of(grid)
        self._bus_of_added_gen: dict[int, int] = {}
        """By the gen's index. If the simulator is another process, these gens are not in `net`."""
        self._describe_added_gens()

        # The plain simulator adds a load of 0 MW to each bus. `GridSimulator`, which is the one
        # that takes switching, keeps those loads from having any effect.
        self.has_idle_loads = not takes(grid, attrs.SWITCHING)
        self._profiles: _Profiles = private.simulator_attribute(grid, "_profiles") or {}
        if running_net is None and (is_simbench_code(net) or str(net).startswith(SIMBENCH)):
            self._profiles = self._simbench_profiles()

        self._describe_buses()
        self._describe_lines()
        self._describe_elements()
        self._original_meters = dict(self.meters)
        """The meters as they were before the user could change any."""

    def _simbench_profiles(self) -> _Profiles:
        """Work out the profiles that a simulator in another process applies to its SimBench net."""
        simbench = import_extra("simbench", "simbench", "A SimBench grid")
        profiles = simbench.get_absolute_values(self.net, profiles_instead_of_study_cases=True)
        return {
            (table, column): series
            for (table, column), series in profiles.items()
            if len(self.net[table])
        }

    def _child(self, eid: str) -> Entity:
        """Return the grid's entity with this id, or raise InputError if it has none."""
        if eid not in self._children:
            raise InputError(
                f"The grid simulator has no {eid}. Give add_dispatch the net that it runs."
            )
        return self._children[eid]

    def _describe_buses(self) -> None:
        """Name each bus's power and voltage, and its inputs for generation and for load."""
        for bus in self.net.bus.index:
            entity = self._child(f"Bus-{bus}")
            element = f"bus:{bus}"
            self.meter(entity, element, p_mw="P[MW]", q_mvar="Q[MVar]")
            self.meter(entity, element, vm_pu="Vm[pu]", va_degree="Va[deg]")
            self.input(entity, element, p_mw=("P_gen[MW]", -1), q_mvar=("Q_gen[MVar]", -1))
            self.input(entity, element, p_mw="P_load[MW]", q_mvar="Q_load[MVar]")

    def _describe_lines(self) -> None:
        """Name each line's current and loading."""
        for line in self.net.line.index:
            entity = self._child(f"Line-{line}")
            self.meter(entity, f"line:{line}", i_ka="I[kA]", loading_percent="loading[%]")

    def _describe_elements(self) -> None:
        """Name the meters of each generator, external grid and load that has an entity."""
        for table, model in MODEL_OF_TABLE.items():
            for row in self.net[table].index:
                if entity := self._children.get(f"{model}-{row}"):
                    self._describe_element(entity, table, row)

    def _describe_element(self, entity: Entity, table: str, row: int) -> None:
        """Name an element's power, and if need be an output that tells whether it is in service."""
        element = f"{table}:{row}"
        if gives(entity, attrs.OWN):  # on `GridSimulator`, P[MW] has the dispatch's feed in it
            p_attribute = attrs.OWN
            q_attribute = attrs.OWN_REACTIVE
        else:
            p_attribute = "P[MW]"
            q_attribute = "Q[MVar]"
        self.meter(entity, element, p_mw=p_attribute, q_mvar=q_attribute)
        if self.running is not None or table == "ext_grid":
            return

        # From another process, only an output of zero shows that an element is off. So this needs
        # an output that is never zero while the element is on.
        has_profile = isinstance(entity.extra_info.get("profile"), str)
        rows = self.net[table]
        if table == "gen":
            self.meter(entity, element, in_service=("Vm[pu]", _is_not_zero))
        elif not has_profile and rows.p_mw[row] * rows.scaling[row] != 0:
            self.meter(entity, element, in_service=(p_attribute, _is_not_zero))

    def _describe_added_gens(self) -> None:
        """Name the input of each `ControlledGen` that has been made so far, and find its bus."""
        entity_graph = private.entity_graph_of(self.grid)
        for entity in private.entities_of_simulator(self.grid).values():
            if entity.type != "ControlledGen":
                continue
            row = _index_in(entity.eid)
            # `input` would refuse a gen that is not in the net.
            self.inputs[entity.full_id, "P[MW]"] = Port(entity, "P[MW]", "gen", row, "p_mw", 1)
            for neighbour_id in entity_graph[entity.full_id]:
                if neighbour_id.startswith(f"{entity.sid}.Bus-"):
                    self._bus_of_added_gen[row] = _index_in(neighbour_id)

    @property
    def shows_results(self) -> bool:
        """Whether each meter is sure to tell just what the result tables of `running` have.

        That is so unless the user has changed a meter, or a subclass has changed the outputs.
        """
        is_plain_simulator = all(
            getattr(method, "__module__", "") == Simulator.__module__
            for method in output_methods(self.grid)
        )
        return is_plain_simulator and self.meters == self._original_meters

    def added_gens(self) -> list[list[int]]:
        """List the gens of all `ControlledGen` entities so far, each as [index, bus]."""
        self._describe_added_gens()
        return [[row, bus] for row, bus in self._bus_of_added_gen.items()]

    def bus_of(self, port: Port) -> int:
        """Return the index of a port's bus. A gen's port is taken to be a `ControlledGen`'s."""
        if port.table == "gen":
            return self._bus_of_added_gen[port.row]
        return super().bus_of(port)

    def into_grid(self, port: Port) -> float:
        """Return the MW or Mvar that a value of 1 at this input injects into the grid."""
        if port.table == "gen":  # a ControlledGen has no scaling
            return 1.0
        return super().into_grid(port)

    def value_in_net(self, port: Port) -> float:
        """Return the 0 MW with which a `ControlledGen` is made. No other element has an input."""
        return 0.0

    def profile_row(self, time: int) -> list[list]:
        """List what SimBench's profiles set at this time, each as [table, column, rows, values]."""
        time_index = time // SIMBENCH_STEP
        return [
            [table, column, series.columns.tolist(), series.loc[time_index].tolist()]
            for (table, column), series in self._profiles.items()
        ]


def _index_in(entity_id: str) -> int:
    """Return the element's index with which an entity's id ends, as the 3 of "Bus-3"."""
    return int(entity_id.rpartition("-")[2])
