"""Keeps what pandapower and SimBench take long to make or read. Each caller gets its own copy."""

import copy
import functools
import os
import sys
from pathlib import Path

import pandapower as pp
import pandas as pd
import simbench
from pandapower import file_io
from pandapower.networks import power_system_test_cases


def _copying(function, maxsize=None):
    kept = functools.lru_cache(maxsize)(function)

    @functools.wraps(function)
    def copied(*given, **named):
        try:
            hash((given, *named.values()))
        except TypeError:
            return function(*given, **named)
        return copy.deepcopy(kept(*given, **named))

    return copied


def _keep_empty_nets():
    """Also for those modules of pandapower that have imported the function by its name."""
    create = pp.create_empty_network
    kept = _copying(create)
    for name, module in list(sys.modules.items()):
        if name.startswith("pandapower") and vars(module).get("create_empty_network") is create:
            module.create_empty_network = kept


def _keep_simbench_tables():
    read_csv = pd.read_csv
    home = Path(simbench.__file__).parent
    tables = {}

    def read_once(path, *given, **named):
        if not (isinstance(path, str) and Path(path).is_relative_to(home)):
            return read_csv(path, *given, **named)
        key = path, repr(given), repr(named)
        if key not in tables:
            tables[key] = read_csv(path, *given, **named)
        return tables[key].copy()

    pd.read_csv = read_once


def _keep_compiled_power_flow():
    """For the processes that the tests start."""
    folders = [str(Path(__file__).with_name("startup")), os.environ.get("PYTHONPATH")]
    os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, folders))


def install():
    _keep_compiled_power_flow()
    _keep_empty_nets()
    _keep_simbench_tables()
    power_system_test_cases.from_json = _copying(power_system_test_cases.from_json)
    # By a file's text. Grid simulators read the same few nets in one world after another.
    file_io.from_json_string = _copying(file_io.from_json_string, maxsize=8)
