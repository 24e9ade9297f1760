"""Seeded low-voltage grids with many stores, as a study and for the separate model."""

import copy
from dataclasses import dataclass

import numpy as np
import pandapower as pp
import pandas as pd

from .ac_plan import Run

HOME_MW = 0.004


@dataclass
class Fleet:
    net: pp.pandapowerNet
    loads: dict
    units: list
    price: np.ndarray
    limits: dict

    def settings(self):
        net = copy.deepcopy(self.net)
        columns = {"spot": self.price}
        for bus, power in self.loads.items():
            pp.create_load(net, bus, power[0].real, power[0].imag, index=bus)
            columns |= {f"load:{bus} P [MW]": power.real, f"load:{bus} Q [Mvar]": power.imag}
        times = pd.date_range("2024-01-10", periods=len(self.price), freq="h", tz="UTC")
        grid = {"unit": "ext_grid:0", "price_column": "spot"} | self.units[0]
        del grid["bus"], grid["linear_cost"]
        given = {"grid": net, "profile": pd.DataFrame(columns, times), "horizon": len(times)}
        return given | {"units": [grid, *self.units[1:]]} | self.limits

    def least_cost(self):
        return Run(self.net, self.loads, self.units, 1.0, self.limits).least_cost()


def drawn_fleet(seed, parents, store_buses, hours, engine_buses=(), loops=(), **limits):
    """Bus 0 is the slack, and bus n + 1 hangs from `parents[n]`. An engine has a ramp limit."""
    random = np.random.default_rng(seed)
    net = pp.create_empty_network()
    buses = pp.create_buses(net, len(parents) + 1, 0.4, min_vm_pu=0.95, max_vm_pu=1.05)
    ends = [*zip(parents, buses[1:], strict=True), *loops]
    lengths_km = random.uniform(0.02, 0.06, len(ends))
    pp.create_lines_from_parameters(net, *zip(*ends, strict=True), lengths_km, 0.2, 0.08, 0, 0.27)
    pp.create_ext_grid(net, 0)
    loads = {int(bus): random.uniform(0.3, 1, hours) * HOME_MW * (1 + 0.3j) for bus in buses[1:]}
    price = random.uniform(40, 200, hours)
    units = [{"bus": 0, "linear_cost": price, "min_p_mw": -1, "max_p_mw": 1, "co2_t_per_mwh": 0.4}]
    for bus in store_buses:
        power_mw = random.uniform(0.5, 1.5) * HOME_MW
        capacity_mwh = random.uniform(1, 3) * power_mw
        store = {"bus": int(bus), "min_p_mw": -power_mw, "max_p_mw": power_mw}
        store |= {"capacity_mwh": capacity_mwh, "initial_mwh": random.uniform() * capacity_mwh}
        store |= {"charge_efficiency": 0.94, "discharge_efficiency": 0.96, "co2_t_per_mwh": 0}
        units.append(store | {"self_discharge_per_h": random.uniform(0, 0.02)})
    for bus in engine_buses:
        engine = {"bus": int(bus), "max_p_mw": 3 * HOME_MW, "co2_t_per_mwh": 0.2}
        engine |= {"linear_cost": random.uniform(80, 160), "ramp_mw_per_min": HOME_MW / 60}
        units.append(engine)
    return Fleet(net, loads, units, price, limits)
