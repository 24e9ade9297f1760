"""Which run a folder belongs to, and what is said when it cannot be written."""

import contextlib
import gc
import itertools
from collections.abc import Iterator
from pathlib import Path

import filelock

from ..model.errors import InputError, StudyError
from ..model.wording import as_typed

_LOCK = ".lock"


def check_is_free(folder: Path, overwrite: bool, remedy: str | None = None) -> None:
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Give a folder for {as_typed('out')}.")
    if not overwrite and folder.exists() and any(p.name != _LOCK for p in folder.iterdir()):
        remedy = remedy or (
            f"Choose another {as_typed('out')}, or say {as_typed('overwrite', True)} or "
            f"{as_typed('resume', True)}"
        )
        raise InputError(f"{folder} is not empty. {remedy}.")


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
def writing(path: Path, remedy: str | None = None) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        # A user's own world writes results too, and cannot be resumed.
        remedy = remedy or f"run it again. A study can go on with {as_typed('resume', True)}"
        raise StudyError(
            f"{path} cannot be written: {error.strerror or error}. The results so far are kept. "
            f"Mend that, and {remedy}."
        ) from None
