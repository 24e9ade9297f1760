"""The choice of a table and an index in the pandapower net for each row of mpc.gen.

MATPOWER has one table for all *units*: generators, and *dispatchable loads*, which are rows that
can only draw. pandapower has three. The first running unit at a reference bus becomes an
`ext_grid`, the first at a PV bus a `gen`, and any other an `sgen`. The indices are those that
pandapower's own converter gives, since users' files name these ids.

A *case* is the struct `mpc` that a MATPOWER file defines. A unit is *running* if it is in service
at a bus that is not isolated. Its *id* is its table and index in the net, such as `gen:3`.
"""

import numpy as np

from ....model.arrays import Flags, Ints
from ....model.errors import listing, warn
from ..tables import RowKey
from .case import Case
from .columns import Bus, BusType
from .voltages import bus_types, has_generator, is_dispatchable_load, mvar_per_mw

Placement = dict[int, RowKey]
"""The net's table and index, by row of mpc.gen. A unit at an isolated bus has none."""

_TABLE_OF_FIRST_UNIT = {BusType.REFERENCE: "ext_grid", BusType.PV: "gen", BusType.PQ: "sgen"}


def place_units(case: Case, first_sgen: int) -> Placement:
    """Choose each unit's table and index. `first_sgen` is the first index that no sgen has yet."""
    types = bus_types(case)
    next_index = {"ext_grid": 0, "gen": 0, "sgen": first_sgen}
    placement: Placement = {}

    def place(row: int, table: str) -> None:
        placement[row] = (table, next_index[table])
        next_index[table] += 1

    buses_with_unit = set()
    for row in _rows_with_running_first(case).tolist():
        bus = case.gen_bus[row]
        if types[bus] == BusType.ISOLATED:
            continue
        place(row, "sgen" if bus in buses_with_unit else _TABLE_OF_FIRST_UNIT[types[bus]])
        buses_with_unit.add(bus)

    # A load cannot keep its power factor and hold a voltage too. So one that is alone at a PV bus
    # becomes an sgen, and leaves a gap among the indices of the gens.
    is_lone_load = _is_lone_load(case)
    for row in np.flatnonzero(is_lone_load).tolist():
        table, _ = placement[row]
        if table == "gen":
            place(row, "sgen")
    _warn_of_loads(case, placement, is_lone_load)
    return placement


def placed_in(table: str, placement: Placement) -> tuple[Ints, Ints]:
    """Return the indices of the units in one of the net's tables, rising, and their rows."""
    pairs = sorted(
        (index, row) for row, (placed_table, index) in placement.items() if placed_table == table
    )
    indices, rows = np.array(pairs, dtype=np.int64).reshape(-1, 2).T
    return indices, rows


def is_placed_in(table: str, case: Case, placement: Placement) -> Flags:
    """Return, for each row of mpc.gen, whether its unit is in this table of the net."""
    _, rows = placed_in(table, placement)
    return np.isin(np.arange(len(case.gen)), rows)


def _rows_with_running_first(case: Case) -> Ints:
    """Return the rows of mpc.gen, with each bus's first unit and its first running one swapped.

    A bus's first unit holds the voltage, so it must be one that runs.
    """
    running_rows = np.flatnonzero(case.gen_on)
    running_buses, first_among_running = np.unique(case.gen_bus[running_rows], return_index=True)
    first_running_rows = running_rows[first_among_running]
    all_buses, first_rows = np.unique(case.gen_bus, return_index=True)
    first_rows = first_rows[np.isin(all_buses, running_buses)]

    order = np.arange(len(case.gen))
    order[first_rows] = first_running_rows
    order[first_running_rows] = first_rows
    return order


def _is_lone_load(case: Case) -> Flags:
    """Return the running units at buses where no generator or DC line could hold the voltage.

    Each of these is a dispatchable load with a fixed power factor.
    """
    can_hold_voltage = has_generator(case)
    can_hold_voltage[case.dcline_ends[:, case.dcline_on]] = True
    return case.gen_on & ~can_hold_voltage[case.gen_bus]


def _warn_of_loads(case: Case, placement: Placement, is_lone_load: Flags) -> None:
    """Warn of the dispatchable loads that cannot be treated quite as MATPOWER treats them."""

    def warn_of(is_affected: Flags, remark: str) -> None:
        ids = [f"{table}:{index}" for row, (table, index) in placement.items() if is_affected[row]]
        if ids:
            warn(f"{case.path}: these dispatchable loads {remark}: {listing(ids)}.")

    is_at_pv_bus = case.bus[Bus.BUS_TYPE][case.gen_bus] == BusType.PV
    warn_of(
        is_lone_load & is_at_pv_bus,
        "keep their power factor, so their PV bus, where no generator runs, holds no voltage",
    )
    warn_of(
        is_lone_load & is_placed_in("ext_grid", case, placement),
        "hold the reference bus's voltage, and not their power factor",
    )
    warn_of(
        case.gen_on & is_dispatchable_load(case) & np.isnan(mvar_per_mw(case)),
        "are read as generators, as a power factor needs one of QMIN and QMAX to be 0 and the "
        "other finite",
    )
