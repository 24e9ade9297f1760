"""Which buses hold a voltage, and which (`bustypes`, `runpf` and `toggle_dcline`)."""

import numpy as np

from ....model.arrays import Flags, Floats, Ints
from ....model.errors import InputError, warn
from .case import Case
from .columns import PQ, PV, REFERENCE, Bus, DcLine, Gen


def is_load(case: Case) -> Flags:
    """For each unit, whether it is a dispatchable load."""
    return (case.gen[Gen.PMIN] < 0) & (case.gen[Gen.PMAX] == 0)


def mvar_per_mw(case: Case) -> Floats:
    """A dispatchable load's Q for each MW, as `makeAvl` has it. NaN for any other unit."""
    low, high = case.gen[Gen.QMIN], case.gen[Gen.QMAX]
    has_ratio = is_load(case) & ((low == 0) | (high == 0))
    with np.errstate(all="ignore"):
        ratio = (low + high) / case.gen[Gen.PMIN]
    return np.where(has_ratio & np.isfinite(ratio), ratio, np.nan)


def has_generator(case: Case) -> Flags:
    """For each bus, whether a unit runs there whose Q `makeAvl` does not tie to its P."""
    is_tied = np.nan_to_num(mvar_per_mw(case)) != 0
    return np.isin(np.arange(len(case.bus)), case.gen_bus[case.gen_on & ~is_tied])


def bus_types(case: Case) -> Ints:
    """The file's own, unless no unit runs at a reference bus: then the first PV bus takes over."""
    types = case.bus[Bus.BUS_TYPE].astype(np.int64)
    if (types[case.gen_bus[case.gen_on]] == REFERENCE).any():
        return types
    candidates = np.flatnonzero((types == PV) & has_generator(case))
    if not len(candidates):
        raise InputError(
            f"{case.path} has no running generator at a reference bus or a PV bus. Set the "
            "GEN_STATUS of one to 1, and the BUS_TYPE of its bus to 3."
        )
    types[types == REFERENCE] = PV
    types[candidates[0]] = REFERENCE
    row = np.flatnonzero(case.gen_on & (case.gen_bus == candidates[0]))[0]
    warn(
        f"{case.path}: no unit runs at a reference bus, so the first PV bus takes over, as in "
        f"MATPOWER. ext_grid:0 is row {row + 1} of mpc.gen."
    )
    return types


def held_vm_pu(case: Case) -> Floats:
    """For each bus, the setpoint of its last running unit or DC line end. NaN if it has none."""
    vm_pu = np.full(len(case.bus), np.nan)
    holds = case.gen_on & (case.bus[Bus.BUS_TYPE][case.gen_bus] != PQ)
    # From the last to the first, as the ends of DC lines come after all units.
    for table, column, buses, is_on in (
        (case.dcline, DcLine.VT, case.dcline_ends[1], case.dcline_on),
        (case.dcline, DcLine.VF, case.dcline_ends[0], case.dcline_on),
        (case.gen, Gen.VG, case.gen_bus, holds),
    ):
        rows = np.flatnonzero(is_on & np.isnan(vm_pu[buses]))[::-1]
        rows = rows[np.unique(buses[rows], return_index=True)[1]]
        is_unused = ~np.isin(np.arange(len(table)), rows)
        table.require(column, is_unused | (table.finite(column) > 0), "a voltage above 0")
        vm_pu[buses[rows]] = table[column][rows]
    return vm_pu
