"""Load is shed at `value_of_lost_load`. The right values are arithmetic, or plain pandapower's."""

import warnings

import pandapower as pp
import pytest

from mosaik_consensus_ed import GridAdapter, InputError, add_dispatch, open_results, run_study
from tests.helpers import streets
from tests.helpers.grids import two_buses
from tests.helpers.town import of, series
from tests.helpers.worlds import Tape, load, new_world, run_to_the_end, start_grid

VALUE = {"value_of_lost_load": 5000}
SHORT = {"units": [{"unit": "ext_grid:0", "max_p_mw": 0.6}], **VALUE}


@pytest.mark.parametrize(
    "how",
    [
        {"method": "optimal"},
        {"method": "admm"},
        {"method": "lambda-iteration"},
        {"method": "central-optimal"},
        {"method": "ipopt"},
        {"power_flow": "dc"},
        {"reactive": True},
        {"agents": "units"},
        {"coupling": "stepped", "rounds_per_step": "all", "steps": 4},
    ],
    ids=str,
)
def test_what_the_units_cannot_give_is_shed(study, how):
    step = study(grid=two_buses(), **SHORT, **how).steps.iloc[-1]
    assert step.status == "settled"
    assert (step.demand_mw, step.generation_mw, step.unserved_mw) == pytest.approx(
        (1, 0.6, 0.4), abs=1e-3
    )
    assert (step.cost_per_h, step.price) == pytest.approx((30 + 2000, 5000), rel=1e-3)
    assert step.price_is_penalty == 0


def test_with_no_grid_too(study):
    units = [{"linear_cost": 50, "max_p_mw": 60}, {"linear_cost": 9000, "max_p_mw": 60}]
    step = study(units=units, demand_mw=100, **VALUE).steps.iloc[0]
    assert (step.unserved_mw, step.cost_per_h) == pytest.approx((40, 50 * 60 + 5000 * 40), rel=1e-4)


def test_behind_a_full_line_a_load_is_shed_at_its_power_factor(study):
    net = two_buses()
    net.load["q_mvar"] = 0.75
    net.line["max_i_ka"] = 0.5 / 20 / 3**0.5
    results = study(grid=net, line_limits=True, **VALUE)
    assert of(results, "shed:1") == pytest.approx(
        [0.6], abs=1e-3
    )  # 0.5 MVA are 0.4 MW and 0.3 Mvar
    # A MW with no Q beside it takes 0.8 MVA of the line, which would serve 0.64 MW of the load.
    assert list(results.prices.iloc[0, 1:]) == pytest.approx([50, 50 + 0.64 * 4950], rel=1e-3)
    kept = results.net(results.steps.time[0])
    pp.runpp(kept)
    assert kept.res_line.loading_percent[0] == pytest.approx(100, abs=0.1)
    assert kept.res_ext_grid.q_mvar[0] == pytest.approx(0.3, abs=1e-3)


def test_a_bus_sheds_its_loads_and_not_its_net_demand(study):
    """Shedding all of one bus's load frees its plant's power for the other."""
    net = two_buses()
    pp.create_sgen(net, 1, 0.9)
    pp.create_load(net, 0, 0.1)
    rows = [{"unit": "ext_grid:0", "min_p_mw": -9, "max_p_mw": -0.5}]
    step = study(grid=net, units=rows, **VALUE).steps.iloc[0]
    assert (step.status, step.unserved_mw) == ("settled", pytest.approx(0.7, abs=1e-3))


def test_a_method_that_needs_slopes_refuses_it(study):
    rows = [{"unit": "ext_grid:0", "linear_cost": 50, "quadratic_cost": 1}]
    with pytest.raises(InputError, match="Leave out `value_of_lost_load`"):
        study(grid=two_buses(), units=rows, method="paper", **VALUE)


@pytest.mark.parametrize("value", [{}, VALUE], ids=["without a value", "with one"])
def test_the_load_of_a_dark_island_is_its_true_one_under_noise(study, value):
    net = two_buses(0.7)
    pp.create_load(net, 0, 1.0)
    events = [{"step": 1, "kind": "line-open", "line": 0}]
    step = study(grid=net, steps=2, events=events, noise=0.02, **value).steps.iloc[1]
    assert (step.status, step.unserved_mw) == ("unsupplied", pytest.approx(0.7, abs=1e-9))
    assert step.cost_per_h == pytest.approx(
        50 + 0.7 * value.get("value_of_lost_load", 0), abs=3
    )  # noise


