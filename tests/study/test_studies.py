"""Whole studies: the command line, scenario files, result folders and their failures."""

import asyncio
import json
import os
import shutil
import signal
import subprocess
import sys
from functools import partial

import numpy as np
import pandapower as pp
import pandas as pd
import psutil
import pytest

from mosaik_consensus_ed import DispatchWarning, InputError, StudyError, open_results, run_study
from mosaik_consensus_ed.simulators.loads import Loads
from tests.helpers import oracle
from tests.helpers.grids import case, three_units
from tests.helpers.paths import ROOT
from tests.helpers.waiting import wait_until

pytestmark = pytest.mark.slow
COLUMNS = (
    "time,status,demand_mw,generation_mw,losses_mw,mismatch_mw,cost_per_h,price,rounds,power_flows,"
)


def test_built_in_day(cli, tmp_path):
    status, text = cli("run")
    assert status == 0
    assert "96 of 96" in text
    assert "Gap to ipopt" in text
    results = open_results(tmp_path / "results" / "run-1")
    assert results.complete
    assert abs(results.summary["totals"]["gap_percent"]) < 0.001
    assert (results.folder / "steps.csv").read_text().startswith(COLUMNS)
    assert (
        "\n2016-01-18T00:00:00+01:00,ext_grid:0," in (results.folder / "dispatch.csv").read_text()
    )
    assert {"format_version", "settings", "versions", "totals"} <= json.loads(
        (results.folder / "summary.json").read_text()
    ).keys()
    week = pd.read_csv(
        ROOT / "mosaik_consensus_ed/inputs/profiles/data/simbench_week.csv", index_col=0
    )
    shares = (week / week.max()).to_numpy()[:96, np.arange(20) % 5]
    net = case("case30")
    assert list(results.steps.demand_mw) == pytest.approx(list(shares @ net.load.p_mw))
    for row in (10, 48):
        hour = oracle.scaled(net, shares[row][:, None])
        least_cost = oracle.optimal_power_flow(hour).res_cost
        assert results.steps.cost_per_h[row] == pytest.approx(least_cost, rel=2e-5)


def test_earlier_results_are_never_overwritten_unasked(cli, tmp_path):
    lossless = ("run", "--grid", "case6ww", "--lossless")
    assert [cli(*lossless)[0], cli(*lossless)[0], cli(*lossless, "--out", "out")[0]] == [0, 0, 0]
    assert sorted(path.name for path in (tmp_path / "results").iterdir()) == ["run-1", "run-2"]
    (tmp_path / "out" / "notes.txt").write_text("mine")
    assert cli(*lossless, "--out", "out")[0] == 2
    assert cli(*lossless, "--out", "out", "--overwrite", "--costs", "absent.csv")[0] == 2
    assert open_results("out").steps.cost_per_h[0] == pytest.approx(3046.4125, abs=1e-3)
    assert cli(*lossless, "--out", "out", "--overwrite", "--steps", 2)[0] == 0
    assert len(open_results("out").steps) == 2
    assert (tmp_path / "out" / "notes.txt").read_text() == "mine"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--grid", "case11"], "Did you mean 'case118'"),
        (["--grid", "simbench:1-MV-rural--0-s"], "Did you mean '1-MV-rural--0-sw'"),
        (["--method", "papre"], "Did you mean 'paper'"),
        (["--link-loss", "1"], "below 1"),
        (["--load-scale", "nan"], "Give a number"),
        (["--steps", "0"], "at least 1"),
        (["--start", "tomorrow"], "Write a time as"),
        (["--profile", "absent.csv"], "absent.csv cannot be read"),
        (["--method", "absent.py:f"], "absent.py cannot be read"),
        (["--method", "absent:f"], "cannot be loaded"),
        (["absent.toml"], "absent.toml cannot be read"),
    ],
)
def test_bad_input(cli, tmp_path, arguments, message):
    status, text = cli("run", *arguments)
    assert status == 2
    assert message in text
    assert not (tmp_path / "results").exists()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_scenario_files_as_people_save_them(cli, tmp_path, encoding):
    (tmp_path / "study" / "grids").mkdir(parents=True)
    pp.to_json(three_units(), str(tmp_path / "study" / "grids" / "süd.json"))
    text = "Grid = 'grids\\süd.json'\r\nload-scale = 0.5\r\nlossless = true\r\n"
    text += "start = 2020-02-29T12:00:00+02:00\r\n"
    (tmp_path / "study" / "a.toml").write_bytes(text.encode(encoding))
    assert cli("run", "study/a.toml", "--load-scale", 1)[0] == 0
    step = open_results("results/a-1").steps.iloc[0]
    assert (step.time, step.cost_per_h) == (
        pd.Timestamp("2020-02-29T10:00Z"),
        pytest.approx(8194.356),
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("methd = 'paper'", "Did you mean 'method'"),
        ("steps = 'many'", "whole number"),
        ("grid = “case9”", "line 1"),
        ("format_version = 2", "Upgrade"),
        ("", "no settings"),
    ],
)
def test_faults_in_a_scenario_file(tmp_path, text, message):
    (tmp_path / "a.toml").write_text(text, "utf-8")
    with pytest.raises(InputError, match=f"a.toml.*{message}"):
        run_study(tmp_path / "a.toml")


