"""Nets: pandapower's cases, seeded variations of them, and small ones that are built here."""

import copy
import functools
import itertools

import numpy as np
import pandapower as pp
import pandapower.networks

from tests.helpers import oracle


@functools.cache
def _made(name):
    return getattr(pandapower.networks, name)()


def case(name):
    return copy.deepcopy(_made(name))


def three_units(demand_mw=850.0):
    """Wood and Wollenberg's example, on a chain of buses."""
    net = pp.create_empty_network()
    buses = pp.create_buses(net, 4, 230)
    for a, b in itertools.pairwise(buses):
        pp.create_line_from_parameters(net, a, b, 10, 0.05, 0.3, 0, 5)
    pp.create_load(net, 3, demand_mw, name="Town")
    pp.create_ext_grid(net, 0, min_p_mw=150, max_p_mw=600)
    pp.create_gen(net, 1, 300, min_p_mw=100, max_p_mw=400)
    pp.create_gen(net, 2, 100, min_p_mw=50, max_p_mw=200)
    for table, index, fixed, linear, quadratic in (
        ("ext_grid", 0, 561, 7.92, 0.001562),
        ("gen", 0, 310, 7.85, 0.00194),
        ("gen", 1, 78, 7.97, 0.00482),
    ):
        pp.create_poly_cost(net, index, table, linear, cp0_eur=fixed, cp2_eur_per_mw2=quadratic)
    return net


def solar_feeder():
    """Baran and Wu's feeder at 30% load, with three solar plants."""
    net = oracle.scaled(case("case33bw"), 0.3)
    net.poly_cost = net.poly_cost[:0]
    net.bus.loc[1:, ["min_vm_pu", "max_vm_pu"]] = 0.95, 1.05
    net.ext_grid[["min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar"]] = -20.0, 20.0, -20.0, 20.0
    pp.create_poly_cost(net, 0, "ext_grid", 50)
    limits = {"min_p_mw": 0, "max_p_mw": 2.5, "min_q_mvar": -0.5, "max_q_mvar": 0.5}
    for bus in (17, 24, 32):
        plant = pp.create_sgen(net, bus, 0, controllable=True, **limits)
        pp.create_poly_cost(net, plant, "sgen", 1)
    return net


def messy():
    """Most of what real nets hold."""
    net = pp.create_empty_network()
    for bus, kv in {
        3: 110,
        5: 110,
        8: 110,
        9: 110,
        12: 20,
        14: 20,
        15: 20,
        17: 10,
        20: 20,
        21: 20,
        30: 20,
        31: 20,
    }.items():
        pp.create_bus(net, kv, index=bus, in_service=bus != 21)
    high, medium = "149-AL1/24-ST1A 110.0", "NA2XS2Y 1x185 RM/25 12/20 kV"
    pp.create_line(net, 3, 5, 30, high, index=2, parallel=2)
    pp.create_line(net, 3, 8, 40, high, index=4)
    pp.create_line(net, 3, 8, 45, high, index=5)
    pp.create_line(net, 5, 8, 20, high, index=7, in_service=False)
    pp.create_line(net, 12, 14, 3, medium, index=10)
    pp.create_switch(net, 15, pp.create_line(net, 14, 15, 6, medium, index=11), "l", closed=False)
    pp.create_line(net, 14, 21, 2, medium, index=13)
    pp.create_line(net, 30, 31, 2, medium, index=19)
    pp.create_switch(net, 8, 9, "b")
    pp.create_switch(net, 15, 20, "b", z_ohm=0.1)
    pp.create_impedance(net, 5, 9, 0.02, 0.1, 100)
    pp.create_transformer(net, 5, 12, "25 MVA 110/20 kV", tap_pos=2, index=6)
    spare = pp.create_transformer(net, 5, 12, "25 MVA 110/20 kV")
    pp.create_switch(net, 12, spare, "t", closed=False)
    pp.create_transformer3w(net, 9, 15, 17, "63/25/38 MVA 110/20/10 kV", index=3)
    pp.create_shunt(net, 8, -2.0, 0.3)
    pp.create_ward(net, 5, 3.0, 1.0, 2.0, 0.5)
    for bus, p_mw in ((8, 30), (9, 10), (14, 8), (17, 12), (20, 6), (31, 2), (21, 5)):
        pp.create_load(net, bus, p_mw, p_mw / 5, scaling=0.9, index=bus * 2)
    pp.create_load(net, 5, 99, in_service=False)
    pp.create_sgen(net, 14, 4, scaling=0.5, type="PV")
    pp.create_storage(net, 17, 1.5, 10)
    limits = {"min_p_mw": 0.0, "controllable": True}
    units = [
        (
            "ext_grid",
            pp.create_ext_grid(net, 3, 1.02, min_p_mw=-50, max_p_mw=100, index=4),
            40,
            0.1,
        ),
        ("ext_grid", pp.create_ext_grid(net, 30, min_p_mw=-5, max_p_mw=5), 70, 1),
        (
            "gen",
            pp.create_gen(net, 9, 20, 1.01, max_p_mw=40, scaling=0.5, index=7, **limits),
            35,
            0.2,
        ),
        ("sgen", pp.create_sgen(net, 8, 3, max_p_mw=15, **limits), 38, 0.3),
        ("sgen", pp.create_sgen(net, 8, 3, max_p_mw=15, in_service=False, **limits), 1, 0.3),
        ("sgen", pp.create_sgen(net, 14, 1, 0.2, max_p_mw=6, **limits), 41, 0.5),
        ("sgen", pp.create_sgen(net, 31, 1, max_p_mw=3, **limits), 70, 2),
    ]
    for table, index, linear, quadratic in units:
        pp.create_poly_cost(net, index, table, linear, cp2_eur_per_mw2=quadratic)
    return net


