"""Runs beside each other, on a disk that fills, on few cores, and with solvers that fall short."""

import importlib.util
import os
import shutil
import subprocess
import sys
import threading
from pathlib import Path

import distributed
import pandas as pd
import pytest

from mosaik_consensus_ed import DispatchWarning, InputError, add_dispatch, open_results, run_study
from mosaik_consensus_ed.central import programme

from .grids import ROOT, case
from .worlds import new_world, start_grid

pytestmark = pytest.mark.slow
QUICK = ("--lossless", "--method", "lambda-iteration", "--reference", "none")
RUN = (sys.executable, "-m", "mosaik_consensus_ed", "run", *QUICK)
on_posix = pytest.mark.skipif(os.name != "posix", reason="uses a POSIX limit")


def test_runs_that_start_together_get_a_folder_each(tmp_path):
    runs = [subprocess.Popen([*RUN, "--load-scale", x], cwd=tmp_path) for x in ("0.9", "1.1")]
    assert [run.wait() for run in runs] == [0, 0]
    folders = [open_results(folder) for folder in (tmp_path / "results").iterdir()]
    assert sorted(results.summary["settings"]["load_scale"] for results in folders) == [0.9, 1.1]
    assert not list(tmp_path.rglob(".*"))


@pytest.mark.coupling
def test_a_folder_in_use_is_refused_whatever_is_said(cli, tmp_path):
    with new_world() as world:
        add_dispatch(world, start_grid(world, case("case9")), out=tmp_path / "out", until=900)
        for words in (["run", "--overwrite"], ["run", "--resume"], ["compare", "--overwrite"]):
            status, printed = cli(*words, "--out", "out")
            assert (status, "out is in use by another run" in printed) == (2, True)
        with new_world() as other, pytest.raises(InputError, match="in use by another run"):
            add_dispatch(
                other, start_grid(other, case("case9")), out="out", until=9, overwrite=True
            )
        world.run(900, print_progress=False)
    assert open_results("out").complete
    assert cli("run", *QUICK, "--steps", 1, "--out", "out", "--overwrite")[0] == 0


def test_bad_input_leaves_no_folder(cli, tmp_path):
    for out in ([], ["--out", "mine"]):
        assert cli("run", "--grid", "nowhere", *out)[0] == 2
    assert list(tmp_path.iterdir()) == []


@on_posix
def test_a_failed_write_names_its_file_and_the_run_can_be_resumed(cli, tmp_path):
    import resource

    def with_small_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (12_000, 12_000))

    ended = subprocess.run(
        [*RUN, "--out", "out"], preexec_fn=with_small_files, capture_output=True, text=True
    )
    assert (ended.returncode, "Traceback" in ended.stderr) == (1, False)
    assert ".csv cannot be written: File too large" in ended.stderr
    assert "--resume" in ended.stderr
    assert "The net cannot be kept in out (File too large)" in ended.stderr
    assert 0 < len(open_results("out").steps) < 96
    assert cli("run", "--out", "out", "--resume")[0] == cli("run", *QUICK, "--out", "whole")[0] == 0
    resumed, whole = (open_results(name).dispatch.p_mw for name in ("out", "whole"))
    assert list(resumed) == pytest.approx(list(whole), abs=1e-3)


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="needs an affinity mask")
def test_a_sweep_starts_a_worker_for_each_core_that_it_may_use(cli, monkeypatch):
    cores, counts, cluster = os.sched_getaffinity(0), [], distributed.LocalCluster

    def counting(n_workers, **more):
        counts.append(n_workers)
        return cluster(n_workers=n_workers, **more)

    monkeypatch.setattr(distributed, "LocalCluster", counting)
    os.sched_setaffinity(0, [min(cores)])
    try:
        status, _ = cli("sweep", *QUICK, "--steps", 1, "--vary", "seed=1,2")
    finally:
        os.sched_setaffinity(0, cores)
    assert (status, counts) == (0, [1])


def test_a_scheduler_without_workers_is_named(cli):
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=0, threads_per_worker=1, **loopback) as cluster:
        (later := threading.Timer(3, cluster.scale, [1])).start()
        words = "--steps", 1, "--vary", "seed=1", "--scheduler", cluster.scheduler_address
        status, printed = cli("sweep", *QUICK, *words)
        later.join()
    assert (status, "has no workers yet" in printed) == (0, True)


