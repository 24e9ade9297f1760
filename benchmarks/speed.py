"""Time per interval, against pandapower's optimal power flow on the same intervals."""

import contextlib
import inspect
import statistics
import time
from unittest import mock

import pandapower.networks

from mosaik_consensus_ed.simulators.dispatch import Simulator
from mosaik_consensus_ed.simulators.loads import Loads
from tests.oracle import set_up_for_opf, solve_opf

from .common import show, timed_run

INTERVALS = 96
REPEATS = {"fast": 5, "mosaik-pandapower": 3}


@contextlib.contextmanager
def stopwatch():
    """Notes when each interval opens, and this package's own time until then."""
    marks, own_s = [], [0.0]

    def watched(method):
        def call(self, *args):
            started = time.perf_counter()
            if method is load_step:
                marks.append((started, own_s[0]))
            try:
                return method(self, *args)
            finally:
                own_s[0] += time.perf_counter() - started

        call.__signature__ = inspect.signature(method)  # mosaik looks at it
        return call

    load_step = Loads.step
    with contextlib.ExitStack() as stack:
        for simulator in (Simulator, Loads):
            for name in ("step", "get_data"):
                stack.enter_context(
                    mock.patch.object(simulator, name, watched(getattr(simulator, name)))
                )
        yield marks


def per_interval(spare=1, **settings):
    """The first interval counts as start-up, and `spare` more follow the last."""
    with stopwatch() as marks:
        results, _ = timed_run(steps=INTERVALS + 1 + spare, **settings)
    (start, own_before), (end, own_after) = marks[1], marks[INTERVALS + 1]
    return (end - start) / INTERVALS, (own_after - own_before) / (end - start), results


def central(grid, demand_mw):
    net = set_up_for_opf(getattr(pandapower.networks, grid)())
    base, costs, seconds = net.load[["p_mw", "q_mvar"]].copy(), [], 0.0
    for mw in [demand_mw.iloc[0], *demand_mw]:
        net.load[["p_mw", "q_mvar"]] = base * (mw + net.sgen.p_mw.sum()) / base.p_mw.sum()
        started = time.perf_counter()
        solved = solve_opf(net)
        seconds += (time.perf_counter() - started) * bool(costs)  # the first call warms up
        costs.append(net.res_cost if solved else float("nan"))
    return seconds / len(demand_mw), costs[1:]


def main(given):
    rows, profile = [], given.series
    for grid in ("case118", "case300"):
        dispatches, opf = [], None
        for simulator, repeats in REPEATS.items():
            runs = [
                per_interval(grid=grid, grid_simulator=simulator, **profile) for _ in range(repeats)
            ]
            seconds, results = statistics.median(run[0] for run in runs), runs[0][2]
            steps = results.steps[1:-1]
            opf = opf or central(grid, steps.demand_mw)
            dispatches.append(results.dispatch.p_mw)
            rows.append(
                {
                    "grid": grid,
                    "simulator": simulator,
                    "settled": (steps.status == "settled").sum(),
                    "ms": 1e3 * seconds,
                    "runopp ms": 1e3 * opf[0],
                    "times faster": opf[0] / seconds,
                    "own share": statistics.median(run[1] for run in runs),
                    "worst gap %": 100 * (steps.cost_per_h / opf[1] - 1).abs().max(),
                    "power flows": steps.power_flows.mean(),
                    "rounds": steps.rounds.mean(),
                    "MW from fast": (dispatches[-1] - dispatches[0]).abs().max(),
                }
            )
    show(f"Per interval, over {INTERVALS}", rows)
