"""A world whose meters really err, on a grid simulator that keeps the truth to itself."""

import copy
import tempfile
from dataclasses import dataclass, field

import mosaik
import mosaik_api_v3
import numpy as np
import pandapower as pp
import pandas as pd

from mosaik_consensus_ed import GridAdapter, add_dispatch, open_results

STEP_S = 900
BUS_METERS = ("p_mw", "q_mvar", "vm_pu")


@dataclass
class Day:
    """A true grid, and what happens to it in each interval."""

    net: pp.pandapowerNet
    load_mw: np.ndarray
    """By (interval, load). Reactive power keeps its share."""
    available_mw: np.ndarray | None = None
    """By (interval, sgen)."""
    meddle: object = None
    """Called with the interval and the running net before each power flow."""
    truth: list = field(default_factory=list)


class Grid(mosaik_api_v3.Simulator):
    """Each meter errs by the share `noise`, and an angle by as many radians."""

    def __init__(self):
        outputs = [*BUS_METERS, "va_degree", "i_ka", "loading_percent"]
        part = {"public": False, "params": [], "attrs": [*outputs, "draw_mw", "draw_mvar"]}
        whole = {"public": True, "params": ["day", "noise", "seed", "fault"], "attrs": []}
        models = {"Grid": whole, "Part": part}
        super().__init__({"api_version": "3.0", "type": "time-based", "models": models})

    def create(self, num, model, day, noise, seed, fault):
        self.day = day
        self.noise = noise
        self.fault = fault
        self.random = np.random.default_rng([seed, 77])
        self.net = copy.deepcopy(day.net)
        self.draws = pp.create_loads(self.net, day.net.bus.index, 0.0)
        tables = ("bus", "line", "trafo", "ext_grid", "gen")
        parts = [f"{table}:{row}" for table in tables for row in day.net[table].index]
        children = [{"eid": part, "type": "Part"} for part in parts]
        return [{"eid": "grid", "type": model, "children": children}]

    def step(self, time, inputs, max_advance):
        net = self.net
        self.interval = time // STEP_S
        for column, name in (("p_mw", "draw_mw"), ("q_mvar", "draw_mvar")):
            told = (inputs.get(f"bus:{bus}", {}).get(name, {}) for bus in net.bus.index)
            net.load.loc[self.draws, column] = [sum(sources.values()) for sources in told]
        if self.day.meddle:
            self.day.meddle(self.interval, net)
        pp.runpp(net, numba=False)
        slack_mw = net.res_ext_grid.p_mw.sum()
        losses_mw = net.res_line.pl_mw.sum() + net.res_trafo.pl_mw.sum()
        loadings = pd.concat([net.res_line.loading_percent, net.res_trafo.loading_percent])
        self.day.truth.append(
            {
                "min_vm_pu": net.res_bus.vm_pu.min(),
                "max_vm_pu": net.res_bus.vm_pu.max(),
                "max_loading_percent": loadings.max(),
                "slack_mw": slack_mw,
                "plants_mw": self.day.load_mw[self.interval].sum() + losses_mw - slack_mw,
            }
        )
        return time + STEP_S

    def read(self, part, name):
        table, row = part.split(":")
        value = self.net[f"res_{table}"].at[int(row), name]
        error = self.random.normal(0, self.noise)
        value = value + np.degrees(error) if name == "va_degree" else value * (1 + error)
        return float(self.fault(self.interval, part, name, value) if self.fault else value)

    def get_data(self, outputs):
        asked = sorted(outputs.items())
        return {part: {n: self.read(part, n) for n in sorted(names)} for part, names in asked}


def with_wrong_data(net, error, seed):
    """Each line's and transformer's R and X are off by a uniform share of up to `error`."""
    sheet = copy.deepcopy(net)
    random = np.random.default_rng([seed, 78])
    ohms = ["r_ohm_per_km", "x_ohm_per_km"]
    sheet.line[ohms] *= random.uniform(1 - error, 1 + error, (len(net.line), 2))
    by_r, by_x = random.uniform(1 - error, 1 + error, (2, len(net.trafo)))
    x_percent = by_x * np.sqrt(net.trafo.vk_percent**2 - net.trafo.vkr_percent**2)
    sheet.trafo["vkr_percent"] *= by_r
    sheet.trafo["vk_percent"] = np.hypot(sheet.trafo.vkr_percent, x_percent)
    return sheet


def adapter_for(grid, sheet, lacking):
    """`lacking` tells for an element and a column whether that meter is missing."""
    adapter = GridAdapter(grid, copy.deepcopy(sheet), step_size=STEP_S)
    columns = {
        "bus": (*BUS_METERS, "va_degree"),
        "line": ("i_ka",),
        "trafo": ("loading_percent",),
        "ext_grid": ("p_mw", "q_mvar"),
        "gen": ("p_mw", "q_mvar"),
    }
    for part, entity in grid.children_dict.items():
        table = part.partition(":")[0]
        names = [name for name in columns[table] if not lacking(part, name)]
        adapter.meter(entity, part, **{name: name for name in names})
        if table == "bus":
            adapter.input(entity, part, p_mw="draw_mw", q_mvar="draw_mvar")
    return adapter


def of_a_feeder(part, name):
    """It has no angles, and no meter at a transformer."""
    return name == "va_degree" or part.startswith("trafo")


def run_day(day, sheet, real_noise, seed=0, lacking=of_a_feeder, fault=None, **settings):
    """The truth of each interval, and the dispatch's results."""
    simulators = {
        "Grid": {"python": f"{__name__}:Grid"},
        "Series": {"python": "mosaik.basic_simulators:InputSimulator"},
    }
    net = day.net
    day.truth.clear()
    out = tempfile.TemporaryDirectory()
    with mosaik.World(simulators, skip_greetings=True, configure_logging=False) as world:
        grid = world.start("Grid").Grid(day=day, noise=real_noise, seed=seed, fault=fault)
        series = world.start("Series", step_size=STEP_S)

        def feed(values, entity, attribute):
            source = series.Function(function=lambda time: float(values[time // STEP_S]))
            world.connect(source, entity, ("value", attribute))

        for load, p_mw in zip(net.load.itertuples(), day.load_mw.T, strict=True):
            bus = grid.children_dict[f"bus:{load.bus}"]
            more_mw = p_mw - load.p_mw * load.scaling
            if more_mw.any():
                feed(more_mw, bus, "draw_mw")
                feed(more_mw * load.q_mvar / load.p_mw, bus, "draw_mvar")
        settings = {"noise": real_noise, "seed": seed, "reference": "none"} | settings
        dispatch = add_dispatch(world, adapter_for(grid, sheet, lacking), out=out.name, **settings)
        if day.available_mw is not None:
            for row, most_mw in zip(net.sgen.index, day.available_mw.T, strict=True):
                feed(most_mw, dispatch.children_dict[f"Unit-sgen:{row}"], "max_P[MW]")
        world.run(STEP_S * len(day.load_mw), print_progress=False)
    with out:
        return pd.DataFrame(day.truth), open_results(out.name).steps
