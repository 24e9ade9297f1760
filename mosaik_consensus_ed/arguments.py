"""The command line's grammar."""

import argparse
import tomllib
from dataclasses import fields
from importlib import metadata
from pathlib import Path
from typing import Any

from .model.errors import InputError
from .settings import Scenario, checked_sweep, flag, kind_of

COMPARED = ("optimal", "paper", "lambda-iteration", "central-optimal")
ACCURACY = 1e-4
_NUMBERS = {int: "N", float: "X"}
_STATUS = "Exit status: 0 all settled, 2 bad input, 3 some interval did not settle, 1 otherwise."


def _number_or_word(text: str) -> int | str:
    """The setting's own check says which word it takes."""
    try:
        return int(text)
    except ValueError:
        return text


def _study_command(
    commands: Any, name: str, about: str, without: str = ""
) -> argparse.ArgumentParser:
    command = commands.add_parser(
        name, help=about, description=about, epilog=_STATUS, allow_abbrev=False
    )
    command.add_argument(
        "scenario", nargs="?", type=Path, metavar="SCENARIO.toml", help="options override this file"
    )
    command.add_argument(
        "--out",
        type=Path,
        metavar="DIR",
        help="the result folder; by default a new one in results/",
    )
    group = command.add_argument_group("settings")
    for spec in sorted(
        fields(Scenario), key=lambda spec: spec.name not in ("grid", "profile", "column")
    ):
        rules, name, kind = spec.metadata, flag(spec.name), kind_of(spec)
        if kind is bool:
            group.add_argument(name, action=argparse.BooleanOptionalAction, help=rules["about"])
        elif (kind not in (list, dict) or "metavar" in rules) and spec.name != without:
            default = f" (default: {spec.default})" * (spec.default is not None)
            metavar = rules.get("metavar") or _NUMBERS.get(kind) or "|".join(rules["choices"])
            action = "append" if rules.get("or_several") or kind is dict else "store"
            how: Any = {"action": action, "type": str if kind is dict else kind, "metavar": metavar}
            if "or_word" in rules:
                how |= {"type": _number_or_word, "metavar": f"{metavar}|{rules['or_word']}"}
            group.add_argument(name, help=rules["about"] + default, **how)
    return command


def parser() -> argparse.ArgumentParser:
    top = argparse.ArgumentParser(
        prog="consensus-ed",
        description="Economic dispatch with no control centre, in mosaik.",
        epilog=_STATUS,
    )
    top.add_argument("--version", action="version", version=metadata.version("mosaik-consensus-ed"))
    commands = top.add_subparsers(dest="command", required=True)
    run = _study_command(commands, "run", "Run a study. With no arguments, the built-in day.")
    compare = _study_command(
        commands, "compare", "Run a study with several methods.", without="method"
    )
    compare.add_argument(
        "--methods",
        "--method",
        nargs="+",
        action="extend",
        metavar="M",
        help=f"by default those of {', '.join(COMPARED)} that can take the study",
    )
    compare.add_argument(
        "--accuracy",
        type=float,
        default=ACCURACY,
        metavar="X",
        help=f"count the rounds and bytes to this share of cost and demand (default: {ACCURACY})",
    )
    for command in (run, compare):
        again = command.add_mutually_exclusive_group()
        again.add_argument("--overwrite", action="store_true", help="replace the results in --out")
        again.add_argument(
            "--resume", action="store_true", help="go on with the interrupted run in --out"
        )
    sweep = _study_command(commands, "sweep", "Run a study over lists of settings.")
    for command in (compare, sweep):
        command.add_argument(
            "--vary",
            action="append",
            default=[],
            metavar="SETTING=A,B",
            help="values to try, also of parameters.NAME; may be repeated",
        )
    place = sweep.add_mutually_exclusive_group()
    place.add_argument(
        "--workers", type=int, metavar="N", help="local Dask processes; by default one per core"
    )
    place.add_argument("--scheduler", metavar="ADDRESS", help="an existing Dask cluster")
    place.add_argument("--serial", action="store_true", help="one run after another, without Dask")
    report = commands.add_parser("report", help="Redraw a result folder's report.html.")
    report.add_argument("folder", type=Path, metavar="DIR")
    report.add_argument("--figures", type=Path, metavar="DIR", help="also save each figure there")
    report.add_argument(
        "--format", choices=("pdf", "svg", "png"), default="pdf", help="of the saved figures"
    )
    return top


def settings_in(arguments: argparse.Namespace) -> dict[str, Any]:
    values = {
        name: value[0] if isinstance(value, list) and len(value) == 1 else value
        for name, value in vars(arguments).items()
        if name in Scenario.__dataclass_fields__
    }
    pairs = [text.partition("=") for text in arguments.parameters or ()]
    for name, equals, _ in pairs:
        if not equals:
            raise InputError(f"--parameters {name}: write a name and its value, as in step=0.1.")
    return values | {"parameters": {name.strip(): _value(v) for name, _, v in pairs} or None}


def _value(text: str) -> Any:
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return text.strip()


def varied_in(arguments: argparse.Namespace) -> dict[str, list]:
    sweep = {}
    for text in arguments.vary:
        name, equals, values = text.partition("=")
        if not equals:
            raise InputError(
                f"--vary {text}: write a setting and its values, as in --vary seed=1,2,3."
            )
        sweep[name] = [_value(value) for value in values.split(",")]
    return checked_sweep(sweep, "--vary ")
