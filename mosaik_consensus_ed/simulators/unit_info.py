"""What the dispatch's `Unit` entities tell the wiring about themselves.

The dispatch may run in another process, so the wiring learns of the units only from the
`extra_info` of their entities, which `simulators/outputs.py` fills in.

The *wiring* is the code that joins the dispatch to a world. A unit's *element* is its row in the
net, such as a generator. A *feed* is a power that the dispatch sends to the grid, to move a unit to
its setpoint.
"""

from typing import TypedDict, cast

from mosaik.scenario import Entity


class DeviceInfo(TypedDict):
    """The device behind a unit: an entity of a user's simulator, such as a plant or a battery."""

    entity: str
    """The device's full id."""
    setpoint: tuple[str, float] | None
    """The input that takes the device's setpoint, and its value for one MW."""
    energy: tuple[str, float] | None
    """The output that tells the stored energy, and its value for one MWh."""


class UnitInfo(TypedDict):
    """The `extra_info` of a `Unit` entity. The keys with an underscore are for the wiring alone."""

    unit: str
    """The unit's id, such as `gen:0`."""
    name: str
    bus: int
    _device: DeviceInfo | None
    _element: tuple[str, int]
    """The table and row of the unit's element. The table is `added` if the net has none for it."""
    _is_slack: bool
    _is_metered: bool
    """Whether the meter of the unit's element is to be read."""
    _fed_bus: int
    """The bus at which the unit's node is fed. Buses that closed switches join are one node."""
    _feeds: list[str]
    """The unit's outputs for active and reactive power that are to reach the grid."""
    _needs_mvar: bool
    """Whether the unit cannot be dispatched without an input for reactive power."""


def units_of(dispatch: Entity) -> list[Entity]:
    """The `Unit` children of a `Dispatch` entity, in the order of the dispatch's units."""
    return [child for child in dispatch.children if child.type == "Unit"]


def info_of(unit: Entity) -> UnitInfo:
    """What a `Unit` entity tells about itself."""
    return cast(UnitInfo, unit.extra_info)


def element_of(unit: Entity) -> tuple[str, int]:
    """The table and row of a `Unit` entity's element, always as a tuple and never as a list."""
    table, row = info_of(unit)["_element"]
    return table, row
