"""Which buses of a MATPOWER case hold their voltage, and at what setpoint.

The rules are those of MATPOWER's `bustypes`, `runpf` and `toggle_dcline`. A *unit* is a row of
mpc.gen. A *dispatchable load* is a unit that can only draw. If it keeps a power factor, its
reactive power is not free, so it cannot hold a voltage as a generator does.

A *case* is the struct `mpc` that a MATPOWER file defines. A unit *runs* if it is in service at a
bus that is not isolated.
"""

from enum import IntEnum

import numpy as np

from ....model.arrays import Flags, Floats, Ints
from ....model.errors import InputError, warn
from .case import Case
from .columns import Bus, BusType, DcLine, Gen
from .table import Table


def is_dispatchable_load(case: Case) -> Flags:
    """Return, for each unit, whether its limits let it only draw."""
    return (case.gen[Gen.PMIN] < 0) & (case.gen[Gen.PMAX] == 0)


def mvar_per_mw(case: Case) -> Floats:
    """Return the ratio of Q to P that each dispatchable load keeps, and NaN for any other unit.

    As in MATPOWER's `makeAvl`, one of the limits on Q must be 0, and the other goes with PMIN.
    """
    min_q_mvar = case.gen[Gen.QMIN]
    max_q_mvar = case.gen[Gen.QMAX]
    has_power_factor = is_dispatchable_load(case) & ((min_q_mvar == 0) | (max_q_mvar == 0))
    with np.errstate(all="ignore"):
        ratio = (min_q_mvar + max_q_mvar) / case.gen[Gen.PMIN]
    return np.where(has_power_factor & np.isfinite(ratio), ratio, np.nan)


def has_generator(case: Case) -> Flags:
    """Return, for each bus, whether a unit runs there whose Q does not move with its P."""
    is_q_tied_to_p = np.nan_to_num(mvar_per_mw(case)) != 0
    generator_buses = case.gen_bus[case.gen_on & ~is_q_tied_to_p]
    return np.isin(np.arange(len(case.bus)), generator_buses)


def bus_types(case: Case) -> Ints:
    """Return each bus's `BusType`, such that a unit runs at a reference bus.

    If none does in the file, the first PV bus with a generator takes over, with a warning.
    """
    types = case.bus[Bus.BUS_TYPE].astype(np.int64)
    types_of_running_units = types[case.gen_bus[case.gen_on]]
    if (types_of_running_units == BusType.REFERENCE).any():
        return types

    candidates = np.flatnonzero((types == BusType.PV) & has_generator(case))
    if not len(candidates):
        raise InputError(
            f"{case.path} has no running generator at a reference bus or a PV bus. Set the "
            "GEN_STATUS of one to 1, and the BUS_TYPE of its bus to 3."
        )
    new_reference = candidates[0]
    types[types == BusType.REFERENCE] = BusType.PV
    types[new_reference] = BusType.REFERENCE
    slack_row = np.flatnonzero(case.gen_on & (case.gen_bus == new_reference))[0]
    warn(
        f"{case.path}: no unit runs at a reference bus, so the first PV bus takes over, as in "
        f"MATPOWER. ext_grid:0 is row {slack_row + 1} of mpc.gen."
    )
    return types


def held_vm_pu(case: Case) -> Floats:
    """Return each bus's voltage setpoint, or NaN for a bus that has none.

    Where several are given for one bus, the last counts. MATPOWER lists the units, then the from
    ends of the DC lines, and then their to ends. So these are gone through in reverse.
    """
    vm_pu = np.full(len(case.bus), np.nan)
    from_buses, to_buses = case.dcline_ends
    unit_holds_voltage = case.gen_on & (case.bus[Bus.BUS_TYPE][case.gen_bus] != BusType.PQ)
    _fill_in_setpoints(vm_pu, case.dcline, DcLine.VT, to_buses, case.dcline_on)
    _fill_in_setpoints(vm_pu, case.dcline, DcLine.VF, from_buses, case.dcline_on)
    _fill_in_setpoints(vm_pu, case.gen, Gen.VG, case.gen_bus, unit_holds_voltage)
    return vm_pu


def _fill_in_setpoints(
    vm_pu: Floats, table: Table, column: IntEnum, buses: Ints, holds_voltage: Flags
) -> None:
    """Give each bus that is still NaN in `vm_pu` the setpoint of a table's last row that holds it.

    `buses` has the position of each row's bus. Only the setpoints that are used must be sound.
    """
    rows_from_last = np.flatnonzero(holds_voltage & np.isnan(vm_pu[buses]))[::-1]
    _, first_for_each_bus = np.unique(buses[rows_from_last], return_index=True)
    used_rows = rows_from_last[first_for_each_bus]
    is_unused = ~np.isin(np.arange(len(table)), used_rows)
    table.require(column, is_unused | (table.finite(column) > 0), "a voltage above 0")
    vm_pu[buses[used_rows]] = table[column][used_rows]
