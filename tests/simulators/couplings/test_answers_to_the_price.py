"""Users' simulators that answer the dispatch's price."""

import math

import pandapower as pp
import pytest

from mosaik_consensus_ed import DispatchWarning, add_dispatch, open_results
from tests.helpers import oracle
from tests.helpers.grids import case
from tests.helpers.worlds import NO_WARNINGS, Judge, Tape, load, new_world

pytestmark = [pytest.mark.slow, pytest.mark.coupling, NO_WARNINGS]
PRICE, TIMES, UNTIL = "price[1/MWh]", (0, 900, 1800), 2700
BOTH_GRIDS = pytest.mark.parametrize("grid_step", [900, None], ids=["time-based", "in a loop"])


def demand_mw(price):
    return 30 + 5 * (24 - price)


def solved(more_mw):
    net = case("case9")
    for bus, p_mw in more_mw.items():
        pp.create_load(net, bus, p_mw, controllable=False)
    return oracle.optimal_power_flow(net)


@BOTH_GRIDS
@pytest.mark.parametrize("controller_step", [900, None], ids=["stepping", "woken"])
def test_an_answer_at_the_next_step(tmp_path, grid_step, controller_step):
    seen = []
    with new_world() as world:
        with world.group():
            grid = world.start("Grid", step_size=grid_step).Grid(net=case("case9"))
        load(world, grid, 5, lambda time: time / 30)
        controller = world.start("Controller", step_size=controller_step).Controller(
            answer=lambda time, price: seen.append(price) or demand_mw(price)
        )
        dispatch = add_dispatch(world, grid, out=tmp_path / "out")
        asked = dispatch.children_dict["Agent-3"], controller, (PRICE, "question")
        answered = controller, grid.children_dict["Bus-3"], ("value", "P_load[MW]")
        if controller_step:
            world.connect(*asked, time_shifted=True, initial_data={PRICE: 30})
            world.connect(*answered)
        else:
            first = {"initial_data": {"value": 0}} if grid_step else {}
            world.connect(*asked)
            world.connect(*answered, time_shifted=900, **first)
        world.run(UNTIL, print_progress=False)
    steps, price = open_results(tmp_path / "out").steps, 30
    assert list(steps.status) == ["settled"] * 3
    assert len(seen) == 3
    for time, cost in zip(TIMES, steps.cost_per_h, strict=True):
        best = solved({3: demand_mw(price), 5: time / 30})
        price = best.res_bus.lam_p[3]
        assert cost == pytest.approx(best.res_cost, rel=1e-4)


def looped(world, grid_step, answer, **options):
    if grid_step:
        grid = world.start("Grid", step_size=grid_step).Grid(net=case("case9"))
    with world.group():
        if not grid_step:
            grid = world.start("Grid", step_size=None).Grid(net=case("case9"))
        controller = world.start("Controller").Controller(answer=answer)
        dispatch = add_dispatch(world, grid, **options)
    world.connect(dispatch.children_dict["Agent-3"], controller, (PRICE, "question"), weak=True)
    world.connect(controller, grid.children_dict["Bus-3"], ("value", "P_load[MW]"))
    return grid, dispatch


@BOTH_GRIDS
def test_an_answer_at_the_same_time(tmp_path, grid_step):
    seen = []
    with new_world() as world:
        grid, dispatch = looped(
            world,
            grid_step,
            lambda time, price: seen.append(price) or demand_mw(price),
            out=tmp_path / "out",
        )
        load(world, grid, 5, lambda time: time / 30)
        judge, tape = Judge(world, grid, case("case9")), Tape(world, [dispatch], "cost[1/h]")
        world.run(UNTIL, print_progress=False)
    assert all(map(math.isfinite, seen))
    assert list(open_results(tmp_path / "out").steps.status) == ["settled"] * 3
    costs = judge.assert_optimal(TIMES)
    assert list(tape["cost[1/h]"].Dispatch) == pytest.approx(costs, rel=2e-5)
    for time, p_mw in zip(TIMES, judge.drawn_mw(3), strict=True):
        price = solved({3: p_mw, 5: time / 30}).res_bus.lam_p[3]
        assert p_mw == pytest.approx(demand_mw(price), abs=0.05)


@BOTH_GRIDS
def test_an_answer_that_never_rests_is_no_result(tmp_path, grid_step):
    with new_world() as world:
        looped(world, grid_step, lambda time, price: 80 * (price < 26), out=tmp_path / "out")
        with pytest.warns(DispatchWarning, match="not-settled.*Damp their answer"):
            world.run(1800, print_progress=False)
    steps = open_results(tmp_path / "out").steps
    assert list(steps.status) == ["not-settled"] * 2
    assert steps.cost_per_h.isna().all()
