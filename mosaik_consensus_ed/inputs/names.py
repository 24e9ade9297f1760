"""What the settings that name a grid or a profile may hold. It is quick to import."""

import os
from pathlib import Path

GRID_SUFFIXES = (".json", ".xlsx", ".m", ".mat")
WEEK, GRIDS_OWN = "simbench-week", "simbench"
MAX_STEPS = 2_000_000


def is_file_name(source: object) -> bool:
    return isinstance(source, str | os.PathLike) and Path(source).suffix.lower() in GRID_SUFFIXES
