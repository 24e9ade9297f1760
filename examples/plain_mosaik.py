"""Economic dispatch in an ordinary mosaik world, with a load that rises and falls."""

import math

import mosaik
import pandapower.networks

from mosaik_consensus_ed import add_dispatch

STEP, UNTIL = 900, 6 * 3600
SIMULATORS = {
    "Grid": {"python": "mosaik_components.pandapower:Simulator"},
    "Input": {"python": "mosaik.basic_simulators:InputSimulator"},
    "Output": {"python": "mosaik.basic_simulators:OutputSimulator"},
}

net = pandapower.networks.case9()

with mosaik.World(SIMULATORS) as world:
    grid = world.start("Grid", step_size=STEP).Grid(net=net)

    source = world.start("Input", step_size=STEP)
    load = source.Function(function=lambda time: 60 * math.sin(math.pi * time / UNTIL))
    world.connect(load, grid.children_dict["Bus-4"], ("value", "P_load[MW]"))

    dispatch = add_dispatch(world, grid)

    output = world.start("Output")
    monitor = output.Dict()
    world.connect(dispatch, monitor, "status", "cost[1/h]", "price[1/MWh]")

    world.run(until=UNTIL, print_progress=False)
    records = output.get_dict(monitor.eid)

for time, record in records.items():
    values = {name: sources[dispatch.full_id] for name, sources in record.items()}
    cost, price = values["cost[1/h]"], values["price[1/MWh]"]
    print(f"{time / 3600:5.2f} h  {values['status']}  {cost:8.2f} per h  {price:5.2f} per MWh")
