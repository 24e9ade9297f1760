"""One street on every grid simulator, and its optimum by plain pandapower."""

import json
from collections.abc import Callable
from dataclasses import dataclass

import pandapower as pp
from mosaik.scenario import Entity

from mosaik_consensus_ed import GridAdapter
from tests.helpers import oracle
from tests.helpers.worlds import Tape, feed

NAMES = ("feed", "station", "school", "farm")
# Name, ends, km, ohms per km, and kA.
CABLES = (("road", 1, 2, 0.2, 0.21, 0.08, 0.27), ("lane", 2, 3, 0.3, 0.64, 0.09, 0.14))
TAPS = {"-1": 0.975, "0": 1.0, "1": 1.025}
COSTS = [
    {"unit": "ext_grid:0", "linear_cost": 100, "quadratic_cost": 300},
    {"name": "Engine", "bus": "farm", "linear_cost": 105, "quadratic_cost": 200, "max_p_mw": 0.08},
]


def street(cables=CABLES, tap_pos=0):
    """Its loads and its sgen are there for the simulators that take no power at a bus."""
    net = pp.create_empty_network()
    pp.create_buses(net, 4, [20, 0.4, 0.4, 0.4], name=NAMES, min_vm_pu=0.96, max_vm_pu=1.04)
    pp.create_ext_grid(net, 0, name="slack")
    pp.create_transformer_from_parameters(
        net, 0, 1, 0.25, 20 / float(TAPS[str(tap_pos)]), 0.4, 3, 5, 0, 0, name="transformer"
    )
    for name, a, b, km, r_ohm, x_ohm, i_ka in cables:
        pp.create_line_from_parameters(net, a, b, km, r_ohm, x_ohm, 0, i_ka, name=name)
    pp.create_loads(net, [2, 3], 0.0, name=["pupils", "cows"])
    pp.create_sgen(net, 3, 0.0, name="engine")
    return net


def street_case(cables=CABLES, tap_turn=0, offline=()):
    """In mosaik-pypower's newer JSON format, in which ohms are on a transformer's high side."""
    return {
        "bus": [[n, "PQ" if at else "REF", 0.4 if at else 20] for at, n in enumerate(NAMES)],
        "trafo_types": {"kiosk": [0.25, 7.2, 361, 0, 48, 64, TAPS]},
        "trafo": [["transformer", "feed", "station", "kiosk", True, tap_turn]],
        "branch_types": {name: [r, x, 0, 1000 * i_ka] for name, *_, r, x, i_ka in cables},
        "branch": [[n, NAMES[a], NAMES[b], n, km, n not in offline] for n, a, b, km, *_ in cables],
    }


def written(folder, content, name="street.json"):
    if isinstance(content, pp.pandapowerNet):
        pp.to_json(content, str(folder / name))
    else:
        (folder / name).write_text(json.dumps(content))
    return str(folder / name)


def optimum(loads_mw, net=None, line_limits=False):
    """The slack's and the engine's MW at `COSTS`, with these loads at the school and the farm."""
    net = net or street()
    net.load["p_mw"], net.load["controllable"] = loads_mw, False
    net.sgen[["min_p_mw", "max_p_mw", "controllable"]] = 0.0, 0.08, True
    net.line["max_loading_percent"] = 100.0
    # Costs are scaled for the solver's fixed tolerances.
    pp.create_poly_cost(net, 0, "ext_grid", 1e5, cp2_eur_per_mw2=3e5)
    pp.create_poly_cost(net, 0, "sgen", 1.05e5, cp2_eur_per_mw2=2e5)
    best = oracle.optimal_power_flow(net, line_limits)
    return [best.res_ext_grid.p_mw[0], best.res_sgen.p_mw[0]]


@dataclass
class Street:
    """A started street. A port is an entity, its attribute, and how many of that make one MW."""

    world: object
    grid: Entity | GridAdapter
    loads: list[tuple[Entity, str, float]]
    bought: tuple[Entity, str, float]

    def draw(self, loads_mw: Callable[[int], tuple[float, float]]):
        """Gives a function for the MW that the grid has bought in each step."""
        for at, (entity, name, per_mw) in enumerate(self.loads):
            feed(self.world, entity, name, 900, lambda t, a=at, k=per_mw: k * loads_mw(t)[a])
        entity, name, per_mw = self.bought
        tape = Tape(self.world, [entity], name)
        return lambda: list(tape[name][entity.eid] / per_mw)


def on_pandapower_2(world, folder, net=None, step_size=900):
    grid = world.start("Grid", step_size=step_size).Grid(net=net or street())
    parts = grid.children_dict
    loads = [(parts[f"Bus-{bus}"], "P_load[MW]", 1) for bus in (2, 3)]
    return Street(world, grid, loads, (parts["ExternalGrid-0"], "P[MW]", 1))


def on_pypower(world, folder, path=None, name="PyPower", step_size=900, **started):
    path = path or written(folder, street_case())
    grid = world.start(name, step_size=step_size, **started).Grid(gridfile=path)
    parts, per_mw = grid.children_dict, 1e6 if started.get("pos_loads", True) else -1e6
    loads = [(parts[f"0-{bus}"], "P", per_mw) for bus in NAMES[2:]]
    return Street(world, grid, loads, (parts["0-feed"], "P", per_mw))


def parts_of_midas(grid):
    return {":".join(child.eid.split("-")[1:3]): child for child in grid.children}


def on_midas(world, folder, net=None, name="Midas", step_size=900):
    grid = world.start(name, step_size=step_size).Grid(gridfile=written(folder, net or street()))
    parts = parts_of_midas(grid)
    loads = [(parts[f"load:{row}"], "p_mw", 1) for row in (0, 1)]
    return Street(world, grid, loads, (parts["ext_grid:0"], "p_mw", 1))


def on_old_pandapower(world, folder, net=None, step_size=900, **started):
    simulator = world.start("Old", step_size=step_size, **started)
    grid = simulator.Grid(gridfile=written(folder, net or street()))
    parts = grid.children_dict
    loads = [(parts[f"0-ext_load_at_bus-{bus}"], "p_mw", 1) for bus in NAMES[2:]]
    [slack] = (child for child in grid.children if child.type == "Ext_grid")
    return Street(world, grid, loads, (slack, "p_mw", 1))


BUS_METERS = ("p_mw", "q_mvar", "vm_pu", "va_degree")


def on_a_wrapper(world, folder, net=None, at_buses=BUS_METERS, on_lines=("i_ka",), **how):
    net = net or street()
    grid = world.start("Wrapper", step_size=how.get("step_size") or 900).Net(net=net)
    adapter, parts = GridAdapter(grid, net, **{"step_size": 900} | how), grid.children_dict
    meters = {"bus": at_buses, "line": on_lines, "ext_grid": BUS_METERS[:2]}
    for element, entity in parts.items():
        table = element.partition(":")[0]
        adapter.meter(entity, element, **{name: (name, 1000) for name in meters.get(table, ())})
        if table == "bus":
            adapter.input(entity, element, p_mw=("draw_kw", 1000))
    loads = [(parts[f"bus:{bus}"], "draw_kw", 1000) for bus in (2, 3)]
    return Street(world, adapter, loads, (parts["ext_grid:0"], "p_mw", 1000))
