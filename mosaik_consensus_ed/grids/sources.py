"""Every way of naming a grid."""

import inspect
import logging
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandapower as pp
import pandapower.networks

from ..model.errors import DispatchWarning, InputError, import_extra, suggestion
from ..tables.text import read_bytes, read_text
from .matpower import MAX_FILE_MB, read_matpower
from .network import Net

SIMBENCH = "simbench:"
SUFFIXES = (".json", ".xlsx", ".m", ".mat")


def is_file_name(source: object) -> bool:
    return isinstance(source, str | os.PathLike) and Path(source).suffix.lower() in SUFFIXES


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


def _from_file(path: Path) -> Net:
    read_bytes(path, MAX_FILE_MB)
    try:
        if path.suffix.lower() == ".json":
            net = pp.from_json_string(read_text(path, MAX_FILE_MB), convert=True)
        else:
            net = (
                pp.from_excel(str(path)) if path.suffix.lower() == ".xlsx" else read_matpower(path)
            )
        if not isinstance(net, pp.pandapowerNet) or net.bus.empty:
            raise ValueError("it has no buses")
    except InputError:
        raise
    except Exception as error:  # the readers pass on whatever their parsers raise
        raise InputError(
            f"{path} cannot be read as a grid ({type(error).__name__}: {error}). "
            "Give a file as pandapower's to_json or to_excel, or MATPOWER's savecase, writes it."
        ) from None
    return net


def _from_simbench(code: str) -> Net:
    simbench = import_extra("simbench", "simbench", "A SimBench grid")
    codes = simbench.collect_all_simbench_codes()
    if code not in codes:
        raise InputError(f"SimBench has no grid '{code}'. {suggestion(code, codes)}")
    return simbench.get_simbench_net(code)


def _from_name(name: str) -> Net:
    makers = {
        found: maker
        for found, maker in inspect.getmembers(pandapower.networks, inspect.isfunction)
        if maker.__module__.startswith("pandapower.networks")
        and all(
            p.default is not p.empty or p.kind is p.VAR_KEYWORD
            for p in inspect.signature(maker).parameters.values()
        )
    }
    net = makers[name]() if name in makers else None
    if not isinstance(net, pp.pandapowerNet):
        raise InputError(
            f"The grid '{name}' is not in pandapower.networks, is not simbench:CODE, and does not "
            f"end in {', '.join(SUFFIXES)}. {suggestion(name, makers)}"
        )
    return net


def load_net(source: Any) -> Net:
    """A net as it is, or the one that a name, a path, a SimBench code or JSON text stands for."""
    if isinstance(source, pp.pandapowerNet):
        return source
    text = str(source)
    with _quietly():
        if text.startswith("{"):
            return pp.from_json_string(text)
        if text.startswith(SIMBENCH):
            return _from_simbench(text.removeprefix(SIMBENCH))
        return _from_file(Path(text)) if is_file_name(text) else _from_name(text)
