"""The conversion of a MATPOWER case's mpc.gen into the ext_grids, gens and sgens of a net.

`placement` chooses the table and the index for each *unit*, which is a row of mpc.gen. This module
creates the net's rows, with the units' setpoints, limits and capability curves.

A *case* is the struct `mpc` that a MATPOWER file defines. A *capability curve* makes a unit's
limits on Q depend on its P. Its *plain limits* are QMIN and QMAX, which hold at every P.
"""

from typing import NamedTuple

import numpy as np
import pandapower as pp
import pandas as pd

from ....model.arrays import Floats, Ints
from ....model.units import NO_LIMIT_MW
from ..capability import CURVES, KEEPS_PLAIN_LIMITS
from ..tables import SHARES_VOLTAGE, SHUTDOWN_COST, STARTUP_COST, STATED_RAMP, Net
from .case import Case
from .columns import Bus, Gen, GenCost
from .placement import Placement, is_placed_in, place_units, placed_in
from .voltages import mvar_per_mw


class _CurvePoint(NamedTuple):
    """A row of pandapower's table of capability curves. The fields are that table's columns."""

    id_q_capability_curve: int
    p_mw: float
    q_min_mvar: float
    q_max_mvar: float


def add_generators(net: Net, case: Case, held_vm_pu: Floats) -> Placement:
    """Add the case's units to the net, and return where each has gone.

    `held_vm_pu` is the voltage setpoint of each row of mpc.bus, or NaN where it has none.
    """
    gen = case.gen
    placement = place_units(case, first_sgen=len(net.sgen))
    # A slack's output is a result, and so is the Q of a gen and of a load with a power factor.
    needs_p = case.gen_on & ~is_placed_in("ext_grid", case, placement)
    needs_q = case.gen_on & is_placed_in("sgen", case, placement) & np.isnan(mvar_per_mw(case))
    gen.require_finite(needs_p, Gen.PG)
    gen.require_finite(needs_q, Gen.QG)

    bus_vm_pu = held_vm_pu[case.gen_bus]
    vm_pu = np.where(np.isnan(bus_vm_pu), gen[Gen.VG], bus_vm_pu)
    _add_ext_grids(net, case, placement, vm_pu)
    _add_gens(net, case, placement, vm_pu)
    _add_sgens(net, case, placement, bus_vm_pu)
    _note_what_is_left_out(net, case, placement)
    _add_capability_curves(net, case, placement)
    return placement


def _common_columns(case: Case, rows: Ints | int) -> dict[str, object]:
    """Return the arguments that pandapower takes alike for all three tables, for these units."""
    return {
        "controllable": True,
        "name": case.gen_names[rows],
        "in_service": case.gen_on[rows],
        "min_p_mw": case.gen[Gen.PMIN][rows],
        "max_p_mw": case.gen[Gen.PMAX][rows],
        "min_q_mvar": case.gen[Gen.QMIN][rows],
        "max_q_mvar": case.gen[Gen.QMAX][rows],
    }


def _add_ext_grids(net: Net, case: Case, placement: Placement, vm_pu: Floats) -> None:
    """Add the units that hold a reference bus's voltage and angle. `vm_pu` is by unit."""
    indices, rows = placed_in("ext_grid", placement)
    for index, row in zip(indices, rows, strict=True):
        position = case.gen_bus[row]
        bus = case.bus_index[position]
        case.bus.require_finite(case.bus_index == bus, Bus.VA)
        va_degree = case.bus[Bus.VA][position]
        common = _common_columns(case, row)
        pp.create_ext_grid(net, bus, vm_pu[row], va_degree, index=index, **common)


def _add_gens(net: Net, case: Case, placement: Placement, vm_pu: Floats) -> None:
    """Add the units that hold a PV bus's voltage. `vm_pu` is by unit."""
    indices, rows = placed_in("gen", placement)
    buses = case.bus_index[case.gen_bus[rows]]
    p_mw = case.gen.finite(Gen.PG)[rows]
    pp.create_gens(net, buses, p_mw, vm_pu[rows], index=indices, **_common_columns(case, rows))