def test_an_acceptable_ending_is_recorded(study, monkeypatch):
    """The real Ipopt, asked for an accuracy that it cannot reach."""
    assert study(grid="case9", method="ipopt").steps.solver_ending.isna().all()
    strict = {"ipopt.tol": 1e-20, "ipopt.acceptable_tol": 1e-8, "ipopt.acceptable_iter": 2}
    monkeypatch.setattr(programme, "_COLD", programme._COLD | strict)
    for whose, how in ("method", {"method": "ipopt"}), ("reference", {"reference": "ipopt"}):
        results = study(grid="case9", **how)
        assert results.steps.solver_ending[0] == f"{whose}: Ipopt Solved_To_Acceptable_Level"
        assert "stopped short of its accuracy" in results.summary["warnings"][0]


def test_without_casadi_a_reference_that_breaks_the_limits_is_blank(tmp_path):
    """With an idle store, the line would be overloaded in the first run."""
    code = """
import sys; sys.modules["casadi"] = None
from mosaik_consensus_ed import run_study
from tests.test_over_time import town
for name, i_ka in ("tight", 0.45), ("wide", 9):
    net = town(price=50)
    net.line["max_i_ka"] = i_ka
    store = dict(bus=1, capacity_mwh=50, initial_mwh=50, max_p_mw=20, linear_cost=40)
    run_study(grid=net, units=[store], line_limits=True, out=f"{sys.argv[1]}/{name}")"""
    subprocess.run([sys.executable, "-c", code, tmp_path], check=True, cwd=ROOT)
    tight, wide = (open_results(tmp_path / name) for name in ("tight", "wide"))
    assert tight.summary["reference_solver"] == "central-optimal"
    assert (tight.steps.status[0], pd.isna(tight.steps.storage_saving_per_h[0])) == (
        "settled",
        True,
    )
    assert wide.steps.storage_saving_per_h[0] == pytest.approx(200, rel=1e-3)


@pytest.mark.skipif(sys.platform != "linux", reason="takes a library out of casadi's Linux wheel")
def test_where_ipopt_does_not_load_the_reference_does_without(tmp_path):
    """The real casadi, less the library that holds Ipopt."""
    own = Path(importlib.util.find_spec("casadi").origin).parent
    lacking = shutil.ignore_patterns("libipopt*", "include")
    shutil.copytree(own, tmp_path / "casadi", ignore=lacking, copy_function=os.symlink)
    for loader in (tmp_path / "casadi").glob("*casadi*.so*"):
        if loader.name.startswith(("_casadi", "libcasadi.", "libcasadi_nlpsol_ipopt")):
            loader.unlink()  # through a link, it would find the original's libraries
            shutil.copy(own / loader.name, loader)
    code = """
import sys
from mosaik_consensus_ed import InputError, run_study
run_study(grid="case9", out=f"{sys.argv[1]}/plain")
run_study(grid="case9", voltage_limits=True, out=f"{sys.argv[1]}/limits")
for how in {"method": "ipopt"}, {"reference": "ipopt"}, {"reference": "ipopt", "processes": True}:
    try:
        run_study(grid="case9", out=f"{sys.argv[1]}/asked", **how)
    except InputError as error:
        print(error)"""
    env = os.environ | {"PYTHONPATH": os.pathsep.join([str(tmp_path), str(ROOT)])}
    ended = subprocess.run(
        [sys.executable, "-c", code, tmp_path], check=True, env=env, capture_output=True, text=True
    )
    assert ended.stdout.count("Ipopt does not load (libipopt") == 3
    assert "Searched directories" not in ended.stderr
    for name in ("limits", "plain"):
        results = open_results(tmp_path / name)
        (warning,) = results.summary["warnings"]
        assert "Ipopt does not load" in warning
        assert results.summary["reference_solver"] == "central-optimal"
    assert results.steps.reference_cost_per_h[0] == pytest.approx(5316.04, rel=1e-5)


def test_a_sweep_is_not_dropped_in_silence(cli, tmp_path):
    with pytest.warns(DispatchWarning, match="sweep over load_scale is left out"):
        results = run_study(grid="case9", lossless=True, sweep={"load_scale": [2, 3]}, out="one")
    assert list(results.steps.demand_mw) == pytest.approx([315])
    (tmp_path / "s.toml").write_text('grid = "case9"\nlossless = true\n[sweep]\nseed = [1, 2]')
    for words in (["run"], ["compare", "--methods", "lambda-iteration"]):
        status, printed = cli(words[0], "s.toml", *words[1:])
        assert (status, printed.count("sweep over seed is left out")) == (0, 1)
    assert cli("sweep", "s.toml", "--serial", "--out", "all")[0] == 0
    assert not any(open_results(run).summary["warnings"] for run in Path("all/runs").iterdir())
