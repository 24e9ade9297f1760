"""A low-voltage grid with mosaik-householdsim and two small units. Needs the extra "examples".

The households' profiles and the costs are made up. `consensus-ed report results/households`
draws the results.
"""

from pathlib import Path

import mosaik
import pandapower.networks

from mosaik_consensus_ed import add_dispatch

STEP, UNTIL, OUT = 900, 24 * 3600, "results/households"
SIMULATORS = {
    "Grid": {"python": "mosaik_components.pandapower:Simulator"},
    "Houses": {"python": "mosaik_components.household.mosaik:Simulator"},
}
UNITS = [
    {"unit": "ext_grid:0", "linear_cost": 200, "quadratic_cost": 2000},
    {"name": "Fuel cell", "bus": 7, "linear_cost": 230, "quadratic_cost": 1500, "max_p_mw": 0.01},
    {"name": "Engine", "bus": 13, "linear_cost": 280, "max_p_mw": 0.02},
]

net = pandapower.networks.create_kerber_landnetz_freileitung_1()
net.load["in_service"] = False  # the households take their place

with mosaik.World(SIMULATORS) as world:
    grid = world.start("Grid", step_size=STEP).Grid(net=net)

    village = world.start("Houses").ResidentialLoads(
        sim_start="2024-03-04 00:00:00",
        profile_file=str(Path(__file__).parent / "data" / "households.txt"),
        grid_name="village",
    )
    for house, bus in zip(village.children, (3, 5, 7, 9, 11, 13), strict=True):
        target = grid.children_dict[f"Bus-{bus}"]
        world.connect(house, target, ("P_out", "P_load[MW]"), transform=lambda watts: watts / 1e6)

    add_dispatch(world, grid, units=UNITS, start="2024-03-04", out=OUT, overwrite=True)
    world.run(until=UNTIL, print_progress=False)
