import argparse
import warnings

from . import (
    baseline,
    commitment,
    coverage,
    feedback,
    feeders,
    fleets,
    hard_cases,
    horizon,
    leaderless,
    links,
    methods,
    pglib,
    scale,
    speed,
    variations,
    worlds,
)

PARTS = {
    "speed": speed.main,
    "worlds": worlds.main,
    "start-up": scale.start_up,
    "methods": methods.main,
    "leaderless-matpower": leaderless.matpower,
    "leaderless-pglib": leaderless.pglib,
    "leaderless-rounds": leaderless.fixed_rounds,
    "leaderless-day": leaderless.day,
    "runtimes": methods.runtimes,
    "settling": links.settling,
    "messages": links.messages,
    "areas": links.areas,
    "variations": variations.main,
    "feedback": feedback.main,
    "feeders": feeders.main,
    "pglib": pglib.main,
    "hard": hard_cases.main,
    "coverage": coverage.main,
    "horizon": horizon.times,
    "fleets": fleets.main,
    "growth": fleets.growth,
    "paced": baseline.paced,
    "speed-before": baseline.speed,
    "compiling": baseline.compiling,
    "commitment": commitment.days,
    "hundred-units": commitment.hundred_units,
    "rts-gmlc": commitment.rts_gmlc,
    "storage": horizon.savings,
    "week": scale.week,
    "year": scale.year,
    "large": scale.large,
}

parser = argparse.ArgumentParser(prog="python -m benchmarks")
parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
parser.add_argument("--profile", default="simbench-week", help="a year or more of demand")
parser.add_argument("--column", default="mv_urban")
parser.add_argument("--pglib", help="a folder with PGLib-OPF's cases")
parser.add_argument("--units", help="a folder with commit-10.csv and commit-10-demand.csv")
parser.add_argument("--rts-gmlc", help="a folder with RTS-GMLC's case and day-ahead series")
parser.add_argument("--baseline", default="292ae05", help="the commit that some parts compare with")
parser.add_argument("--start", help="the first interval of the shorter runs")
arguments = parser.parse_args()
warnings.showwarning = lambda *_: None  # a run shows its own whatever the filters say
arguments.series = {name: getattr(arguments, name) for name in ("profile", "column", "start")}
for part in arguments.only:
    PARTS[part](arguments)
