"""Ordinary mosaik worlds, and a judge of their dispatch that reads only the grid simulator."""

import contextlib
import copy
import sys
import warnings
from pathlib import Path

import mosaik
import pandapower as pp
import pandas as pd
import pytest

from mosaik_consensus_ed import add_dispatch, open_results
from tests.helpers import oracle

SCRIPT = Path(sys.executable).with_name("mosaik-consensus-ed")
PLAIN, SWITCHABLE = "mosaik_components.pandapower:Simulator", "mosaik_consensus_ed:GridSimulator"
RUN_PYPOWER, RUN_MIDAS = (
    f'%(python)s -c "import sys, mosaik_api_v3 as api, {module} as own; '
    f'sys.argv[0] = own.__name__; api.start_simulation(own.{name}())" %(addr)s'
    for module, name in (
        ("mosaik_components.mosaik_pypower.mosaik", "PyPower"),
        ("midas_powergrid.simulator", "PandapowerSimulator"),
    )
)
SIMULATORS = {
    "Grid": {"python": PLAIN},
    "GridProcess": {"cmd": "%(python)s -m mosaik_components.pandapower.__init__ %(addr)s"},
    "Dispatch": {"python": "mosaik_consensus_ed:Simulator"},
    "DispatchProcess": {"cmd": f'"{SCRIPT.as_posix()}" %(addr)s', "posix": True},
    "Input": {"python": "mosaik.basic_simulators:InputSimulator"},
    "Output": {"python": "mosaik.basic_simulators:OutputSimulator"},
    "CSV": {"python": "mosaik_csv:CSV"},
    "HDF5": {"python": "mosaik_hdf5:MosaikHdf5"},
    "Houses": {"python": "mosaik_components.household.mosaik:Simulator"},
    "PV": {"python": "mosaik_components.pv.pvsimulator:PVSimulator"},
    "PyPower": {"python": "mosaik_components.mosaik_pypower.mosaik:PyPower"},
    "PyPowerProcess": {"cmd": RUN_PYPOWER, "posix": True},
    "Midas": {"python": "midas_powergrid.simulator:PandapowerSimulator"},
    "MidasProcess": {"cmd": RUN_MIDAS, "posix": True},
    "Old": {"python": "mosaik_pandapower.simulator:Pandapower"},
    "Pysimmods": {"python": "pysimmods.mosaik_bridge.pysim_mosaik:PysimmodsSimulator"},
    **{
        n: {"python": f"tests.helpers.own_simulators:{n}"}
        for n in [
            "Feeder",
            "Setter",
            "Haggler",
            "Controller",
            "Lookalike",
            "Device",
            "FaultyGrid",
            "Wrapper",
        ]
    },
}
# The dispatch adds no warning to those that mosaik gives about these worlds without it.
NO_WARNINGS = pytest.mark.filterwarnings(
    "error::UserWarning",
    "ignore:Simulation too slow",
    "ignore:.*the voltage is outside its limits",  # as case14's own setpoints are
    "ignore:A connection between the non-persistent attribute value",
)
QUIET = {"skip_greetings": True, "configure_logging": False}


@contextlib.contextmanager
def new_world(grid=PLAIN, dispatch=None, **options):
    simulators = SIMULATORS | {"Grid": {"python": grid}}
    simulators |= {"Dispatch": dispatch} if dispatch else {}
    with mosaik.World(simulators, {"start_timeout": 120}, **QUIET, **options) as world:
        yield world


def feed(world, target, name, step_size, function, **how):
    source = world.start("Input", step_size=step_size).Function(function=function)
    world.connect(source, target, ("value", name), **how)
    return source


def load(world, grid, bus, function, step_size=900, **how):
    return feed(world, grid.children_dict[f"Bus-{bus}"], "P_load[MW]", step_size, function, **how)


class Tape:
    """Records outputs. `tape[name]` is a table by time and entity id, once the world has run."""

    def __init__(self, world, entities, *names):
        simulator = world.start("Output")
        monitor = simulator.Dict()
        self._rows = simulator.get_dict(monitor.eid)
        for entity in entities:
            world.connect(entity, monitor, *names)

    def __getitem__(self, name):
        rows = {time: row[name] for time, row in self._rows.items() if name in row}
        return pd.DataFrame(rows).T.rename(columns=lambda full_id: full_id.partition(".")[2])


class Judge:
    """For a net with at most one unit at a bus."""

    def __init__(self, world, grid, net):
        self.net = copy.deepcopy(net)
        buses = [child for child in grid.children if child.type == "Bus"]
        self._tape = Tape(world, buses, "P[MW]", "Q[MVar]", "Vm[pu]")

    def drawn_mw(self, bus):
        return list(self._tape["P[MW]"][f"Bus-{bus}"])

    def state(self, time, at_units=None, net=None):
        """The net with that step's demand, and each unit's real output.

        `at_units` is what others drew at units' buses, which a bus's total cannot tell.
        """
        net = copy.deepcopy(net or self.net)
        p_mw, q_mvar, vm_pu = (self._tape[n].loc[time] for n in ("P[MW]", "Q[MVar]", "Vm[pu]"))
        units = {
            net[row.et].bus[row.element]: f"{row.et}:{row.element}"
            for row in net.poly_cost.itertuples()
        }
        assert len(units) == len(net.poly_cost)
        pp.runpp(net)
        output_mw = {}
        for bus in net.bus.index:
            more_mw = p_mw[f"Bus-{bus}"] - net.res_bus.p_mw[bus]
            if bus in units:
                table, index = units[bus].split(":")
                own_mw = net[f"res_{table}"].p_mw[int(index)] * (-1 if table == "storage" else 1)
                others_mw = (at_units or {}).get(bus, 0.0)
                output_mw[units[bus]] = own_mw + others_mw - more_mw
                pp.create_load(net, bus, others_mw, controllable=False)
            else:
                more_mvar = q_mvar[f"Bus-{bus}"] - net.res_bus.q_mvar[bus]
                rise = vm_pu[f"Bus-{bus}"] ** 2 - net.res_bus.vm_pu[bus] ** 2
                more_mvar -= rise * net.shunt.q_mvar[net.shunt.bus == bus].sum()
                pp.create_load(net, bus, more_mw, more_mvar, controllable=False)
        return net, output_mw

    def cost_per_h(self, time, at_units=None, net=None):
        _, cost, off_mw = oracle.replay(*self.state(time, at_units, net))
        assert off_mw < 1e-5
        return cost

    def assert_optimal(self, times, at_units=lambda time: {}, net=None, line_limits=False):
        """Returns each step's real cost."""
        costs = []
        for time in times:
            state = self.state(time, at_units(time), net)[0]
            costs.append(self.cost_per_h(time, at_units(time), net))
            best = oracle.optimal_power_flow(state, line_limits).res_cost
            assert costs[-1] == pytest.approx(best, rel=1e-4), time
        assert costs
        return costs


def start_grid(world, net, step_size=900, name="Grid", **more):
    """With no step size, in a group."""
    with contextlib.nullcontext() if step_size else world.group():
        return world.start(name, step_size=step_size, **more).Grid(net=net)


def run_to_the_end(world, until, out):
    """Returns the results, and all that the dispatch warned of."""
    with warnings.catch_warnings(action="ignore"):
        world.run(until, print_progress=False)
    results = open_results(out)
    assert results.complete
    return results, " ".join(results.summary["warnings"])


def with_dispatch(world, net, grid_step=None, **options):
    with world.group():
        grid = world.start("Grid", step_size=grid_step).Grid(net=net)
        return grid, add_dispatch(world, grid, net, **options)
