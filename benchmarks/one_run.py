"""Runs one study with whichever copy of the package is on the path, and prints what it took.

The argument is a JSON file: the study's `settings`, and the number of `intervals` after which it is
stopped, so that the horizon keeps its full length. After every few intervals, it prints a line
and waits for one, so that several runs can take turns. It uses nothing that a release lacks.
"""

import inspect
import json
import os
import resource
import signal
import sys
import time
import warnings
from contextlib import suppress
from pathlib import Path

from mosaik_consensus_ed import run_study
from mosaik_consensus_ed.simulators.loads import Loads

INTERVALS_IN_A_TURN = 8

given = json.loads(Path(sys.argv[1]).read_text())
opened_at_s = []
plain_step = Loads.step


def watched_step(self, *arguments):
    opened_at_s.append(time.process_time())
    if len(opened_at_s) > given["intervals"]:
        os.kill(os.getpid(), signal.SIGINT)
    elif len(opened_at_s) % INTERVALS_IN_A_TURN == 2:
        input("waiting\n")
    return plain_step(self, *arguments)


watched_step.__signature__ = inspect.signature(plain_step)  # mosaik looks at it
Loads.step = watched_step
warnings.simplefilter("ignore")
with suppress(KeyboardInterrupt):
    run_study(**given["settings"])
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
print(json.dumps({"opened_at_s": opened_at_s, "peak": peak}))
