"""Time per round, beside that of the first release, whose agents passed no messages."""

import io
import os
import subprocess
import sys
import tarfile
from pathlib import Path

import pandas as pd

from tests.grids import ROOT

from .common import SCRATCH, show

FIRST_RELEASE, TURNS = "8380c8a", 3
CASES = {
    "optimal": {},
    "optimal, bad links": {"link_loss": 0.3, "link_delay": 3},
    "paper": {"method": "paper"},
}
# Runs under either release, and prints the least µs per round in the method's `propose`.
PROBE = """import sys, tempfile, time, warnings
from pathlib import Path
import pandapower.networks
from mosaik_consensus_ed.operation.dispatcher import Dispatcher
from mosaik_consensus_ed.study.run import run_scenario
from mosaik_consensus_ed.study.scenario import scenario_of

warnings.simplefilter("ignore")
propose, net = Dispatcher._propose, pandapower.networks.case300()

def timed(*arguments):
    started = time.perf_counter()
    proposal = propose(*arguments)
    spent.append(time.perf_counter() - started)
    return proposal

Dispatcher._propose = timed
for given in {cases}:
    micros = []
    for _ in range(4):
        spent, settings = [], dict(given, grid=net, grid_simulator="fast", reference="none")
        with tempfile.TemporaryDirectory() as out:
            rounds = run_scenario(scenario_of(settings), Path(out)).steps.rounds[0]
        micros.append(1e6 * sum(spent) / rounds)
    print(min(micros))
"""


def micros_per_round(source):
    command = [sys.executable, "-c", PROBE.format(cases=list(CASES.values()))]
    environment = os.environ | {"PYTHONPATH": str(source)}
    printed = subprocess.check_output(command, cwd=source, env=environment, text=True)
    return pd.Series(map(float, printed.split()), CASES)


def main(_):
    first = Path(SCRATCH.name) / FIRST_RELEASE
    archive = subprocess.check_output(["git", "archive", FIRST_RELEASE], cwd=ROOT)
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(first, filter="data")
    turns = [
        pd.DataFrame({"0.1.0": micros_per_round(first), "now": micros_per_round(ROOT)})
        for _ in range(TURNS)
    ]
    least = pd.concat(turns).groupby(level=0).min()
    table = least.assign(ratio=least["now"] / least["0.1.0"]).reset_index(names="method")
    show("µs per round on case300, from cold", table)
