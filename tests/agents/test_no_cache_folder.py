"""A machine on which the compiled agents, and all else, cannot be cached."""

import os
import shutil
import subprocess
import sys

import pandapower as pp
import pytest

from mosaik_consensus_ed import open_results
from tests.helpers.grids import three_units
from tests.helpers.paths import ROOT

pytestmark = pytest.mark.slow


def test_a_study_runs_with_no_cache_folder(tmp_path):
    """A file stands wherever a cache folder would be made, which stops root too."""
    package = shutil.copytree(
        ROOT / "mosaik_consensus_ed",
        tmp_path / "mosaik_consensus_ed",
        ignore=shutil.ignore_patterns("__pycache__"),
    )
    for module in list(package.rglob("__init__.py")):
        module.with_name("__pycache__").touch()
    (tmp_path / "file").touch()
    homes = ("HOME", "XDG_CACHE_HOME", "XDG_CONFIG_HOME", "MPLCONFIGDIR", "NUMBA_CACHE_DIR")
    pp.to_json(three_units(), str(tmp_path / "grid.json"))
    arguments = ["run", "--grid", "grid.json", "--lossless", "--out", "out"]
    subprocess.run(
        [sys.executable, "-m", "mosaik_consensus_ed", *arguments],
        cwd=tmp_path,
        env=os.environ | dict.fromkeys(homes, str(tmp_path / "file" / "home")),
        check=True,
    )
    assert open_results(tmp_path / "out").steps.cost_per_h[0] == pytest.approx(8194.356, abs=0.01)
    assert "<img" in (tmp_path / "out" / "report.html").read_text("utf-8")
    assert not list(tmp_path.rglob("*.nbi"))
