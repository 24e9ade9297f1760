"""Seeded microgrids that combine series, vehicles, tariffs, shedding and islands, and their judge.

A case runs as a study or in a world of one's own. The judges are arithmetic, plain pandapower and
the model of `ac_plan.py`. For many more seeds than the tests take:

    python -m tests.helpers.microgrids FIRST_SEED COUNT
"""

import copy
import sys
import tempfile
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd

import mosaik_consensus_ed as ed
from mosaik_consensus_ed.study.run import run_scenario
from mosaik_consensus_ed.study.scenario import merged, scenario_of
from tests.helpers import worlds
from tests.helpers.ac_plan import Run, at, cost_per_h, energy_after

KV = 0.4
HOME_MW = 0.01


@dataclass
class Case:
    net: pp.pandapowerNet
    """With the external grid and the branches alone."""
    loads: dict
    units: list
    """The external grid comes first, and any unit that is grid_forming second."""
    hours: float
    settings: dict
    islanded_from: int | None
    is_world: bool

    @property
    def steps(self):
        return len(next(iter(self.loads.values())))

    def net_at(self, t):
        """The net as it is switched then, with an external grid in place of a forming unit."""
        net = copy.deepcopy(self.net)
        if self.is_islanded(t):
            net.trafo["in_service"] = False
            if self.units[1].get("grid_forming"):
                pp.create_ext_grid(net, self.units[1]["bus"], 1.0)
        return net

    def is_islanded(self, t):
        return self.islanded_from is not None and t >= self.islanded_from


