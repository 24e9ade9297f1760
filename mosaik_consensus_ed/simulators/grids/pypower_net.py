"""Translates a grid of mosaik-pypower into the pandapower net that the dispatch works on.

mosaik-pypower holds a grid as a PYPOWER *case*, whose matrices have a row for each bus and branch,
and as a description of each entity. The case is of one phase, and the net is of all three. An
entity's id is its grid's number, a dash and its name, as in "0-Bus3".
"""

import math
from collections.abc import Mapping
from typing import Any, TypedDict

import numpy as np
import pandapower as pp
from pandapower.pypower import idx_brch, idx_bus

from ...inputs.grids.tables import Net
from ...model.arrays import Floats

# mosaik-pypower's powers are in W, var and VA.
W_PER_MW = 1e6
_PHASES = 3
# The table of the net that each of mosaik-pypower's models goes into.
_TABLE_OF_MODEL = {"RefBus": "bus", "PQBus": "bus", "Branch": "line", "Transformer": "trafo"}
# A bus's name serves as its index only below this, since pandapower allocates by the largest index.
_LARGEST_INDEX = 10**6


class Case(TypedDict):
    """The parts of a PYPOWER case that are read here. `idx_bus` and `idx_brch` name the columns."""

    baseMVA: float
    bus: Floats
    branch: Floats


class EntityDescription(TypedDict):
    """What mosaik-pypower keeps of an entity."""

    etype: str
    """Its model."""
    idx: int
    """Its row among the case's buses or branches."""
    static: Mapping[str, Any]
    """Its attributes that do not change, such as a line's `length` and `I_max`."""


Descriptions = Mapping[str, EntityDescription]
"""The descriptions of a grid's entities, by entity id."""


def net_of(case: Case, descriptions: Descriptions) -> Net:
    """Build the net. Its elements have their entities' names, and are in the order of the file."""
    net = pp.create_empty_network(sn_mva=_PHASES * case["baseMVA"])
    _add_buses_and_slack(net, case, descriptions)
    for eid in _ids_in_order(descriptions, "line", "trafo"):
        description = descriptions[eid]
        branch = case["branch"][description["idx"]]
        if _TABLE_OF_MODEL[description["etype"]] == "line":
            _add_line(net, _name_in(eid), branch, description)
        else:
            _add_trafo(net, _name_in(eid), branch, description)
    return net


def case_rows_of(descriptions: Descriptions, table: str) -> list[int]:
    """Return the row in the case of each element of one of the net's tables."""
    return [descriptions[eid]["idx"] for eid in _ids_in_order(descriptions, table)]


def tap_pos_of(ratio: float | Floats) -> np.float64 | Floats:
    """Return the position of the net's tap that gives a transformer this off-nominal ratio.

    mosaik-pypower's taps need not be evenly spaced. So the net's have steps of 1%, and a position
    need not be a whole number. It is rounded to 12 decimals, to drop floating-point error.
    """
    return np.round(100 * (ratio - 1), 12)


def _name_in(eid: str) -> str:
    return eid.partition("-")[2]


def _ids_in_order(descriptions: Descriptions, *tables: str) -> list[str]:
    """List the ids of the entities that go into these tables, in the order of the case's rows."""
    ids = [
        eid
        for eid, description in descriptions.items()
        if _TABLE_OF_MODEL[description["etype"]] in tables
    ]
    return sorted(ids, key=lambda eid: descriptions[eid]["idx"])


def _bus_indices(names: list[str]) -> list[int]:
    """Choose an index for each bus.

    A bus that is named by a number has that index, so that a name and an index cannot be confused.
    The other buses' indices lie above all of these.
    """
    numbered = {name: int(name) for name in names if _can_be_index(name)}
    first_free = max(numbered.values(), default=-1) + 1
    return [numbered.get(name, first_free + position) for position, name in enumerate(names)]


def _can_be_index(name: str) -> bool:
    """Return whether a name is a whole number, written as Python would, and not too large."""
    return name.isdecimal() and str(int(name)) == name and int(name) < _LARGEST_INDEX


def _add_buses_and_slack(net: Net, case: Case, descriptions: Descriptions) -> None:
    """Add the case's buses in their order, and an external grid at the first."""
    buses = case["bus"]
    names = [_name_in(eid) for eid in _ids_in_order(descriptions, "bus")]
    indices = np.array(_bus_indices(names))
    # The case has the voltage of a phase, and the net that between two phases. The rounding drops
    # the floating-point error of the conversion.
    vn_kv = (math.sqrt(3) * buses[:, idx_bus.BASE_KV]).round(9)
    pp.create_buses(
        net,
        len(names),
        vn_kv,
        index=indices,
        name=names,
        min_vm_pu=buses[:, idx_bus.VMIN],
        max_vm_pu=buses[:, idx_bus.VMAX],
    )
    pp.create_ext_grid(net, indices[0], name=names[0])


def _end_buses(net: Net, branch: Floats) -> list[int]:
    """Return the net's indices of the from and the to bus of a row of the case's branches."""
    positions = branch[[idx_brch.F_BUS, idx_brch.T_BUS]].astype(int)
    return net.bus.index[positions].tolist()


def _add_line(net: Net, name: str, branch: Floats, description: EntityDescription) -> None:
    """Add the line that has the per-unit values of this row of the case's branches."""
    from_bus, to_bus = _end_buses(net, branch)
    # A length of 0 is taken as 1 km, since the values per km are divided by it.
    length_km = description["static"]["length"] or 1
    base_ohm = net.bus.vn_kv.at[from_bus] ** 2 / net.sn_mva
    capacitance_nf = 1e9 * branch[idx_brch.BR_B] / base_ohm / (2 * math.pi * net.f_hz)
    pp.create_line_from_parameters(
        net,
        from_bus,
        to_bus,
        length_km=length_km,
        r_ohm_per_km=branch[idx_brch.BR_R] * base_ohm / length_km,
        x_ohm_per_km=branch[idx_brch.BR_X] * base_ohm / length_km,
        c_nf_per_km=capacitance_nf / length_km,
        max_i_ka=description["static"]["I_max"] / 1000,
        name=name,
        in_service=bool(branch[idx_brch.BR_STATUS]),
    )


def _add_trafo(net: Net, name: str, branch: Floats, description: EntityDescription) -> None:
    """Add the transformer that has the per-unit values of this row of the case's branches."""
    hv_bus, lv_bus = _end_buses(net, branch)
    sn_mva = description["static"]["S_r"] / W_PER_MW
    # The case's impedances are per unit of the net's power, and pandapower's in % of the rating.
    percent_per_pu = 100 * sn_mva / net.sn_mva
    r_pu = branch[idx_brch.BR_R]
    z_pu = math.hypot(r_pu, branch[idx_brch.BR_X])
    pp.create_transformer_from_parameters(
        net,
        hv_bus,
        lv_bus,
        sn_mva=sn_mva,
        vn_hv_kv=net.bus.vn_kv.at[hv_bus],
        vn_lv_kv=net.bus.vn_kv.at[lv_bus],
        vkr_percent=percent_per_pu * r_pu,
        vk_percent=percent_per_pu * z_pu,
        pfe_kw=0,
        i0_percent=0,
        tap_side="hv",
        tap_neutral=0,
        tap_step_percent=1.0,  # as `tap_pos_of` counts
        tap_changer_type="Ratio",
        tap_pos=tap_pos_of(branch[idx_brch.TAP]),
        name=name,
        in_service=bool(branch[idx_brch.BR_STATUS]),
    )
