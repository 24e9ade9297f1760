"""Sunny days on feeders whose voltage band curtails their plants."""

from importlib import resources

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd

from tests.helpers.metered import Day

BAND_PU = (0.9, 1.05)
# The net, the share of its loads at the day's peak, every how many loads have a plant, and its MW.
FEEDERS = {
    "Kerber's overhead line, 0.4 kV": (pn.create_kerber_landnetz_freileitung_1, 0.5, 2, 0.03),
    "Kerber's village, 0.4 kV": (pn.create_kerber_dorfnetz, 0.5, 3, 0.06),
    "CIGRE, 20 kV": (pn.create_cigre_network_mv, 0.4, 4, 2.5),
    "Baran and Wu, 12.66 kV": (pn.case33bw, 0.6, 4, 1.5),
}


def sunny_day(name, intervals=slice(None)):
    """Loads follow the built-in profiles. The sun is up from 5 to 21 h, behind a few clouds."""
    make, peak_share, spacing, plant_mw = FEEDERS[name]
    net = make()
    net.poly_cost = net.poly_cost.iloc[:0]
    net.load[["p_mw", "q_mvar"]] *= peak_share
    net.load["controllable"] = False
    net.bus[["min_vm_pu", "max_vm_pu"]] = BAND_PU
    net.ext_grid[["min_p_mw", "max_p_mw"]] = -1000.0, 1000.0
    pp.create_poly_cost(net, 0, "ext_grid", 50)
    for bus in net.load.bus.iloc[1::spacing]:
        plant = pp.create_sgen(net, bus, 0, min_p_mw=0, max_p_mw=plant_mw, controllable=True)
        pp.create_poly_cost(net, plant, "sgen", 0)
    week = resources.files("mosaik_consensus_ed.inputs.profiles") / "data" / "simbench_week.csv"
    shapes = pd.read_csv(week, index_col=0).to_numpy()[:96]
    shapes = (shapes / shapes.max(axis=0))[:, np.arange(len(net.load)) % shapes.shape[1]]
    sun = np.sin(np.pi * np.clip((np.arange(96) / 4 - 5) / 16, 0, 1)) ** 2
    clouds = np.random.default_rng(0).choice([1.0, 1.0, 1.0, 0.7], (96, len(net.sgen)))
    load_mw = shapes * net.load.p_mw.to_numpy()
    return Day(net, load_mw[intervals], (plant_mw * sun[:, None] * clouds)[intervals])


def write_profile(day, path):
    """The same day for a study."""
    net = day.net
    columns = {f"load:{row}": p_mw for row, p_mw in zip(net.load.index, day.load_mw.T, strict=True)}
    pairs = zip(net.sgen.index, day.available_mw.T, strict=True)
    columns |= {f"sgen:{row}": most_mw for row, most_mw in pairs}
    times = pd.date_range("2024-06-01", periods=len(day.load_mw), freq="15min", tz="UTC")
    pd.DataFrame(columns, times.rename("time")).to_csv(path)
    return path


def plants_mw(results):
    """By interval: what they gave together."""
    plants = results.dispatch[results.dispatch.unit.str.startswith("sgen")]
    return results.steps.time.map(plants.groupby("time").p_mw.sum()).fillna(0.0)
