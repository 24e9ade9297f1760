"""Turns an error in a user's algorithm into a message that says where in the user's file it is.

An error in one of the package's own algorithms is a bug, and keeps its traceback.
"""

import re
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..agents.algorithm import Algorithm
from ..model.errors import InputError, clipped
from . import numba_guards

_PACKAGE = __name__.partition(".")[0]
# numba's messages are long, and are searched with these. If one finds nothing, as it may in a later
# numba, the message only lacks its line or its cause.
_TERMINAL_COLOUR = re.compile(r"\x1b\[\d+m")
_CAUSE = re.compile(r"(?:Untyped global|Unknown attribute|Field|Cannot|Use of unsupported).*")
# A longer cause is cut off here, so that the error's message stays short.
_MOST_CAUSE_CHARACTERS = 120


def is_built_in(algorithm: type[Algorithm]) -> bool:
    """Whether the algorithm is one of this package's own."""
    return algorithm.__module__.startswith(f"{_PACKAGE}.")


def _file_of(algorithm: type[Algorithm]) -> str:
    """Find the path of the file that has the algorithm's `step`. It is empty if that is unknown."""
    code = getattr(numba_guards.python_function(algorithm.step), "__code__", None)
    return code.co_filename if code else ""


def _explain_compile_error(error: Exception, name: str, file: str) -> str:
    """Pick from numba's message the first line of the user's file, and the first cause."""
    text = _TERMINAL_COLOUR.sub("", str(error))
    place = ""
    line_match = re.search(rf'File "[^"]*{re.escape(Path(file).name)}", line (\d+)', text)
    if file and line_match:
        place = f" at {file}, line {line_match[1]}"
    cause = ""
    if cause_match := _CAUSE.search(text):
        # What follows these words is numba's name for a type, which tells a user nothing.
        without_type = cause_match[0].split(" of type")[0].split(" in record")[0]
        cause = f" ({without_type[:_MOST_CAUSE_CHARACTERS]})"
    return (
        f"The algorithm {name} cannot be compiled{place}{cause}. "
        "Mend that, or leave out compiled = True."
    )


def _explain_unknown_field(error: KeyError, name: str) -> str:
    """Say that compiled code uses a field that no record has, which numba raises a KeyError for."""
    return (
        f"The algorithm {name} cannot be compiled, as it uses {error}, which "
        "is in neither its State, its Message nor the local view. Declare it."
    )


def _explain_failure(error: Exception, name: str, file: str) -> str:
    """Name any other error, and the last line of the user's file that it has passed through."""
    frames = traceback.extract_tb(error.__traceback__)
    lines = [frame.lineno for frame in frames if frame.filename == file]
    place = f" at {file}, line {lines[-1]}" if lines else ""
    return f"The algorithm {name} failed{place}: {type(error).__name__}: {clipped(error)}."


@contextmanager
def explaining_errors(algorithm: type[Algorithm]) -> Iterator[None]:
    """Turn any error in the block into an `InputError`, if the algorithm is a user's own."""
    try:
        yield
    except Exception as error:
        if is_built_in(algorithm) or isinstance(error, InputError):
            raise
        name = algorithm.__name__
        file = _file_of(algorithm)
        if algorithm.compiled and numba_guards.is_compile_error(error):
            raise InputError(_explain_compile_error(error, name, file)) from None
        if algorithm.compiled and isinstance(error, KeyError):
            raise InputError(_explain_unknown_field(error, name)) from None
        raise InputError(_explain_failure(error, name, file)) from error
