import argparse
import warnings

from . import coverage, horizon, methods, pglib, scale, speed, variations

PARTS = {
    "speed": speed.main,
    "start-up": scale.start_up,
    "methods": methods.main,
    "runtimes": methods.runtimes,
    "variations": variations.main,
    "pglib": pglib.main,
    "coverage": coverage.main,
    "horizon": horizon.times,
    "storage": horizon.savings,
    "week": scale.week,
    "year": scale.year,
    "large": scale.large,
}

parser = argparse.ArgumentParser(prog="python -m benchmarks")
parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
parser.add_argument("--profile", default="simbench-week", help="a year or more of demand")
parser.add_argument("--column", default="mv_urban")
parser.add_argument("--pglib", help="a folder with PGLib-OPF's typical cases")
parser.add_argument("--start", help="the first interval of the shorter runs")
arguments = parser.parse_args()
warnings.showwarning = lambda *_: None  # a run shows its own whatever the filters say
arguments.series = {name: getattr(arguments, name) for name in ("profile", "column", "start")}
for part in arguments.only:
    PARTS[part](arguments)
