"""Gathers a study's settings from a TOML file and from options, and makes a `Scenario` of them.

A *scenario* is the whole, checked set of a study's settings. The *options* are the settings that
come from the command line, or from the keywords of a call in Python.

A *study* is a run for which the package builds the mosaik world itself. A *sweep* runs it with
every combination of some settings' values. A *unit* is anything whose output the dispatch chooses.
The *built-in day* is the first day of a week of SimBench loads that comes with the package.
"""

import tomllib
import warnings
from pathlib import Path
from typing import Any

from ..inputs.grids.cost_table import cost_rows
from ..inputs.tables.text import read_text
from ..model.errors import InputError, warn
from ..model.names import BUILT_IN_PROFILE
from ..model.wording import as_typed
from ..operation.methods.catalogue import check_method
from ..settings import Scenario, checked_sweep, varied
from .input_files import Settings, with_files

FORMAT_VERSION = 1
"""The version of the scenario files that this release reads."""
MAX_FILE_MB = 10
"""The largest scenario file that is read. A larger one is refused."""
BUILT_IN_GRID = "case30"
BUILT_IN_STEPS = 96
"""The number of quarter hours in the built-in day."""
_NO_BREAK_SPACE = "\u00a0"


def _parsed_toml(path: Path, encoding: str | None) -> dict[str, Any]:
    """The content of a TOML file, or an error that says how to write one."""
    try:
        text = read_text(path, MAX_FILE_MB, encoding)
        # A no-break space looks like any other, but TOML does not take it for one.
        return tomllib.loads(text.replace(_NO_BREAK_SPACE, " "))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(
            f'{path} is not valid TOML: {error}. Write lines such as grid = "case30", with '
            "straight quotes around text, a decimal point, and / in paths."
        ) from None


def _check_format_version(path: Path, version: object) -> None:
    """Raise an error for a scenario file of a format that this release does not read."""
    if str(version) not in (f"{FORMAT_VERSION}", f"{FORMAT_VERSION}.0"):
        raise InputError(
            f"{path} has format_version {version!r}, and this release reads {FORMAT_VERSION}. "
            "Upgrade it."
        )


def _with_paths_from(folder: Path, settings: Settings) -> dict[str, Any]:
    """The settings, with each relative path taken from this folder. Backslashes count as `/`."""

    def in_folder(_setting: str, path: Path) -> Path:
        return folder / str(path).replace("\\", "/")

    return with_files(settings, in_folder)


def _sweep_in_file(path: Path, sweep: Settings) -> dict[str, list]:
    """A scenario file's sweep: the checked choices of each setting, with paths from its folder."""
    choices_by_setting = {}
    for name, choices in checked_sweep(sweep, f"{path}: sweep: ").items():
        choices_by_setting[name] = [
            _with_paths_from(path.parent, {name: choice})[name] for choice in choices
        ]
    return choices_by_setting


def read_scenario(path: Path, encoding: str | None = None) -> dict[str, Any]:
    """The checked settings that a scenario file gives. Its paths count from its own folder."""
    content = _parsed_toml(path, encoding)
    _check_format_version(path, content.pop("format_version", FORMAT_VERSION))
    settings = Scenario.check(content, f"{path}: ")
    settings = _with_paths_from(path.parent, settings)
    if not settings:
        raise InputError(f'{path} has no settings. Give at least a grid, as in grid = "case30".')
    if "sweep" in settings:
        settings["sweep"] = _sweep_in_file(path, settings["sweep"])
    return settings


def merged(path: Path | None, options: Settings) -> dict[str, Any]:
    """The settings of a scenario file, if there is one, overridden by the options."""
    overrides = Scenario.check(options)
    from_file = read_scenario(path, overrides.get("encoding")) if path else {}
    # A method's parameters override the file's one by one, and not as a whole table.
    parameters = overrides.pop("parameters", {})
    for name, value in parameters.items():
        overrides[f"parameters.{name}"] = value
    return varied(from_file, overrides)


def _check_units_on_built_in_grid(settings: Settings) -> None:
    """Warn that units without a grid go on the built-in one, or raise an error if they cannot."""
    remedy = (
        f"For a study with no grid, give {as_typed('demand_mw')}. Else say "
        f"{as_typed('grid', BUILT_IN_GRID)}."
    )
    with warnings.catch_warnings(action="ignore"):  # they are given when the study reads the rows
        rows = cost_rows(Scenario.of(settings))
    for row in rows:
        if "unit" not in row.values and "bus" not in row.values:
            raise InputError(f"{row.where} has neither a unit nor a bus of a grid. {remedy}")
    warn(f"No grid is given, so these units are those of the built-in {BUILT_IN_GRID}. {remedy}")


def _on_built_in_grid(settings: Settings) -> dict[str, Any]:
    """The settings with the built-in grid, and with the built-in day unless they have a profile."""
    defaults: dict[str, Any] = {}
    if not settings.get("profile"):
        defaults = {"profile": BUILT_IN_PROFILE, "steps": BUILT_IN_STEPS}
    chosen = {name: value for name, value in settings.items() if value is not None}
    return defaults | chosen | {"grid": BUILT_IN_GRID}


def scenario_of(values: Settings) -> Scenario:
    """The scenario with these settings.

    With neither a grid nor `demand_mw`, it is on the built-in grid. If it has no profile either, it
    runs the built-in day.
    """
    if values.get("grid") is None and values.get("demand_mw") is None:
        if values.get("units") or values.get("costs"):
            _check_units_on_built_in_grid(values)
        values = _on_built_in_grid(values)
    scenario = Scenario.of(values)
    check_method(scenario)
    return scenario
