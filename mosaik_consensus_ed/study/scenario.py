"""A study's settings, and the TOML files that hold them."""

import tomllib
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..inputs.names import GRIDS_OWN, MAX_STEPS, WEEK, is_file_name
from ..inputs.tables.text import read_bytes, read_text
from ..model.errors import InputError
from ..operation.options import Options, setting

FORMAT_VERSION = 1
MAX_FILE_MB = 10
NAMED_CODE = ("method", "channel")
BUILT_IN_GRID, BUILT_IN_STEPS = "case30", 96


@dataclass(frozen=True)
class Scenario(Options):
    grid: Any = setting(
        None,
        str,
        "a pandapower.networks name, a .json, .xlsx, .m or .mat file, or simbench:CODE",
        or_any=True,
        metavar="G",
    )
    profile: str | None = setting(
        None,
        str,
        f"a load file, {WEEK} (built in), or {GRIDS_OWN} (a SimBench grid's own)",
        metavar="FILE",
    )
    column: str | None = setting(
        None, str, "the series of the profile that scales every load", metavar="NAME"
    )
    prices: str | None = setting(
        None, str, "the file with the units' price_column, if not the profile", metavar="FILE"
    )
    forecast_error: float = setting(
        0.0, float, "the relative standard deviation of forecasts", least=0, below=10, metavar="X"
    )
    profile_unit: str | None = setting(
        None, str, "the unit of columns that do not state theirs", choices=("mw", "kw", "w")
    )
    time_label: str | None = setting(
        None, str, "which end of its interval a profile's time names", choices=("start", "end")
    )
    fill: str | None = setting(
        None, str, "how to fill gaps in the profile", choices=("linear", "previous")
    )
    steps: int | None = setting(
        None, int, "the number of intervals", least=1, below=MAX_STEPS + 1, metavar="N"
    )
    step_s: float | None = setting(
        None,
        float,
        "an interval's length, when no profile's times give it",
        least=1e-3,
        below=1e8,
        metavar="SECONDS",
    )
    load_scale: float = setting(1.0, float, "multiplies every load's P and Q", least=0, metavar="X")
    grid_simulator: str = setting(
        "mosaik-pandapower", str, "what runs the power flows", choices=("mosaik-pandapower", "fast")
    )
    distributed_slack: bool = setting(
        False, bool, "let all generators share an imbalance in the power flow"
    )
    processes: bool = setting(
        False, bool, "run the grid and the dispatch as processes of their own"
    )
    title: str | None = setting(None, str, "the report's title", metavar="TEXT")
    sweep: dict | None = setting(
        None, dict, "for the command sweep: a list of values for each setting to vary"
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.distributed_slack and self.grid_simulator == "fast":
            raise InputError(
                "The grid simulator 'fast' has no distributed slack. Use mosaik-pandapower."
            )

    def digests(self) -> dict[str, str]:
        """A checksum of each input file."""
        return {
            name: f"{zlib.crc32(read_bytes(path, 1000)):08x}"
            for name, path in files_in(self.as_dict()).items()
        }


def files_in(values: Mapping[str, Any]) -> dict[str, Path]:
    files = {name: values.get(name) for name in ("costs", "prices")}
    if is_file_name(values.get("grid")):
        files["grid"] = values["grid"]
    if values.get("profile") not in (WEEK, GRIDS_OWN):
        files["profile"] = values.get("profile")
    for name in NAMED_CODE:
        if isinstance(code := values.get(name), str) and ".py:" in code:
            files[name] = code.rpartition(":")[0]
    return {name: Path(path) for name, path in files.items() if path}


def with_files(values: Mapping[str, Any], files: Mapping[str, Path]) -> dict[str, Any]:
    paths = {name: str(path) for name, path in files.items()}
    for name in paths.keys() & NAMED_CODE:
        paths[name] += ":" + values[name].rpartition(":")[2]
    return {**values, **paths}


def _beside(values: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    return with_files(
        values,
        {name: folder / str(path).replace("\\", "/") for name, path in files_in(values).items()},
    )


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


def checked_sweep(sweep: Mapping[str, Any], where: str) -> dict[str, list]:
    checked: dict[str, list] = {}
    for name, choices in sweep.items():
        if not isinstance(choices, list) or not choices:
            raise InputError(f"{where}{name} is {choices!r}. Give a list of values.")
        for choice in choices:
            for proper, value in Scenario.check({name: choice}, where).items():
                checked.setdefault(proper, []).append(value)
    return checked


def merged(path: Path | None, options: Mapping[str, Any]) -> dict[str, Any]:
    """The options override the file."""
    given = Scenario.check(options)
    return (read_scenario(path, given.get("encoding")) if path else {}) | given


def scenario_of(values: Mapping[str, Any]) -> Scenario:
    """With no grid, the study is the built-in day."""
    if values.get("grid") is None:
        day = {} if values.get("profile") else {"profile": WEEK, "steps": BUILT_IN_STEPS}
        values = (
            day
            | {name: value for name, value in values.items() if value is not None}
            | {"grid": BUILT_IN_GRID}
        )
    return Scenario.of(values)
