"""Loads casadi, which brings Ipopt, and says why if that fails. It is in the extra `ipopt`."""

import contextlib
import importlib
import io
import re
from importlib.util import find_spec
from types import ModuleType

from ..model.errors import InputError, clipped, import_extra

# The options that keep casadi and Ipopt from printing.
QUIET = {
    "print_time": False,
    "ipopt.print_level": 0,
    "ipopt.sb": "yes",
    "show_eval_warnings": False,
}
# The most characters of casadi's error that are quoted, to keep the message short.
_LONGEST_REASON = 100


def why_ipopt_fails() -> str:
    """Why an installed casadi cannot load Ipopt, with the remedy. Empty if it can."""
    printed = io.StringIO()  # casadi prints a page on the folders that it has searched
    try:
        with contextlib.redirect_stderr(printed):
            casadi = importlib.import_module("casadi")
            x = casadi.SX.sym("x")
            casadi.nlpsol("trial", "ipopt", {"x": x, "f": x**2}, QUIET)
    except (ImportError, OSError, RuntimeError) as error:
        reasons = re.findall(r"Error code: (.+)", f"{printed.getvalue()}\n{error}")
        reason = reasons[0] if reasons else " ".join(str(error).split())
        return (
            f"casadi is installed, but Ipopt does not load ({clipped(reason, _LONGEST_REASON)}). "
            "Install the library that it lacks, such as libgfortran, or uninstall casadi and "
            "install its newest release."
        )
    return ""


def load_casadi() -> ModuleType:
    """The module casadi. Raises `InputError` if it is not installed, or cannot load Ipopt."""
    if find_spec("casadi"):
        fault = why_ipopt_fails()
        if fault:
            raise InputError(fault)
    return import_extra("casadi", "ipopt", "Ipopt")
