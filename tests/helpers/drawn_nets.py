"""Random nets over all element tables, switch states and power-flow options."""

import copy

import numpy as np
import pandapower as pp

HIGH, MEDIUM = "149-AL1/24-ST1A 110.0", "NA2XS2Y 1x185 RM/25 12/20 kV"
OPTIONS = {
    "algorithm": ["iwamoto_nr", "fdbx", "fdxb"],
    "calculate_voltage_angles": [False, "auto"],
    "init": ["dc", "flat", "results"],
    "max_iteration": [25],
    "tolerance_mva": [1e-6],
    "trafo_model": ["pi"],
    "trafo_loading": ["power"],
    "trafo3w_losses": ["star", "mv", "lv"],
    "enforce_p_lims": [True],
    "enforce_q_lims": [True],
    "check_connectivity": [False],
    "voltage_depend_loads": [False],
    "consider_line_temperature": [True],
    "switch_rx_ratio": [0.5],
    "neglect_open_switch_branches": [True],
    "distributed_slack": [True],
    "numba": [False],
}
RETYPINGS = [
    lambda table: table.astype(object),
    lambda table: table.convert_dtypes(),
    lambda table: table.astype({name: float for name in table.select_dtypes("integer")}),
]


class Drawing:
    def __init__(self, seed):
        self.random = np.random.default_rng(seed)
        self.net = pp.create_empty_network(sn_mva=self.pick([1.0, 100.0]))
        self.held_vm_pu = 1 + self.size(0.03)

    def pick(self, choices):
        return choices[self.random.integers(len(choices))]

    def size(self, most):
        return float(self.random.uniform(0.2 * most, most))

    def happens(self, chance):
        return bool(self.random.random() < chance)

    def row(self, table):
        """Indices have gaps and are in no order, and some elements are off."""
        free = np.setdiff1d(np.arange(60), self.net[table].index)
        return {"index": int(self.pick(free)), "in_service": self.happens(0.88)}

    def bus(self, kv):
        return pp.create_bus(self.net, kv, **self.row("bus") | {"in_service": self.happens(0.96)})

    def switched(self, index, kind, buses):
        for bus in buses:
            if self.happens(0.2):
                pp.create_switch(self.net, bus, index, kind, closed=self.happens(0.6))

    def line(self, a, b, kind, km):
        more = {"temperature_degree_celsius": self.size(90), "alpha": 0.004} | self.row("line")
        index = pp.create_line(
            self.net, a, b, self.size(km), kind, parallel=self.pick([1, 2]), **more
        )
        self.switched(index, "l", (a, b))

    def area(self, ring):
        """A 110 kV ring with feeders below it. Returns the 110 kV buses, and all."""
        net, high = self.net, [self.bus(110) for _ in range(ring)]
        net.bus.loc[high[0], "in_service"] = True
        for a, b in zip(high, [*high[1:], high[0]], strict=True):
            self.line(a, b, HIGH, 50)
        if self.happens(0.5):
            high.append(self.bus(110))
            z_ohm = self.pick([0, 0, 0.5])
            pp.create_switch(
                net, self.pick(high[:-1]), high[-1], "b", self.happens(0.8), z_ohm=z_ohm
            )
        if self.happens(0.4):
            ends = self.random.choice(high, 2, replace=False)
            more = {"rtf_pu": 0.03, "bf_pu": 0.002} | self.row("impedance")
            pp.create_impedance(net, *ends, 0.02, 0.12, 100, **more)
        low = []
        if self.happens(0.7):
            low += (feeder := [self.bus(20), self.bus(20)])
            top = self.pick(high)
            for _ in range(self.pick([1, 2])):
                tap = {"tap_pos": self.pick([-2, 0, 1])} | self.row("trafo")
                index = pp.create_transformer(net, top, feeder[0], "40 MVA 110/20 kV", **tap)
                self.switched(index, "t", (top, feeder[0]))
            self.line(*feeder, MEDIUM, 4)
        if self.happens(0.4):
            ends = self.pick(high), self.bus(20), self.bus(10)
            low += ends[1:]
            kind = "63/25/38 MVA 110/20/10 kV"
            self.switched(
                pp.create_transformer3w(net, *ends, kind, **self.row("trafo3w")), "t3", ends
            )
        if self.happens(0.8):
            self.priced(
                "ext_grid", pp.create_ext_grid(net, high[0], self.held_vm_pu, self.pick([0, 20]))
            )
        else:
            limits = {"min_p_mw": -200, "max_p_mw": 200, "slack_weight": 1.0}
            self.priced(
                "gen", pp.create_gen(net, high[0], 0, self.held_vm_pu, slack=True, **limits)
            )
        return high, high + low

    def priced(self, table, index):
        sign = -1 if table in ("load", "storage") else 1
        linear = sign * (40 + self.size(6))
        pp.create_poly_cost(self.net, index, table, linear, cp2_eur_per_mw2=self.size(0.3))

    def injections(self, high, buses):
        net, size, row = self.net, self.size, self.row

        def at(chance, among=buses, most=2):
            return [self.pick(among) for _ in range(most) if self.happens(chance)]

        def scaled(table):
            return row(table) | {"scaling": self.pick([1.0, 0.8])}

        dependent = self.happens(0.4)
        for bus in at(0.9, most=5):
            shares = {
                f"const_{kind}_{power}_percent": self.pick([0, 20, 50]) * dependent
                for kind in "zi"
                for power in "pq"
            }
            pp.create_load(net, bus, size(14), size(4), **shares, **scaled("load"))
        for bus in at(0.7, high):
            limits = {"min_q_mvar": -size(12), "max_q_mvar": size(12), "slack_weight": 1.0}
            limits |= {"max_p_mw": self.pick([size(30), np.nan]), "min_p_mw": 0.0}
            index = pp.create_gen(net, bus, size(20), self.held_vm_pu, **limits, **scaled("gen"))
            if self.happens(0.8):
                self.priced("gen", index)
        for bus in at(0.6):
            limits = {"min_p_mw": 0.0, "max_p_mw": size(9), "min_q_mvar": -0.5, "max_q_mvar": 0.5}
            limits["controllable"] = self.happens(0.6)
            index = pp.create_sgen(net, bus, size(6), size(1), **limits, **scaled("sgen"))
            if limits["controllable"]:
                self.priced("sgen", index)
        for table, create in (("storage", pp.create_storage), ("load", pp.create_load)):
            for bus in at(0.2):
                limits = {"min_p_mw": -2.0 * (table == "storage"), "max_p_mw": 3.0}
                index = create(net, bus, size(2), 1, controllable=True, **limits, **scaled(table))
                self.priced(table, index)
        for bus in at(0.15):
            more = {"efficiency_percent": 92, "loading_percent": 70} | scaled("motor")
            pp.create_motor(net, bus, size(3), 0.85, **more)
        for table in ("asymmetric_load", "asymmetric_sgen"):
            for bus in at(0.15):
                getattr(pp, f"create_{table}")(
                    net, bus, *[size(1) for _ in range(6)], **scaled(table)
                )
        for bus in at(0.25):
            pp.create_shunt(net, bus, size(3) - 2, size(0.2), step=2, max_step=3, **row("shunt"))
        for bus in at(0.2):
            pp.create_ward(net, bus, size(3), size(1), size(1), size(1), **row("ward"))
        for bus in at(0.25, high):
            powers = size(3), size(1), size(1), size(1)
            pp.create_xward(net, bus, *powers, size(9), 10 + size(30), 1.01, **row("xward"))

    def devices(self, high):
        net, size, row = self.net, self.size, self.row
        a, b = self.random.choice(high, 2, replace=False)
        if self.happens(0.3):
            limits = {
                f"{end}_q_{side}_mvar": mvar
                for end, mvar in (("min", -9), ("max", 9))
                for side in ("from", "to")
            }
            p_mw, vm_pu = self.pick([1, -1]) * size(10), self.held_vm_pu
            pp.create_dcline(net, a, b, p_mw, 2.0, 0.1, vm_pu, vm_pu, **limits, **row("dcline"))
        a, b = self.random.choice(high[1:], 2, replace=False)
        free = {"controllable": self.happens(0.5)}
        match self.pick(["svc", "ssc", "tcsc", "vsc", *[None] * 10]):
            case "svc":
                pp.create_svc(net, a, 100, -1000, self.held_vm_pu, 145, **free, **row("svc"))
            case "ssc":
                pp.create_ssc(net, a, 1, 30, self.held_vm_pu, 1.02, **free)
            case "tcsc":
                pp.create_tcsc(net, a, b, 10, -100, size(5), 120, **free, **row("tcsc"))
            case "vsc":
                ends = pp.create_buses_dc(net, 2, 110)
                pp.create_line_dc_from_parameters(net, *ends, 30, 0.05, 1)
                pp.create_vsc(net, a, ends[0], 0.1, 5, 0.15, 0, "q_mvar", 2, "vm_pu", 1.02)
                pp.create_vsc(net, b, ends[1], 0.1, 5, 0.15, 0, "vm_pu", self.held_vm_pu, "p_mw", 5)


def drawn_net(seed):
    """The net, and the same with its columns' types as pandas may leave them."""
    drawing, high = Drawing(seed), []
    for ring in drawing.pick([[4], [5], [4], [3, 2]]):
        ours, buses = drawing.area(ring)
        drawing.injections(ours, buses)
        high += ours
    drawing.devices(high)
    options = {
        name: drawing.pick(values)
        for name, values in OPTIONS.items()
        if drawing.happens(0.35 if name == "enforce_q_lims" else 0.12)
    }
    pp.set_user_pf_options(drawing.net, **options)
    retyped = copy.deepcopy(drawing.net)
    for table in ("bus", "line", "load", "gen", "sgen", "switch", "trafo", "ext_grid", "poly_cost"):
        if drawing.happens(0.1):
            retyped[table] = drawing.pick(RETYPINGS)(retyped[table])
    return drawing.net, retyped
