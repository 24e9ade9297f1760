"""Cuts the built-in week of load profiles from the simbench package. Run it from the repository."""

from pathlib import Path

import pandas as pd
import simbench

TARGET = Path("mosaik_consensus_ed/inputs/profiles/data/simbench_week.csv")
GRID, MONDAY = "1-HV-mixed--0-sw", "2016-01-18"

profiles = simbench.get_simbench_net(GRID).profiles["load"]
active = profiles.filter(like="_pload").rename(columns=lambda name: name.removesuffix("_pload"))
# The file's local times skip and repeat an hour, but its rows are evenly spaced.
active.index = pd.date_range("2016-01-01", periods=len(active), freq="15min", tz="Europe/Berlin")
week = active[MONDAY:].iloc[: 7 * 96]
week.index = week.index.map(pd.Timestamp.isoformat)
week.round(6).to_csv(TARGET, index_label="time", lineterminator="\n")
