"""The least cost of a whole run on an AC grid, by Ipopt. Nothing here uses the package.

The admittances are pandapower's, and the voltages are in rectangular form. A unit is a row of a
cost table whose numbers may each be an array over the intervals, and which has its `bus`.
"""

import copy
from dataclasses import dataclass, field

import casadi as ca
import numpy as np
import pandapower as pp
from pandapower import topology

DEFAULTS = {
    "fixed_cost": 0,
    "linear_cost": 0,
    "quadratic_cost": 0,
    "co2_t_per_mwh": 0,
    "min_p_mw": 0,
    "ramp_mw_per_min": np.inf,
    "min_mwh": 0,
    "drain_mw": 0,
    "charge_efficiency": 1,
    "discharge_efficiency": 1,
    "self_discharge_per_h": 0,
}


def at(unit, column, t):
    value = unit.get(column, DEFAULTS.get(column))
    return value[t] if np.ndim(value) else value


def cost_per_h(unit, t, given_mw, drawn_mw, co2_price=0):
    buying = at(unit, "linear_cost", t)
    selling = at(unit, "export_price", t) if "export_price" in unit else buying
    cost = at(unit, "fixed_cost", t) + at(unit, "quadratic_cost", t) * (given_mw - drawn_mw) ** 2
    return (
        cost + (buying + co2_price * at(unit, "co2_t_per_mwh", t)) * given_mw - selling * drawn_mw
    )


def energy_after(unit, t, before_mwh, given_mw, drawn_mw, hours):
    kept_mwh = before_mwh * (1 - at(unit, "self_discharge_per_h", t)) ** hours
    gained_mw = drawn_mw * at(unit, "charge_efficiency", t) - at(unit, "drain_mw", t)
    return kept_mwh + hours * (gained_mw - given_mw / at(unit, "discharge_efficiency", t))


