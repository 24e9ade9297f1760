"""Drawn days of committable units, a check of a result's every rule, and the least cost by trying
every schedule. None of it uses the package."""

import itertools
from typing import NamedTuple

import numpy as np
from scipy.optimize import linprog

from tests.helpers.plates import hourly

DAY_SHAPE = np.array(
    [
        47,
        50,
        57,
        63,
        67,
        73,
        77,
        80,
        87,
        93,
        97,
        100,
        93,
        87,
        80,
        70,
        67,
        73,
        80,
        93,
        87,
        73,
        60,
        53,
    ]
)
"""Percent of the peak, after the demand of Kazarlis, Bakirtzis and Petridis."""


class Day(NamedTuple):
    units: list
    demand_mw: np.ndarray
    reserve_share: float = 0.0

    def settings(self, **more):
        profile = hourly(**{"demand [MW]": self.demand_mw})
        given = {"units": self.units, "demand_mw": self.demand_mw.max(), "profile": profile}
        return given | {"horizon": len(profile), "reserve_share": self.reserve_share} | more


def drawn_unit(random, has_ramp):
    """A larger unit is cheaper to run, dearer to start and slower, on the whole."""
    size = random.random()
    max_mw = round(40 * 10**size)
    min_mw = round(max_mw * random.uniform(0.15, 0.4))
    least_hours = 1 + random.binomial(7, size, 2)
    start_cost = round(max_mw * random.uniform(0.5, 2 + 10 * size))
    unit = {
        "committable": True,
        "min_p_mw": min_mw,
        "max_p_mw": max_mw,
        "fixed_cost": round(max_mw * random.uniform(2, 12 - 8 * size)),
        "linear_cost": round(random.uniform(24, 34) - 11 * size, 2),
        "quadratic_cost": round(random.uniform(0, 0.6) / max_mw, 5),
        "min_up_h": int(least_hours[0]),
        "min_down_h": int(least_hours[1]),
        "start_cost": start_cost,
        "cold_start_cost": 2 * start_cost,
        "cold_after_h": int(least_hours[1] + random.integers(5)),
        "initial_on_h": int(random.integers(1, 10)),
    }
    if has_ramp:
        unit["ramp_mw_per_min"] = round(max_mw * random.uniform(0.3, 0.8)) / 60
    return unit


def drawn_day(seed, unit_count=None):
    """3 to 30 units. Some days have a store, some ramps, and some limits on the units' reserve."""
    random = np.random.default_rng(seed)
    unit_count = unit_count or int(random.integers(3, 31))
    has_store, has_ramps, limits_reserve = random.random(3) < (0.4, 0.4, 0.2)
    units = [drawn_unit(random, has_ramps) for _ in range(unit_count)]
    capacity_mw = sum(unit["max_p_mw"] for unit in units)
    peak_mw = capacity_mw * random.uniform(0.72, 0.84)
    demand_mw = (peak_mw * DAY_SHAPE / 100 * random.uniform(0.97, 1.03, 24)).round(1)
    # The dearest units begin the day off, as long as the others can carry the night.
    running_mw = capacity_mw
    for unit in sorted(units, key=lambda unit: -unit["linear_cost"]):
        if running_mw - unit["max_p_mw"] > 0.8 * peak_mw:
            running_mw -= unit["max_p_mw"]
            unit["initial_on_h"] *= -1
        if limits_reserve:
            unit["max_reserve_mw"] = round(0.25 * unit["max_p_mw"])
    if has_store:
        power_mw = round(peak_mw * random.uniform(0.03, 0.15))
        capacity_mwh = power_mw * int(random.integers(2, 7))
        store = {"max_p_mw": power_mw, "capacity_mwh": capacity_mwh, "max_reserve_mw": 0}
        store |= {"initial_mwh": capacity_mwh / 2, "charge_efficiency": 0.92}
        units.append(store | {"discharge_efficiency": 0.92})
    return Day(units, demand_mw, float(random.choice([0, 0.05, 0.1])))


def start_costs_of(unit, is_on, hours=1.0):
    """What a unit's starts cost by this schedule, or infinity if it breaks a least time."""
    on_h = unit.get("initial_on_h", np.inf)
    total = 0.0
    for runs in is_on:
        if runs and on_h < 0:
            if -on_h < unit.get("min_down_h", 0):
                return np.inf
            is_cold = -on_h > unit.get("cold_after_h", np.inf)
            total += unit["cold_start_cost"] if is_cold else unit.get("start_cost", 0)
        if not runs and 0 <= on_h < unit.get("min_up_h", 0):
            return np.inf
        on_h = max(on_h, 0) + hours if runs else min(on_h, 0) - hours
    return total


