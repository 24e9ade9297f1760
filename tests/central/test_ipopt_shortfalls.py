"""An Ipopt that stops short of its accuracy, is not installed, or does not load."""

import importlib.util
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from mosaik_consensus_ed import open_results
from mosaik_consensus_ed.central import programme
from tests.helpers.paths import ROOT

pytestmark = pytest.mark.slow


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
from tests.helpers.town import town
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
