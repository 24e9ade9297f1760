"""The fields of the case that an .m file would return. The file is never run."""

from pathlib import Path
from typing import Any

import numpy as np

from ....model.errors import InputError
from .statements import parse
from .syntax import NotUnderstoodError
from .workspace import Workspace

_VERSION_1_OUTPUTS = ("baseMVA", "bus", "gen", "branch", "areas", "gencost")


def fields_of_m(text: str, path: Path) -> dict[str, Any]:
    workspace = Workspace()
    try:
        outputs, statements = parse(text)
        with np.errstate(all="ignore"):
            workspace.follow(statements)
    except NotUnderstoodError as error:
        raise InputError(
            f"{path}, line {error.line}: this MATLAB code cannot be followed, as {error}. "
            "Correct the line, or save the finished case with MATPOWER's savecase."
        ) from None
    variables = workspace.variables
    for name in (*outputs[:1], "mpc"):
        if name in variables:
            if isinstance(variables[name], dict):
                return variables[name]
            break
    # Version 1 returns the tables one by one. Five outputs leave out the areas.
    names = [name for name in _VERSION_1_OUTPUTS if name != "areas" or outputs[4:] != ["gencost"]]
    returned = zip(names, outputs or names, strict=False)
    return {name: variables[own] for name, own in returned if own in variables} | {"version": "1"}
