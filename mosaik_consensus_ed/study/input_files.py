"""Finds the input files that a study's settings name, to move them or to take their checksums.

A scenario file's paths must be made relative to its folder, a sweep sends the files to its workers,
and a resumed run must have the files that it began with. All three need to know which values of
which settings are paths. A *study* is a run that the package sets up from settings, and a
*scenario* is the whole set of these. A *sweep* runs a study with every combination of some
settings' values.
"""

import zlib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import pandapower as pp

from ..inputs.grids.net_text import digest_of_net
from ..inputs.profiles.frames import digest_of
from ..inputs.tables.text import read_bytes
from ..model.given_table import GivenTable
from ..model.graphs import SHAPES
from ..model.loading import siblings_of
from ..model.names import BUILT_IN_PROFILE, SIMBENCH_PROFILE, is_grid_file
from ..settings import Scenario

Settings = Mapping[str, Any]
"""Some of a study's settings, by name, with the values that a user gave them."""
NewPlace = Callable[[str, Path], object]
"""Takes a setting's name and the path of its file. Gives what is to stand for that path."""

MAX_INPUT_FILE_MB = 1000
"""The largest file that is read for its checksum, or to be sent to a sweep's workers.

Such a file is read into memory whole. A larger one is refused.
"""
CODE_SETTINGS = ("method", "channel")
"""The settings that may name a user's function or class, as `FILE.py:NAME`."""
_TABLE_SETTINGS = ("costs", "prices", "commitment", "loss_coefficients")
_SETTINGS_WITH_LISTS = ("profile", "graph")


def _is_path(setting: str, text: str) -> bool:
    """Whether a setting's text is the path of a file, and not the name of something built in."""
    if setting == "profile":
        return text not in (BUILT_IN_PROFILE, SIMBENCH_PROFILE)
    if setting == "grid":
        return is_grid_file(text)
    if setting == "graph":
        return text not in SHAPES
    return setting in _TABLE_SETTINGS


def _with_new_paths(setting: str, value: Any, new_place: NewPlace) -> Any:
    """One setting's value, with each path in it replaced by what `new_place` gives."""
    if setting in _SETTINGS_WITH_LISTS and isinstance(value, list):
        return [_with_new_paths(setting, item, new_place) for item in value]
    if not isinstance(value, str) or not value:
        return value
    if setting in CODE_SETTINGS and ".py:" in value:
        path, _, name_in_file = value.rpartition(":")
        return f"{new_place(setting, Path(path))}:{name_in_file}"
    if _is_path(setting, value):
        return str(new_place(setting, Path(value)))
    return value


def with_files(settings: Settings, new_place: NewPlace) -> dict[str, Any]:
    """The settings, with the path of each input file replaced by what `new_place` gives."""
    return {name: _with_new_paths(name, value, new_place) for name, value in settings.items()}


def files_in(settings: Settings) -> dict[str, list[Path]]:
    """The input files of each setting that has any.

    A file of a user's code is followed by its *siblings*: the files beside it that it imports.
    """
    files: dict[str, list[Path]] = {}

    def collect(setting: str, path: Path) -> None:
        files.setdefault(setting, []).append(path)

    with_files(settings, collect)
    for setting in files.keys() & CODE_SETTINGS:
        code_file = files[setting][0]
        files[setting] += siblings_of(code_file)
    return files


def _checksums(setting: str, value: Any) -> list[int]:
    """A checksum of each of a setting's files, and of each table or net in place of one."""
    items = value if isinstance(value, list) else [value]
    checksums = []
    for item in items:
        if isinstance(item, GivenTable):
            checksums.append(digest_of(item))
        if isinstance(item, pp.pandapowerNet):
            checksums.append(digest_of_net(item))
        for path in files_in({setting: item}).get(setting, ()):
            checksums.append(zlib.crc32(read_bytes(path, MAX_INPUT_FILE_MB)))
    return checksums


def digests(scenario: Scenario) -> dict[str, str]:
    """The checksums of a scenario's input files and tables, as one text for each setting."""
    texts = {}
    for setting, value in scenario.as_dict().items():
        if checksums := _checksums(setting, value):
            texts[setting] = " ".join(f"{checksum:08x}" for checksum in checksums)
    return texts
