"""What was written with a release keeps working. Every expected value is that release's."""

import inspect
import json
import runpy
import shutil
import sys
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
import pytest

import mosaik_consensus_ed as package
from mosaik_consensus_ed import InputError, open_results, run_study
from mosaik_consensus_ed.arguments import parser, settings_in
from mosaik_consensus_ed.settings import setting
from mosaik_consensus_ed.study import resuming, scenario
from tests.helpers.paths import ROOT
from tests.helpers.worlds import new_world

RELEASED = ROOT / "tests" / "released"
# Each release's folder. The first one's files stand at the top.
RELEASES = (".", "0.2.0", "0.3.0")
OPENINGS, SURFACES, SIGHTS = (
    {release: json.loads((RELEASED / release / f"{name}.json").read_text()) for release in RELEASES}
    for name in ("opened", "surface", "seen")
)
OPENED = {f"{r}/{name}": then for r in RELEASES for name, then in OPENINGS[r].items()}
SEEN = SIGHTS["."]
# Release 0.1.0 stopped 0.0045 MW short of the optimum here. These are runopp's losses.
SEEN["None losses[MW]"][2] = SEEN["Dispatch losses[MW]"][2] = 8.326639
# Release 0.3.0 told a plant's first setpoint of 0 MW, while the grid got all that it had.
SIGHTS["0.3.0"]["stepped sun"][0] = 2.0
pytestmark = pytest.mark.filterwarnings("ignore::mosaik_consensus_ed.DispatchWarning")


