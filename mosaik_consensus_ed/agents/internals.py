"""Guards the uses of numba's *internals*: all that its manual does not promise to keep.

Any release of numba may change those, and the package must still load. There are three cases:

- `linking.py` and `on_demand.py` only save time. On an untested version, numba compiles the
  ordinary way. With `linking.py`, it also does if an internal is not as expected.
- Three options in `compiled.py` only save time too. One that numba does not take is left out.
- `views.py` and `blocks.py` have no other way, so they use a few internals on every version. If
  one fails, compiling an agent raises an `InputError` with the remedy. All else still works, such
  as central methods and reports.
"""

import functools
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TypeAlias

import numba

from ..model.errors import InputError, clipped

# Add a new version when the tests pass with it listed here. The newest comes last.
TESTED_VERSIONS = ["0.68.1"]

# numba and llvmlite have no annotations for these.
NumbaType: TypeAlias = Any
"""What numba knows of a value as it compiles, such as `numba.types.float64`."""
Context: TypeAlias = Any
"""numba's helper for finding types, or for making code."""
Builder: TypeAlias = Any
"""llvmlite's `IRBuilder`, which appends instructions to the function that is being compiled."""
Value: TypeAlias = Any
"""The result of such an instruction."""
JitOptions: TypeAlias = dict[str, Any]
"""Keyword arguments for `numba.njit`."""

# What Python raises if a module, a name, a function's arguments or a record's fields have changed.
SIGNS_OF_CHANGE = (ImportError, AttributeError, TypeError, ValueError, KeyError)

# The errors that `setting_up` has caught.
_set_up_errors: list[Exception] = []


def _major_and_minor(version: str) -> list[str]:
    return version.split(".")[:2]


def is_tested_version() -> bool:
    """Whether the installed numba is a tested version, or differs from one only by patches."""
    installed = _major_and_minor(numba.__version__)
    return any(installed == _major_and_minor(tested) for tested in TESTED_VERSIONS)


def _unusable_numba(cause: Exception) -> InputError:
    """The error for a user whose numba has changed an internal that has no substitute."""
    return InputError(
        f"The agents cannot be compiled with numba {numba.__version__}, which has changed a part "
        f"that they need ({clipped(cause)}). Install a version that works: "
        f"pip install numba=={TESTED_VERSIONS[-1]}"
    )


@contextmanager
def setting_up() -> Iterator[None]:
    """Guard code that uses internals as the package loads. An error waits for `check_set_up`."""
    try:
        yield
    except SIGNS_OF_CHANGE as error:
        _set_up_errors.append(error)


def check_set_up() -> None:
    """Raise `InputError` if anything has failed in `setting_up`. Call it as numba compiles."""
    if _set_up_errors:
        raise _unusable_numba(_set_up_errors[0]) from _set_up_errors[0]


@contextmanager
def making_code() -> Iterator[None]:
    """Guard code that uses internals as numba compiles. An error becomes an `InputError`."""
    try:
        yield
    except SIGNS_OF_CHANGE as error:
        raise _unusable_numba(error) from error


def _is_in_table_of_options(name: str) -> bool:
    """Whether numba's private table of options has one of this name."""
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return False
    return hasattr(CPUTargetOptions, name)


@functools.cache
def _takes_option(name: str) -> bool:
    """Whether numba takes an option of this name that is true or false."""
    # Compiling a trial function needs no internals, but delays the start. So on a tested version,
    # the table of options is asked first.
    if is_tested_version() and _is_in_table_of_options(name):
        return True
    try:
        numba.njit("void()", **{name: False})(lambda: None)
    except Exception:  # no manual says which error an unknown option raises
        return False
    return True


def if_taken(**options: bool) -> JitOptions:
    """Return those of some undocumented options that the installed numba takes."""
    return {name: value for name, value in options.items() if _takes_option(name)}
