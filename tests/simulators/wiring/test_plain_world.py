"""A dispatch that has nothing to move leaves the grid's outputs as the plain world has them."""

import contextlib
import itertools
import tempfile
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from mosaik_consensus_ed import add_dispatch, open_results
from tests.helpers import streets
from tests.helpers.worlds import PLAIN, SWITCHABLE, Tape, new_world

pytestmark = [pytest.mark.slow, pytest.mark.coupling, pytest.mark.filterwarnings("ignore")]
UNTIL = 3600
STARTERS = {
    "pandapower-2": streets.on_pandapower_2,
    "GridSimulator": streets.on_pandapower_2,
    "pypower": streets.on_pypower,
    "midas": streets.on_midas,
    "old": streets.on_old_pandapower,
    "own": streets.on_a_wrapper,
}
# Today's mosaik refuses the metadata that the old simulator has without a step size.
MAY_BE_EVENT_BASED = ("pandapower-2", "GridSimulator")
WAYS = ("lasting", "shifted", "counting", "event", "set_data", "none")
# The slack is always cheaper, so these stay at 0 MW. Their feeds still share the loads' inputs.
IDLE_UNITS = [
    {"unit": "ext_grid:0", "linear_cost": 1},
    {"bus": "school", "linear_cost": 1000, "max_p_mw": 0.05},
    {"bus": "farm", "linear_cost": 1000, "max_p_mw": 0.05},
]


@dataclass(frozen=True)
class Source:
    way: str
    load: int
    step_size: int
    values_kw: tuple[int | None, ...]
    """By step, again and again. None is a step without a value, where the way has such steps."""
    starts_first: bool = False


@dataclass(frozen=True)
class World:
    simulator: str
    step_size: int | None
    sources: tuple[Source, ...]
    is_grouped: bool = False
    has_idle_units: bool = True
    is_stepped: bool = False
    joins_first: bool = False
    has_cache: bool = True


sources = st.builds(
    Source,
    st.sampled_from(WAYS),
    st.integers(0, 1),
    st.sampled_from([300, 450, 900, 1800]),
    st.lists(st.none() | st.integers(1, 15), min_size=2, max_size=4).map(tuple),
    st.booleans(),
)


def worlds(simulator):
    step_sizes = [900, 300, None] if simulator in MAY_BE_EVENT_BASED else [900, 300]
    several = st.lists(sources, min_size=1, max_size=3).map(tuple)
    # These two overwrite their inputs, which mosaik survives only with its cache.
    has_cache = st.just(True) if simulator in ("midas", "old") else st.booleans()
    switches = [st.booleans()] * 4 + [has_cache]
    return st.builds(World, st.just(simulator), st.sampled_from(step_sizes), several, *switches)


def start_source(world, source):
    name = {"event": "Feeder", "set_data": "Setter"}.get(source.way, "Input")
    return world.start(name, **{} if name == "Feeder" else {"step_size": source.step_size})


def connect_source(world, simulator, source, street, takes_none):
    target, name, per_mw = street.loads[source.load]
    if name == "P_load[MW]":  # the dispatch feeds the other input
        name, per_mw = "P_gen[MW]", -1
    times = range(0, UNTIL, source.step_size)
    by_time = dict(zip(times, itertools.cycle(source.values_kw), strict=False))
    values = {time: kw * per_mw / 1000 for time, kw in by_time.items() if kw is not None}
    if source.way == "set_data":
        setter = simulator.Setter(target=target.full_id, name=name, values=values)
        bought, output, _ = street.bought
        world.connect(bought, setter, (output, "seen"), async_requests=True)
        # The old mosaik-pandapower runs only the elements that have a neighbour.
        world.entity_graph.add_edge(setter.full_id, target.full_id)
        return
    if source.way == "event":
        world.connect(simulator.Feed(values=values), target, ("value", name))
        return
    missing = None if source.way == "none" and takes_none else 0.0
    entity = simulator.Function(function=lambda time: values.get(time, missing))
    how = {}
    if source.way == "shifted":
        how = {"time_shifted": 1, "initial_data": {"value": 0.002 * per_mw}}
    if source.way == "counting":
        calls = itertools.count()
        how = {"transform": lambda value: value + next(calls) * per_mw / 2000}
    world.connect(entity, target, ("value", name), **how)


