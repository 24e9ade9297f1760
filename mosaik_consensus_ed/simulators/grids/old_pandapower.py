"""The adapter for the grid simulator mosaik-pandapower, which came before mosaik-pandapower-2.

Its entities go by their elements' names, not by their indices. To each bus but the slack's it adds
a load and an sgen for other simulators to feed. The adapter takes these *feeding elements* out of
the net, and treats their inputs as those of the bus.

An *adapter* tells the dispatch which net a grid simulator runs, which of its outputs to read as
*meters*, and what its inputs set.
"""

from typing import ClassVar, NamedTuple

from mosaik.scenario import Entity

from ...inputs.grids.tables import tidy_copy
from ...model.errors import InputError
from ..wiring import private
from ..wiring.entities import gives
from .adapter import POWER, VOLTAGE, GivenNet, GridAdapter, given_or_running_net


class _FeedingElement(NamedTuple):
    """A kind of element that the simulator adds to the buses."""

    name_prefix: str
    """Its name is this, followed by its bus's name."""
    draw_sign: int
    """1 if its power is drawn from the bus, and -1 if it is injected."""


_FEEDING_ELEMENTS = {
    "load": _FeedingElement("ext_load_at_bus-", draw_sign=1),
    "sgen": _FeedingElement("ext_gen_at_bus-", draw_sign=-1),
}
_TABLES_WITH_NAMED_ENTITIES = ("bus", "line", "trafo", "load", "sgen", "storage")


class OldPandapower(GridAdapter):
    """Names the meters and inputs of each entity of a mosaik-pandapower grid."""

    MODELS: ClassVar = {"Ext_grid": {"p_mw"}, "Bus": {"vm_pu"}, "Sgen": {"va_degree"}}
    PACKAGE = "mosaik-pandapower"
    NET = "simulator"
    may_get_none = False

    def __init__(
        self, grid: Entity, net: GivenNet, encoding: str | None, step_size: int | None = None
    ) -> None:
        running_net = private.attribute_at(private.simulator_attribute(grid, self.NET), "net")
        if private.simulator_attribute(grid, "mode") not in ("pf", None):
            raise InputError(
                f"In its time-series mode, {grid.sid} runs no power flow once it gets an input. "
                "Start it with mode='pf', and feed the loads from a simulator."
            )
        net = tidy_copy(given_or_running_net(grid, net, running_net, encoding))
        for table, feeding in _FEEDING_ELEMENTS.items():
            is_feeding = net[table].name.map(str).str.startswith(feeding.name_prefix)
            net[table] = net[table][~is_feeding]
        step_size = private.simulator_attribute(grid, "step_size") or step_size
        super().__init__(grid, net, step_size=step_size)
        self.running = running_net

        # Of several elements with one name, only the last has an entity.
        self._row_by_table_and_name = {
            table: {str(name): row for row, name in net[table].name.items()}
            for table in _TABLES_WITH_NAMED_ENTITIES
        }
        # The dispatch feeds a bus through the first of its inputs, so the sgen's must come first.
        sgens_first = sorted(grid.children, key=lambda entity: entity.type != "Sgen")
        for entity in sgens_first:
            self._describe(entity)

    def _describe(self, entity: Entity) -> None:
        """Name the meters and inputs of one entity."""
        if entity.type == "Ext_grid":
            self.meter(entity, "ext_grid:0", p_mw="p_mw", q_mvar="q_mvar")
            return
        table = entity.type.lower()
        _grid_number, _, name = entity.eid.partition("-")

        feeding = _FEEDING_ELEMENTS.get(table)
        if feeding is not None and name.startswith(feeding.name_prefix):
            bus = self._element_named("bus", name.removeprefix(feeding.name_prefix))
            self.input(entity, bus, **{column: (column, feeding.draw_sign) for column in POWER})
            return

        element = self._element_named(table, name)
        if table in ("line", "trafo"):  # with pandapower 3, their currents cannot be read
            self.meter(entity, element, loading_percent="loading_percent")
        elif table == "bus":
            self.meter(entity, element, **{column: column for column in POWER + VOLTAGE})
        else:
            powers = {column: column for column in POWER if gives(entity, column)}
            self.meter(entity, element, **powers)
            self.input(entity, element, **powers)

    def _element_named(self, table: str, name: str) -> str:
        """Return the element that has this name, in the form "bus:3"."""
        row_by_name = self._row_by_table_and_name[table]
        if name not in row_by_name:
            raise InputError(
                f"The net has no {table} named '{name}'. Give add_dispatch the net that "
                f"{self.grid.sid} runs. If that is not {self.PACKAGE} itself, describe it with a "
                "GridAdapter, and pass that in place of the grid."
            )
        return f"{table}:{row_by_name[name]}"