@pytest.fixture(autouse=True)
def _in_a_copy(tmp_path, monkeypatch):
    shutil.copytree(RELEASED, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


def assert_holds(now, then):
    """Later releases may add keys."""
    for name, value in then.items():
        if isinstance(value, dict):
            assert_holds(now[name], value)
        else:
            assert now[name] == (pytest.approx(value) if type(value) is float else value), name


def assert_same_dispatch(results, name):
    then = pd.read_csv(RELEASED / name / "steps.csv")
    assert results.complete
    assert list(results.steps.time) == list(pd.to_datetime(then.time, format="ISO8601"))
    assert list(results.steps.status) == list(then.status)
    assert list(results.steps.demand_mw) == pytest.approx(list(then.demand_mw), rel=1e-6)
    assert list(results.steps.cost_per_h) == pytest.approx(list(then.cost_per_h), rel=2e-4)
    assert list(results.events.event) == list(pd.read_csv(RELEASED / name / "events.csv").event)
    assert list(results.dispatch.unit) == list(pd.read_csv(RELEASED / name / "dispatch.csv").unit)


@pytest.mark.parametrize("name", OPENED)
def test_a_folder_opens_with_the_same_values(name):
    results = open_results(name)
    assert results.complete == OPENED[name]["complete"]
    assert_holds(results.summary, OPENED[name]["summary"])
    for title, columns in OPENED[name]["tables"].items():
        for column, (kind, texts) in columns.items():
            values = getattr(results, title)[column]
            assert values.dtype.kind == kind, (title, column)
            assert list(values.astype(str).where(values.notna(), "")) == texts, (title, column)


@pytest.mark.slow
@pytest.mark.parametrize("name", OPENED)
def test_a_report_is_redrawn(cli, name):
    assert cli("report", name, "--figures", "figures", "--format", "svg")[0] == 0
    assert "<img" in Path(name, "report.html").read_text("utf-8")
    assert Path("figures", "dispatch.svg").exists()


@pytest.mark.parametrize(
    ("file", "name"),
    [
        ("study.toml", "finished"),
        ("stepped.toml", "stepped"),
        ("0.2.0/study.toml", "0.2.0/finished"),
        ("0.3.0/study.toml", "0.3.0/finished"),
    ],
)
def test_a_scenario_gives_the_same_results(study, file, name):
    assert_same_dispatch(study(Path(file)), name)


def test_an_interrupted_run_is_finished(cli):
    before = Path("interrupted/steps.csv").read_bytes()
    assert cli("run", "--out", "interrupted", "--resume")[0] == 3  # one interval is degraded
    assert_same_dispatch(open_results("interrupted"), "finished")
    assert Path("interrupted/steps.csv").read_bytes().startswith(before)


@pytest.mark.parametrize("release", RELEASES[1:])
def test_an_interrupted_run_of_a_later_release_is_finished(cli, monkeypatch, release):
    monkeypatch.chdir(release)
    before = Path("interrupted/steps.csv").read_bytes()
    assert cli("run", "--out", "interrupted", "--resume")[0] == 0
    assert_same_dispatch(open_results("interrupted"), f"{release}/finished")
    assert Path("interrupted/steps.csv").read_bytes().startswith(before)


def test_resuming_when_settings_were_added_and_files_have_moved(monkeypatch, tmp_path):
    @dataclass(frozen=True)
    class Later(scenario.Scenario):
        patience: int = setting(3, "a later setting")
        careful: bool = setting(True, "another")

    for module in (resuming, scenario):
        monkeypatch.setattr(module, "Scenario", Later)
    with pytest.raises(InputError, match="another setting patience"):
        run_study("study.toml", out="interrupted", resume=True, patience=4)
    assert_same_dispatch(
        run_study(tmp_path / "study.toml", out="interrupted", resume=True), "finished"
    )


def test_resuming_with_another_file_is_refused():
    Path("costs.csv").write_bytes(Path("costs.csv").read_bytes().replace(b"18,5", b"19,5"))
    with pytest.raises(InputError, match="another file for costs"):
        run_study("study.toml", out="interrupted", resume=True)


def test_a_sweep_is_known_to_be_finished(cli):
    then = pd.read_csv("swept/sweep.csv")
    status, text = cli("sweep", "sweep.toml", "--serial", "--out", "swept")
    assert status == 0
    assert "2 runs, of which 2 are already finished" in text
    assert pd.read_csv("swept/sweep.csv")[then.columns].equals(then)


@pytest.mark.coupling
@pytest.mark.parametrize("release", RELEASES)
def test_a_program_sees_the_same(monkeypatch, release):
    monkeypatch.setattr(sys, "argv", ["script.py", "out"])
    runpy.run_path(f"{release}/script.py", run_name="__main__")
    seen = json.loads(Path("out/seen.json").read_text())
    for name, then in SIGHTS[release].items():
        if name.endswith(("rounds", "power_flows")):  # the effort may change
            assert all(type(count) is int and count > 0 for count in seen[name])
        else:
            for now, value in zip(
                *(v if type(v) is list else [v] for v in (seen[name], then)), strict=True
            ):
                if value != value:
                    assert now != now, name
                    continue
                near = pytest.approx(value, rel=1e-4, abs=4e-3) if type(value) is float else value
                assert now == near, name


@pytest.mark.parametrize("surface", SURFACES.values(), ids=RELEASES)
def test_names_arguments_and_attributes_stay(surface):
    assert set(surface["names"]) <= set(package.__all__)
    for name, then in surface["parameters"].items():
        parameters = inspect.signature(getattr(package, name)).parameters.values()
        now = [[p.name, p.kind.name, repr(p.default)] for p in parameters]
        by_position = [p[:2] for p in then if p[1] == "POSITIONAL_OR_KEYWORD"]
        assert [p[:2] for p in now[: len(by_position)]] == by_position
        for p in then:  # one that was required may have gained a default
            is_found = (name, p[0]) == ("add_dispatch", "step_size")  # see the next test
            known = 2 if is_found or p[2] == repr(inspect.Parameter.empty) else 3
            assert p[:known] in [q[:known] for q in now], (name, p)
        assert all(
            p.default is not p.empty for p, q in zip(parameters, now, strict=True) if q not in then
        )
    models = package.Simulator().meta["models"]
    for model, attributes in surface["attributes"].items():
        assert set(attributes) <= set(models[model]["attrs"])


@pytest.mark.parametrize(("grid_step", "coupling"), [(None, "settled"), (300, "stepped")])
def test_the_released_couplings_still_step_every_900_by_default(grid_step, coupling):
    with new_world() as world, world.group():
        grid = world.start("Grid", step_size=grid_step).Grid(network_function="case9")
        package.add_dispatch(world, grid, coupling=coupling, out="default", until=900)
    assert open_results("default").summary["step_s"] == 900


@pytest.mark.parametrize("surface", SURFACES.values(), ids=RELEASES)
def test_settings_keep_their_defaults_and_choices(surface):
    assert_holds(scenario.Scenario().as_json(), surface["defaults"])
    for name, choices in surface["choices"].items():
        for choice in choices:
            assert scenario.Scenario.check({name: choice}) == {name: choice}


@pytest.mark.parametrize("surface", SURFACES.values(), ids=RELEASES)
@pytest.mark.parametrize("command", SURFACES["."]["flags"])
def test_every_flag_is_taken(command, surface):
    grammar = parser()
    for flag, takes_value in surface["flags"][command].items():
        name = flag.removeprefix("--").removeprefix("no-").replace("-", "_")
        value = {"format": "svg", "parameters": "gain=1"}.get(name, "1")
        arguments = grammar.parse_args([command, "place", flag, *[value] * takes_value])
        if name in surface["defaults"] and (command, name) != ("compare", "method"):
            given = settings_in(arguments)[name]
            if takes_value:
                assert given in (1, "1", ["1"], {"gain": 1})
            else:
                assert given is not flag.startswith("--no-")
        else:
            assert arguments != grammar.parse_args([command, "place"])


@pytest.mark.slow
def test_a_folder_with_the_wrong_simbench_profiles_says_so(cli, tmp_path):
    given = ("run", "--grid", "simbench:1-LV-rural1--0-sw", "--profile", "simbench", "--steps", 2)
    (tmp_path / "costs.csv").write_text("unit,linear_cost\next_grid:0,50")
    given += ("--lossless", "--costs", "costs.csv", "--out", "old")
    assert cli(*given)[0] == 0
    summary = json.loads((tmp_path / "old" / "summary.json").read_text())
    summary["versions"]["mosaik-consensus-ed"] = "0.1.0"
    (tmp_path / "old" / "summary.json").write_text(json.dumps(summary))
    with pytest.warns(match="Run the study again"):
        assert len(open_results("old").steps) == 2
    status, text = cli(*given, "--resume")
    assert (status, "release 0.1.0" in text) == (2, True)
