"""How names that a user has typed are compared, and the few names that have a fixed meaning.

These are names of settings, columns, grids, profiles and code pages. The command line loads this
module before it reads its arguments, so it must be quick to import.
"""

import codecs
import os
import unicodedata
from pathlib import Path

from .errors import InputError

GRID_SUFFIXES = (".json", ".xlsx", ".m", ".mat")
"""The endings of the files that a grid can be read from."""
BUILT_IN_PROFILE = "simbench-week"
"""The name of the load profile that comes with the package."""
SIMBENCH_PROFILE = "simbench"
"""The name that stands for a SimBench grid's own profiles."""
MAX_STEPS = 2_000_000
"""The most intervals that a study may have. A longer one is refused."""


def is_grid_file(source: object) -> bool:
    """Whether a value of the setting `grid` names a file, and not a built-in grid or a net."""
    return isinstance(source, str | os.PathLike) and Path(source).suffix.lower() in GRID_SUFFIXES


def plain(name: object) -> str:
    """Return a name in a form that ignores letter case, spacing and how its accents are stored."""
    composed = unicodedata.normalize("NFC", str(name))
    words = composed.casefold().split()
    return " ".join(words)


def key(name: object) -> str:
    """Return a column's or a setting's name as the code spells it: "Load scale" is load_scale."""
    return plain(name).replace(" ", "_").replace("-", "_")


def codec_named(encoding: str) -> str:
    """Return Python's own name for a text encoding, and refuse an unknown one."""
    try:
        "a".encode(encoding)  # `lookup` alone would also accept codecs that are not for text
        return codecs.lookup(encoding).name
    except (LookupError, ValueError):
        raise InputError(
            f"The encoding '{encoding}' is unknown. Give one such as cp1250, cp1251, gbk or "
            "shift_jis."
        ) from None
