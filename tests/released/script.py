"""A program written against release 0.1.0. It saves what it sees in the folder that is named."""

import json
import sys
import warnings
from pathlib import Path

import mosaik
import pandapower.networks

from mosaik_consensus_ed import (
    DispatchWarning,
    GridSimulator,
    InputError,
    Problem,
    Results,
    Simulator,
    StudyError,
    add_dispatch,
    open_results,
    run_study,
)

TOTALS = (
    *("status", "demand[MW]", "generation[MW]", "losses[MW]", "mismatch[MW]", "cost[1/h]"),
    *("price[1/MWh]", "rounds", "power_flows"),
)
problems = []


def pro_rata(problem: Problem):
    problems.append(problem)
    least_mw = sum(unit.min_p_mw for unit in problem.units)
    room_mw = sum(unit.max_p_mw for unit in problem.units) - least_mw
    share = (problem.demand_mw + problem.losses_mw - least_mw) / room_mw
    return {u.id: u.min_p_mw + share * (u.max_p_mw - u.min_p_mw) for u in problem.units}


def studies(out):
    here, seen = Path(__file__).parent, {}
    results = run_study(
        grid=here / "grid.m",
        costs=here / "costs.csv",
        method=pro_rata,
        out=out / "own",
        overwrite=True,
        resume=False,
        progress=False,
    )
    assert isinstance(results, Results)
    assert results.complete
    opened = open_results(folder=results.folder)
    seen["own cost"] = opened.summary["totals"]["cost"]
    last = problems[-1]
    seen["problem"] = [last.demand_mw, last.losses_mw]
    for unit in Problem(units=last.units, demand_mw=1.0, losses_mw=0.0).units:
        cost = unit.cost
        seen[unit.id] = [unit.name, unit.bus, unit.min_p_mw, unit.max_p_mw, cost(40.0)]
        seen[unit.id] += [cost.fixed, cost.linear, cost.quadratic, *sum(cost.kinks, ())]
    for settings, kind in (({"steps": 0}, InputError), ({"load_scale": 50}, StudyError)):
        try:
            run_study(None, grid=pandapower.networks.case9(), out=out / "bad", **settings)
        except kind:
            seen[kind.__name__] = "raised"
    return seen


def world(out, simulator):
    net = pandapower.networks.case9()
    simulators = {
        "Grid": {"python": f"mosaik_consensus_ed:{GridSimulator.__name__}"},
        "Dispatch": {"python": f"mosaik_consensus_ed:{Simulator.__name__}"},
        "Input": {"python": "mosaik.basic_simulators:InputSimulator"},
        "Output": {"python": "mosaik.basic_simulators:OutputSimulator"},
    }
    with mosaik.World(simulators, skip_greetings=True) as world:
        with world.group():
            grid = world.start("Grid", step_size=None).Grid(net=net)
            dispatch = add_dispatch(
                world, grid, net, step_size=600, simulator=simulator, out=out, until=1800, seed=1
            )
        agent, unit = dispatch.children_dict["Agent-4"], dispatch.children_dict["Unit-gen:0"]
        source = world.start("Input", step_size=600)
        for function, target, name in (
            (lambda time: time / 60, grid.children_dict["Bus-4"], "P_load[MW]"),
            (lambda time: 100.0 if time else 300.0, unit, "max_P[MW]"),
            (lambda time: [{"kind": "line-open", "line": 4}] * (time > 600), dispatch, "events"),
        ):
            world.connect(source.Function(function=function), target, ("value", name))
        output = world.start("Output")
        monitor = output.Dict()
        world.connect(dispatch, monitor, *TOTALS)
        world.connect(agent, monitor, ("price[1/MWh]", "bus price"))
        world.connect(unit, monitor, "P[MW]")
        world.run(until=1800, print_progress=False)
        records = output.get_dict(monitor.eid)
    assert open_results(out).complete
    return {
        f"{simulator} {name}": [next(iter(records[t][name].values())) for t in (0, 600, 1200)]
        for name in (*TOTALS, "bus price", "P[MW]")
    }


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    warnings.simplefilter("ignore", DispatchWarning)
    seen = studies(folder) | world(folder / "a", None) | world(folder / "b", "Dispatch")
    (folder / "seen.json").write_text(json.dumps(seen) + "\n")
