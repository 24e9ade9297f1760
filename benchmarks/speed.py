"""Time per interval of whole mosaik runs, against warm-started Ipopt's solves alone."""

import contextlib
import inspect
import statistics
import time
from pathlib import Path
from unittest import mock

import numpy as np

from mosaik_consensus_ed.runtimes.population import Population
from mosaik_consensus_ed.simulators.loads import Loads
from mosaik_consensus_ed.study.loading import load_study
from mosaik_consensus_ed.study.scenario import scenario_of

from . import empty_world
from .common import matpower_case, show, timed_run
from .peer import Peer

INTERVALS, REPEATS = 96, 5


@contextlib.contextmanager
def stopwatch():
    """Notes when each interval opens."""
    marks, step = [], Loads.step

    def watched(self, *arguments):
        marks.append(time.perf_counter())
        return step(self, *arguments)

    watched.__signature__ = inspect.signature(step)  # mosaik looks at it
    with mock.patch.object(Loads, "step", watched):
        yield marks


def per_interval(intervals=INTERVALS, spare=1, **settings):
    """The first interval counts as start-up, and `spare` more follow the last."""
    with stopwatch() as marks:
        results, _ = timed_run(steps=intervals + 1 + spare, **settings)
    return (marks[intervals + 1] - marks[1]) / intervals, results.steps[1 : intervals + 1]


def rounds_s(intervals, **settings):
    """Of an interval's time, what the agents' rounds take."""
    spans, run = [], Population.run

    def timed(self, last_round):
        started = time.perf_counter()
        run(self, last_round)
        spans.append((len(marks), time.perf_counter() - started))

    with mock.patch.object(Population, "run", timed), stopwatch() as marks:
        timed_run(steps=intervals + 1, **settings)
    return sum(seconds for opened, seconds in spans if opened > 1) / intervals


def compared(name, settings, intervals, repeats):
    """Both take turns, and the median counts."""
    study = load_study(scenario_of(settings | {"steps": intervals + 1}))
    peer, ours, theirs = Peer(study.system, settings.get("line_limits", False)), [], []
    empty, rounds = [], []
    for _ in range(repeats):
        empty.append(empty_world.interval_s())
        rounds.append(rounds_s(intervals, **settings))
        seconds, steps = per_interval(intervals, **settings)
        demands = map(study.schedule.added_demand, range(intervals + 1))
        costs, solves = np.array([peer.solve(*demand) for demand in demands])[1:].T
        ours.append(seconds)
        theirs.append(solves.mean())
    seconds, peer_s = statistics.median(ours), statistics.median(theirs)
    return {
        "grid": name,
        "simulator": settings["grid_simulator"],
        "settled": f"{(steps.status == 'settled').sum()} of {intervals}",
        "ms": 1e3 * seconds,
        "Ipopt ms": 1e3 * peer_s,
        "empty world ms": 1e3 * statistics.median(empty),
        "rounds ms": 1e3 * statistics.median(rounds),
        "times faster": peer_s / seconds,
        "worst gap %": 100 * np.max(abs(steps.cost_per_h.to_numpy() / costs - 1)),
        "power flows": steps.power_flows.mean(),
        "rounds": steps.rounds.mean(),
        "most rounds": steps.rounds.max(),
    }


def rows_of(given):
    """Yields each row's name and settings, and its numbers of intervals and of runs."""
    fast = given.series | {"grid_simulator": "fast"}
    for name in ("case118", "case300"):
        yield name, fast | {"grid": matpower_case(name)}, INTERVALS, REPEATS
    if given.pglib:
        limited = {"grid": Path(given.pglib, "pglib_opf_case118_ieee.m"), "line_limits": True}
        yield "PGLib case118, line limits", fast | limited, INTERVALS, REPEATS
    yield "case_ACTIVSg2000", fast | {"grid": matpower_case("case_ACTIVSg2000")}, 24, 3
    plain = {"grid": matpower_case("case118"), "grid_simulator": "mosaik-pandapower"}
    yield "case118", given.series | plain, 24, 3


def main(given):
    show("Per interval", [compared(*row) for row in rows_of(given)])
