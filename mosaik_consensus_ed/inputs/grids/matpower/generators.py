"""The rows of mpc.gen as a net's ext_grid, gen and sgen rows."""

from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd

from ....model.arrays import Flags, Floats, Ints
from ....model.errors import listing, warn
from ..capability import CURVES, KEEPS_PLAIN_LIMITS
from ..power_system import NO_LIMIT_MW
from ..tables import SHARES_VOLTAGE, STARTUP_COST, STATED_RAMP, Net
from .case import Case
from .columns import ISOLATED, PV, REFERENCE, Bus, Gen, GenCost
from .voltages import bus_types, has_generator, is_load, mvar_per_mw

Elements = dict[int, tuple[str, int]]
"""The net's table and index, by position in mpc.gen. Units at isolated buses have none."""


def _running_first(case: Case) -> Ints:
    """An order of rows in which a bus's first unit, which holds the voltage, is a running one."""
    order = np.arange(len(case.gen))
    running = np.flatnonzero(case.gen_on)
    buses, first_running = np.unique(case.gen_bus[running], return_index=True)
    all_buses, first = np.unique(case.gen_bus, return_index=True)
    first, first_running = first[np.isin(all_buses, buses)], running[first_running]
    order[first], order[first_running] = first_running, first
    return order


def _elements(case: Case, first_sgen: int) -> Elements:
    """Numbered as pandapower's own converter numbers them, since users' files name these ids."""
    types, seen = bus_types(case), set()
    counts = {"ext_grid": 0, "gen": 0, "sgen": first_sgen}
    elements: Elements = {}
    for row in _running_first(case).tolist():
        if types[bus := case.gen_bus[row]] != ISOLATED:
            holder = {REFERENCE: "ext_grid", PV: "gen"}.get(types[bus], "sgen")
            table = "sgen" if bus in seen else holder
            elements[row] = (table, counts[table])
            counts[table] += 1
            seen.add(bus)
    # A load cannot keep its power factor and hold a voltage too. It leaves a gap among the gens.
    is_held = has_generator(case)
    is_held[case.dcline_ends[:, case.dcline_on]] = True
    for row in np.flatnonzero(case.gen_on & ~is_held[case.gen_bus]).tolist():
        if elements[row][0] == "gen":
            elements[row] = ("sgen", counts["sgen"])
            counts["sgen"] += 1
    _warn_of_loads(case, elements, is_held)
    return elements


def _warn_of_loads(case: Case, elements: Elements, is_held: Flags) -> None:
    loads, ratio = case.gen_on & is_load(case), mvar_per_mw(case)
    is_alone = loads & ~is_held[case.gen_bus]
    is_slack = _is_in("ext_grid", case, elements)
    for affected, remark in (
        (
            is_alone & (case.bus[Bus.BUS_TYPE][case.gen_bus] == PV),
            "keep their power factor, so their PV bus, where no generator runs, holds no voltage",
        ),
        (is_alone & is_slack, "hold the reference bus's voltage, and not their power factor"),
        (
            loads & np.isnan(ratio),
            "are read as generators, as a power factor needs one of QMIN and QMAX to be 0 and the "
            "other finite",
        ),
    ):
        if affected.any():
            names = listing(f"{kind}:{at}" for row, (kind, at) in elements.items() if affected[row])
            warn(f"{case.path}: these dispatchable loads {remark}: {names}.")


def _rows_of(table: str, elements: Elements) -> tuple[Ints, Ints]:
    """The net's indices in rising order, and their positions in mpc.gen."""
    pairs = sorted((index, row) for row, (own, index) in elements.items() if own == table)
    indices, rows = np.array(pairs, dtype=np.int64).reshape(-1, 2).T
    return indices, rows


def _is_in(table: str, case: Case, elements: Elements) -> Flags:
    return np.isin(np.arange(len(case.gen)), _rows_of(table, elements)[1])


def _limits(case: Case, rows: Ints | int) -> dict[str, Any]:
    return {
        "name": case.gen_names[rows],
        "in_service": case.gen_on[rows],
        "min_p_mw": case.gen[Gen.PMIN][rows],
        "max_p_mw": case.gen[Gen.PMAX][rows],
        "min_q_mvar": case.gen[Gen.QMIN][rows],
        "max_q_mvar": case.gen[Gen.QMAX][rows],
    }


