"""The warning that names what a MATPOWER case asks for, and the dispatch leaves out.

A case may have further fields beside its grid, such as reserves or a user's own constraints. Any
field that holds something is named, unless it is read or is known to have no effect. So is a field
that this module has never heard of.

A *case* is the struct `mpc` that a MATPOWER file defines, and a *field* is one of its members, such
as mpc.bus. The *net* is the pandapower grid that is made from the case.
"""

import numpy as np

from ....model.arrays import Flags
from ....model.errors import listing, warn
from .case import Case
from .columns import GenCost
from .costs import costs_something
from .table import real_matrix
from .values import Fields, Value

# The known fields that are left out, in the order in which the warning names them.
_MEANING_OF_FIELD = {
    "A": "user constraints",
    "user_constraints": "user constraints",
    "N": "user costs",
    "user_costs": "user costs",
    "reserves": "reserve requirements",
    "if": "interface limits",
    "softlims": "soft limits",
    "sys_wide_zip_loads": "voltage-dependent loads",
    "bus3p": "a three-phase grid",
    # Other programs extend the format with these.
    "busdc": "a DC grid",
    "dcbus": "a DC grid",
    "bus_dc": "a DC grid",
    "svc": "FACTS devices",
    "ssc": "FACTS devices",
    "tcsc": "FACTS devices",
    "vsc": "FACTS devices",
    "storage": "storage units",
    "switch": "switches",
    "branch_g": "branch conductances",
    "branch_r_asym": "asymmetric branches",
    "branch_x_asym": "asymmetric branches",
    "branch_g_asym": "asymmetric branches",
    "branch_b_asym": "asymmetric branches",
}

# The fields that are not named in the warning merely because they hold something.
_ACCOUNTED_FIELDS = {
    # These are read.
    "version",
    "baseMVA",
    "bus",
    "gen",
    "branch",
    "gencost",
    "dcline",
    "bus_name",
    "gen_name",
    # These are named only if a closer look shows that they matter.
    "dclinecost",
    "userfcn",
    # Labels.
    "areas",
    "gentype",
    "genfuel",
    "branch_name",
    "name",
    "casename",
    "source_type",
    # What a solver has left behind.
    "order",
    "et",
    "success",
    "iterations",
    "f",
    "x",
    "om",
    "mu",
    "var",
    "lin",
    "nle",
    "nli",
    "nln",
    "nlc",
    "qdc",
    "cost",
    "raw",
    "g",
    "dg",
    "df",
    "d2f",
    "internal",
    # These only complete the user constraints A and the user costs N.
    "l",
    "u",
    "H",
    "Cw",
    "fparm",
    "z0",
    "zl",
    "zu",
}

# These keep the warning to a few lines.
_MAX_LISTED_OMISSIONS = 12
_MAX_LIST_CHARACTERS = 280


def warn_of_omissions(case: Case, fields: Fields) -> None:
    """Give one warning for all that the fields of a case hold, and that its net does not."""
    omissions = _omitted_fields(fields)
    if _has_own_callbacks(fields.get("userfcn", {})):
        omissions.append("mpc.userfcn (callbacks)")
    has_cost = _has_transfer_cost(case, fields.get("dclinecost")) & case.dcline_on
    if has_cost.any():
        row_numbers = listing(np.flatnonzero(has_cost) + 1)
        omissions.append(f"DC line costs (mpc.dclinecost, row {row_numbers})")
    if omissions:
        listed = listing(omissions, _MAX_LISTED_OMISSIONS, width=_MAX_LIST_CHARACTERS)
        warn(f"{case.path}: the dispatch leaves out {listed}.")


def _omitted_fields(fields: Fields) -> list[str]:
    """Name the unread fields that hold something. Known ones come first, with their meanings."""
    omissions = [
        f"mpc.{name} ({meaning})"
        for name, meaning in _MEANING_OF_FIELD.items()
        if name in fields and _holds_something(fields[name])
    ]
    unknown_names = fields.keys() - _MEANING_OF_FIELD.keys() - _ACCOUNTED_FIELDS
    for name in sorted(unknown_names):
        is_file_metadata = name.startswith("__")  # such as the __header__ of a .mat file
        if not is_file_metadata and _holds_something(fields[name]):
            omissions.append(f"mpc.{name}")
    return omissions


def _holds_something(value: Value) -> bool:
    """Return whether a value is more than zeros, empty matrices and structs of those."""
    if isinstance(value, dict):
        return any(map(_holds_something, value.values()))
    matrix = real_matrix(value)
    return matrix is None or bool(matrix.any())


def _has_transfer_cost(case: Case, dclinecost: Value) -> Flags:
    """Return, for each DC line, whether its row in mpc.dclinecost states a cost other than 0."""
    has_cost = np.zeros(len(case.dcline), dtype=bool)
    cost_rows = real_matrix(dclinecost)
    if cost_rows is not None and cost_rows.shape[1] > GenCost.COST:
        for line, row in enumerate(cost_rows[: len(case.dcline)]):
            has_cost[line] = costs_something(row)
    return has_cost


def _has_own_callbacks(userfcn: Value) -> bool:
    """Return whether mpc.userfcn holds more callbacks than MATPOWER's own extensions put there.

    Each extension that is toggled on has an entry in `status`, and one callback at each stage. Such
    an extension needs no mention here, as it has a field of its own in the case.
    """
    if not isinstance(userfcn, dict):
        return _holds_something(userfcn)
    status = userfcn.get("status")
    extension_count = 0
    if isinstance(status, dict):
        extension_count = sum(map(_holds_something, status.values()))
    callback_counts = (np.size(stage) for name, stage in userfcn.items() if name != "status")
    return any(count > extension_count for count in callback_counts)
