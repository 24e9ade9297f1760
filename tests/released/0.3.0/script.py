"""A program written against release 0.3.0. It saves what it sees in the folder that is named."""

import json
import sys
import warnings
from pathlib import Path

import mosaik
import mosaik_api_v3
import pandapower as pp

from mosaik_consensus_ed import DispatchWarning, GridAdapter, add_dispatch, open_results


class Battery(mosaik_api_v3.Simulator):
    def __init__(self):
        model = {"public": True, "params": [], "attrs": ["set_kw", "p_mw", "e_kwh"]}
        super().__init__({"api_version": "3.0", "type": "time-based", "models": {"Battery": model}})
        self.values = {"p_mw": 0.0, "e_kwh": 200.0}

    def create(self, num, model):
        return [{"eid": "Battery", "type": model}]

    def step(self, time, inputs, max_advance):
        p_kw = sum(inputs.get("Battery", {}).get("set_kw", {}).values())
        self.values = {"p_mw": p_kw / 1000, "e_kwh": self.values["e_kwh"] - p_kw / 4}
        return time + 900

    def get_data(self, outputs):
        return {"Battery": {name: self.values[name] for name in outputs["Battery"]}}


sys.modules["released_battery"] = type(sys)("released_battery")
sys.modules["released_battery"].Battery = Battery
SIMULATORS = {
    "Grid": {"python": "mosaik_components.pandapower:Simulator"},
    "Battery": {"python": "released_battery:Battery"},
    "Input": {"python": "mosaik.basic_simulators:InputSimulator"},
    "Output": {"python": "mosaik.basic_simulators:OutputSimulator"},
}
STEPS = 4


def feeder():
    net = pp.create_empty_network()
    pp.create_buses(net, 3, 20.0)
    pp.create_ext_grid(net, 0, min_p_mw=-0.2, max_p_mw=10)
    pp.create_lines_from_parameters(net, [0, 1], [1, 2], 2.0, 0.4, 0.3, 0, 1.0)
    pp.create_load(net, 1, 1.0)
    return net


def own_adapter(grid, net):
    adapter, parts = GridAdapter(grid, net, step_size=900), grid.children_dict
    for bus in net.bus.index:
        entity, element = parts[f"Bus-{bus}"], f"bus:{bus}"
        adapter.meter(entity, element, p_mw="P[MW]", q_mvar="Q[MVar]")
        adapter.meter(entity, element, vm_pu="Vm[pu]", va_degree="Va[deg]")
        adapter.input(entity, element, p_mw=("P_gen[MW]", -1))
    for line in net.line.index:
        adapter.meter(parts[f"Line-{line}"], f"line:{line}", i_ka="I[kA]")
    adapter.meter(parts["ExternalGrid-0"], "ext_grid:0", p_mw="P[MW]", q_mvar="Q[MVar]")
    return adapter


def world(out, adapter_for, **settings):
    with mosaik.World(SIMULATORS, skip_greetings=True) as world:
        net = feeder()
        grid = world.start("Grid", step_size=900).Grid(net=net)
        parts, source = grid.children_dict, world.start("Input", step_size=900)
        sun = source.Function(function=lambda time: 2.0 if settings else 2.0 - time / 1800)
        battery = world.start("Battery").Battery()
        world.connect(sun, parts["Bus-2"], ("value", "P_gen[MW]"))
        costs = [{"unit": "ext_grid:0", "linear_cost": 80}, {"entity": sun, "linear_cost": 0}]
        if not settings:
            world.connect(battery, parts["Bus-1"], ("p_mw", "P_gen[MW]"))
            store = {"capacity_mwh": 1, "initial_mwh": 0.2, "max_p_mw": 0.3, "linear_cost": 20}
            costs += [{"entity": battery, "setpoint": ("set_kw", 1000), "energy": ("e_kwh", 1000)}]
            costs[-1] |= store
        dispatch = add_dispatch(world, adapter_for(grid, net), costs=costs, out=out, **settings)
        output = world.start("Output")
        monitor = output.Dict()
        world.connect(dispatch, monitor, "status", "cost[1/h]")
        world.connect(parts["ExternalGrid-0"], monitor, ("P[MW]", "bought"))
        world.connect(dispatch.children_dict["Unit-added:0"], monitor, ("P[MW]", "sun"))
        if not settings:
            world.connect(battery, monitor, "e_kwh")
        world.run(until=900 * STEPS, print_progress=False)
        records = output.get_dict(monitor.eid)
    assert open_results(out).complete
    return {
        f"{out.name} {name}": [next(iter(records[900 * t][name].values())) for t in range(STEPS)]
        for name in records[0]
    }


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    warnings.simplefilter("ignore", DispatchWarning)
    seen = world(folder / "world", lambda grid, net: GridAdapter.of(grid))
    seen |= world(folder / "adapter", own_adapter)
    seen |= world(folder / "stepped", lambda grid, net: grid, coupling="stepped", rounds_per_step=300)
    (folder / "seen.json").write_text(json.dumps(seen) + "\n")
