"""Which run a folder belongs to, and what is said when it cannot be written."""

import contextlib
import gc
import itertools
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import filelock

from ..model.errors import InputError, StudyError
from ..model.wording import and_as_flag, as_typed

_LOCK = ".lock"


def check_is_free(folder: Path, overwrite: bool, remedy: str | None = None) -> None:
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Give a folder for {as_typed('out')}.")
    if not overwrite and folder.exists() and any(p.name != _LOCK for p in folder.iterdir()):
        raise InputError(f"{folder} is not empty. {remedy or how_to_free()}.")


def how_to_free() -> str:
    return f"Choose another {as_typed('out')}, or say {as_typed('overwrite', True)}"


def is_of_a_study(settings: Mapping[str, Any]) -> bool:
    """A user's own world writes results too, but its settings name no grid."""
    return "grid" in settings


def can_resume(settings: Mapping[str, Any]) -> bool:
    """Whether a run with these settings can go on from its folder."""
    return is_of_a_study(settings) and settings.get("coupling") != "stepped"


def how_to_go_on(settings: Mapping[str, Any], has_begun: bool = True) -> str:
    """What finishes a run with these settings that has broken off."""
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
    """A new one is made at once, so that no other run takes it, and removed if it stays empty."""
    if out:
        yield out
        return
    has_parent = Path("results").exists()
    for number in itertools.count(1):
        try:
            (folder := Path("results", f"{stem}-{number}")).mkdir(parents=True)
            break
        except FileExistsError:
            check_is_free(folder.parent, overwrite=True)
        except OSError as error:
            raise _unwritable(folder, error) from None
    try:
        yield folder
    finally:
        with contextlib.suppress(OSError):
            folder.rmdir()
            if not has_parent:
                folder.parent.rmdir()


@contextlib.contextmanager
def in_use(folder: Path) -> Iterator[None]:
    """Keeps other runs out. The system ends the lock of a process that dies."""
    check_is_free(folder, overwrite=True)
    is_new, lock = not folder.exists(), filelock.FileLock(folder / _LOCK, thread_local=False)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        try:
            lock.acquire(timeout=0)
        except filelock.Timeout:
            gc.collect()  # a world that was never run may have it, and be out of reach
            lock.acquire(timeout=0)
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
            (folder / _LOCK).unlink()
            if is_new:
                folder.rmdir()
        lock.release()


@contextlib.contextmanager
def writing(path: Path, remedy: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise StudyError(
            f"{path} cannot be written: {error.strerror or error}. The results so far are kept. "
            f"Mend that, and {remedy}."
        ) from None
