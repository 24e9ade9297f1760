"""From the controller, no reference leads to the true net or to a noiseless value."""

import gc
import types

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

from mosaik_consensus_ed import add_dispatch
from mosaik_consensus_ed.operation.dispatcher import Dispatcher
from mosaik_consensus_ed.simulators.couplings.stand_in import StandIn
from mosaik_consensus_ed.simulators.truth.scorekeeper import Scorekeeper
from mosaik_consensus_ed.simulators.truth.wall import Wall
from tests.helpers.grids import case
from tests.helpers.spying import watch
from tests.helpers.worlds import load, new_world, start_grid

pytestmark = pytest.mark.filterwarnings("ignore::mosaik_consensus_ed.DispatchWarning")

WRONG = {"noise": 0.005, "model_error": 0.1}
ADDED_MW = 3.123456789


def reachable(roots):
    """All objects but code, which holds no run's state."""
    seen = {}
    waiting = list(roots)
    while waiting:
        item = waiting.pop()
        if id(item) in seen or isinstance(item, type | types.ModuleType):
            continue
        seen[id(item)] = item
        if isinstance(item, types.FunctionType):
            waiting += item.__closure__ or ()
        elif isinstance(item, pd.DataFrame):
            waiting += [values.to_numpy() for _, values in item.items()]
        elif isinstance(item, np.ndarray) and item.dtype.names:
            waiting += [item[name] for name in item.dtype.names]
        else:
            waiting += gc.get_referents(item)
    return list(seen.values())


def numbers_in(objects):
    found = [np.array([item for item in objects if isinstance(item, float)])]
    for item in objects:
        if isinstance(item, np.ndarray) and item.dtype.kind in "fc":
            found += [item.real.ravel(), item.imag.ravel()]
    return abs(np.concatenate(found))


class Spy:
    """Keeps the controllers of a run, and what was true on the other side of its wall."""

    def __init__(self, patch):
        self.controllers = []
        self.truth = {}
        for owner in (Dispatcher, StandIn):
            watch(patch, owner, "__init__", lambda made, *_: self.controllers.append(made))
        watch(patch, Wall, "measurement", self._note)

    def _note(self, _wall, _told, real):
        if real is not None and not real.is_predicted:
            self.truth["voltage"] = real.vm_pu[[3, 4, 8, 13]]
            self.truth["current"] = real.line_i_ka.copy()
            self.truth["demand"] = real.bus_p_mw[[13]]
            self.truth["slack"] = real.own_mw[:1].copy()

    def leaks(self, net):
        objects = reachable(self.controllers)
        numbers = numbers_in(objects)
        truth = self.truth | {"reactance": net.line.x_ohm_per_km.to_numpy()}
        found = {
            name
            for name, values in truth.items()
            if any(np.isclose(numbers, abs(value), 1e-12, 0).any() for value in values)
        }
        modules = {type(item).__module__ for item in objects}
        found |= {"the other side" for name in modules if ".truth." in str(name)}
        return found


def run(way, net, study, **settings):
    if way in ("settled", "stepped"):
        more = [{"step": 1, "kind": "load-step", "factor": 1.23456789}]
        study(grid=net, steps=3, coupling=way, events=more, **settings)
        return
    with new_world() as world:
        grid = start_grid(world, net, 900 if way == "time-based" else None)
        load(world, grid, 13, lambda time: ADDED_MW)
        add_dispatch(world, grid, step_size=900, **settings)
        world.run(2700, print_progress=False)


@pytest.mark.parametrize("way", ["settled", "stepped", "time-based", "event-based"])
def test_the_controller_holds_nothing_that_is_true(monkeypatch, study, way):
    spy = Spy(monkeypatch)
    run(way, case("case14"), study, **WRONG)
    assert len(spy.truth) == 4
    assert spy.leaks(case("case14")) == set()


def test_without_errors_it_holds_all_that(monkeypatch, study):
    """So the search would find each kind."""
    spy = Spy(monkeypatch)
    run("time-based", case("case14"), study)
    assert spy.leaks(case("case14")) >= {"voltage", "demand", "slack", "reactance"}


def test_a_reference_to_the_scorekeeper_is_found(monkeypatch, study):
    make = Scorekeeper.__init__

    def known_to_the_plant(self, dispatcher, *given):
        make(self, dispatcher, *given)
        dispatcher.plant.truth = lambda: self

    monkeypatch.setattr(Scorekeeper, "__init__", known_to_the_plant)
    spy = Spy(monkeypatch)
    run("settled", case("case14"), study, **WRONG)
    assert spy.leaks(case("case14")) >= {"the other side", "reactance"}


def test_noise_reaches_the_first_plan(fast):
    """Each load's forecast errs by 0.5%, which is 0.56 MW of their sum."""
    runs = [fast(grid=case("case14"), noise=0.005, seed=seed) for seed in range(8)]
    off_mw = [results.steps.off_plan_mw[0] for results in runs]
    assert len({round(results.dispatch.p_mw[1], 6) for results in runs}) == 8
    assert 0.2 < np.sqrt(np.mean(np.square(off_mw))) < 1.2


def test_under_noise_each_figure_is_that_of_the_real_grid(fast):
    net = case("case14")
    results = fast(grid=net, **WRONG)
    net.gen["p_mw"] = results.dispatch.set_index("unit").p_mw.filter(like="gen:").to_numpy()
    pp.runpp(net)
    step = results.steps.iloc[0]
    assert step.demand_mw == pytest.approx(net.load.p_mw.sum())
    assert step.generation_mw == pytest.approx(net.gen.p_mw.sum() + net.res_ext_grid.p_mw[0])
    assert list(results.voltages.filter(like="bus:").iloc[0]) == pytest.approx(
        list(net.res_bus.vm_pu)
    )
