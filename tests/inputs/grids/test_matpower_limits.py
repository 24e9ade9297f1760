"""MATPOWER's ratings and capability curves, against its optimal power flow written out anew."""

import numpy as np
import pandapower as pp
import pytest
import scipy.optimize

from mosaik_consensus_ed import InputError, add_dispatch
from mosaik_consensus_ed.inputs.grids.sources import load_net
from tests.helpers.matpower_cases import branch_row, bus_row, gen_row, matpower_text
from tests.helpers.streets import on_midas
from tests.helpers.weak_feeder import with_curve as sgen_with_curve
from tests.helpers.worlds import new_world, run_to_the_end

WHOLE_OPF = {"line_limits": True, "voltage_limits": True, "reactive": True}
PRICES = np.array([10, 50])
RATING_MVA = 120


def two_buses(charging=-0.1, tap=1.01, shift=0, ends=(1, 2), kv=(500, 138)):
    """A cheap unit, and behind a transformer that is too small, a town with a dear one."""
    return {
        "bus": [bus_row(1, 3, kv=kv[0]), bus_row(2, 2, 200, 80, bs=5, kv=kv[1])],
        "gen": [gen_row(1, p=(0, 300), q=(-300, 300)), gen_row(2, p=(0, 300), q=(-20, 20))],
        "branch": [branch_row(*ends, 0.002, 0.08, charging, RATING_MVA, tap, shift)],
        "gencost": [[2, 0, 0, 2, price, 0] for price in PRICES],
    }


def entering_mva(case, voltage):
    """At bus 1 and bus 2, by `makeYbus`."""
    a, b, r, x, charging, _, _, _, ratio, shift, *_ = case["branch"][0]
    series = 1 / (r + 1j * x)
    own = series + 0.5j * charging
    tap = (ratio or 1) * np.exp(1j * np.radians(shift))
    current = np.zeros(2, complex)
    current[a - 1] = own * voltage[a - 1] / abs(tap) ** 2 - series * voltage[b - 1] / tap.conj()
    current[b - 1] = own * voltage[b - 1] - series * voltage[a - 1] / tap
    return 100 * voltage * current.conj()


def loading(case, voltage, limit):
    size_mva = abs(entering_mva(case, voltage))
    return (size_mva if limit == "power" else size_mva / abs(voltage)) / RATING_MVA


def least_cost_per_h(case, limit):
    """By SciPy's SLSQP, over both voltages and the angle between them."""
    bus = np.array(case["bus"], float)
    gen = np.array(case["gen"], float)

    def voltage(x):
        return x[:2] * np.exp([0, 1j * x[2]])

    def given_mva(x):
        drawn_mva = bus[:, 2] + 1j * (bus[:, 3] - bus[:, 5] * x[:2] ** 2)
        return entering_mva(case, voltage(x)) + drawn_mva

    def room(x):
        p_mw, q_mvar = given_mva(x).real, given_mva(x).imag
        of_units = [gen[:, 8] - p_mw, p_mw - gen[:, 9], gen[:, 3] - q_mvar, q_mvar - gen[:, 4]]
        return np.append(np.ravel(of_units) / 100, 1 - loading(case, voltage(x), limit))

    found = scipy.optimize.minimize(
        lambda x: PRICES @ given_mva(x).real / 1e4,
        [1, 1, 0],
        bounds=[(0.9, 1.1), (0.9, 1.1), (-1, 1)],
        constraints={"type": "ineq", "fun": room},
        tol=1e-8,
    )
    assert found.success
    return 1e4 * found.fun


@pytest.fixture
def written(tmp_path):
    def path_of(case):
        (tmp_path / "case.m").write_text(matpower_text(case))
        return tmp_path / "case.m"

    return path_of


def solved_voltage(net):
    pp.runpp(net, numba=False)
    return (net.res_bus.vm_pu * np.exp(1j * np.radians(net.res_bus.va_degree))).to_numpy()


