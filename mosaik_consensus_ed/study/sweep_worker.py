"""Carries out one run of a sweep, in this process or on a worker of a cluster.

A worker may be on another machine, and shares no files with the sweep. So it gets the input files
as bytes, and sends the result folder back as a zip file. Each input file goes by its *digest*, the
SHA-256 of its content. A *sweep* runs a study with every combination of some settings' values.
"""

import itertools
import os
import pickle
import shutil
import tempfile
import warnings
from collections.abc import Generator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

from ..model.errors import InputError, noting
from ..model.wording import names_flags, naming
from ..results.reader import ResultFolder, write_summary
from ..results.record import LOADS_FILE, NET_FILE
from .input_files import CODE_SETTINGS, Settings, files_in, with_files
from .run import INTERRUPTED, run_scenario
from .scenario import scenario_of


class NoResults(NamedTuple):
    """Why a run has left no result folder."""

    reason: str
    is_bad_input: bool


Outcome = bytes | NoResults
"""A run's result folder as a zip file, or the reason why there is none."""
Contents = Mapping[str, bytes]
"""The content of each input file, by its digest."""


@dataclass(frozen=True)
class Run:
    """One run of a sweep."""

    choices: dict[str, Any]
    """This run's value of each setting that the sweep varies, or for an object, its name."""
    settings: Settings
    """All its settings, with the choices among them."""
    digest_of_file: dict[str, str]
    """The digest of each of its input files, by the path that the file has for the sweep."""
    name: str
    """The name of its folder, which is the same for the same settings and file contents."""
    has_unseen_code: bool
    """Whether it runs code of the user's whose changes do not show in that name."""
    names_flags: bool = field(default_factory=names_flags)
    """Whether its messages name settings as command-line flags, and not as Python keywords.

    The run carries this, since a worker cannot tell how the sweep was started.
    """


Outcomes = Generator[tuple[Run, Outcome], None, None]
"""Gives each run with its outcome, as soon as it has ended."""


def as_outcome(error: Exception) -> Outcome:
    """The outcome of a run that raised an unexpected error."""
    return NoResults(f"{type(error).__name__}: {error}", is_bad_input=False)


def perform_on_worker(run: Run, contents: Contents, pickles: Mapping[str, bytes]) -> Outcome:
    """Carry out a run whose objects, such as a net, have come apart from it, pickled by setting."""
    objects = {setting: pickle.loads(pickled) for setting, pickled in pickles.items()}
    return perform(replace(run, settings={**run.settings, **objects}), contents)


def perform(run: Run, contents: Contents) -> Outcome:
    """Carry out a run in a temporary folder. Returns its zipped results, or why it was refused."""
    with (
        tempfile.TemporaryDirectory() as scratch,
        warnings.catch_warnings(record=True),  # none is shown, as the run's summary has them
        naming(flags=run.names_flags),
    ):
        local_settings = _with_files_written(run, contents, scratch)
        warnings_of_settings: list[str] = []
        try:
            with noting(warnings_of_settings):
                scenario = scenario_of(local_settings)
            folder = run_scenario(scenario, Path(scratch, "out"))
        except InputError as error:
            reason = _with_users_paths(str(error), run, local_settings, scratch)
            return NoResults(reason, is_bad_input=True)
        if folder.summary["failure"].startswith(INTERRUPTED):
            raise KeyboardInterrupt  # the run has caught a signal that is meant for the whole sweep
        folder.summary["warnings"] = [
            _with_users_paths(text, run, local_settings, scratch)
            for text in warnings_of_settings + folder.summary["warnings"]
        ]
        return _zipped_results(run, folder)


def _with_users_paths(message: str, run: Run, local_settings: Settings, scratch: str) -> str:
    """A message that names the input files as the user did, and not their copies in `scratch`."""
    users_files = files_in(run.settings)
    for setting, copies in files_in(local_settings).items():
        for copy, path in zip(copies, users_files[setting], strict=False):
            message = message.replace(str(copy), str(path))
    return message.replace(scratch + os.sep, "")


def _with_files_written(run: Run, contents: Contents, scratch: str) -> Settings:
    """Write a run's input files under `scratch`. Returns its settings with their paths there."""
    subfolder_numbers = itertools.count(1)

    def write(setting: str, path: Path) -> Path:
        """Write one input file in a folder of its setting's name. Returns its new path."""
        folder = Path(scratch, setting)
        if (folder / path.name).exists():  # the setting has another file of the same name
            folder = folder / str(next(subfolder_numbers))
        folder.mkdir(parents=True, exist_ok=True)
        for file in _files_that_go_with(run, setting, path):
            relative_path = file.relative_to(path.parent)
            if ".." in relative_path.parts:
                continue
            copy = folder / relative_path
            copy.parent.mkdir(parents=True, exist_ok=True)
            digest = run.digest_of_file[str(file)]
            copy.write_bytes(contents[digest])
        return folder / path.name

    return with_files(run.settings, write)


def _files_that_go_with(run: Run, setting: str, path: Path) -> set[Path]:
    """An input file, and if it is a user's code, the run's other Python files in its folder."""
    files = {path}
    if setting in CODE_SETTINGS:
        for name in run.digest_of_file:
            if name.endswith(".py") and Path(name).is_relative_to(path.parent):
                files.add(Path(name))
    return files


def _zipped_results(run: Run, folder: ResultFolder) -> bytes:
    """A run's result folder as a zip file, whose summary names the input files as the user did."""
    original_paths = {setting: run.settings[setting] for setting in files_in(run.settings)}
    folder.summary["settings"] |= original_paths
    write_summary(folder.path, folder.summary)
    for name in (NET_FILE, LOADS_FILE):  # copies of the inputs, which each run would send back
        (folder.path / name).unlink(missing_ok=True)
    archive = shutil.make_archive(str(folder.path), "zip", folder.path)
    return Path(archive).read_bytes()
