"""The loading of a pandapower net, in whichever way a user names it.

`load_net` tells the ways apart, and hands each to its reader:

| Source | Reader |
|---|---|
| The name of a function in `pandapower.networks`, such as `case14` | That function |
| `simbench:` and a code | The package `simbench` |
| A `.json` file, or JSON text | `pandapower_json`, or `net_text` for this package's own JSON |
| An `.xlsx` file | `pandapower_workbook` |
| An `.m` or `.mat` file | `matpower` |
"""

import inspect
import logging
import random
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import pandapower as pp
import pandapower.networks

from ...model.errors import DispatchWarning, InputError, clipped, import_extra, suggestion
from ...model.names import GRID_SUFFIXES, is_grid_file
from ..tables.text import read_bytes, read_text
from .matpower import MAX_FILE_MB, read_matpower
from .net_text import is_net_text, net_from_text
from .pandapower_json import read_json
from .pandapower_workbook import read_workbook
from .tables import Net

SIMBENCH = "simbench:"
"""What stands before a SimBench code in the name of a grid."""


def load_net(source: Net | str | Path, encoding: str | None = None) -> Net:
    """Return the net that a name, a path, a SimBench code or JSON text stands for.

    A net is returned as it is. `encoding` is the code page of a text file.
    """
    if isinstance(source, pp.pandapowerNet):
        return source
    text = str(source)
    with _only_own_warnings():
        if text.startswith("{") and not text.lower().endswith(GRID_SUFFIXES):
            with _errors_as_input_errors("The JSON text"):
                return _from_json(text, "The JSON text")
        if text.startswith(SIMBENCH):
            return _from_simbench(text.removeprefix(SIMBENCH))
        if is_grid_file(text):
            return _from_file(Path(text), encoding)
        return _from_name(text)


def grid_names() -> list[str]:
    """Return the names of the functions of `pandapower.networks` that need no arguments."""
    return [
        name
        for name, function in inspect.getmembers(pandapower.networks, inspect.isfunction)
        if function.__module__.startswith("pandapower.networks") and _needs_no_arguments(function)
    ]


def _needs_no_arguments(function: Callable) -> bool:
    """Return whether every parameter of a function has a default, or is `*args` or `**kwargs`."""
    for parameter in inspect.signature(function).parameters.values():
        is_variadic = parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD)
        if parameter.default is parameter.empty and not is_variadic:
            return False
    return True


def _from_json(text: str, where: object) -> Net:
    return net_from_text(text) if is_net_text(text) else read_json(text, where)


def _from_file(path: Path, encoding: str | None) -> Net:
    """Read a net from a file, in the format that its suffix stands for."""
    data = read_bytes(path, MAX_FILE_MB)
    suffix = path.suffix.lower()
    with _errors_as_input_errors(path):
        if suffix == ".json":
            net = _from_json(read_text(path, MAX_FILE_MB, encoding), path)
        elif suffix == ".xlsx":
            net = read_workbook(path, data)
        else:
            net = read_matpower(path, encoding)
        if net.bus.empty:
            raise ValueError("it has no buses")
    return net


def _from_simbench(code: str) -> Net:
    """Return the SimBench net with this code, or suggest a code that SimBench has."""
    simbench = import_extra("simbench", "simbench", "A SimBench grid")
    codes = simbench.collect_all_simbench_codes()
    if code not in codes:
        raise InputError(f"SimBench has no grid '{code}'. {suggestion(code, codes)}")
    return simbench.get_simbench_net(code)


def _from_name(name: str) -> Net:
    """Return the net that a function of `pandapower.networks` makes, the same in every run."""
    names = grid_names()
    if name not in names:
        raise InputError(
            f"The grid '{name}' is not in pandapower.networks, is not simbench:CODE, and does not "
            f"end in {', '.join(GRID_SUFFIXES)}. {suggestion(name, names)}"
        )
    with _fixed_random_seed():  # some nets draw their cable types at random
        return getattr(pandapower.networks, name)()


@contextmanager
def _fixed_random_seed() -> Iterator[None]:
    """Seed Python's random generator within this context, and restore its state afterwards."""
    state = random.getstate()
    random.seed(0)
    try:
        yield
    finally:
        random.setstate(state)


@contextmanager
def _only_own_warnings() -> Iterator[None]:
    """Silence the libraries' remarks on their internals, and pass on this package's warnings."""
    logger = logging.getLogger("pandapower")
    original_level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings(record=True) as caught:
            yield
    finally:
        logger.setLevel(original_level)
    for warning in caught:
        if warning.category is DispatchWarning:
            warnings.warn(warning.message, stacklevel=2)


@contextmanager
def _errors_as_input_errors(source: object) -> Iterator[None]:
    """Turn any error into an InputError which says that this source cannot be read as a grid."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # the readers pass on whatever their parsers raise
        raise InputError(
            f"{source} cannot be read as a grid ({type(error).__name__}: {clipped(error)}). "
            "Give a file as pandapower's to_json or to_excel, or MATPOWER's savecase, writes it."
        ) from None