@dataclass
class Run:
    net: pp.pandapowerNet
    """As it is switched, with its slacks. It has no units but those, and no loads."""
    loads: dict
    """By bus: the complex power of its loads in each interval."""
    units: list
    hours: float = 1.0
    settings: dict = field(default_factory=dict)

    @property
    def steps(self):
        return len(next(iter(self.loads.values())))

    def least_cost(self):
        """None if no dispatch keeps all limits and targets."""
        self.base_mw = max(abs(power).max() for power in self.loads.values())
        self.opti = opti = ca.Opti()
        self._read_grid()
        cost = 0
        energy_mwh = [unit.get("initial_mwh") for unit in self.units]
        last_mw = [None] * len(self.units)
        for t in range(self.steps):
            cost += self.hours * self._interval(t, energy_mwh, last_mw)
        opti.minimize(cost / self.base_mw / 100)
        quiet = {"print_level": 0, "sb": "yes", "tol": 1e-9, "max_iter": 400}
        opti.solver("ipopt", {"print_time": False, "expand": True}, quiet)
        try:
            return float(opti.solve().value(cost))
        except RuntimeError:
            return None

    def _read_grid(self):
        net = copy.deepcopy(self.net)
        pp.runpp(net, numba=False, lightsim2grid=False, calculate_voltage_angles=True)
        inner = net._ppc["internal"]
        live = net.res_bus.index[net.res_bus.vm_pu.notna()]
        self.row = {bus: net._pd2ppc_lookups["bus"][bus] for bus in live}
        islands = topology.connected_components(topology.create_nxgraph(net))
        self.islands = [island for island in islands if island <= set(live)]
        self.idle_voltage = inner["V"]
        self.slacks = list(inner["ref"])
        self.ybus = inner["Ybus"].toarray() * net.sn_mva
        line_mva = net.line.max_i_ka * 3**0.5 * net.bus.vn_kv[net.line.from_bus].to_numpy()
        self.rating_mva = np.append(line_mva, net.trafo.sn_mva)[inner["branch_is"]]
        self.end_admittances = [inner[end].toarray() * net.sn_mva for end in ("Yf", "Yt")]

    def _power(self, low_mw, high_mw):
        if high_mw <= low_mw:
            return low_mw
        share = self.opti.variable()
        self.opti.subject_to(
            self.opti.bounded(low_mw / self.base_mw, share, high_mw / self.base_mw)
        )
        return share * self.base_mw

    def _keep(self, low, expression, high):
        if isinstance(expression, ca.MX) and expression.is_constant():
            expression = float(expression.to_DM())
        if isinstance(expression, ca.MX):
            scale = self.base_mw
            self.opti.subject_to(self.opti.bounded(low / scale, expression / scale, high / scale))
        elif not low - 1e-12 <= expression <= high + 1e-12:
            self._keep(1, self._power(-2, -1), 2)  # which nothing can keep

    def _interval(self, t, energy_mwh, last_mw):
        settings = self.settings
        p_mw = [0] * len(self.idle_voltage)
        q_mvar = [0] * len(self.idle_voltage)
        cost = 0
        tonnes = 0
        for number, unit in enumerate(self.units):
            high_mw = at(unit, "max_p_mw", t) * (unit["bus"] in self.row)
            low_mw = min(at(unit, "min_p_mw", t) * (unit["bus"] in self.row), high_mw)
            given_mw = self._power(max(low_mw, 0), max(high_mw, 0))
            drawn_mw = self._power(max(-high_mw, 0), max(-low_mw, 0))
            if "capacity_mwh" in unit:
                before_mwh = energy_mwh[number]
                energy_mwh[number] = energy_after(
                    unit, t, before_mwh, given_mw, drawn_mw, self.hours
                )
                least_mwh = at(unit, "min_mwh", t)
                if t == self.steps - 1:
                    least_mwh = max(least_mwh, unit.get("final_mwh", unit["initial_mwh"]))
                self._keep(least_mwh, energy_mwh[number], at(unit, "capacity_mwh", t))
            if unit["bus"] not in self.row:
                continue
            reach_mw = at(unit, "ramp_mw_per_min", t) * 60 * self.hours
            if t and reach_mw < np.inf:
                self._keep(-reach_mw, given_mw - drawn_mw - last_mw[number], reach_mw)
            last_mw[number] = given_mw - drawn_mw
            p_mw[self.row[unit["bus"]]] += given_mw - drawn_mw
            cost += cost_per_h(unit, t, given_mw, drawn_mw, settings.get("co2_price", 0))
            tonnes += at(unit, "co2_t_per_mwh", t) * given_mw
        if "co2_limit_t_per_h" in settings:
            self._keep(-np.inf, tonnes, settings["co2_limit_t_per_h"])

        value = settings.get("value_of_lost_load", 0)
        for bus, power in self.loads.items():
            load = power[t]
            shed_mw = self._power(0, load.real if value else 0) if bus in self.row else load.real
            cost += value * shed_mw
            if bus in self.row:
                p_mw[self.row[bus]] += shed_mw - load.real
                q_mvar[self.row[bus]] += (shed_mw - load.real) * load.imag / load.real
        if settings.get("lossless"):
            for island in self.islands:
                self._keep(0, sum(p_mw[self.row[bus]] for bus in island), 0)
        else:
            self._keep_grid(p_mw, q_mvar)
        return cost

    def _keep_grid(self, p_mw, q_mvar):
        opti = self.opti
        real, imaginary = opti.variable(len(p_mw)), opti.variable(len(p_mw))
        opti.set_initial(real, self.idle_voltage.real)
        opti.set_initial(imaginary, self.idle_voltage.imag)

        def currents(admittance):
            g, b = ca.sparsify(ca.DM(admittance.real)), ca.sparsify(ca.DM(admittance.imag))
            return g @ real - b @ imaginary, g @ imaginary + b @ real

        in_phase, across = currents(self.ybus)
        sent_mw = real * in_phase + imaginary * across
        sent_mvar = imaginary * in_phase - real * across
        for bus, row in self.row.items():
            self._keep(0, sent_mw[row] - p_mw[row], 0)
            if row in self.slacks:
                opti.subject_to(real[row] == self.idle_voltage[row].real)
                opti.subject_to(imaginary[row] == self.idle_voltage[row].imag)
                continue
            self._keep(0, sent_mvar[row] - q_mvar[row], 0)
            if self.settings.get("voltage_limits"):
                low, high = self.net.bus.loc[bus, ["min_vm_pu", "max_vm_pu"]]
                opti.subject_to(opti.bounded(low**2, real[row] ** 2 + imaginary[row] ** 2, high**2))
        if self.settings.get("line_limits") and len(self.rating_mva):
            for admittance in self.end_admittances:
                in_phase, across = currents(admittance)
                opti.subject_to((in_phase**2 + across**2) / self.rating_mva**2 <= 1)
