"""A town on two buses, hourly series as files, and a study's outputs and warnings."""

import pandapower as pp
import pandas as pd


def town(demand_mw=100.0, price=100.0, most_mw=1000.0):
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 110)
    pp.create_ext_grid(net, 0, min_p_mw=-most_mw, max_p_mw=most_mw)
    pp.create_line_from_parameters(net, 0, 1, 0.01, 0.1, 0.3, 0, 9)
    pp.create_load(net, 1, demand_mw, name="Town")
    pp.create_poly_cost(net, 0, "ext_grid", price)
    return net


def series(folder, name="series.csv", **columns):
    table = pd.DataFrame(columns)
    table.index = pd.date_range("2024-05-01", periods=len(table), freq="h", tz="UTC", name="time")
    table.to_csv(folder / name)
    return folder / name


def of(results, unit, name="p_mw"):
    return list(results.dispatch.query("unit == @unit")[name])


def said(results):
    return " ".join(results.summary["warnings"])