def run(drawn, with_dispatch):
    """The MW that the grid has bought, by time, and the dispatch's results."""
    grid_class = SWITCHABLE if drawn.simulator == "GridSimulator" else PLAIN
    net = streets.street()
    net.load["p_mw"] = [0.02, 0.01]
    own = {} if drawn.simulator == "pypower" else {"net": net}
    with tempfile.TemporaryDirectory() as scratch:
        out = Path(scratch) / "out"
        with new_world(grid_class, cache=drawn.has_cache) as world:
            started = [s.starts_first and start_source(world, s) for s in drawn.sources]
            with world.group() if drawn.is_grouped else contextlib.nullcontext():
                start = STARTERS[drawn.simulator]
                street = start(world, Path(scratch), step_size=drawn.step_size, **own)
            if drawn.step_size is None:
                world.set_initial_event(street.bought[0].sid)

            def join():
                how = {"coupling": "stepped", "rounds_per_step": "all"} if drawn.is_stepped else {}
                costs = IDLE_UNITS if drawn.has_idle_units else None
                add_dispatch(world, street.grid, costs=costs, step_size=900, out=out, **how)

            if with_dispatch and drawn.joins_first:
                join()
            for simulator, source in zip(started, drawn.sources, strict=True):
                simulator = simulator or start_source(world, source)
                connect_source(world, simulator, source, street, drawn.simulator == "midas")
            if with_dispatch and not drawn.joins_first:
                join()
            entity, name, per_mw = street.bought
            tape = Tape(world, [entity], name)
            world.run(UNTIL, print_progress=False)
        bought_mw = tape[name][entity.eid].map(float) / per_mw
        return bought_mw, open_results(out).steps if with_dispatch else None


def wakes_differently(drawn):
    """The dispatch wakes an event-based grid in each interval, as it must to set any unit.

    What waits for that grid's next step, or counts its steps, then comes at another time.
    """
    ways = {source.way for source in drawn.sources}
    return drawn.step_size is None and bool(
        ways & {"set_data", "counting", "shifted"} or len(ways) > 1
    )


def loses_shifted_values(drawn):
    """mosaik's cache drops the value of a slower source too soon, also in the plain world."""
    steps = (source.step_size for source in drawn.sources if source.way == "shifted")
    return max(steps, default=0) > (drawn.step_size or UNTIL)


def is_comparable(drawn):
    return not (wakes_differently(drawn) or loses_shifted_values(drawn))


def assert_unchanged(drawn):
    plain_mw, _ = run(drawn, with_dispatch=False)
    bought_mw, steps = run(drawn, with_dispatch=True)
    # An event-based grid runs more often, and must show its last state then.
    expected_mw = plain_mw.reindex(bought_mw.index, method="ffill")
    assert set(plain_mw.index) <= set(bought_mw.index)
    pd.testing.assert_series_equal(bought_mw, expected_mw, atol=2e-6, rtol=0)
    assert len(steps) == UNTIL // 900
    if drawn.step_size == 900 and not drawn.is_stepped:
        assert set(steps.status) == {"settled"}
        assert list(steps.generation_mw) == pytest.approx(list(plain_mw), abs=2e-6)


@pytest.mark.parametrize("simulator", STARTERS)
def test_the_grid_gives_what_it_does_in_the_plain_world(simulator):
    events = (Source("event", 0, 900, (10, None, None)), Source("event", 0, 900, (None, 3, None)))

    @settings(max_examples=12)
    @example(World(simulator, 900, events))
    @example(World(simulator, 900, (Source("set_data", 0, 900, (10, None, None, None)),)))
    @example(World(simulator, 300, (Source("none", 0, 900, (10, None)),), is_stepped=True))
    @given(worlds(simulator).filter(is_comparable))
    def check(drawn):
        assert_unchanged(drawn)

    check()