def true_loading(case, results, limit):
    return loading(case, solved_voltage(results.net(results.steps.time[0])), limit).max()


TRANSFORMERS = {
    "draws": {},
    "gives, tap at the lower voltage": {"charging": 0.3, "tap": 0.93, "kv": (138, 500)},
    "turned, with a shift": {"charging": -0.2, "tap": 1.06, "shift": 4, "ends": (2, 1)},
    "only a shift": {"charging": 0.25, "tap": 0, "shift": -3, "kv": (138, 138)},
}


@pytest.mark.slow
@pytest.mark.parametrize("method", ["optimal", "ipopt", "opf"])
@pytest.mark.parametrize("limit", ["power", "current"])
@pytest.mark.parametrize("kind", TRANSFORMERS)
def test_a_transformers_charging_counts_in_its_rating(study, written, kind, limit, method):
    case = two_buses(**TRANSFORMERS[kind])
    results = study(grid=written(case), method=method, branch_limit=limit, **WHOLE_OPF)
    assert results.steps.status[0] == "settled"
    assert results.steps.cost_per_h[0] == pytest.approx(least_cost_per_h(case, limit), rel=1e-4)
    reported = results.branches.set_index("branch").loading_percent["trafo:0"]
    assert reported == pytest.approx(100 * true_loading(case, results, limit), abs=1e-3)
    assert not results.summary["warnings"]


@pytest.mark.parametrize("method", ["optimal", "central-optimal"])
@pytest.mark.parametrize("kind", TRANSFORMERS)
def test_charging_counts_while_voltages_are_held(study, written, kind, method):
    case = two_buses(**TRANSFORMERS[kind])
    results = study(grid=written(case), method=method, line_limits=True)
    assert results.steps.status[0] == "settled"
    assert true_loading(case, results, "current") == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize(
    "way",
    [
        {"grid_simulator": "fast"},
        {"model_error": 0.1},
        pytest.param({"processes": True}, marks=pytest.mark.slow),
    ],
    ids=str,
)
def test_charging_counts_however_the_study_runs(study, written, way):
    case = two_buses()
    results = study(grid=written(case), branch_limit="power", **WHOLE_OPF, **way)
    assert results.steps.cost_per_h[0] == pytest.approx(least_cost_per_h(case, "power"), rel=1e-4)


def test_with_noise_the_true_loading_has_the_charging(study, written):
    case = two_buses()
    results = study(grid=written(case), branch_limit="power", noise=0.001, **WHOLE_OPF)
    true = true_loading(case, results, "power")
    assert 0.95 < true < 1.001
    assert results.steps.max_loading_percent[0] == pytest.approx(100 * true, abs=1e-3)


def test_a_saved_net_keeps_the_charging_in_its_rating(study, written, tmp_path):
    case = two_buses()
    first = study(grid=written(case))
    pp.to_json(first.net(first.steps.time[0]), str(tmp_path / "net.json"))
    results = study(grid=tmp_path / "net.json", branch_limit="power", **WHOLE_OPF)
    assert results.steps.cost_per_h[0] == pytest.approx(least_cost_per_h(case, "power"), rel=1e-4)
    assert not results.summary["warnings"]


# Capability curves


def with_curve(curve, p=(0, 100), q=(-99, 99), demand_mw=95, prices=(50, 10)):
    """A lossless line to a town, whose unit has these PC1, PC2, QC1MIN, QC1MAX, QC2MIN, QC2MAX."""
    curved = gen_row(2, p=p, q=q)
    curved[10:16] = curve
    return {
        "bus": [bus_row(1, 3), bus_row(2, 2, demand_mw)],
        "gen": [gen_row(1, p=(0, 100)), curved],
        "branch": [branch_row(1, 2, 0, 0.05)],
        "gencost": [[2, 0, 0, 2, price, 0] for price in prices],
    }