@pytest.mark.parametrize("given", [{}, {"grid_simulator": "fast"}, {"processes": True}])
def test_a_diverged_power_flow_keeps_what_came_before(tmp_path, given):
    events = [{"step": 2, "kind": "load-step", "factor": 9}]
    with pytest.raises(
        StudyError, match=r"At 1970-01-01T00:30:00\+00:00 the power flow diverged.*above"
    ):
        run_study(grid=case("case9"), steps=4, events=events, out=tmp_path, **given)
    results = open_results(tmp_path)
    assert not results.complete
    assert list(results.steps.status) == ["settled", "settled", "diverged"]
    assert len(results.dispatch) == 6
    assert "diverged" in (tmp_path / "report.html").read_text("utf-8")


def test_a_shortfall_is_named_with_its_time(cli, tmp_path):
    status, text = cli("run", "--grid", "case6ww", "--lossless", "--load-scale", 3)
    assert status == 3
    assert "1970-01-01T00:00:00+00:00 is shortfall: demand and losses are 100 MW above" in text
    with pytest.warns(DispatchWarning, match="shortfall"):
        run_study(grid="case6ww", lossless=True, load_scale=3, out=tmp_path / "out")


@pytest.mark.parametrize(
    "given", [{}, {"grid_simulator": "fast", "coupling": "stepped", "method": "paper"}]
)
@pytest.mark.coupling
def test_separate_processes_give_the_same_numbers(study, given):
    together, apart = (study(steps=6, processes=processes, **given) for processes in (False, True))
    assert len(apart.steps) == 6
    assert list(apart.steps.rounds) == list(together.steps.rounds)
    assert list(apart.dispatch.p_mw) == pytest.approx(list(together.dispatch.p_mw), abs=1e-7)


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")
@pytest.mark.parametrize("ending", ["ctrl-c", "killed", "dead grid"])
def test_a_broken_run_opens_and_leaves_no_process(tmp_path, ending):
    command = [
        sys.executable,
        "-m",
        "mosaik_consensus_ed",
        "run",
        "--steps",
        "600",
        "--processes",
        "--out",
        tmp_path,
    ]
    with subprocess.Popen(
        command, stderr=subprocess.PIPE, text=True, start_new_session=True
    ) as process:
        wait_until(
            lambda: (
                (tmp_path / "steps.csv").exists()
                and (tmp_path / "steps.csv").read_text().count("\n") > 3
            )
        )
        children = psutil.Process(process.pid).children(recursive=True)
        if ending == "ctrl-c":
            os.killpg(process.pid, signal.SIGINT)
        else:
            (
                process
                if ending == "killed"
                else next(c for c in children if "simulators.grids" in " ".join(c.cmdline()))
            ).kill()
        printed = process.communicate(timeout=60)[1]
    assert len(children) == 2
    wait_until(lambda: all(map(has_ended, children)), 10)
    results = open_results(tmp_path)
    assert not results.complete
    assert len(results.dispatch) == 6 * (results.steps.status == "settled").sum() >= 18
    if ending != "killed":
        assert process.returncode == 1
        assert "Traceback" not in printed
        assert (
            "interrupted at 2016-01-" if ending == "ctrl-c" else "a simulator failed"
        ) in printed


@pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")
@pytest.mark.parametrize("where", ["step", "loop", "reader"])
def test_ctrl_c_ends_a_run_in_order_wherever_it_falls(cli, monkeypatch, where):
    step, read, armed = Loads.step, asyncio.StreamReader.feed_data, []

    def interrupt():
        signal.raise_signal(signal.SIGINT)

    def stepping(self, time, inputs, max_advance):
        if time == 3:
            later = partial(asyncio.get_running_loop().call_soon, interrupt)
            {"step": interrupt, "loop": later, "reader": partial(armed.append, interrupt)}[where]()
        return step(self, time, inputs, max_advance)

    def reading(self, data):
        while armed:
            armed.pop()()
        return read(self, data)

    monkeypatch.setattr(Loads, "step", stepping)
    monkeypatch.setattr(asyncio.StreamReader, "feed_data", reading)
    status, printed = cli("run", "--out", "out", *["--processes"] * (where == "reader"))
    assert (status, "interrupted at 2016-01-18T0" in printed) == (1, True)
    assert 3 <= len(open_results("out").steps) <= 4


def test_resume_gives_the_whole_runs_result(cli, tmp_path):
    scenario = ROOT / "scenarios" / "day_of_outages.toml"
    given = ("run", scenario, "--grid-simulator", "fast", "--reference", "none")
    cli(*given, "--out", "whole")
    shutil.copytree("whole", "cut")
    steps = (tmp_path / "cut" / "steps.csv").read_text()
    (tmp_path / "cut" / "steps.csv").write_text(steps[: steps.index("2016-01-18T12:00") + 40])
    assert not open_results("cut").complete
    assert len(open_results("cut").dispatch) == 48 * 7
    assert cli(*given, "--out", "cut", "--resume", "--load-scale", 0.9)[0] == 2
    assert cli("run", "--out", "cut", "--resume")[0] == 3
    whole, resumed = open_results("whole"), open_results("cut")
    assert resumed.complete
    assert resumed.events.equals(whole.events)
    assert list(resumed.steps.status) == list(whole.steps.status)
    assert list(resumed.dispatch.time) == list(whole.dispatch.time)
    assert list(resumed.steps.cost_per_h) == pytest.approx(list(whole.steps.cost_per_h), rel=2e-5)


def test_compare(cli, tmp_path):
    own = f"{ROOT / 'examples' / 'own_dispatcher.py'}:merit_order"
    status, text = cli(
        "compare", "--grid", "case14", "--methods", "optimal,paper", "opf", own, "--out", "out"
    )
    table = pd.read_csv(tmp_path / "out" / "comparison.csv", index_col="method")
    assert status == 0
    assert "the 1 of 1 intervals that all methods settled" in text
    assert table.cost["optimal"] == pytest.approx(8079.99 / 4, rel=1e-5)
    assert table.gap_percent["paper"] == pytest.approx(1.14, abs=0.01)
    assert table.gap_percent[own] > 1.2


def test_compare_counts_only_intervals_that_all_settled(cli, tmp_path):
    events = "events = [{step = 1, kind = 'agent-crash', bus = 2}]"
    (tmp_path / "a.toml").write_text(f"grid = 'case5'\nsteps = 2\nlossless = true\n{events}")
    status, text = cli("compare", "a.toml", "--out", "out")
    table = pd.read_csv(tmp_path / "out" / "comparison.csv", index_col="method")
    assert status == 3
    assert "paper is left out" in text
    assert table.unsettled.to_dict() == {"optimal": 1, "lambda-iteration": 0, "central-optimal": 0}
    assert list(table.cost) == pytest.approx([14810 / 4] * 3)


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        ({}, "Check ext_grid:0"),
        ({"ext_grid:0": 1e4, "gen:0": 100, "gen:1": 50}, "between 150 and 600"),
    ],
)
def test_an_own_dispatchers_answer_is_checked(study, answer, message):
    with pytest.raises(InputError, match=message):
        study(grid=three_units(), method=lambda problem: answer)


def test_a_folder_from_a_later_release_is_refused(study):
    folder = study(grid=three_units(), lossless=True).folder
    (folder / "summary.json").write_text('{"format_version": 2, "step_s": 900}')
    with pytest.raises(InputError, match="later release"):
        open_results(folder)
