"""The reader for MATPOWER case files, which gives the grid that MATPOWER itself would solve.

A *case* is a MATLAB struct `mpc`, whose *fields* are tables such as `bus`, `gen` and `branch`.
It is read in three steps:

1. `m_file` or `mat_file` gets the fields from the file. An .m file is a MATLAB program, which is
   never run. `scanner`, `expressions` and `statements` parse it into the tree of `syntax`, and
   `workspace` follows that tree with the help of `values`, `indexing` and `functions`.
2. `case` checks the tables, whose columns `columns` names, and works out which rows count.
3. `net` builds a pandapower net from them, and `omissions` warns of what that leaves out.
"""

import warnings
from pathlib import Path

from ....model.errors import DispatchWarning, noting, warn
from ...tables.text import read_bytes, read_text
from ..tables import Net
from .case import Case, case_of
from .m_file import fields_of_m
from .mat_file import fields_of_mat
from .net import net_of
from .omissions import warn_of_omissions

MAX_FILE_MB = 200
"""The largest grid file that is read, and the most that a .mat file may unpack to."""


def read_matpower(path: Path, encoding: str | None = None) -> Net:
    """Return the net of an .m or a .mat file. `encoding` is the code page of an .m file."""
    encoding_warnings: list[str] = []
    if path.suffix.lower() == ".m":
        # A wrong code page can only garble comments and names, so warnings about it are held
        # back. They are given below only if a name is not ASCII.
        with (
            warnings.catch_warnings(action="ignore", category=DispatchWarning),
            noting(encoding_warnings),
        ):
            text = read_text(path, MAX_FILE_MB, encoding)
        fields = fields_of_m(text, path)
    else:
        fields = fields_of_mat(read_bytes(path, MAX_FILE_MB), path, MAX_FILE_MB)
    case = case_of(fields, path)
    if encoding_warnings and _has_name_beyond_ascii(case):
        warn(encoding_warnings[0])
    net = net_of(case)
    warn_of_omissions(case, fields)
    return net


def _has_name_beyond_ascii(case: Case) -> bool:
    return any(name and not name.isascii() for name in (*case.bus_names, *case.gen_names))
