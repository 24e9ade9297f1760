"""Keeps what pandapower and SimBench take long to make or read. Each caller gets its own copy."""

import copy
import functools
from pathlib import Path

import pandapower as pp
import pandas as pd
import simbench
from pandapower.networks import power_system_test_cases


def _copying(function):
    kept = functools.cache(function)
    return functools.wraps(function)(lambda *given, **named: copy.deepcopy(kept(*given, **named)))


def install():
    pp.create_empty_network = _copying(pp.create_empty_network)
    power_system_test_cases.from_json = _copying(power_system_test_cases.from_json)
    read_csv, tables, home = pd.read_csv, {}, Path(simbench.__file__).parent

    def read_once(path, *given, **named):
        if not (isinstance(path, str) and Path(path).is_relative_to(home)):
            return read_csv(path, *given, **named)
        if (key := (path, repr(given), repr(named))) not in tables:
            tables[key] = read_csv(path, *given, **named)
        return tables[key].copy()

    pd.read_csv = read_once
