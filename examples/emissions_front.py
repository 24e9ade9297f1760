"""The front of cost against emissions on the IEEE 30-bus grid, found by tightening a limit.

The emission rates are made up.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from mosaik_consensus_ed import run_study

FOLDER = Path("results/emissions_front")
RATES_T_PER_MWH = {
    "ext_grid:0": 1.0,
    "gen:0": 0.9,
    "gen:1": 0.8,
    "gen:2": 0.4,
    "gen:3": 0.3,
    "gen:4": 0.5,
}
UNITS = [{"unit": unit, "co2_t_per_mwh": rate} for unit, rate in RATES_T_PER_MWH.items()]


def dispatch(name, **settings):
    """The one row of steps.csv, for a dispatch with these settings."""
    results = run_study(grid="case30", units=UNITS, out=FOLDER / name, overwrite=True, **settings)
    return results.steps.iloc[0]


cheapest = dispatch("unlimited")
limits_t_per_h = cheapest.co2_t_per_h * np.linspace(0.98, 0.77, 8)
front = pd.DataFrame(
    dispatch(f"{limit:.0f}-t", co2_limit_t_per_h=limit) for limit in limits_t_per_h
)
print(front[["status", "co2_t_per_h", "cost_per_h", "co2_shadow_price"]].to_string(index=False))

figure, (costs, prices) = plt.subplots(2, sharex=True, layout="constrained")
costs.plot(front.co2_t_per_h, front.cost_per_h, "o-", label="At a limit")
costs.plot(cheapest.co2_t_per_h, cheapest.cost_per_h, "s", label="With no limit")
costs.set_ylabel("Cost per hour")
costs.legend()
prices.plot(front.co2_t_per_h, front.co2_shadow_price, "o-")
prices.set_ylabel("Shadow price per t")
prices.set_xlabel("CO₂ in t/h")
figure.savefig(FOLDER / "front.png")
