"""Runs studies with an earlier commit and with this copy, each in a process of its own."""

import functools
import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from .common import SCRATCH

ROOT = Path(__file__).parents[1]
# A child's peak memory starts at its parent's, so a small process goes in between.
LAUNCHER = "import subprocess, sys; sys.exit(subprocess.run(sys.argv[1:]).returncode)"


class Run(NamedTuple):
    seconds: np.ndarray
    """By interval: the processor's time."""
    peak_mb: float
    steps: pd.DataFrame


@functools.cache
def package_of(commit):
    """A folder that has the package as it was at this commit."""
    folder = tempfile.mkdtemp(dir=SCRATCH.name)
    words = ["git", "archive", commit, "mosaik_consensus_ed"]
    archive = subprocess.run(words, cwd=ROOT, capture_output=True, check=True).stdout
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder)
    return Path(folder)


def run_in(folder, intervals, **settings):
    """The first intervals of a study, with the package in this folder. Later ones must follow."""
    out = Path(tempfile.mkdtemp(dir=SCRATCH.name))
    given = {"intervals": intervals, "settings": {"reference": "none", "out": out} | settings}
    script = [
        sys.executable,
        Path(__file__).with_name("one_run.py"),
        json.dumps(given, default=str),
    ]
    ended = subprocess.run(
        [sys.executable, "-c", LAUNCHER, *script],
        env=os.environ | {"PYTHONPATH": str(folder)},
        capture_output=True,
        text=True,
    )
    if ended.returncode:
        raise RuntimeError(ended.stderr)
    taken = json.loads(ended.stdout.splitlines()[-1])
    peak_mb = taken["peak"] / (1e6 if sys.platform == "darwin" else 1e3)
    steps = pd.read_csv(out / "steps.csv")[:intervals]
    return Run(np.diff(taken["opened_at_s"]), peak_mb, steps)


def both(given, intervals, **settings):
    """The study's runs with the baseline, and with this copy."""
    return [run_in(folder, intervals, **settings) for folder in (package_of(given.baseline), ROOT)]