def draw(seed):
    random = np.random.default_rng(seed)

    def maybe(probability):
        return random.random() < probability

    count, steps = int(random.integers(3, 8)), int(random.integers(3, 7))
    hours = float(random.choice([0.25, 1.0]))

    def series(low, high):
        return random.uniform(low, high, steps)

    def either(low, high):
        return series(low, high) if maybe(0.4) else random.uniform(low, high)

    def home():
        return int(random.integers(1, count))

    net = pp.create_empty_network()
    pp.create_buses(net, count, [10.0] + [KV] * (count - 1), min_vm_pu=0.96, max_vm_pu=1.04)
    pp.create_ext_grid(net, 0)
    homes = sorted({home() for _ in range(count)})
    peak_mw = HOME_MW * len(homes)
    rating_mva = peak_mw * random.choice([0.9, 4])
    pp.create_transformer_from_parameters(net, 0, 1, rating_mva, 10, KV, 1, 2, 0, 0, 150)
    for bus in range(2, count):
        max_i_ka = peak_mw * random.choice([0.6, 4, 4]) / KV / 3**0.5
        near = int(random.integers(max(1, bus - 2), bus))
        ohm = random.uniform(0.02, 0.12) / len(homes) * 2
        pp.create_line_from_parameters(net, near, bus, 1, ohm, ohm / 3, 0, max_i_ka)
    loads = {bus: series(0.3, 1.4) * HOME_MW * (1 + 1j * either(0, 0.6)) for bus in homes}

    settings = {"method": "optimal" if maybe(0.75) else "ipopt", "horizon": steps}
    if maybe(0.6):
        settings["value_of_lost_load"] = float(random.choice([400, 3000, 20000]))
    if maybe(0.12):
        settings["lossless"] = True
    else:
        settings |= {name: True for name in ("line_limits", "voltage_limits") if maybe(0.6)}
    islanded_from = int(random.choice([0, 0, 1, 2])) if maybe(0.4) else None

    grid = {"bus": 0, "linear_cost": series(100, 350), "min_p_mw": -1.0, "max_p_mw": 1.0}
    if maybe(0.6):
        grid["export_price"] = either(20, 90)
    if maybe(0.2):
        grid["max_p_mw"] = series(0.5, 2) * peak_mw
        if "value_of_lost_load" in settings:  # with outages that are known ahead
            is_connected = grid["max_p_mw"] > peak_mw
            grid |= {"min_p_mw": -1.0 * is_connected, "max_p_mw": grid["max_p_mw"] * is_connected}
    battery = {
        "bus": home(),
        "min_p_mw": -peak_mw,
        "max_p_mw": peak_mw,
        "capacity_mwh": 2 * peak_mw * hours,
        "initial_mwh": peak_mw * hours * random.uniform(0.3, 1.5),
        "final_mwh": 0.0,
        "charge_efficiency": either(0.85, 1),
        "discharge_efficiency": either(0.85, 1),
        "self_discharge_per_h": either(0, 0.05),
    }
    diesel = {
        "bus": home(),
        "linear_cost": either(200, 380),
        "quadratic_cost": either(0, 60 / peak_mw),
        "fixed_cost": either(0, 1),
        "max_p_mw": peak_mw * random.uniform(0.4, 1.6),
    }
    if maybe(0.3):
        diesel["ramp_mw_per_min"] = either(0.3, 0.6) * peak_mw / 60 / hours
    units = [grid, battery, diesel] if maybe(0.5) else [grid, diesel, battery][: 2 + maybe(0.6)]
    if islanded_from is not None and (maybe(0.85) or "lossless" in settings):
        units[1] |= {"grid_forming": True, "table": random.choice(["added", "sgen", "storage"])}
    if maybe(0.6):
        units.append({"bus": home(), "linear_cost": 0.0, "max_p_mw": series(0, 2) * peak_mw})
    for _ in range(random.integers(0, 3)):
        is_home = random.random(steps) < 0.65
        is_home[0] = True
        leaves = is_home & ~np.append(is_home[1:], True)
        charger_mw = HOME_MW * is_home
        vehicle = {
            "bus": home(),
            "min_p_mw": -charger_mw,
            "max_p_mw": charger_mw if maybe(0.25) else 0.0,
            "capacity_mwh": 3 * HOME_MW * hours,
            "initial_mwh": HOME_MW * hours * random.uniform(0.2, 1.5),
            "final_mwh": 0.0,
            "charge_efficiency": 0.9,
            "drain_mw": series(0.1, 0.5) * HOME_MW * ~is_home,
            "min_mwh": series(0, 1.8) * HOME_MW * hours * leaves,
        }
        units.append(vehicle)
    if maybe(0.3):
        tank_mwh = 3 * HOME_MW * hours
        heat_pump = {
            "bus": home(),
            "min_p_mw": -HOME_MW / 2,
            "max_p_mw": 0.0,
            "capacity_mwh": series(0.9, 1) * tank_mwh if maybe(0.3) else tank_mwh,
            "initial_mwh": tank_mwh / 2,
            "charge_efficiency": either(2, 4),
            "drain_mw": either(0.2, 0.8) * HOME_MW,
        }
        units.append(heat_pump)
    if maybe(0.3):
        grid["co2_t_per_mwh"] = either(0.1, 0.6)
        diesel["co2_t_per_mwh"] = 0.8
        if maybe(0.5):
            settings["co2_price"] = 100.0
        elif islanded_from is None:
            settings["co2_limit_t_per_h"] = 0.45 * peak_mw
    is_world = maybe(0.25)
    if not is_world and "lossless" not in settings and maybe(0.15):
        settings["grid_simulator"] = "fast"
    if settings["method"] == "optimal" and maybe(0.2):
        settings |= random.choice([{"link_loss": 0.1}, {"agents": "areas", "areas": 2}])
    if "lossless" in settings and islanded_from is not None and "areas" in settings:
        del settings["agents"], settings["areas"]  # an area that is split is `degraded`
    if maybe(0.15):
        settings["horizon"] = 1
    if maybe(0.08):
        settings = {
            name: settings[name] for name in settings.keys() - {"link_loss", "agents", "areas"}
        }
        settings["method"] = "none"
    if settings["horizon"] > 1 and maybe(0.35):
        settings["replan_every"] = int(random.integers(2, settings["horizon"] + 1))
    return Case(net, loads, units, hours, settings, islanded_from, is_world)


# Running a case.


def given_to_product(case):
    """The net, the cost table without its series, the series by unit and column, and the events."""
    net = copy.deepcopy(case.net)
    for bus, power in case.loads.items():
        pp.create_load(net, bus, power[0].real / 2, power[0].imag / 2, index=bus)
    rows, series = [], {}
    for number, unit in enumerate(case.units):
        row = {"name": f"U{number}x"}
        for column, value in unit.items():
            if np.ndim(value):
                series[number, column] = value
            # In one's own world, the first number holds until an input comes.
            if column != "table" and (
                case.is_world or not np.ndim(value) or column == "capacity_mwh"
            ):
                row[column] = 0.0 if column == "min_mwh" else at(unit, column, 0)
        if number == 0:
            row["unit"] = "ext_grid:0"
        elif unit.get("table") == "sgen":
            row["unit"] = f"sgen:{pp.create_sgen(net, unit['bus'], HOME_MW / 5)}"
        elif unit.get("table") == "storage":
            row["unit"] = f"storage:{pp.create_storage(net, unit['bus'], HOME_MW / 5, np.nan)}"
            row.setdefault("min_p_mw", 0.0)
        rows.append(row)
    events = []
    if case.islanded_from is not None:
        events.append({"step": case.islanded_from, "kind": "trafo-open", "trafo": 0})
    return net, rows, series, events


