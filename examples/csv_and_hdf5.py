"""A world with mosaik-csv loads and a mosaik-hdf5 recorder. Needs the extra "examples".

The factory's load is made up. The units' outputs and the prices go to dispatch.hdf5.
"""

from pathlib import Path

import mosaik

from mosaik_consensus_ed import add_dispatch

STEP, UNTIL = 1800, 24 * 3600
SIMULATORS = {
    "Grid": {"python": "mosaik_components.pandapower:Simulator"},
    "CSV": {"python": "mosaik_csv:CSV"},
    "HDF5": {"python": "mosaik_hdf5:MosaikHdf5"},
}

with mosaik.World(SIMULATORS) as world:
    grid = world.start("Grid", step_size=STEP).Grid(network_function="case14")

    file = Path(__file__).parent / "data" / "factory.csv"
    factory = world.start("CSV", sim_start="2024-03-04 00:00:00", datafile=str(file)).Factory()
    world.connect(factory, grid.children_dict["Bus-8"], ("P", "P_load[MW]"), ("Q", "Q_load[MVar]"))

    dispatch = add_dispatch(world, grid)

    database = world.start("HDF5", step_size=STEP, duration=UNTIL).Database(
        filename="dispatch.hdf5"
    )
    world.connect(dispatch, database, "demand[MW]", "generation[MW]", "losses[MW]")
    for child in dispatch.children:
        if child.type == "Unit":
            world.connect(child, database, "P[MW]")
        else:
            # HDF5 would take the slash in the name for a folder.
            world.connect(child, database, ("price[1/MWh]", "price"))

    world.run(until=UNTIL, print_progress=False)
