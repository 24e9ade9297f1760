"""A case as a pandapower net."""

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


def _add_buses(net: Net, case: Case) -> None:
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
    net.bus["start_vm_pu"], net.bus["start_va_degree"] = bus[Bus.VM], bus[Bus.VA]


def _add_demand(net: Net, case: Case) -> None:
    p_mw, q_mvar, buses = case.bus.finite(Bus.PD), case.bus.finite(Bus.QD), case.bus_index
    gives = p_mw < 0
    draws = ~gives & ((p_mw > 0) | (q_mvar != 0))
    pp.create_loads(net, buses[draws], p_mw[draws], q_mvar[draws], controllable=False)
    pp.create_sgens(net, buses[gives], -p_mw[gives], -q_mvar[gives], type="", controllable=False)


def _add_shunts(net: Net, case: Case) -> None:
    """The case's own, and the charging of the transformers that the net already has."""
    ends = net.bus.index.get_indexer([*net.trafo.hv_bus, *net.trafo.lv_bus])
    charging_mvar = sum_by(ends, trafo_charging_mvar(net).ravel(), len(case.bus))
    p_mw = case.bus.finite(Bus.GS)
    q_mvar = -case.bus.finite(Bus.BS) - charging_mvar
    has_shunt = (p_mw != 0) | (q_mvar != 0)
    pp.create_shunts(net, case.bus_index[has_shunt], q_mvar[has_shunt], p_mw[has_shunt])


def net_of(case: Case) -> Net:
    net, vm_pu = pp.create_empty_network(sn_mva=case.base_mva), held_vm_pu(case)
    _add_buses(net, case)
    _add_demand(net, case)
    add_branches(net, case)
    _add_shunts(net, case)
    add_costs(net, case, add_generators(net, case, vm_pu))
    add_dc_lines(net, case, vm_pu)
    return net
