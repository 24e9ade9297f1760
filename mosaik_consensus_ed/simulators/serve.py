"""Runs one of a study's simulators as a process: `serve MODULE:CLASS HOST:PORT`."""

import os
import pkgutil
import signal
import sys
import threading
import time
import warnings

import mosaik_api_v3
from loguru import logger


def _end_with(parent: int) -> None:
    """A simulator that is busy would not notice that its study has been killed."""
    while os.getppid() == parent:
        time.sleep(0.2)
    os._exit(1)


if __name__ == "__main__":
    # The study handles Ctrl-C, and reports warnings and errors.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with, args=(os.getppid(),), daemon=True).start()
    warnings.simplefilter("ignore")
    simulator = pkgutil.resolve_name(sys.argv.pop(1))()
    logger.disable("mosaik_api_v3")
    sys.exit(mosaik_api_v3.start_simulation(simulator))
