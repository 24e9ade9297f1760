"""Seeded days with stores, and their least cost by HiGHS. Nothing here uses the package."""

from dataclasses import dataclass

import numpy as np
import pandapower as pp
import pandas as pd
from scipy.optimize import Bounds, LinearConstraint, milp

HOURS = 24


@dataclass
class Day:
    demand_mw: np.ndarray
    price: np.ndarray
    trade_mw: float
    gens: list
    """Each one's linear cost and maximum."""
    stores: list
    """Rows of a cost table."""

    def settings(self, folder):
        net = pp.create_empty_network()
        buses = pp.create_buses(net, 5, 110)
        pp.create_lines_from_parameters(net, buses[:-1], buses[1:], 5, 0.1, 0.3, 0, 1)
        pp.create_ext_grid(net, 0, min_p_mw=-self.trade_mw, max_p_mw=self.trade_mw)
        pp.create_load(net, 3, self.demand_mw.max())
        times = pd.date_range("2024-05-01", periods=len(self.price), freq="h", name="time")
        path = folder / "day.csv"
        pd.DataFrame({"load": self.demand_mw, "spot": self.price}, times).to_csv(path)
        units = [{"unit": "ext_grid:0", "price_column": "spot"}, *self.stores]
        units += [{"bus": 2, "linear_cost": cost, "max_p_mw": mw} for cost, mw in self.gens]
        return {"grid": net, "profile": path, "units": units}

    def least_cost(self, with_stores=True):
        """A binary variable keeps each store from charging and discharging at once."""
        count, stores = len(self.price), self.stores * with_stores
        blocks = [(self.price, -self.trade_mw, self.trade_mw, 0)]
        blocks += [(cost, 0, mw, 0) for cost, mw in self.gens]
        first, eye = len(blocks), np.eye(count)
        blocks += [(0, 0, np.inf, 0), (0, 0, np.inf, 0), (0, 0, 1, 1)] * len(stores)

        def rows(terms):
            return np.hstack([terms.get(at, 0 * eye) for at in range(len(blocks))])

        balance, constraints = dict.fromkeys(range(first), eye), []
        for store, at in zip(stores, range(first, len(blocks), 3), strict=True):
            balance |= {at: eye, at + 1: -eye}
            most_mw, start_mwh, so_far = store["max_p_mw"], store["initial_mwh"], np.tri(count)
            gain = {
                at: -so_far / store["discharge_efficiency"],
                at + 1: so_far * store["charge_efficiency"],
            }
            least_mwh = np.append(np.full(count - 1, -start_mwh), 0)
            constraints += [
                LinearConstraint(rows(gain), least_mwh, store["capacity_mwh"] - start_mwh),
                LinearConstraint(rows({at: eye, at + 2: -most_mw * eye}), ub=0),
                LinearConstraint(rows({at + 1: eye, at + 2: most_mw * eye}), ub=most_mw),
            ]
        constraints.append(LinearConstraint(rows(balance), self.demand_mw, self.demand_mw))
        cost, low, high, is_whole = (
            np.concatenate([np.broadcast_to(value, count) for value in values])
            for values in zip(*blocks, strict=True)
        )
        bounds, exact = Bounds(low, high), {"mip_rel_gap": 1e-7}
        return milp(
            cost, integrality=is_whole, bounds=bounds, constraints=constraints, options=exact
        ).fun


def drawn_day(seed):
    """Every other one has negative prices at noon."""
    random, hour = np.random.default_rng(seed), np.arange(HOURS)
    evening, noon = (np.exp(-(((hour - at) / 3) ** 2)) for at in (19, 12))
    price = 40 + 40 * evening - random.uniform(50, 110) * (seed % 2) * noon
    stores = [
        {
            "bus": int(random.integers(5)),
            "capacity_mwh": (capacity_mwh := random.uniform(5, 40)),
            "initial_mwh": random.uniform(0, 1) * capacity_mwh,
            "max_p_mw": capacity_mwh / random.uniform(1, 5),
            "charge_efficiency": random.uniform(0.85, 1),
            "discharge_efficiency": random.uniform(0.85, 1),
        }
        for _ in range(random.integers(1, 4))
    ]
    return Day(
        (40 + 30 * evening) * random.uniform(0.8, 1.2, HOURS),
        price + random.normal(0, 6, HOURS),
        random.uniform(30, 120),
        [(random.uniform(low, low + 25), 25.0) for low in (20, 50, 80)],
        stores,
    )
