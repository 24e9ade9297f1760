"""Every way of naming a grid."""

import inspect
import logging
import random
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandapower as pp
import pandapower.networks

from ...model.errors import DispatchWarning, InputError, clipped, import_extra, suggestion
from ...model.names import GRID_SUFFIXES, is_file_name
from ..tables.text import read_bytes, read_text
from .matpower import MAX_FILE_MB, read_matpower
from .net_text import is_net_text, net_from_text
from .pandapower_json import read_json
from .pandapower_workbook import read_workbook
from .tables import Net

SIMBENCH = "simbench:"


@contextmanager
def _quietly() -> Iterator[None]:
    """The converters remark on their own internals."""
    logger = logging.getLogger("pandapower")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings(record=True) as caught:
            yield
    finally:
        logger.setLevel(level)
    for remark in caught:
        if remark.category is DispatchWarning:
            warnings.warn(remark.message, stacklevel=2)


@contextmanager
def _blaming(source: object) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # the readers pass on whatever their parsers raise
        raise InputError(
            f"{source} cannot be read as a grid ({type(error).__name__}: {clipped(error)}). "
            "Give a file as pandapower's to_json or to_excel, or MATPOWER's savecase, writes it."
        ) from None


def _from_json(text: str, where: object) -> Net:
    return net_from_text(text) if is_net_text(text) else read_json(text, where)


def _from_file(path: Path, encoding: str | None) -> Net:
    data, suffix = read_bytes(path, MAX_FILE_MB), path.suffix.lower()
    with _blaming(path):
        if suffix == ".json":
            net = _from_json(read_text(path, MAX_FILE_MB, encoding), path)
        else:
            net = read_workbook(path, data) if suffix == ".xlsx" else read_matpower(path, encoding)
        if net.bus.empty:
            raise ValueError("it has no buses")
    return net


def _from_simbench(code: str) -> Net:
    simbench = import_extra("simbench", "simbench", "A SimBench grid")
    codes = simbench.collect_all_simbench_codes()
    if code not in codes:
        raise InputError(f"SimBench has no grid '{code}'. {suggestion(code, codes)}")
    return simbench.get_simbench_net(code)


def _needs_no_arguments(function: Callable) -> bool:
    return all(
        p.default is not p.empty or p.kind in (p.VAR_POSITIONAL, p.VAR_KEYWORD)
        for p in inspect.signature(function).parameters.values()
    )


def grid_names() -> list[str]:
    """The functions of `pandapower.networks` that make a net without arguments."""
    return [
        name
        for name, maker in inspect.getmembers(pandapower.networks, inspect.isfunction)
        if maker.__module__.startswith("pandapower.networks") and _needs_no_arguments(maker)
    ]


@contextmanager
def _seeded() -> Iterator[None]:
    """Some nets draw their cable types. The caller's own random numbers go on undisturbed."""
    state = random.getstate()
    random.seed(0)
    try:
        yield
    finally:
        random.setstate(state)


def _from_name(name: str) -> Net:
    if name not in (names := grid_names()):
        raise InputError(
            f"The grid '{name}' is not in pandapower.networks, is not simbench:CODE, and does not "
            f"end in {', '.join(GRID_SUFFIXES)}. {suggestion(name, names)}"
        )
    with _seeded():
        return getattr(pandapower.networks, name)()


def load_net(source: Any, encoding: str | None = None) -> Net:
    """A net as it is, or the one that a name, a path, a SimBench code or JSON text stands for."""
    if isinstance(source, pp.pandapowerNet):
        return source
    text = str(source)
    with _quietly():
        if text.startswith("{") and not text.lower().endswith(GRID_SUFFIXES):
            with _blaming("The JSON text"):
                return _from_json(text, "The JSON text")
        if text.startswith(SIMBENCH):
            return _from_simbench(text.removeprefix(SIMBENCH))
        return _from_file(Path(text), encoding) if is_file_name(text) else _from_name(text)