_VARIED = (
    "case6ww",
    "case9",
    "case14",
    "case24_ieee_rts",
    "case30",
    "case39",
    "case57",
    "case_ieee30",
    "case5",
    "case118",
    "case89pegase",
)


def _varied(random):
    net = case(random.choice(_VARIED))
    net = oracle.scaled(net, random.uniform(0.6, 1.05))
    costs = net.poly_cost
    costs["cp1_eur_per_mw"] *= random.uniform(0.6, 1.5, len(costs))
    is_linear = random.random(len(costs)) < random.choice([0, 0.4, 1])
    costs["cp2_eur_per_mw2"] *= random.uniform(0.3, 3, len(costs)) * ~is_linear
    net.gen["max_p_mw"] *= random.uniform(0.8, 1.3, len(net.gen))
    net.gen["min_p_mw"] = np.minimum(
        net.gen.min_p_mw, net.gen.max_p_mw * random.uniform(0, 0.3, len(net.gen))
    )
    return net


def variation(seed, line_limits=False):
    """The first net from this seed that `runopp` solves, and its least cost."""
    random = np.random.default_rng([seed, line_limits])
    while True:
        net = _varied(random)
        net.trafo["max_loading_percent"] = 1000.0
        solved = oracle.optimal_power_flow(net)
        if solved is not None and line_limits:
            current_ka = solved.res_line.i_ka
            net.line["max_i_ka"], net.line["max_loading_percent"] = 3 * current_ka.max(), 100.0
            tight = random.choice(
                current_ka.nlargest(len(current_ka) // 3).index, random.integers(1, 4)
            )
            net.line.loc[tight, "max_i_ka"] = current_ka[tight] * random.uniform(
                0.75, 0.97, len(tight)
            )
            solved = oracle.optimal_power_flow(net, line_limits=True)
        if solved is not None:
            return net, solved.res_cost


def two_buses(load_mw=1.0, price=50.0):
    """A 20 kV line that loses next to nothing, from an external grid to a load."""
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 20.0, min_vm_pu=0.95, max_vm_pu=1.05)
    pp.create_ext_grid(net, 0, min_p_mw=-100, max_p_mw=100)
    pp.create_line_from_parameters(net, 0, 1, 0.1, 0.4, 0.3, 0, max_i_ka=1.0)
    pp.create_load(net, 1, load_mw, controllable=False)
    if price is not None:
        pp.create_poly_cost(net, 0, "ext_grid", price)
    return net
