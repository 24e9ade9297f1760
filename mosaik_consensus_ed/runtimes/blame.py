"""Turns an error in a user's algorithm into a message that says where it is."""

import re
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from numba.core.errors import NumbaError

from ..agents.algorithm import Algorithm
from ..model.errors import InputError, clipped


def is_built_in(algorithm: type[Algorithm]) -> bool:
    return algorithm.__module__.startswith(f"{__name__.partition('.')[0]}.")


def _of_numba(error: NumbaError, file: str) -> str:
    text = re.sub(r"\x1b\[\d+m", "", str(error))
    lines = re.findall(rf'File "[^"]*{re.escape(Path(file).name)}", line (\d+)', text)
    causes = re.findall(
        r"(?:Untyped global|Unknown attribute|Field|Cannot|Use of unsupported).*", text
    )
    place = f" at {file}, line {lines[0]}" if lines else ""
    cause = f" ({causes[0].split(' of type')[0].split(' in record')[0][:120]})" if causes else ""
    return f"cannot be compiled{place}{cause}. Mend that, or leave out compiled = True."


@contextmanager
def blaming(algorithm: type[Algorithm]) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        if is_built_in(algorithm) or isinstance(error, InputError):
            raise
        file = getattr(algorithm.step, "py_func", algorithm.step).__code__.co_filename
        if algorithm.compiled and isinstance(error, NumbaError):
            raise InputError(
                f"The algorithm {algorithm.__name__} {_of_numba(error, file)}"
            ) from None
        if algorithm.compiled and isinstance(error, KeyError):  # numba's word for it
            raise InputError(
                f"The algorithm {algorithm.__name__} cannot be compiled, as it uses {error}, which "
                "is in neither its State, its Message nor the local view. Declare it."
            ) from None
        frames = [f for f in traceback.extract_tb(error.__traceback__) if f.filename == file]
        place = f" at {file}, line {frames[-1].lineno}" if frames else ""
        raise InputError(
            f"The algorithm {algorithm.__name__} failed{place}: {type(error).__name__}: "
            f"{clipped(error)}."
        ) from error