def run_as_study(case, out):
    net, rows, series, events = given_to_product(case)
    columns = {}
    for bus, power in case.loads.items():
        columns |= {f"load:{bus} P [MW]": power.real, f"load:{bus} Q [Mvar]": power.imag}
    for index, ((number, column), values) in enumerate(series.items()):
        rows[number][f"{column}_column"] = f"series{index}"
        columns[f"series{index}"] = values
    times = pd.date_range(
        "2024-01-10", periods=case.steps, freq=f"{60 * case.hours:g}min", tz="UTC"
    )
    settings = {"grid": net, "units": rows, "events": events, "reference": "none"}
    settings |= {"profile": pd.DataFrame(columns, times), **case.settings}
    run_scenario(scenario_of(merged(None, settings)), out)


def run_as_world(case, out):
    net, rows, series, events = given_to_product(case)
    step_s = int(3600 * case.hours)

    def feed(target, name, values):
        worlds.feed(world, target, name, step_s, lambda time: values[time // step_s])

    def forecast(target, name, values):
        feed(target, name, [[float(each) for each in values[t + 1 :]] for t in range(case.steps)])

    with worlds.new_world("mosaik_consensus_ed:GridSimulator") as world:
        grid = world.start("Grid", step_size=step_s).Grid(net=net)
        dispatch = ed.add_dispatch(world, grid, costs=rows, events=events, out=out, **case.settings)
        looks_ahead = case.settings["horizon"] > 1
        for bus, power in case.loads.items():
            more = power - power[0] / 2
            for letter, measure, values in (("P", "MW", more.real), ("Q", "MVar", more.imag)):
                feed(grid.children_dict[f"Bus-{bus}"], f"{letter}_load[{measure}]", values.tolist())
                if looks_ahead:
                    agent = dispatch.children_dict[f"Agent-{bus}"]
                    forecast(agent, f"{letter}_load_forecast[{measure}]", values)
        unit_named = {child.extra_info["name"]: child for child in dispatch.children}
        for (number, column), values in series.items():
            feed(unit_named[f"U{number}x"], column, values.tolist())
            if looks_ahead:
                forecast(unit_named[f"U{number}x"], f"{column}_forecast", values)
        world.run(until=case.steps * step_s, print_progress=False)


def run(case, out):
    with warnings.catch_warnings(action="ignore"):
        (run_as_world if case.is_world else run_as_study)(case, out)
    return ed.open_results(out)


# Judging its results.


def replayed(case, t, p_mw, shed_mw):
    """The net after a plain power flow at these outputs and this shed load by bus."""
    net = case.net_at(t)
    for bus, power in case.loads.items():
        served = power[t] * (1 - shed_mw.get(bus, 0) / power[t].real)
        pp.create_load(net, bus, served.real, served.imag)
    for unit, unit_mw in zip(case.units, p_mw, strict=True):
        pp.create_sgen(net, unit["bus"], unit_mw)
    pp.runpp(net, numba=False, lightsim2grid=False, tolerance_mva=1e-10)
    return net


def faults_of_interval(case, t, step, table, energy_mwh):
    """Yields what is wrong with one interval, and moves `energy_mwh` on to its end."""
    settings, little_mw = case.settings, 2e-4 * HOME_MW * len(case.loads)
    is_dark = case.is_islanded(t) and not case.units[1].get("grid_forming")
    rows = [table.loc[f"U{number}x"] for number in range(len(case.units))]
    shed_mw = {row.bus: row.p_mw for row in table.itertuples() if row.kind == "shedding"}
    load_mw = sum(power[t].real for power in case.loads.values())

    def differs(name, got, right, within):
        return [] if abs(got - right) <= within else [f"{name} is {got:.8g}, not {right:.8g}"]

    cost = settings.get("value_of_lost_load", 0) * sum(shed_mw.values())
    missed_mwh = 0
    for number, (unit, row) in enumerate(zip(case.units, rows, strict=True)):
        given_mw, drawn_mw = max(row.p_mw, 0), max(-row.p_mw, 0)
        if not (is_dark and number):
            cost += cost_per_h(unit, t, given_mw, drawn_mw, settings.get("co2_price", 0))
        if settings["method"] != "none":
            within = np.clip(row.p_mw, min(at(unit, "min_p_mw", t), 0), at(unit, "max_p_mw", t))
            yield from differs(f"the output of unit {number}", row.p_mw, within, little_mw)
        if "capacity_mwh" in unit:
            after_mwh = energy_after(unit, t, energy_mwh[number], given_mw, drawn_mw, case.hours)
            energy_mwh[number] = np.clip(after_mwh, 0, at(unit, "capacity_mwh", t))
            yield from differs(f"the energy of {number}", row.energy_mwh, energy_mwh[number], 1e-8)
            missed_mwh += max(at(unit, "min_mwh", t) - after_mwh, 0) * ("drain_mw" in unit)
    yield from differs("the cost", step.cost_per_h, cost, 1e-7 * abs(cost) + 1e-9)
    yield from differs("the miss", np.nan_to_num(step.missed_mwh), missed_mwh, 1e-5)
    unserved_mw = load_mw if is_dark else sum(shed_mw.values())
    yield from differs("the unserved load", step.unserved_mw, unserved_mw, little_mw)
    if any(
        shed > case.loads.get(bus, [0] * case.steps)[t].real + 1e-9 for bus, shed in shed_mw.items()
    ):
        yield "more is shed than there is"
    if is_dark:
        return
    yield from differs("the demand", step.demand_mw, load_mw, little_mw)
    if "lossless" in settings:
        return
    net = replayed(case, t, [row.p_mw for row in rows], shed_mw)
    yield from differs("the mismatch", step.mismatch_mw, net.res_ext_grid.p_mw.sum(), little_mw)
    loading = pd.concat([net.res_line.loading_percent, net.res_trafo.loading_percent]).max()
    yield from differs("the loading", step.max_loading_percent, np.nan_to_num(loading), 0.05)
    yield from differs("the lowest voltage", step.min_vm_pu, net.res_bus.vm_pu.min(), 1e-5)


def faults_of(case, results):
    """Yields all that is wrong with a case's results."""
    steps = results.steps
    if steps.cost_per_h.isna().any() or len(steps) != case.steps:
        yield f"it has not come to rest: {list(steps.status)}, {set(steps.detail.dropna())}"
        return
    dispatch = results.dispatch.merge(results.units[["unit", "name", "bus", "kind"]])
    energy_mwh = [unit.get("initial_mwh") for unit in case.units]
    for t, step in enumerate(steps.itertuples()):
        table = dispatch[dispatch.time == step.time].set_index("name")
        for fault in faults_of_interval(case, t, step, table, energy_mwh):
            yield f"interval {t}: {fault}"

    foresees_all = case.settings["horizon"] == case.steps and not case.islanded_from
    is_all_dark = case.is_islanded(0) and not case.units[1].get("grid_forming")
    if case.settings["method"] == "none" or not foresees_all or is_all_dark:
        return
    least = Run(case.net_at(0), case.loads, case.units, case.hours, case.settings).least_cost()
    if least is None:
        return
    if set(steps.status) - {"settled", "unsupplied"} or steps.missed_mwh.sum() > 0:
        yield f"all could be kept, but it is {list(steps.status)}, {steps.missed_mwh.sum()} missed"
    cost = steps.cost_per_h.sum() * case.hours
    if abs(cost - least) > 1e-3 * max(abs(least), steps.cost_per_h.abs().sum() * case.hours):
        yield f"the run costs {cost:.8g}, and the least is {least:.8g}"


if __name__ == "__main__":
    first_seed, seed_count = map(int, sys.argv[1:])
    for seed in range(first_seed, first_seed + seed_count):
        with tempfile.TemporaryDirectory() as folder:
            case = draw(seed)
            try:
                faults = list(faults_of(case, run(case, Path(folder, "out"))))
            except Exception as error:
                faults = [repr(error)]
            for fault in faults[:3]:
                print(seed, case.is_world, case.islanded_from, case.settings, fault, flush=True)
