"""The arguments that the command `consensus-ed` takes, and how they become settings.

Its commands are `run`, `compare`, `sweep` and `report`. The first three run studies, and have an
option for each setting in `settings.py`. `commands.py` carries the commands out.

A *study* is a run for which this package builds the mosaik world, from a grid and a load profile. A
*scenario file* holds a study's settings as TOML. A setting's `spec` is its dataclass field, and its
*kind* is its type, such as `float`.
"""

import argparse
import tomllib
from collections.abc import Callable
from dataclasses import Field, fields
from importlib import metadata
from pathlib import Path

from .model.errors import InputError
from .setting_rules import UserValue, kind_of, rules_of
from .settings import Scenario, checked_sweep, flag

COMPARED_BY_DEFAULT = ("optimal", "paper", "lambda-iteration", "central-optimal")
# `compare` counts a method's rounds and bytes until its cost and its balance are within this share
# of the cheapest cost and of the demand.
DEFAULT_ACCURACY = 1e-4
_SETTINGS_FIRST_IN_HELP = ("grid", "profile", "column")
_METAVAR_OF_KIND: dict[type, str] = {int: "N", float: "X"}
_EXIT_STATUS_HELP = (
    "Exit status: 0 all settled, 2 bad input, 3 some interval did not settle, 1 otherwise."
)


def parser() -> argparse.ArgumentParser:
    """Build the parser of the whole command line."""
    top = argparse.ArgumentParser(
        prog="consensus-ed",
        description="Economic dispatch with no control centre, in mosaik.",
        epilog=_EXIT_STATUS_HELP,
    )
    top.add_argument("--version", action="version", version=metadata.version("mosaik-consensus-ed"))
    commands = top.add_subparsers(dest="command", required=True)
    _add_run(commands)
    _add_compare(commands)
    _add_sweep(commands)
    _add_report(commands)
    return top


def _add_run(commands: argparse._SubParsersAction) -> None:
    run = _add_study_command(commands, "run", "Run a study. With no arguments, the built-in day.")
    _add_overwrite_and_resume(run)


def _add_compare(commands: argparse._SubParsersAction) -> None:
    """Add the command `compare`, which takes a list of methods in place of the setting `method`."""
    compare = _add_study_command(
        commands, "compare", "Run a study with several methods.", without_setting="method"
    )
    compare.add_argument(
        "--methods",
        "--method",
        nargs="+",
        action="extend",
        metavar="M",
        help=f"by default those of {', '.join(COMPARED_BY_DEFAULT)} that can take the study",
    )
    compare.add_argument(
        "--accuracy",
        type=float,
        default=DEFAULT_ACCURACY,
        metavar="X",
        help="count the rounds and bytes to this share of cost and demand "
        f"(default: {DEFAULT_ACCURACY})",
    )
    _add_overwrite_and_resume(compare)
    _add_vary(compare)


def _add_sweep(commands: argparse._SubParsersAction) -> None:
    """Add the command `sweep`, with its three ways to say where the runs are made."""
    sweep = _add_study_command(commands, "sweep", "Run a study over lists of settings.")
    _add_vary(sweep)
    again = sweep.add_mutually_exclusive_group()
    again.add_argument("--overwrite", action="store_true", help="repeat the finished runs in --out")
    again.add_argument(
        "--resume", action="store_true", help="keep finished runs even if their code may differ"
    )
    place = sweep.add_mutually_exclusive_group()
    place.add_argument(
        "--workers", type=int, metavar="N", help="local Dask processes; by default one per core"
    )
    place.add_argument("--scheduler", metavar="ADDRESS", help="an existing Dask cluster")
    place.add_argument("--serial", action="store_true", help="one run after another, without Dask")


def _add_report(commands: argparse._SubParsersAction) -> None:
    """Add the command `report`, which runs no study and so takes no settings."""
    report = commands.add_parser("report", help="Redraw a result folder's report.html.")
    report.add_argument("folder", type=Path, metavar="DIR")
    report.add_argument("--figures", type=Path, metavar="DIR", help="also save each figure there")
    report.add_argument(
        "--format", choices=("pdf", "svg", "png"), default="pdf", help="of the saved figures"
    )


