"""Sweeps, in turn and on Dask."""

import random
import threading

import distributed
import pandapower as pp
import pandas as pd
import psutil
import pytest
from distributed.comm.tcp import TCP

import mosaik_consensus_ed as ed
from tests.helpers.grids import three_units
from tests.helpers.waiting import wait_until

pytestmark = pytest.mark.slow
VARY = ("--vary", "seed=1,2,3", "--vary", "load_scale=0.9,1")


@pytest.fixture
def scenario(tmp_path):
    pp.to_json(three_units(), str(tmp_path / "grid.json"))
    (tmp_path / "a.toml").write_text(
        "grid = 'grid.json'\nsteps = 4\nlink_loss = 0.2\nreference = 'none'"
    )
    return tmp_path / "a.toml"


def numbers(folder):
    return pd.read_csv(f"{folder}/sweep.csv").drop(columns="run_time_s")


def test_a_cluster_that_loses_a_worker_gives_the_serial_numbers(cli, scenario, tmp_path):
    assert cli("sweep", scenario, *VARY, "--serial", "--out", "serial")[0] == 0
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as cluster:
        worker, killed = cluster.workers[0], []

        def kill_midway():
            wait_until(lambda: any((tmp_path / "dask").glob("runs/*")))
            killed.append(len(cluster.scheduler.workers[worker.worker_address].processing))
            scenario.with_name("grid.json").unlink()  # the workers must not need it
            psutil.Process(worker.pid).kill()

        killer = threading.Thread(target=kill_midway)
        killer.start()
        status, _ = cli(
            "sweep", scenario, *VARY, "--scheduler", cluster.scheduler_address, "--out", "dask"
        )
        killer.join()
    assert status == 0
    assert killed[0] > 0
    assert numbers("dask").equals(numbers("serial"))
    assert numbers("dask").numbers_sent.nunique() > 2


def test_a_failed_run_costs_only_itself_and_finished_ones_stay(cli, scenario):
    scenario.write_text(
        scenario.read_text() + "\n[sweep]\nmethod = ['optimal', 'paper']\nline_limits = [true]"
    )
    status, text = cli("sweep", scenario, "--workers", 1, "--out", "out")
    assert status == 1
    assert list(numbers("out").status) == ["settled", "failed"]
    assert "cannot keep line limits" in numbers("out").error[1]
    status, text = cli(
        "sweep", scenario, "--serial", "--out", "out", "--vary", "method=optimal,central-optimal"
    )
    assert status == 0
    assert "2 runs, of which 1 are already finished" in text
    pp.to_json(three_units(800), "grid.json")
    assert "of which 0 are" in cli("sweep", scenario, "--serial", "--out", "out")[1]


def test_an_input_file_is_sent_once(cli, tmp_path, monkeypatch):
    net = three_units()
    net.name = random.Random(0).randbytes(1_000_000).hex()
    pp.to_json(net, "grid.json")
    write, sent_bytes = TCP.write, []

    async def counting(*arguments, **options):
        sent_bytes.append(await write(*arguments, **options))
        return sent_bytes[-1]

    # The client and the scheduler are in this process, and each passes the file on once.
    monkeypatch.setattr(TCP, "write", counting)
    given = ("--grid", "grid.json", "--method", "lambda-iteration", "--lossless", "--out", "out")
    assert cli("sweep", *given, "--vary", "seed=1,2,3,4,5,6", "--workers", 1)[0] == 0
    assert 1 < sum(sent_bytes) / (tmp_path / "grid.json").stat().st_size < 2.5
    assert list(numbers("out").cost) == pytest.approx([8194.356 / 4] * 6)
    run = ed.open_results(f"out/{numbers('out').folder[0]}")
    with pytest.raises(ed.InputError, match="the runs of a sweep do not"):
        run.net(run.steps.time[0])


def test_a_sweep_outlives_every_worker_that_had_its_files(cli, scenario, tmp_path):
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, **loopback) as cluster:
        first_pid = cluster.workers[0].pid

        def kill_midway():
            wait_until(lambda: any((tmp_path / "out").glob("runs/*")))
            psutil.Process(first_pid).kill()

        killer = threading.Thread(target=kill_midway)
        killer.start()
        status, _ = cli(
            "sweep", scenario, *VARY, "--scheduler", cluster.scheduler_address, "--out", "out"
        )
        killer.join()
        assert cluster.workers[0].pid != first_pid
    assert status == 0
    assert list(numbers("out").status) == ["settled"] * 6
