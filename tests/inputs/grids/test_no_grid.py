"""Studies of a table of units and a demand, with and without Kron's losses."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mosaik_consensus_ed import InputError
from tests.helpers.methods import DISPATCHING_METHODS
from tests.helpers.textbook import (
    SIX,
    SIX_COST,
    SIX_COST_WITH_LOSSES,
    SIX_LOSSES,
    SIX_UNITS,
    THREE,
    THREE_LOSSES,
    least_cost,
    table_of,
)

EXACT = ("optimal", "central-optimal", "opf", "ipopt", "milp")
DEMANDS_MW = np.array([900.0, 1263, 1000, 1200])


def said(results):
    return " ".join(results.summary["warnings"])


@pytest.fixture
def hours(tmp_path):
    rows = (f"2026-01-01 {hour:02}:00,{mw}" for hour, mw in enumerate(DEMANDS_MW))
    (path := tmp_path / "hours.csv").write_text("\n".join(["time,demand [MW]", *rows, ""]))
    return path


@pytest.mark.parametrize("method", DISPATCHING_METHODS)
def test_every_method_finds_the_textbooks_dispatch(study, method):
    results = study(**SIX_UNITS, method=method)
    assert results.steps.cost_per_h[0] == pytest.approx(SIX_COST, rel=1e-5)
    assert list(results.dispatch.p_mw) == pytest.approx(
        [446.7, 171.3, 264.1, 125.2, 172.1, 83.6], abs=0.1
    )
    assert said(results) == ""


@pytest.mark.parametrize("graph", ["ring", "star", "line", "complete"])
def test_the_papers_rule_settles_among_units(study, graph):
    results = study(units=THREE, demand_mw=850, graph=graph, method="paper")
    assert results.steps.cost_per_h[0] == pytest.approx(8194.356, rel=1e-5)


@pytest.mark.parametrize("method", [m for m in DISPATCHING_METHODS if m != "consensus-innovations"])
def test_every_method_covers_the_losses(study, method):
    results = study(**SIX_UNITS, loss_coefficients=SIX_LOSSES, method=method, reference="ipopt")
    step, p_mw = results.steps.iloc[0], results.dispatch.p_mw.to_numpy()
    lost_mw = p_mw @ SIX_LOSSES["B"] @ p_mw + SIX_LOSSES["B0"] @ p_mw + SIX_LOSSES["B00"]
    assert step.status == "settled"
    assert (step.losses_mw, p_mw.sum()) == pytest.approx((lost_mw, 1263 + lost_mw), abs=0.013)
    if method in EXACT:
        assert step.cost_per_h == pytest.approx(SIX_COST_WITH_LOSSES, rel=1e-6)
    else:  # equal incremental cost, which the reference shows to be dearer
        assert step.reference_cost_per_h == pytest.approx(SIX_COST_WITH_LOSSES, rel=1e-6)
        assert step.cost_per_h > SIX_COST_WITH_LOSSES + 1


def test_wood_and_wollenbergs_losses(study):
    results = study(units=THREE, demand_mw=850, loss_coefficients=THREE_LOSSES)
    assert list(results.dispatch.p_mw) == pytest.approx([435.20, 299.97, 130.66], abs=0.01)


@pytest.mark.slow
@settings(max_examples=15)
@given(st.integers(0, 10**6), st.integers(1, 15), st.sampled_from(["ring", "star", "small-world"]))
def test_drawn_systems_with_strong_losses_and_linear_costs(study, seed, count, graph):
    random = np.random.default_rng(seed)
    quadratic = random.uniform(0, 0.01, count) * random.integers(2, size=count)
    high = random.uniform(50, 400, count)
    units = table_of(
        np.array([0 * high, random.uniform(8, 12, count), quadratic, high / 9, high]).T
    )
    root = random.normal(1, 1, (count, 3)) * (random.random((count, 3)) < 0.7)
    losses = {"B": root @ root.T * 0.01 / high.sum(), "B0": random.normal(0, 0.01, count), "B00": 1}
    demand_mw = 0.6 * high.sum()
    least = least_cost(units, np.array([demand_mw]), losses)
    for method in EXACT[:2]:
        problem = {"units": units, "demand_mw": demand_mw, "loss_coefficients": losses}
        step = study(**problem, graph=graph, method=method).steps.iloc[0]
        assert (step.status, step.cost_per_h) == ("settled", pytest.approx(least, rel=2e-5))


@pytest.mark.parametrize("losses", [None, SIX_LOSSES], ids=["lossless", "kron"])
def test_a_profile_gives_the_demand_and_a_unit_trips(study, hours, losses):
    trip = {"step": 2, "kind": "unit-trip", "unit": "unit:5"}
    steps = study(**SIX_UNITS, profile=hours, events=[trip], loss_coefficients=losses).steps
    fewer = [*SIX[:5], {}]
    expected = [least_cost(SIX if h < 2 else fewer, DEMANDS_MW[[h]], losses) for h in range(4)]
    assert list(steps.cost_per_h) == pytest.approx(expected, rel=1e-5)


def test_a_profile_without_a_unit_scales_the_demand(study, hours):
    hours.write_text(hours.read_text().replace("demand [MW]", "shape"))
    steps = study(units=SIX, demand_mw=1263 / 1.1, profile=hours).steps
    assert list(steps.demand_mw) == pytest.approx(DEMANDS_MW / 1.1)


@pytest.mark.parametrize("method", ["optimal", "ipopt"])
@pytest.mark.parametrize("has_losses", [False, True])
def test_ramps_and_a_store_over_a_horizon(study, hours, method, has_losses):
    store = {"min_p_mw": -60, "max_p_mw": 60}
    losses = {"B": np.pad(SIX_LOSSES["B"], (0, 1)), "B00": 0.56} if has_losses else None
    units = [unit | {"ramp_mw_per_min": 1} for unit in SIX]
    units.append(store | {"capacity_mwh": 100, "initial_mwh": 50, "final_mwh": 50})
    given = {"units": units, "demand_mw": 1263, "profile": hours, "loss_coefficients": losses}
    steps = study(**given, horizon=4, method=method).steps
    assert set(steps.status) == {"settled"}
    least = least_cost([*SIX, store], DEMANDS_MW, losses, 60, (100, 50))
    assert steps.cost_per_h.sum() == pytest.approx(least, rel=1e-5)


@pytest.mark.parametrize("method", ["optimal", "admm", "central-optimal", "ipopt"])
def test_losses_can_turn_enough_into_a_shortfall(study, method):
    step = study(units=SIX, demand_mw=1465, loss_coefficients=SIX_LOSSES, method=method).steps.iloc[
        0
    ]
    assert (step.status, step.generation_mw) == ("shortfall", pytest.approx(1470))


@pytest.mark.parametrize("losses", [None, SIX_LOSSES], ids=["lossless", "kron"])
def test_agents_outlive_bad_links_and_a_crash(study, losses):
    events = [
        {"step": 1, "kind": "link-down", "agents": [0, 1]},
        {"step": 2, "kind": "agent-crash", "agent": "unit:3"},
        {"step": 3, "kind": "agent-restart", "agent": 3},
    ]
    bad = {"link_loss": 0.2, "link_delay": 2, "events": events, "steps": 4}
    steps = study(**SIX_UNITS, loss_coefficients=losses, **bad).steps
    assert list(steps.status) == ["settled", "settled", "degraded", "settled"]
    assert steps.detail[2] == "no agent runs at unit:3"
    assert abs(steps.mismatch_mw[2]) < 2
    least = SIX_COST_WITH_LOSSES if losses else SIX_COST
    assert list(steps.cost_per_h[[0, 1, 3]]) == pytest.approx([least] * 3, rel=1e-5)


def _rows(mark=",", labels=False):
    rows = [*SIX_LOSSES["B"].tolist(), SIX_LOSSES["B0"], [SIX_LOSSES["B00"]]]
    names = [*(f"unit:{n}" for n in range(6)), "B0", "B00"]
    lines = [
        mark.join([name] * labels + list(map(str, row)))
        for name, row in zip(names, rows, strict=True)
    ]
    return "\n".join([mark.join(["", *names[:6]])] * labels + lines)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("b.csv", _rows()),
        ("b.csv", _rows(";", labels=True).replace(".", ",")),
        ("b.json", json.dumps(SIX_LOSSES, default=np.ndarray.tolist)),
        ("b.toml", "\n".join(f"{n} = {np.array(v).tolist()}" for n, v in SIX_LOSSES.items())),
    ],
    ids=["plain", "labelled", "json", "toml"],
)
def test_coefficients_from_a_file(study, tmp_path, name, text):
    (tmp_path / name).write_text(text)
    results = study(**SIX_UNITS, loss_coefficients=tmp_path / name, method="central-optimal")
    assert results.steps.cost_per_h[0] == pytest.approx(SIX_COST_WITH_LOSSES, rel=1e-6)


@pytest.mark.parametrize("cell", ["#N/A", "#DIV/0!", "", "n/a"])
def test_a_row_of_coefficients_that_starts_with_no_number_is_named(study, tmp_path, cell):
    (path := tmp_path / "b.csv").write_text(f"1e-5,0,0\n{cell},1e-5,0\n0,0,1e-5\n0,0,0\n")
    with pytest.raises(InputError, match="row 2 has 2 numbers"):
        study(units=THREE, demand_mw=850, loss_coefficients=path)


def test_coefficients_in_another_order_are_refused(study, tmp_path):
    (path := tmp_path / "b.csv").write_text(
        _rows(labels=True).replace(",unit:0,unit:1", ",unit:1,unit:0")
    )
    with pytest.raises(InputError, match="row 1: 'unit:1' is out of place"):
        study(**SIX_UNITS, loss_coefficients=path)


@pytest.mark.parametrize(
    ("b", "words"),
    [
        (100 * THREE_LOSSES["B"], "divide B by the base MVA"),
        (THREE_LOSSES["B"] + 1e-5 * np.eye(3, k=1), "not symmetric"),
        (THREE_LOSSES["B"] * [1, -0.1, 1], "not convex"),
    ],
)
def test_doubtful_coefficients_give_a_warning(study, b, words):
    results = study(units=THREE, demand_mw=850, loss_coefficients={"B": b}, method="ipopt")
    assert words in said(results)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"units": THREE}, "entry 1 has neither a unit nor a bus.*`demand_mw`"),
        ({"demand_mw": 5}, "needs units"),
        (SIX_UNITS | {"grid": "case9"}, "with no grid"),
        (SIX_UNITS | {"line_limits": True}, "line_limits=True needs a grid"),
        (SIX_UNITS | {"graph": "grid"}, "no grid to talk along"),
        (SIX_UNITS | {"agents": "buses"}, "each unit has an agent"),
        (SIX_UNITS | {"loss_coefficients": THREE_LOSSES}, "B must be 6 rows of 6 numbers"),
        (SIX_UNITS | {"loss_coefficients": SIX_LOSSES | {"B1": 0}}, "Give B, and any B0"),
        ({"grid": "case9", "loss_coefficients": THREE_LOSSES}, "in place of a grid"),
        ({"units": [THREE[0] | {"bus": 1}], "demand_mw": 200}, "has a bus"),
    ],
)
def test_what_does_not_fit_is_refused(study, given, words):
    with pytest.raises(InputError, match=words):
        study(**given)


def test_units_of_the_built_in_grid_are_said_to_be(cli, tmp_path):
    (tmp_path / "costs.csv").write_text("unit,linear_cost\ngen:0,3\n")
    assert "those of the built-in case30" in cli("run", "--costs", "costs.csv", "--steps", 1)[1]


@pytest.mark.slow
@pytest.mark.parametrize("apart", [{"processes": True}, {"runtime": "mango"}], ids=str)
def test_in_other_processes(study, apart):
    results = study(**SIX_UNITS, loss_coefficients=SIX_LOSSES, **apart)
    assert results.steps.cost_per_h[0] == pytest.approx(SIX_COST_WITH_LOSSES, rel=1e-6)


def test_a_spreadsheets_error_is_no_comment_in_a_cost_table(study, tmp_path):
    (path := tmp_path / "u.csv").write_text("linear_cost,max_p_mw\n#######\n5,9\n#N/A,9\n")
    with pytest.raises(InputError, match=r"row 4.*#N/A"):
        study(costs=path, demand_mw=1)
