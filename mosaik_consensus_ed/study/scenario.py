"""A study's settings from a TOML file and from options."""

import tomllib
import warnings
import zlib
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

from ..inputs.grids.cost_table import cost_rows
from ..inputs.profiles.frames import digest_of
from ..inputs.tables.text import read_bytes, read_text
from ..model.errors import InputError, warn
from ..model.given_table import GivenTable
from ..model.graphs import SHAPES
from ..model.loading import siblings_of
from ..model.names import GRIDS_OWN, WEEK, is_file_name
from ..model.wording import as_typed
from ..operation.methods.catalogue import check_method
from ..settings import Scenario, checked_sweep, varied

FORMAT_VERSION = 1
MAX_FILE_MB = 10
NAMED_CODE = ("method", "channel")
_TABLES = ("costs", "prices", "commitment", "loss_coefficients")
BUILT_IN_GRID, BUILT_IN_STEPS = "case30", 96


def _checksums(name: str, value: Any) -> Iterator[int]:
    for each in value if isinstance(value, list) else [value]:
        if isinstance(each, GivenTable):
            yield digest_of(each)
        for path in files_in({name: each}).get(name, ()):
            yield zlib.crc32(read_bytes(path, 1000))


def digests(scenario: Scenario) -> dict[str, str]:
    """By setting: a checksum of each of its files, and of each table that stands for one."""
    checksums = {name: list(_checksums(name, value)) for name, value in scenario.as_dict().items()}
    return {name: " ".join(f"{n:08x}" for n in own) for name, own in checksums.items() if own}


def with_files(values: Mapping[str, Any], moved: Callable[[str, Path], object]) -> dict[str, Any]:
    """With each input file where `moved` says, given its setting and its path."""

    def placed(name: str, value: Any) -> Any:
        if name in ("profile", "graph") and isinstance(value, list):
            return [placed(name, each) for each in value]
        if not isinstance(value, str) or not value:
            return value
        if name in NAMED_CODE and ".py:" in value:
            path, _, inner = value.rpartition(":")
            return f"{moved(name, Path(path))}:{inner}"
        is_file = name in _TABLES or (name == "profile" and value not in (WEEK, GRIDS_OWN))
        is_file |= (name == "grid" and is_file_name(value)) or (
            name == "graph" and value not in SHAPES
        )
        return str(moved(name, Path(value))) if is_file else value

    return {name: placed(name, value) for name, value in values.items()}


def files_in(values: Mapping[str, Any]) -> dict[str, list[Path]]:
    files: dict[str, list[Path]] = {}
    with_files(values, lambda name, path: files.setdefault(name, []).append(path))
    for name in files.keys() & NAMED_CODE:
        files[name] += siblings_of(files[name][0])
    return files


def _beside(values: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    return with_files(values, lambda _, path: folder / str(path).replace("\\", "/"))


def read_scenario(path: Path, encoding: str | None = None) -> dict[str, Any]:
    """The settings that the file gives. Its paths count from its own folder."""
    try:
        values = tomllib.loads(read_text(path, MAX_FILE_MB, encoding).replace("\u00a0", " "))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(
            f'{path} is not valid TOML: {error}. Write lines such as grid = "case30", with '
            "straight quotes around text, a decimal point, and / in paths."
        ) from None
    version = values.pop("format_version", FORMAT_VERSION)
    if str(version) not in (f"{FORMAT_VERSION}", f"{FORMAT_VERSION}.0"):
        raise InputError(
            f"{path} has format_version {version!r}, and this release reads {FORMAT_VERSION}. "
            "Upgrade it."
        )
    values = _beside(Scenario.check(values, f"{path}: "), path.parent)
    if not values:
        raise InputError(f'{path} has no settings. Give at least a grid, as in grid = "case30".')
    if "sweep" in values:
        values["sweep"] = {
            name: [_beside({name: choice}, path.parent)[name] for choice in choices]
            for name, choices in checked_sweep(values["sweep"], f"{path}: sweep: ").items()
        }
    return values


def merged(path: Path | None, options: Mapping[str, Any]) -> dict[str, Any]:
    """The options override the file."""
    given = Scenario.check(options)
    values = read_scenario(path, given.get("encoding")) if path else {}
    own = {f"parameters.{name}": value for name, value in given.pop("parameters", {}).items()}
    return varied(values, given | own)


def _check_units_on_built_in_grid(values: Mapping[str, Any]) -> None:
    remedy = (
        f"For a study with no grid, give {as_typed('demand_mw')}. Else say "
        f"{as_typed('grid', BUILT_IN_GRID)}."
    )
    with warnings.catch_warnings(action="ignore"):  # they are given when the study reads them
        rows = cost_rows(Scenario.of(values))
    for row in rows:
        if not row.values.keys() & {"unit", "bus"}:
            raise InputError(f"{row.where} has neither a unit nor a bus of a grid. {remedy}")
    warn(f"No grid is given, so these units are those of the built-in {BUILT_IN_GRID}. {remedy}")


def scenario_of(values: Mapping[str, Any]) -> Scenario:
    """With no grid and no demand, the study is the built-in day."""
    if values.get("grid") is None and values.get("demand_mw") is None:
        if values.get("units") or values.get("costs"):
            _check_units_on_built_in_grid(values)
        day = {} if values.get("profile") else {"profile": WEEK, "steps": BUILT_IN_STEPS}
        values = (
            day
            | {name: value for name, value in values.items() if value is not None}
            | {"grid": BUILT_IN_GRID}
        )
    check_method(scenario := Scenario.of(values))
    return scenario
