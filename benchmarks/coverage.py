"""Tries every grid that pandapower and MATPOWER ship, and lists those that do not settle."""

import re
from pathlib import Path

from mosaik_consensus_ed import InputError
from mosaik_consensus_ed.inputs.grids.sources import grid_names, load_net
from mosaik_consensus_ed.inputs.grids.tables import slack_elements, tidy_copy

from .common import matpower_case, show, timed_run

MAX_MATPOWER_BUSES = 3000
# The bus table alone of such a case would be larger.
MAX_MATPOWER_BYTES = 2_000_000


def outcome(source, **settings):
    """A slack without a cost gets a made-up one, since most of these grids have none."""
    try:
        net = tidy_copy(load_net(source))
        if str(source).endswith(".m") and len(net.bus) > MAX_MATPOWER_BUSES:
            return None
        priced = {(r.et, r.element) for t in (net.poly_cost, net.pwl_cost) for r in t.itertuples()}
        units = [
            {"unit": f"{table}:{index}", "linear_cost": 50, "quadratic_cost": 0.01}
            for table, index in slack_elements(net)
            if (table, index) not in priced
        ]
        results, seconds = timed_run(grid=net, units=units, grid_simulator="fast", **settings)
    except InputError as error:
        return {"status": "refused", "why": re.sub(r"\S*/", "", str(error))}
    step = results.steps.iloc[0]
    return {
        "buses": len(net.bus),
        "status": step.status,
        "cost_per_h": step.cost_per_h,
        "power_flows": step.power_flows,
        "seconds": seconds,
        "why": step.detail,
    }


def _survey(title, sources):
    tried = [
        {"grid": Path(source).stem} | found for source in sources if (found := outcome(source))
    ]
    left = [row for row in tried if row["status"] != "settled"]
    print(f"\n{title}: {len(tried) - len(left)} of {len(tried)} settle")
    for row in left:
        print(f"  {row['grid']}: {row['status']}: {row['why']}", flush=True)
    show("The slowest", sorted(tried, key=lambda row: -row.get("seconds", 0))[:3])


def main(_):
    _survey("pandapower.networks", grid_names())
    cases = matpower_case("case9").parent.glob("case*.m")
    small = [path for path in sorted(cases) if path.stat().st_size < MAX_MATPOWER_BYTES]
    _survey(f"MATPOWER's cases of up to {MAX_MATPOWER_BUSES} buses", small)