def _add_overwrite_and_resume(command: argparse.ArgumentParser) -> None:
    either = command.add_mutually_exclusive_group()
    either.add_argument("--overwrite", action="store_true", help="replace the results in --out")
    either.add_argument(
        "--resume", action="store_true", help="go on with the interrupted run in --out"
    )


def _add_vary(command: argparse.ArgumentParser) -> None:
    """Add the option that `varied_in` reads."""
    command.add_argument(
        "--vary",
        action="append",
        default=[],
        metavar="SETTING=A,B",
        help="values to try, also of parameters.NAME; may be repeated",
    )


def _add_study_command(
    commands: argparse._SubParsersAction, name: str, about: str, without_setting: str = ""
) -> argparse.ArgumentParser:
    """Add a command that takes a scenario file, a result folder and the settings of a study."""
    command = commands.add_parser(
        name, help=about, description=about, epilog=_EXIT_STATUS_HELP, allow_abbrev=False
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
    first = [spec for spec in fields(Scenario) if spec.name in _SETTINGS_FIRST_IN_HELP]
    others = [spec for spec in fields(Scenario) if spec.name not in _SETTINGS_FIRST_IN_HELP]
    for spec in first + others:
        if spec.name != without_setting and _has_option(spec):
            _add_setting(group, spec)
    return command


def _has_option(spec: Field) -> bool:
    """Whether a setting has an option on the command line.

    A setting that takes a list or a table has one only if its rules give a `metavar`.
    """
    return kind_of(spec) not in (list, dict) or "metavar" in rules_of(spec)


def _add_setting(group: argparse._ArgumentGroup, spec: Field) -> None:
    """Add a setting's option. It has no default, so that it overrides a file only if typed."""
    rules = rules_of(spec)
    kind = kind_of(spec)
    help_text = spec.metadata["about"]
    if kind is bool:
        group.add_argument(flag(spec.name), action=argparse.BooleanOptionalAction, help=help_text)
        return

    if spec.default is not None:
        help_text += f" (default: {spec.default})"
    metavar = rules.get("metavar") or _METAVAR_OF_KIND.get(kind) or "|".join(rules["choices"])
    convert: Callable[[str], object] = kind
    if kind is dict:  # `settings_in` takes each NAME=X apart
        convert = str
    if "or_word" in rules:
        convert = _number_or_word
        metavar += f"|{rules['or_word']}"
    may_be_repeated = rules.get("or_several") or kind is dict
    group.add_argument(
        flag(spec.name),
        action="append" if may_be_repeated else "store",
        type=convert,
        metavar=metavar,
        help=help_text,
    )


def _number_or_word(text: str) -> int | str:
    """Read a whole number, and leave any other text for the setting's own check to judge."""
    try:
        return int(text)
    except ValueError:
        return text


def settings_in(arguments: argparse.Namespace) -> dict[str, UserValue]:
    """Return the settings among the parsed arguments, unchecked. One that was not typed is None."""
    settings = {}
    for name, value in vars(arguments).items():
        if name in Scenario.__dataclass_fields__:
            is_repeatable_but_typed_once = isinstance(value, list) and len(value) == 1
            settings[name] = value[0] if is_repeatable_but_typed_once else value
    settings["parameters"] = _parameters_in(arguments) or None
    return settings


def _parameters_in(arguments: argparse.Namespace) -> dict[str, UserValue]:
    """Return the method's parameters from each `--parameters NAME=X`."""
    parameters = {}
    for text in arguments.parameters or ():
        name, equals_sign, value = text.partition("=")
        if not equals_sign:
            raise InputError(f"--parameters {name}: write a name and its value, as in step=0.1.")
        parameters[name.strip()] = _typed_value(value)
    return parameters


def varied_in(arguments: argparse.Namespace) -> dict[str, list]:
    """Return the checked values to try for each setting, from each `--vary SETTING=A,B`."""
    sweep = {}
    for text in arguments.vary:
        name, equals_sign, values = text.partition("=")
        if not equals_sign:
            raise InputError(
                f"--vary {text}: write a setting and its values, as in --vary seed=1,2,3."
            )
        sweep[name] = [_typed_value(value) for value in values.split(",")]
    return checked_sweep(sweep, "--vary ")


def _typed_value(text: str) -> UserValue:
    """Read a value as a scenario file would have it, such as 3 or true, or else as bare text."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return text.strip()
