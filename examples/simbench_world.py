"""A SimBench grid that mosaik-pandapower-2 drives from its own profiles.

Needs the extra "simbench". One renewable plant can be curtailed, and the others feed in
what they have. The costs are made up.
`consensus-ed report results/simbench` draws the results.
"""

import mosaik

from mosaik_consensus_ed import add_dispatch

STEP, UNTIL = 900, 12 * 3600
UNITS = [
    {"unit": "ext_grid:0", "linear_cost": 60, "quadratic_cost": 3},
    {"unit": "sgen:92", "linear_cost": 5, "max_p_mw": "profile"},
    {"name": "Gas engine", "bus": 20, "linear_cost": 45, "quadratic_cost": 4, "max_p_mw": 3},
    {"name": "Biogas plant", "bus": 60, "linear_cost": 30, "quadratic_cost": 6, "max_p_mw": 1.5},
]

with mosaik.World({"Grid": {"python": "mosaik_components.pandapower:Simulator"}}) as world:
    grid = world.start("Grid", step_size=STEP).Grid(simbench="1-MV-rural--0-sw")
    add_dispatch(
        world,
        grid,
        units=UNITS,
        start="2016-01-01",
        timezone="Europe/Berlin",
        out="results/simbench",
        overwrite=True,
    )
    world.run(until=UNTIL, print_progress=False)
