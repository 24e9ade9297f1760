"""The building of a pandapower net from a checked MATPOWER case.

This module adds the buses with their demand and shunts. It leaves the other tables to `branches`,
`generators`, `costs` and `dc_lines`.

A *case* is the struct `mpc` that a MATPOWER file defines. A transformer's *charging* is the
reactive power that its shunt susceptance gives.
"""

import pandapower as pp

from ....model.arrays import sum_by
from ..branches import trafo_charging_mvar
from ..tables import Net
from .branches import add_branches
from .case import Case
from .columns import Bus
from .costs import add_costs
from .dc_lines import add_dc_lines
from .generators import add_generators
from .voltages import held_vm_pu


def net_of(case: Case) -> Net:
    """Return a net that has the same power flow and the same costs as the case."""
    net = pp.create_empty_network(sn_mva=case.base_mva)
    setpoints_pu = held_vm_pu(case)
    _add_buses(net, case)
    _add_demand(net, case)
    add_branches(net, case)
    _add_shunts(net, case)
    placement = add_generators(net, case, setpoints_pu)
    add_costs(net, case, placement)
    add_dc_lines(net, case, setpoints_pu)
    return net


def _add_buses(net: Net, case: Case) -> None:
    """Add the buses, and keep the file's voltages as a start for a power flow."""
    bus = case.bus
    pp.create_buses(
        net,
        len(bus),
        case.base_kv,
        index=case.bus_index,
        name=case.bus_names,
        zone=bus[Bus.ZONE],
        in_service=case.bus_on,
        min_vm_pu=bus[Bus.VMIN],
        max_vm_pu=bus[Bus.VMAX],
    )
    net.bus["area"] = bus[Bus.BUS_AREA]
    net.bus["start_vm_pu"] = bus[Bus.VM]
    net.bus["start_va_degree"] = bus[Bus.VA]


def _add_demand(net: Net, case: Case) -> None:
    """Add a load for each bus with demand, or an sgen if its active demand is negative."""
    buses = case.bus_index
    p_mw = case.bus.finite(Bus.PD)
    q_mvar = case.bus.finite(Bus.QD)
    gives = p_mw < 0
    draws = ~gives & ((p_mw > 0) | (q_mvar != 0))
    pp.create_loads(net, buses[draws], p_mw[draws], q_mvar[draws], controllable=False)
    pp.create_sgens(net, buses[gives], -p_mw[gives], -q_mvar[gives], type="", controllable=False)


def _add_shunts(net: Net, case: Case) -> None:
    """Add the buses' shunts, together with the charging of the transformers that the net has.

    A pandapower transformer cannot give reactive power itself.
    """
    end_positions = net.bus.index.get_indexer([*net.trafo.hv_bus, *net.trafo.lv_bus])
    charging_mvar = sum_by(end_positions, trafo_charging_mvar(net).ravel(), len(case.bus))
    drawn_mw = case.bus.finite(Bus.GS)
    drawn_mvar = -case.bus.finite(Bus.BS) - charging_mvar
    has_shunt = (drawn_mw != 0) | (drawn_mvar != 0)
    pp.create_shunts(
        net, case.bus_index[has_shunt], q_mvar=drawn_mvar[has_shunt], p_mw=drawn_mw[has_shunt]
    )
