"""What the links must carry, how long that takes, and who does the arithmetic."""

from pathlib import Path
from unittest import mock

import numpy as np

from mosaik_consensus_ed.runtimes.batched import Batched
from tests.helpers.grids import case

from .common import matpower_case, show, timed_run
from .pglib import ALL_LIMITS, PUBLISHED

BANDWIDTHS_BIT_S = (None, 1_000_000, 256_000, 64_000, 19_200)
AREAS = {"case14_ieee": 2, "case30_ieee": 3, "case300_ieee": 4, "case500_goc": 8}


def _multiplications(population):
    """By agent, for one Newton step: each pivot updates the triangle of the front after it.

    A leaderless agent does about the same for each of its links and for itself, so those count.
    """
    if hasattr(population, "areas"):
        return np.array([_multiplications(a.members).sum() for a in population.areas.values()])
    if "plan" not in population.memory_tables:
        return 1 + np.diff(population.tables["neighbours"].first)
    plans = population.memory_tables["plan"].rows
    return np.array([_of_agent(plan) for plan in plans.view(np.recarray)])


def _of_front(size, eliminated):
    lines = 4 * size - np.arange(4 * eliminated)
    return (lines * (lines + 3) // 2).sum()


def _of_agent(plan):
    border = plan.joined + plan.passed
    count = plan.layers * _of_front(plan["size"], plan.eliminated)  # .size is numpy's
    for layer in range(plan.layers):
        count += _of_front(2 * plan.row_blocks + border * (layer + 1), plan.row_blocks)
    return count + _of_front(border * plan.layers, plan.joined * plan.layers)


def first_interval(**settings):
    with mock.patch.object(Batched, "close", autospec=True) as close:
        step = timed_run(grid_simulator="fast", **settings)[0].steps.iloc[0]
    work = _multiplications(close.call_args.args[0].population)
    return step, {
        "status": step.status,
        "rounds": step.rounds,
        "MB sent": step.bytes_sent / 1e6,
        "largest kB": step.max_message_bytes / 1e3,
        "busiest agent %": 100 * work.max() / work.sum(),
    }


def settling(given):
    rows = []
    for grid, agents in (("case30", "buses"), ("case118", "buses"), ("case118", "areas")):
        for bit_s in BANDWIDTHS_BIT_S:
            links = {"bandwidth_bit_s": bit_s, "latency_s": 0.01 if bit_s else 0.0}
            links |= {"agents": agents, "areas": 4 if agents == "areas" else None}
            steps = timed_run(grid=case(grid), steps=9, **given.series, **links)[0].steps
            seconds = steps.settling_time_s
            rows.append(
                {"grid": grid, "agents": agents, "bit/s": bit_s, "cold s": seconds[0]}
                | {"later s": seconds[1:].mean(), "at worst": seconds[1:].max()}
                | {"settled": f"{(steps.status == 'settled').sum()} of {len(steps)}"}
            )
    show("Settling times, with 10 ms of latency where there is a bandwidth", rows)


def messages(_):
    grids = ("case14", "case118", "case300", "case2746wp")
    rows = [{"grid": name} | first_interval(grid=matpower_case(name))[1] for name in grids]
    stores = [{"bus": bus, "capacity_mwh": 40, "max_p_mw": 15} for bus in range(100)]
    settings = {"profile": "simbench-week", "steps": 24, "horizon": 24}
    settings |= {"units": [{"unit": "gen:*", "ramp_mw_per_min": 2}, *stores]}
    name = "case118, 100 stores, ramps, horizon 24"
    rows.append({"grid": name} | first_interval(grid=case("case118"), **settings)[1])
    show("Messages and arithmetic, from cold", rows)


def areas(given):
    if not given.pglib:
        print("\nThe areas need PGLib's files. Give --pglib.")
        return
    rows = []
    for name, count in AREAS.items():
        grid = Path(given.pglib, f"pglib_opf_{name}.m")
        for agents in ({"agents": "areas", "areas": count}, {}):
            step, effort = first_interval(grid=grid, **agents, **ALL_LIMITS)
            gap = 100 * (step.cost_per_h / PUBLISHED[name] - 1)
            rows.append({"case": name, "areas": agents.get("areas"), "gap %": gap} | effort)
    show("Areas, and an agent at each bus, with all limits", rows)
