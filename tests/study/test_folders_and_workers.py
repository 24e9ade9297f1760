"""Runs beside each other and on a disk that fills, and sweeps with few workers or left out."""

import os
import subprocess
import sys
import threading
from pathlib import Path

import distributed
import pytest

from mosaik_consensus_ed import DispatchWarning, InputError, add_dispatch, open_results, run_study
from tests.helpers.grids import case
from tests.helpers.worlds import new_world, start_grid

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
