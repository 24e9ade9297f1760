"""The fields of an agent's local view `bus`, declared subject by subject.

    identity       Who the agent is, and the settings of the run
    units          Its units and their costs, its dispatch, and its forecasts
    constraints    Its constraints, in the shapes of `problem/shapes.py`
    commitment     How its units may start and stop, and its schedule
    grid           Its meters, its bus and branches, and loss coefficients
    links          Its links, and the synchroniser's counters
    protocols      Its place in the tree, and the state of termination
    hosting        Its turns, its memory, areas and lies

The *local view* is all that an agent knows without a message. Each field has one line in the files
above, which says who writes it (see `writers.py`) and what it is. This file joins them into one
flat record, so an algorithm reads `bus.demand_mw` whatever the subject. A name with a leading
underscore belongs to the runtime or a protocol, and is not public.
"""

from ..records import FieldType, Table, record
from . import commitment, constraints, grid, hosting, identity, links, protocols, units
from .writers import Field, Input, Output, Setting, Shared

# Unlike a dict's braces, a call refuses a name that comes twice.
_FIELDS = dict(
    **identity.IDENTITY,
    **identity.RUN_SETTINGS,
    **grid.METERS,
    **units.UNITS,
    **units.DISPATCH,
    **units.FORECASTS,
    **grid.GRID,
    **grid.LOSS_COEFFICIENTS,
    **constraints.CONSTRAINTS,
    **commitment.COMMITMENT,
    **links.LINKS,
    **links.SYNCHRONISER,
    **protocols.TREE,
    **protocols.TERMINATION,
    **hosting.TURNS,
    **hosting.MEMORY,
    **hosting.AREAS,
    **hosting.LIES,
)

# What every round touches comes first in the record, in this order, to share cache lines.
_FIRST_IN_RECORD = [
    "neighbours",
    "_buffer",
    "_cursor",
    "_tick",
    "_start_tick",
    "_serial",
    "_awaited",
    "_most_numbers",
    "_phase",
    "_turn",
    "_wariness",
    "_is_synchronised",
    "_has_letters",
    "_is_idle",
    "_stops_itself",
    "_is_quiet",
    "_has_new_reading",
    "_proposes_by_unit",
    "_is_member",
    "_is_area",
    "_must_restart",
    "_is_resting",
    "_is_content",
    "_has_given_up",
    "setpoint_mw",
    "_committed_mvar",
    "_committed_vm_pu",
    "steps",
    "_is_active",
    "_must_boot",
]


def _numbers_of_kind(kind: type[Field]) -> dict[str, FieldType]:
    """The types of the fields of this kind that are not tables, by name."""
    return {
        name: field.holds
        for name, field in _FIELDS.items()
        if isinstance(field, kind) and not isinstance(field.holds, Table)
    }


def _tables_of_kinds(*kinds: type[Field]) -> tuple[str, ...]:
    """The names of the tables that are of one of these kinds."""
    return tuple(
        name
        for name, field in _FIELDS.items()
        if isinstance(field, kinds) and isinstance(field.holds, Table)
    )


SETTINGS = _numbers_of_kind(Setting)
INPUTS = _numbers_of_kind(Input)
SHARED = _numbers_of_kind(Shared)
OUTPUTS = _numbers_of_kind(Output)

WORLD_TABLES = _tables_of_kinds(Setting, Input, Shared, Output)
"""The tables that the *world*, the controller around the agents, makes and hands to them."""
WRITTEN_TABLES = _tables_of_kinds(Shared, Output)
"""The world's tables that the agents write to."""

# Each field stands where this list first names it.
_ORDER = [*_FIRST_IN_RECORD, *SHARED, *INPUTS, *OUTPUTS, *SETTINGS, *_FIELDS]
BUS = record(**{name: _FIELDS[name].holds for name in _ORDER})
"""The record of one agent's local view."""
