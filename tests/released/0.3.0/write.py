"""Wrote the folders and records here, run in this folder on release 0.3.0 (commit 292ae05).

They stand for what users have. Never write them again with a later release.
"""

import inspect
import json
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from dataclasses import fields
from pathlib import Path

import mosaik_consensus_ed as package
from mosaik_consensus_ed.arguments import parser
from mosaik_consensus_ed.study.scenario import Scenario

COMMAND = [sys.executable, "-m", "mosaik_consensus_ed"]
TABLES = ("steps", "dispatch", "prices", "branches", "exchanges", "events", "units")
TABLES += ("voltages", "convergence")

subprocess.run([*COMMAND, "run", "study.toml", "--out", "finished"])
with subprocess.Popen([*COMMAND, "run", "study.toml", "--out", "interrupted"]) as process:
    steps = Path("interrupted/steps.csv")
    while not steps.exists() or steps.read_text().count("\n") < 6:
        time.sleep(0.005)
    process.send_signal(signal.SIGINT)
for report in Path().glob("*/report.html"):
    report.unlink()
with tempfile.TemporaryDirectory() as scratch:
    subprocess.run([sys.executable, "script.py", scratch], check=True)
    shutil.copy(Path(scratch, "seen.json"), "seen.json")
    shutil.copytree(Path(scratch, "world"), "world")

opened = {}
for name in ("finished", "world", "interrupted"):
    results = package.open_results(name)
    opened[name] = {"summary": results.summary, "complete": results.complete, "tables": {}}
    for title in TABLES:
        table = getattr(results, title)
        opened[name]["tables"][title] = {
            column: [values.dtype.kind, values.astype(str).where(values.notna(), "").tolist()]
            for column, values in table.items()
        }
Path("opened.json").write_text(json.dumps(opened) + "\n")

commands = parser()._subparsers._group_actions[0].choices
surface = {
    "names": package.__all__,
    "parameters": {
        name: [[p.name, p.kind.name, repr(p.default)] for p in signature.parameters.values()]
        for name in ("run_study", "open_results", "add_dispatch", "Problem", "Results", "GridAdapter")
        if (signature := inspect.signature(getattr(package, name)))
    },
    "flags": {
        name: {flag: a.nargs != 0 for a in command._actions[1:] for flag in a.option_strings}
        for name, command in commands.items()
    },
    "defaults": Scenario().as_json(),
    "choices": {f.name: f.metadata["choices"] for f in fields(Scenario) if "choices" in f.metadata},
    "attributes": {name: m["attrs"] for name, m in package.Simulator().meta["models"].items()},
}
Path("surface.json").write_text(json.dumps(surface) + "\n")
