"""Choosing a result folder, keeping other runs out of it, and saying what to do when that fails.

Where a function takes `settings`, they are a run's settings as its `summary.json` keeps them.

A *study* is a run whose mosaik world this package builds itself. The other kind of run is in a
user's own world.
"""

import contextlib
import gc
import itertools
from collections.abc import Iterator, Mapping
from pathlib import Path

import filelock

from ..model.errors import InputError, StudyError
from ..model.wording import and_as_flag, as_typed

_LOCK_FILE = ".lock"
# Where a run's folder is made if the user names none, relative to the working directory.
_DEFAULT_PARENT = Path("results")


def check_is_free(folder: Path, overwrite: bool, remedy: str | None = None) -> None:
    """Refuse a path that is a file, and unless `overwrite`, a folder that holds anything."""
    if not folder.exists():
        return
    if not folder.is_dir():
        raise InputError(f"{folder} is a file. Give a folder for {as_typed('out')}.")
    if not overwrite and any(path.name != _LOCK_FILE for path in folder.iterdir()):
        raise InputError(f"{folder} is not empty. {remedy or how_to_free()}.")


def how_to_free() -> str:
    """Return the usual remedy for a folder that is not empty, as a sentence with no full stop."""
    return f"Choose another {as_typed('out')}, or say {as_typed('overwrite', True)}"


def is_of_a_study(settings: Mapping[str, object]) -> bool:
    """Whether settings are a study's. Those of a user's own world lack the key "grid"."""
    return "grid" in settings


def can_resume(settings: Mapping[str, object]) -> bool:
    """Whether a run with these settings can go on from its folder."""
    return is_of_a_study(settings) and settings.get("coupling") != "stepped"


def how_to_go_on(settings: Mapping[str, object], has_begun: bool = True) -> str:
    """Return the words that tell how to finish a run that has broken off, to end a sentence.

    `has_begun` is false while the folder has no summary yet. The command line's flag for resuming
    is then named too.
    """
    if not can_resume(settings):
        return f"run it again from its start, with {as_typed('overwrite', True)}"
    resume = as_typed("resume", True)
    if not has_begun:
        resume += and_as_flag("resume")
    return f"run it again with the same settings and {as_typed('out')}, and {resume}"


def _unwritable(folder: Path, error: OSError) -> InputError:
    return InputError(
        f"{folder} cannot be written: {error.strerror}. Choose another {as_typed('out')}."
    )


@contextlib.contextmanager
def given_or_new(out: Path | None, stem: str) -> Iterator[Path]:
    """Yield the folder that the user has given, or else a new one such as `results/STEM-3`.

    A new one is made at once, so that no other run takes it. It is removed if it stays empty.
    """
    if out:
        yield out
        return
    parent_existed = _DEFAULT_PARENT.exists()
    folder = _make_numbered_folder(stem)
    try:
        yield folder
    finally:
        with contextlib.suppress(OSError):  # only an empty folder can be removed
            folder.rmdir()
            if not parent_existed:
                folder.parent.rmdir()


def _make_numbered_folder(stem: str) -> Path:
    """Make the folder `results/STEM-N` with the lowest N that is free."""
    for number in itertools.count(1):
        folder = _DEFAULT_PARENT / f"{stem}-{number}"
        try:
            folder.mkdir(parents=True)
            break
        except FileExistsError:
            # What exists may be a file called `results`, and then no number would help.
            check_is_free(folder.parent, overwrite=True)
        except OSError as error:
            raise _unwritable(folder, error) from None
    return folder


@contextlib.contextmanager
def in_use(folder: Path) -> Iterator[None]:
    """Lock a folder against other runs. If it is missing, make it, and remove it if it stays empty.

    The operating system ends the lock of a process that dies.
    """
    check_is_free(folder, overwrite=True)
    is_new = not folder.exists()
    lock = filelock.FileLock(folder / _LOCK_FILE, thread_local=False)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        _acquire_at_once(lock)
    except filelock.Timeout:
        raise InputError(
            f"{folder} is in use by another run. Wait for its end, or choose another "
            f"{as_typed('out')}."
        ) from None
    except OSError as error:
        raise _unwritable(folder, error) from None
    try:
        yield
    finally:
        with contextlib.suppress(OSError):
            (folder / _LOCK_FILE).unlink()
            if is_new:
                folder.rmdir()
        lock.release()


def _acquire_at_once(lock: filelock.BaseFileLock) -> None:
    """Take a lock without waiting, or raise `filelock.Timeout`."""
    try:
        lock.acquire(timeout=0)
    except filelock.Timeout:
        gc.collect()  # a discarded world that was never run holds its lock until it is collected
        lock.acquire(timeout=0)


@contextlib.contextmanager
def writing(path: Path, remedy: str) -> Iterator[None]:
    """Turn a failure to write a file, as on a full disk, into a `StudyError` with a remedy."""
    try:
        yield
    except OSError as error:
        raise StudyError(
            f"{path} cannot be written: {error.strerror or error}. The results so far are kept. "
            f"Mend that, and {remedy}."
        ) from None