def by_unit(results, column):
    table = results.dispatch.pivot(index="time", columns="unit", values=column)
    return table[results.units.unit].to_numpy(float).T


def checked_cost(day, results):
    """Asserts that a result keeps each rule of the day, and returns its cost by arithmetic."""
    slack_mw = 2e-5 * day.demand_mw.max()
    all_p_mw = by_unit(results, "p_mw")
    assert abs(all_p_mw.sum(axis=0) - day.demand_mw).max() <= slack_mw
    cost = 0.0
    reserve_mw = 0.0
    for unit, p_mw, is_on in zip(day.units, all_p_mw, by_unit(results, "is_on") > 0, strict=True):
        min_mw = unit.get("min_p_mw", -unit["max_p_mw"] if "capacity_mwh" in unit else 0)
        assert (p_mw >= min_mw * is_on - slack_mw).all()
        assert (p_mw <= unit["max_p_mw"] * is_on + slack_mw).all()
        reserve_mw += np.minimum(
            unit["max_p_mw"] * is_on - p_mw, unit.get("max_reserve_mw", np.inf)
        )
        if "capacity_mwh" in unit:
            drawn_mw = np.maximum(
                p_mw / unit["discharge_efficiency"], p_mw * unit["charge_efficiency"]
            )
            energy_mwh = unit["initial_mwh"] - drawn_mw.cumsum()
            assert (
                -slack_mw <= energy_mwh.min() <= energy_mwh.max() <= unit["capacity_mwh"] + slack_mw
            )
            assert energy_mwh[-1] >= unit["initial_mwh"] - 10 * slack_mw
        ramp_mw = 60 * unit.get("ramp_mw_per_min", np.inf)
        most_change_mw = np.where(is_on[1:] & is_on[:-1], ramp_mw, max(ramp_mw, min_mw))
        assert (abs(np.diff(p_mw)) <= most_change_mw + 10 * slack_mw).all()
        running_cost = unit.get("linear_cost", 0) * p_mw + unit.get("quadratic_cost", 0) * p_mw**2
        cost += running_cost.sum() + unit.get("fixed_cost", 0) * is_on.sum()
        cost += start_costs_of(unit, is_on)
    assert (reserve_mw >= day.reserve_share * day.demand_mw - slack_mw).all()
    assert cost < np.inf
    return cost


def _hour_cost(units, is_on, demand_mw, reserve_mw):
    """The least linear cost of one hour, or infinity. Each unit has a P and a reserve."""
    running = list(itertools.compress(units, is_on))
    count = len(running)
    if not count:
        return np.inf
    bounds = [(unit["min_p_mw"], unit["max_p_mw"]) for unit in running]
    bounds += [(0, unit.get("max_reserve_mw")) for unit in running]
    result = linprog(
        [unit["linear_cost"] for unit in running] + [0] * count,
        A_ub=[*np.tile(np.eye(count), 2), [0] * count + [-1] * count],
        b_ub=[unit["max_p_mw"] for unit in running] + [-reserve_mw],
        A_eq=[[1] * count + [0] * count],
        b_eq=[demand_mw],
        bounds=bounds,
    )
    return result.fun + sum(unit["fixed_cost"] for unit in running) if result.success else np.inf


def least_cost_of_all_schedules(day):
    """For a few hours of a few units with linear costs, no ramps and no store."""
    hour_costs = [
        {
            is_on: _hour_cost(day.units, is_on, demand_mw, day.reserve_share * demand_mw)
            for is_on in itertools.product((0, 1), repeat=len(day.units))
        }
        for demand_mw in day.demand_mw
    ]
    schedules = list(itertools.product((0, 1), repeat=len(day.demand_mw)))
    choices = [
        [(own, cost) for own in schedules if (cost := start_costs_of(unit, own)) < np.inf]
        for unit in day.units
    ]
    least = np.inf
    for choice in itertools.product(*choices):
        chosen, start_costs = zip(*choice, strict=True)
        by_hour = zip(hour_costs, zip(*chosen, strict=True), strict=True)
        least = min(least, sum(start_costs) + sum(costs[is_on] for costs, is_on in by_hour))
    return least
