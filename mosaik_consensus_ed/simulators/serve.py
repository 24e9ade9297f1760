"""Runs one of a study's simulators as a process of its own.

A study with the setting `processes` has mosaik start this module, with three arguments:

    python -m mosaik_consensus_ed.simulators.serve MODULE:CLASS SCRATCH HOST:PORT

They are the simulator's class, the study's temporary folder, and the address at which mosaik waits.
The process lasts no longer than the study's process and that folder do.
"""

import contextlib
import os
import pkgutil
import signal
import sys
import threading
import time
import warnings

import mosaik_api_v3
from loguru import logger
from mosaik_api_v3.connection import EndOfRequests

# The seconds between two checks that the study is still there. This process outlives the study by
# about that long at most.
_WATCH_PERIOD_S = 0.05


def _exit_when_study_is_gone(study_pid: int, scratch: str) -> None:
    """End this process once the study has been killed, or has removed its temporary folder.

    This runs in a thread, because a simulator that is busy with a step would notice neither event.
    """
    while os.getppid() == study_pid and os.path.exists(scratch):
        time.sleep(_WATCH_PERIOD_S)
    os._exit(1)


def main() -> None:
    """Serve the simulator that the command line names, until the study has no more requests."""
    # The study handles Ctrl-C, and reports warnings and errors.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    warnings.simplefilter("ignore")
    # mosaik's API reads the command line too, and must find only the address there.
    class_name = sys.argv.pop(1)
    scratch = sys.argv.pop(1)

    study_pid = os.getppid()
    watchdog = threading.Thread(
        target=_exit_when_study_is_gone, args=(study_pid, scratch), daemon=True
    )
    watchdog.start()

    simulator_class = pkgutil.resolve_name(class_name)
    simulator = simulator_class()
    logger.remove()
    with contextlib.suppress(EndOfRequests, EOFError, ConnectionError):  # the study has gone
        sys.exit(mosaik_api_v3.start_simulation(simulator, configure_logging=False))


if __name__ == "__main__":
    main()
