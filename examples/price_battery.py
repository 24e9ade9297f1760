"""A battery that charges when its bus's price was low, and discharges when it was high.

The battery is a simulator of your own, and no unit of the dispatch. The load is made up.
"""

import math

import mosaik
import mosaik_api_v3

from mosaik_consensus_ed import add_dispatch, open_results

STEP, UNTIL, PRICE = 3600, 24 * 3600, "price[1/MWh]"
CAPACITY_MWH, POWER_MW, CHEAP, DEAR = 60.0, 20.0, 25.0, 30.0


class Battery(mosaik_api_v3.Simulator):
    def __init__(self) -> None:
        model = {"public": True, "params": [], "attrs": [PRICE, "P[MW]", "E[MWh]"]}
        super().__init__({"api_version": "3.0", "type": "time-based", "models": {"Battery": model}})
        self.p_mw = self.energy_mwh = 0.0

    def create(self, num, model):
        return [{"eid": "Battery", "type": model}]

    def step(self, time, inputs, max_advance):
        [price] = inputs["Battery"][PRICE].values()
        wanted_mw, hours = POWER_MW * ((price < CHEAP) - (price > DEAR)), STEP / 3600
        after_mwh = min(max(self.energy_mwh + wanted_mw * hours, 0.0), CAPACITY_MWH)
        self.p_mw, self.energy_mwh = (after_mwh - self.energy_mwh) / hours, after_mwh
        return time + STEP

    def get_data(self, outputs):
        return {"Battery": {"P[MW]": self.p_mw, "E[MWh]": self.energy_mwh}}


SIMULATORS = {
    "Grid": {"python": "mosaik_components.pandapower:Simulator"},
    "Input": {"python": "mosaik.basic_simulators:InputSimulator"},
    "Output": {"python": "mosaik.basic_simulators:OutputSimulator"},
    "Battery": {"python": "__main__:Battery"},
}

with mosaik.World(SIMULATORS) as world:
    grid = world.start("Grid", step_size=STEP).Grid(network_function="case9")
    bus = grid.children_dict["Bus-4"]

    source = world.start("Input", step_size=STEP)
    town = source.Function(function=lambda time: 50 - 90 * math.cos(2 * math.pi * time / UNTIL))
    world.connect(town, bus, ("value", "P_load[MW]"))

    battery = world.start("Battery").Battery()
    world.connect(battery, bus, ("P[MW]", "P_load[MW]"))

    dispatch = add_dispatch(world, grid, out="results/battery", overwrite=True)
    # The price depends on the battery, so the battery sees that of the step before.
    agent = dispatch.children_dict["Agent-4"]
    world.connect(agent, battery, PRICE, time_shifted=True, initial_data={PRICE: CHEAP})

    output = world.start("Output")
    monitor = output.Dict()
    world.connect(battery, monitor, "P[MW]", "E[MWh]")

    world.run(until=UNTIL, print_progress=False)
    records = output.get_dict(monitor.eid)

prices = open_results("results/battery").prices["bus:4"]
for (time, record), price in zip(records.items(), prices, strict=True):
    p_mw, energy_mwh = (record[name][battery.full_id] for name in ("P[MW]", "E[MWh]"))
    print(f"{time // 3600:2d} h  {price:5.2f} per MWh  {p_mw:+4.0f} MW  {energy_mwh:3.0f} MWh")
