"""Writes the series and the cost table of two scenarios: the village and the street of vehicles.

All their numbers are made up, in the shapes that such series have.

python -m scripts.make_scenario_series
"""

from pathlib import Path

import numpy as np
import pandas as pd

SCENARIOS = Path(__file__).parents[1] / "scenarios"
CHARGER_KW = 11
# For each kind of driver: the hours of leaving and of coming home, and the kWh of the day's trips.
DRIVERS = {"early": (6, 16, 14), "office": (7, 17, 18), "late": (8, 18, 22), "far": (7, 19, 36)}
WANTED_KWH = 48
# The buses of every other home of pandapower's kb_extrem_landnetz_freileitung_trafo.
VEHICLE_BUSES = range(2, 29, 2)


def bump(hour, at, width):
    """A bell around this hour of the day."""
    distance = (hour - at + 12) % 24 - 12
    return np.exp(-((distance / width) ** 2))


def homes_pu(hour):
    load = (
        0.28 + 0.3 * bump(hour, 7.5, 1.5) + 0.25 * bump(hour, 12.5, 2) + 0.72 * bump(hour, 19, 2.5)
    )
    return (load / load.max()).round(3)


def hours_from(start):
    times = pd.date_range(start, periods=24, freq="h", name="time")
    return times, times.hour.to_numpy()


def village():
    times, hour = hours_from("2024-03-20 00:00")
    sun_kw = 75 * np.sin(np.pi * np.clip((hour + 0.5 - 6) / 12, 0, 1)) ** 1.5
    return pd.DataFrame({"Demand": homes_pu(hour), "Sun [kW]": sun_kw.round(1)}, times)


def street():
    times, hour = hours_from("2024-01-10 12:00")
    price = 250 + 120 * bump(hour, 18, 2.5) + 70 * bump(hour, 8, 2) - 90 * bump(hour, 3, 3)
    columns = {"Demand": homes_pu(hour), "Price [EUR/MWh]": price.round()}
    for driver, (leaves, returns, trips_kwh) in DRIVERS.items():
        is_away = (leaves <= hour) & (hour < returns)
        drives = (hour == leaves) | (hour == returns - 1)
        columns[f"Plug {driver} [kW]"] = np.where(is_away, 0, -CHARGER_KW)
        columns[f"Trips {driver} [kW]"] = np.where(drives, trips_kwh / 2, 0)
        columns[f"Wanted {driver} [kWh]"] = np.where(hour == leaves - 1, WANTED_KWH, 0)
    return pd.DataFrame(columns, times)


def street_units():
    rows = [{"unit": "ext_grid:0", "name": "Grid", "price_column": "Price", "co2_t_per_mwh": 0.38}]
    for number, bus in enumerate(VEHICLE_BUSES):
        driver = list(DRIVERS)[number % len(DRIVERS)]
        _, _, trips_kwh = DRIVERS[driver]
        rows.append(
            {
                "name": f"Car {number + 1}",
                "bus": bus,
                "max_p_mw": 0,
                "capacity_mwh": WANTED_KWH / 1000,
                # At noon a car has made the first of its two trips.
                "initial_mwh": (WANTED_KWH - trips_kwh / 2) / 1000,
                "charge_efficiency": 0.92,
                "min_p_mw_column": f"Plug {driver}",
                "drain_mw_column": f"Trips {driver}",
                "min_mwh_column": f"Wanted {driver}",
            }
        )
    return pd.DataFrame(rows).astype({"bus": "Int64"})


if __name__ == "__main__":
    in_minutes = {"date_format": "%Y-%m-%d %H:%M", "float_format": "%g"}
    village().to_csv(SCENARIOS / "village_series.csv", **in_minutes)
    street().to_csv(SCENARIOS / "street_series.csv", **in_minutes)
    street_units().to_csv(SCENARIOS / "street_units.csv", index=False, float_format="%g")
