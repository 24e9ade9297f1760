"""Right answers from plain pandapower. Nothing here uses the package under test."""

import copy
import warnings

import numpy as np
import pandapower as pp


def optimal_power_flow(net, line_limits=False):
    """A solved copy in which only active power was chosen, or None if `runopp` fails."""
    net = set_up_for_opf(net, line_limits)
    return net if solve_opf(net) else None


def set_up_for_opf(net, line_limits=False):
    net = copy.deepcopy(net)
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = 0.5, 1.5
    for table in (net.gen, net.ext_grid):
        running = table[table.in_service]
        net.bus.loc[running.bus, "min_vm_pu"] = running.vm_pu.to_numpy() - 1e-9
        net.bus.loc[running.bus, "max_vm_pu"] = running.vm_pu.to_numpy() + 1e-9
        table["min_q_mvar"], table["max_q_mvar"] = -1e4, 1e4
    net.sgen["min_q_mvar"] = net.sgen["max_q_mvar"] = net.sgen.q_mvar
    if not line_limits:
        net.line["max_loading_percent"] = net.trafo["max_loading_percent"] = 0.0
        net.impedance[["sn_mva", "rft_pu", "xft_pu", "rtf_pu", "xtf_pu"]] *= 100
        net.impedance[["gf_pu", "bf_pu", "gt_pu", "bt_pu"]] /= 100
    return net


def solve_opf(net, **options):
    for start in ("pf", "flat"):
        try:
            with warnings.catch_warnings(action="ignore"):
                pp.runopp(net, init=start, **options)
        except (pp.OPFNotConverged, pp.LoadflowNotConverged):
            continue
        return True
    return False


def setpoints(results, row=-1):
    dispatch = results.dispatch
    return dispatch[dispatch.time == results.steps.time.iloc[row]].set_index("unit").p_mw


def replay(net, p_mw, **options):
    """A solved copy with these setpoints, its cost, and how far the slack is from its own."""
    net = copy.deepcopy(net)
    for unit, output_mw in p_mw.items():
        table, index = unit.split(":")
        if table != "ext_grid":
            sign = -1 if table in ("load", "storage") else 1
            net[table].loc[int(index), ["p_mw", "scaling"]] = sign * output_mw, 1.0
    pp.runpp(net, **options)
    cost = 0.0
    for row in net.poly_cost.itertuples():
        if net[row.et].in_service[row.element]:
            p = net[f"res_{row.et}"].p_mw[row.element]
            cost += row.cp0_eur + row.cp1_eur_per_mw * p + row.cp2_eur_per_mw2 * p**2
    for row in net.pwl_cost.itertuples():
        p = net[f"res_{row.et}"].p_mw[row.element]
        (first, _, slope), last = row.points[0], row.points[-1]
        cost += min(p, first) * slope + max(p - last[1], 0) * last[2]
        cost += sum((np.clip(p, low, high) - low) * slope for low, high, slope in row.points)
    off_mw = sum(abs(p - p_mw[f"ext_grid:{i}"]) for i, p in net.res_ext_grid.p_mw.items())
    return net, cost, off_mw


def replay_with_reactive(net, results, row=-1):
    """As `replay`, with the units' reactive power and voltage setpoints too."""
    net, dispatch = copy.deepcopy(net), results.dispatch
    for unit in dispatch[dispatch.time == results.steps.time.iloc[row]].itertuples():
        table, index = unit.unit.split(":")
        if table not in ("gen", "ext_grid"):
            net[table].loc[int(index), "q_mvar"] = unit.q_mvar * (1 if table == "sgen" else -1)
        elif net[table].in_service[int(index)]:
            net[table].loc[int(index), "vm_pu"] = unit.vm_pu
    return replay(net, setpoints(results, row))


def highest_loading(net):
    """As a share of each branch's limit."""
    shares = [
        net[f"res_{table}"].loading_percent / net[table].get("max_loading_percent", 100)
        for table in ("line", "trafo", "trafo3w")
        if len(net[table])
    ]
    return max(share.max() for share in shares)


def scaled(net, factor):
    net = copy.deepcopy(net)
    net.load[["p_mw", "q_mvar"]] *= factor
    return net


def losses_mw(net):
    """Of a solved net: in branches and DC lines, and in all that draws by its impedance."""
    branches = ("line", "trafo", "trafo3w", "impedance")
    lost_mw = sum(net[f"res_{table}"].pl_mw.sum() for table in branches) + net.res_shunt.p_mw.sum()
    lost_mw += net.res_dcline.pl_mw[_runs_whole(net)].sum()
    lost_mw += (net.res_switch.p_from_mw + net.res_switch.p_to_mw)[net.switch.et == "b"].sum()
    return lost_mw + net.res_ward.p_mw.sum() + net.res_xward.p_mw.sum() - _wards_mw(net)


def _runs_whole(net):
    return net.dcline[["from_bus", "to_bus"]].isin(_live_buses(net)).all(axis=1)


def _live_buses(net):
    return list(net.res_bus.index[net.res_bus.vm_pu > 0])


def _wards_mw(net):
    live = _live_buses(net)
    return sum(t.ps_mw[t.in_service & t.bus.isin(live)].sum() for t in (net.ward, net.xward))


def net_draw_mw(net):
    """Of a solved net: what its loads draw, less what all generators give."""
    draws = ("load", "motor", "storage", "asymmetric_load", "vsc")
    gives = ("ext_grid", "gen", "sgen", "asymmetric_sgen")
    drawn_mw, given_mw = (sum(net[f"res_{t}"].p_mw.sum() for t in ts) for ts in (draws, gives))
    return drawn_mw + _wards_mw(net) + net.res_dcline.pl_mw[~_runs_whole(net)].sum() - given_mw
