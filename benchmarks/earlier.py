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
WAITING = "waiting\n"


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


def _started(folder, intervals, settings):
    given = settings["out"].with_suffix(".json")  # thousands of stores do not fit an argument
    given.write_text(json.dumps({"intervals": intervals, "settings": settings}, default=str))
    script = [sys.executable, Path(__file__).with_name("one_run.py"), given]
    with open(settings["out"].with_suffix(".log"), "w") as log:
        return subprocess.Popen(
            [sys.executable, "-c", LAUNCHER, *script],
            env=os.environ | {"PYTHONPATH": str(folder)},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=log,
            text=True,
            bufsize=1,
        )


def _next_line(process):
    line = process.stdout.readline()
    if line != WAITING:
        process.communicate()  # or its exit would slow the next one's turn
    return line


def _result(last_line, out, intervals):
    if not last_line:
        raise RuntimeError(out.with_suffix(".log").read_text())
    taken = json.loads(last_line)
    peak_mb = taken["peak"] / (1e6 if sys.platform == "darwin" else 1e3)
    steps = pd.read_csv(out / "steps.csv")[:intervals]
    return Run(np.diff(taken["opened_at_s"]), peak_mb, steps)


def in_turns(intervals, *studies):
    """Run the first intervals of these studies, each given as a package's folder and its settings.

    They take turns every few intervals, so that a machine whose speed varies treats them alike.
    """
    outs = [Path(tempfile.mkdtemp(dir=SCRATCH.name)) for _ in studies]
    processes, lines = [], []
    for (folder, settings), out in zip(studies, outs, strict=True):
        processes.append(_started(folder, intervals, {"reference": "none", "out": out} | settings))
        lines.append(_next_line(processes[-1]))
    while WAITING in lines:
        for number, process in enumerate(processes):
            if lines[number] == WAITING:
                process.stdin.write("\n")
                lines[number] = _next_line(process)
    return [_result(line, out, intervals) for line, out in zip(lines, outs, strict=True)]


def run_in(folder, intervals, **settings):
    return in_turns(intervals, (folder, settings))[0]