NARROWING = 0, 60, -20, 20, -5, 5  # its sides meet at 80 MW
WIDENING = 40, 100, -5, 5, -20, 20  # and these at 20 MW
CURVES = {
    "cap is not reached": (with_curve(NARROWING, demand_mw=50), 50),
    "cap binds": (with_curve(NARROWING), 80),
    "no PMAX": (with_curve(NARROWING, p=(0, np.inf)), 80),
    "floor binds": (with_curve(WIDENING, prices=(10, 50)), 20),
    "sides meet off the axis": (with_curve((0, 60, -20, 20, 1, 12)), 60 * 40 / 29),
    "a side meets QMIN": (with_curve(NARROWING, q=(10, 99)), 40),
    "a side meets a fixed Q": (with_curve(NARROWING, q=(10, 10)), 40),
}


def output_mw(results, unit):
    return results.dispatch.set_index("unit").p_mw[unit]


@pytest.mark.parametrize("method", ["optimal", "ipopt"])
@pytest.mark.parametrize("kind", CURVES)
def test_a_curve_whose_sides_meet_caps_the_output(study, written, kind, method):
    case, right_mw = CURVES[kind]
    results = study(grid=written(case), method=method, reactive=True, voltage_limits=True)
    assert results.steps.status[0] == "settled"
    assert output_mw(results, "gen:0") == pytest.approx(right_mw, abs=0.01)
    assert not results.summary["warnings"]


def test_a_curve_that_leaves_no_output_is_refused(study, written):
    with pytest.raises(InputError, match=r"gen:0 leaves no reactive power .* from 90 to 100 MW"):
        study(grid=written(with_curve(NARROWING, p=(90, 100))), reactive=True)


@pytest.mark.parametrize("method", ["optimal", "ipopt"])
@pytest.mark.parametrize(
    ("p_mw", "most_mvar", "style", "price", "right_mw", "warning"),
    [
        ([0, 1, 2], [1, 0.6, -0.4], "straightLineYValues", 1, 1.6, ""),
        ([0, 1, 2], [-0.25, 0.75, 1], "straightLineYValues", 500, 0.25, ""),
        ([0, 1, 1.5], [1, 0.8, 0], "straightLineYValues", 1, 1.5, "ends in a point"),
        ([0.5, 2], [0, 1], "straightLineYValues", 500, 0.5, "ends in a point"),
        ([0, 1, 1.5], [1, 1, -1], "constantYValue", 1, 1.5, ""),
    ],
)
def test_so_does_a_pandapower_curve(
    study, p_mw, most_mvar, style, price, right_mw, warning, method
):
    net = sgen_with_curve(p_mw, most_mvar, style)
    units = [{"unit": "sgen:0", "linear_cost": price}]
    results = study(grid=net, units=units, method=method, reactive=True)
    assert results.steps.status[0] == "settled"
    assert output_mw(results, "sgen:0") == pytest.approx(right_mw, abs=1e-3)
    said = [text for text in results.summary["warnings"] if "curve" in text]
    assert [warning in text for text in said] == ([True] if warning else [])


# In a user's world


@pytest.mark.coupling
def test_a_meter_that_misses_the_charging_is_not_taken_for_faulty(written, tmp_path):
    """midas tells pandapower's loading of each transformer."""
    case = two_buses()
    net = load_net(written(case))
    pp.create_sgen(net, 1, 0.0)  # midas takes no setpoint for a gen
    pp.create_load(net, 1, 0.0)  # `on_midas` looks for a second one
    with new_world() as world:
        grid = on_midas(world, tmp_path, net).grid
        add_dispatch(world, grid, line_limits=True, out=tmp_path / "out")
        results, said = run_to_the_end(world, 1800, tmp_path / "out")
    assert set(results.steps.status) == {"settled"}
    assert "contradicts" not in said
    net.gen["p_mw"] = results.dispatch.query("unit == 'gen:0'").p_mw.iloc[-1]
    assert loading(case, solved_voltage(net), "current").max() == pytest.approx(1, abs=1e-4)