def add_generators(net: Net, case: Case, held_vm_pu: Floats) -> Elements:
    gen, elements = case.gen, _elements(case, first_sgen=len(net.sgen))
    vm_pu = np.where(np.isnan(held_vm_pu[case.gen_bus]), gen[Gen.VG], held_vm_pu[case.gen_bus])
    p_mw, ratio, buses = gen.finite(Gen.PG), mvar_per_mw(case), case.bus_index[case.gen_bus]
    gen.require_finite(case.gen_on & ~_is_in("ext_grid", case, elements), Gen.PG)
    gen.require_finite(case.gen_on & _is_in("sgen", case, elements) & np.isnan(ratio), Gen.QG)

    for index, row in zip(*_rows_of("ext_grid", elements), strict=True):
        case.bus.require_finite(case.bus_index == buses[row], Bus.VA)
        va_degree = case.bus[Bus.VA][case.gen_bus[row]]
        common = {"controllable": True, **_limits(case, row)}
        pp.create_ext_grid(net, buses[row], vm_pu[row], va_degree, index=index, **common)

    indices, rows = _rows_of("gen", elements)
    common = {"controllable": True, **_limits(case, rows)}
    pp.create_gens(net, buses[rows], p_mw[rows], vm_pu[rows], index=indices, **common)

    indices, rows = _rows_of("sgen", elements)
    common = {"controllable": True, **_limits(case, rows)}
    q_mvar = np.where(np.isnan(ratio), gen.finite(Gen.QG), p_mw * ratio)
    pp.create_sgens(net, buses[rows], p_mw[rows], q_mvar[rows], index=indices, type="", **common)
    net.sgen["mvar_per_mw"] = pd.Series(ratio[rows], indices, dtype=float)
    is_shared = np.isfinite(held_vm_pu[case.gen_bus]) & np.isnan(ratio)
    net.sgen[SHARES_VOLTAGE] = pd.Series(is_shared[rows], indices, dtype=float)
    _note_what_is_left_out(net, case, elements)
    _add_capability_curves(net, case, elements)
    return elements


def _add_capability_curves(net: Net, case: Case, elements: Elements) -> None:
    """Those that cut a corner off a unit's limits, as `hasPQcap` has it."""
    gen, rows = case.gen, []
    p_mw = np.clip([gen[Gen.PMIN], gen[Gen.PMAX]], -NO_LIMIT_MW, NO_LIMIT_MW)
    with np.errstate(all="ignore"):
        share = (p_mw - gen[Gen.PC1]) / (gen[Gen.PC2] - gen[Gen.PC1])
        least = gen[Gen.QC1MIN] + share * (gen[Gen.QC2MIN] - gen[Gen.QC1MIN])
        most = gen[Gen.QC1MAX] + share * (gen[Gen.QC2MAX] - gen[Gen.QC1MAX])
    cuts = ((least > gen[Gen.QMIN]) | (most < gen[Gen.QMAX])) & np.isfinite(least + most).all(0)
    for row in sorted(set(np.flatnonzero(cuts.any(axis=0)).tolist()) & elements.keys()):
        table, index = elements[row]
        rows += [(row, p_mw[end, row], least[end, row], most[end, row]) for end in (0, 1)]
        marks = {"reactive_capability_curve": False, "id_q_capability_characteristic": np.nan}
        net[table] = net[table].assign(**{n: v for n, v in marks.items() if n not in net[table]})
        net[table].loc[index, [*marks, KEEPS_PLAIN_LIMITS]] = True, row, 1.0
    if rows:
        titles = ["id_q_capability_curve", "p_mw", "q_min_mvar", "q_max_mvar"]
        net[CURVES] = pd.DataFrame(rows, columns=titles)


def _note_what_is_left_out(net: Net, case: Case, elements: Elements) -> None:
    """For a warning in the studies in which it matters."""
    ramps = [case.gen.finite(column) for column in (Gen.RAMP_AGC, Gen.RAMP_10, Gen.RAMP_30)]
    costs = [case.gencost.finite(column) for column in (GenCost.STARTUP, GenCost.SHUTDOWN)]
    for title, values in ((STATED_RAMP, np.max(ramps, 0)), (STARTUP_COST, np.max(costs, 0))):
        for table in ("ext_grid", "gen", "sgen") if len(values) >= len(case.gen) else ():
            indices, rows = _rows_of(table, elements)
            net[table][title] = pd.Series(values[rows], indices, dtype=float)