@pytest.mark.filterwarnings("ignore::mosaik_consensus_ed.DispatchWarning")
def test_a_run_is_not_resumed_with_another_load_in_its_net(tmp_path):
    given = {"grid": two_buses(), "profile": series(tmp_path, Town=[1, 0.5, 0.9]), **SHORT}
    given["out"] = tmp_path / "out"
    run_study(**given)
    given["grid"].load["p_mw"] = 2.0
    with pytest.raises(InputError, match="another file for grid"):
        run_study(**given, resume=True)
    assert list(open_results(given["out"]).steps.unserved_mw) == pytest.approx(
        [0.4, 0, 0.3], abs=1e-3
    )


@pytest.mark.parametrize("step_size", [900, None], ids=["time-based", "event-based"])
def test_in_a_world_the_loads_of_other_simulators_are_shed(tmp_path, step_size):
    with new_world() as world:
        grid = start_grid(world, two_buses(0.1), step_size)
        load(world, grid, 1, lambda time: [0.9, 0.2][time // 900])
        rows = [{"unit": "ext_grid:0", "max_p_mw": 0.05}]
        dispatch = add_dispatch(world, grid, costs=rows, step_size=900, out=tmp_path, **VALUE)
        unserved = Tape(world, [dispatch], "unserved[MW]")
        imported = Tape(world, [grid.children_dict["ExternalGrid-0"]], "P[MW]")
        results, _ = run_to_the_end(world, 1800, tmp_path)
    assert list(results.steps.unserved_mw) == pytest.approx([0.95, 0.25], abs=1e-3)
    assert list(unserved["unserved[MW]"].iloc[:, 0]) == pytest.approx([0.95, 0.25], abs=1e-3)
    assert list(imported["P[MW]"].iloc[:, 0].abs()) == pytest.approx([0.05, 0.05], abs=1e-3)


def test_a_world_whose_grid_takes_no_reactive_power_says_that_it_cannot_shed(tmp_path):
    with new_world() as world, warnings.catch_warnings(action="ignore"):
        grid = start_grid(world, two_buses())
        adapter = GridAdapter.of(grid)
        adapter.inputs = {
            key: port for key, port in adapter.inputs.items() if port.column != "q_mvar"
        }
        add_dispatch(world, adapter, costs=SHORT["units"], out=tmp_path, **VALUE)
        results, warned = run_to_the_end(world, 900, tmp_path)
    assert "No load of this world can be shed" in warned
    assert (results.steps.status[0], results.steps.unserved_mw[0]) == ("shortfall", 0)


@pytest.mark.slow
@pytest.mark.parametrize("start", [streets.on_pypower, streets.on_midas, streets.on_old_pandapower])
def test_load_is_shed_on_other_grid_simulators(tmp_path, start):
    rows = [{"unit": "ext_grid:0", "linear_cost": 100, "max_p_mw": 0.05}]
    with new_world() as world, warnings.catch_warnings(action="ignore"):
        street = start(world, tmp_path)
        bought_mw = street.draw(lambda time: (0.04, 0.03) if time else (0.01, 0.02))
        add_dispatch(world, street.grid, costs=rows, out=tmp_path / "out", **VALUE)
        results, _ = run_to_the_end(world, 1800, tmp_path / "out")
    assert list(results.steps.status) == ["settled"] * 2
    assert bought_mw()[1] == pytest.approx(0.05, abs=1e-5)
    losses_mw = results.steps.losses_mw[1]
    assert list(results.steps.unserved_mw) == pytest.approx([0, 0.02 + losses_mw], abs=1e-5)


@pytest.mark.parametrize(("in_net_mw", "unserved_mw"), [(0, 0.9), (1, 0.4)])
def test_a_plant_that_is_a_negative_load_hides_only_a_load_of_the_net(
    tmp_path, in_net_mw, unserved_mw
):
    """With no import, the plant's 0.6 MW are to serve a hospital first."""
    net = two_buses(in_net_mw)
    pp.create_load(net, 0, 0.5, name="Hospital")
    rows = [
        {"unit": "ext_grid:0", "max_p_mw": 0},
        {"unit": "Hospital", "linear_cost": 9000, "max_p_mw": "profile"},
    ]
    with new_world() as world:
        grid = start_grid(world, net)
        load(world, grid, 1, lambda _: 1.0 - in_net_mw)
        load(world, grid, 1, lambda _: -0.6)
        add_dispatch(world, grid, costs=rows, out=tmp_path, **VALUE)
        results, warned = run_to_the_end(world, 900, tmp_path)
    assert results.steps.unserved_mw[0] == pytest.approx(unserved_mw, abs=1e-3)
    assert ("A negative load at" in warned) == bool(in_net_mw)
