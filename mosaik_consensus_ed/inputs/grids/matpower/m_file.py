"""The reader for a MATPOWER case in an .m file, which is a MATLAB function or script.

Many case files compute a part of their data, for example to convert ohms to per unit. The file is
never given to MATLAB. `statements` parses it, and `workspace` *follows* it: it works out what each
statement assigns, and refuses any statement that it does not understand.

A *case* is the struct `mpc` that the file defines, and its *fields* are tables such as `bus`.
"""

from pathlib import Path

import numpy as np

from ....model.errors import InputError
from .statements import parse
from .syntax import NotUnderstoodError
from .values import Fields
from .workspace import Workspace

_VERSION_1_OUTPUTS = ("baseMVA", "bus", "gen", "branch", "areas", "gencost")


def fields_of_m(text: str, path: Path) -> Fields:
    """Return the fields of the case that an .m file would return. `path` names it in messages."""
    workspace = Workspace()
    try:
        output_names, statements = parse(text)
        with np.errstate(all="ignore"):  # MATLAB gives Inf and NaN without a warning
            workspace.follow(statements)
    except NotUnderstoodError as error:
        raise InputError(
            f"{path}, line {error.line}: this MATLAB code cannot be followed, as {error}. "
            "Correct the line, or save the finished case with MATPOWER's savecase."
        ) from None

    variables = workspace.variables
    case_name = "mpc"
    if output_names and output_names[0] in variables:
        case_name = output_names[0]
    if isinstance(variables.get(case_name), dict):
        return variables[case_name]
    return _version_1_fields(output_names, variables)


def _version_1_fields(output_names: list[str], variables: Fields) -> Fields:
    """Gather a case of version 1, whose function returns its tables one by one in a fixed order.

    A script returns nothing, so its variables must have the usual names.
    """
    field_names = list(_VERSION_1_OUTPUTS)
    if output_names[4:] == ["gencost"]:  # five outputs that leave out the areas
        field_names.remove("areas")
    variable_names = output_names or field_names
    fields = {
        field_name: variables[variable_name]
        for field_name, variable_name in zip(field_names, variable_names, strict=False)
        if variable_name in variables
    }
    fields["version"] = "1"
    return fields
