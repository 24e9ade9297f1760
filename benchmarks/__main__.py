import argparse
import warnings

from . import coverage, methods, rounds, scale, speed, variations

PARTS = {
    "methods": methods.main,
    "runtimes": methods.runtimes,
    "rounds": rounds.main,
    "variations": variations.main,
    "coverage": coverage.main,
    "speed": speed.main,
    "week": scale.week,
    "year": scale.year,
    "large": scale.large,
}

parser = argparse.ArgumentParser(prog="python -m benchmarks")
parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
parser.add_argument("--profile", default="simbench-week", help="a year or more of demand")
parser.add_argument("--column", default="mv_urban")
arguments = parser.parse_args()
warnings.simplefilter("ignore")
for part in arguments.only:
    PARTS[part]({"profile": arguments.profile, "column": arguments.column})