def _add_sgens(net: Net, case: Case, placement: Placement, bus_vm_pu: Floats) -> None:
    """Add the units that hold no voltage. `bus_vm_pu` is each unit's bus's setpoint, or NaN."""
    indices, rows = placed_in("sgen", placement)
    buses = case.bus_index[case.gen_bus[rows]]
    p_mw = case.gen.finite(Gen.PG)[rows]
    q_per_p = mvar_per_mw(case)[rows]
    has_free_q = np.isnan(q_per_p)
    q_mvar = np.where(has_free_q, case.gen.finite(Gen.QG)[rows], p_mw * q_per_p)
    pp.create_sgens(net, buses, p_mw, q_mvar, index=indices, type="", **_common_columns(case, rows))
    net.sgen["mvar_per_mw"] = pd.Series(q_per_p, indices, dtype=float)
    shares_voltage = np.isfinite(bus_vm_pu[rows]) & has_free_q
    net.sgen[SHARES_VOLTAGE] = pd.Series(shares_voltage, indices, dtype=float)


def _note_what_is_left_out(net: Net, case: Case, placement: Placement) -> None:
    """Note each unit's largest ramp rate and its start-up and shut-down costs in the net.

    The dispatch uses only a committable unit's start-up cost. It warns of the others in the studies
    in which they would matter.
    """
    ramps = [case.gen.finite(column) for column in (Gen.RAMP_AGC, Gen.RAMP_10, Gen.RAMP_30)]
    _add_column(net, placement, STATED_RAMP, np.max(ramps, axis=0))
    if len(case.gencost) >= len(case.gen):
        _add_column(net, placement, STARTUP_COST, case.gencost.finite(GenCost.STARTUP))
        _add_column(net, placement, SHUTDOWN_COST, case.gencost.finite(GenCost.SHUTDOWN))


def _add_column(net: Net, placement: Placement, title: str, values: Floats) -> None:
    """Give the net's three tables of units a column, from a value for each row of mpc.gen."""
    for table in ("ext_grid", "gen", "sgen"):
        indices, rows = placed_in(table, placement)
        net[table][title] = pd.Series(values[rows], indices, dtype=float)


def _add_capability_curves(net: Net, case: Case, placement: Placement) -> None:
    """Add each capability curve that cuts a corner off its unit's limits, as `hasPQcap` tests.

    A MATPOWER curve is two straight lines, for the least and the most Q, through the points PC1
    and PC2. The net gets their values at the unit's PMIN and PMAX.
    """
    gen = case.gen
    # These arrays have a row for PMIN and a row for PMAX.
    p_mw = np.clip([gen[Gen.PMIN], gen[Gen.PMAX]], -NO_LIMIT_MW, NO_LIMIT_MW)
    with np.errstate(all="ignore"):  # a unit with no curve has PC1 = PC2
        way_to_pc2 = (p_mw - gen[Gen.PC1]) / (gen[Gen.PC2] - gen[Gen.PC1])
        min_q_mvar = gen[Gen.QC1MIN] + way_to_pc2 * (gen[Gen.QC2MIN] - gen[Gen.QC1MIN])
        max_q_mvar = gen[Gen.QC1MAX] + way_to_pc2 * (gen[Gen.QC2MAX] - gen[Gen.QC1MAX])
    has_curve = np.isfinite(min_q_mvar + max_q_mvar).all(axis=0)
    cuts_corner = ((min_q_mvar > gen[Gen.QMIN]) | (max_q_mvar < gen[Gen.QMAX])).any(axis=0)

    points = []
    for row in np.flatnonzero(has_curve & cuts_corner).tolist():
        if row not in placement:
            continue
        table, index = placement[row]
        _assign_curve(net, table, index, curve_id=row)
        for end in (0, 1):
            point = _CurvePoint(row, p_mw[end, row], min_q_mvar[end, row], max_q_mvar[end, row])
            points.append(point)
    if points:
        net[CURVES] = pd.DataFrame(points)


def _assign_curve(net: Net, table: str, index: int, curve_id: int) -> None:
    """Mark a unit in the net as following a capability curve, beside its plain limits on Q."""
    units = net[table]
    if "reactive_capability_curve" not in units:
        units["reactive_capability_curve"] = False
    if "id_q_capability_characteristic" not in units:
        units["id_q_capability_characteristic"] = np.nan
    titles = ["reactive_capability_curve", "id_q_capability_characteristic", KEEPS_PLAIN_LIMITS]
    units.loc[index, titles] = (True, curve_id, 1.0)
