"""The ways to say who talks to whom, as plain data. It is quick to import."""

import os
from pathlib import Path
from typing import Any

from .errors import InputError, shown, suggestion
from .names import plain

SHAPES = ("grid", "ring", "star", "line", "complete", "small-world")
_REMEDY = "Give the name of a shape, a networkx graph, a file of edges, or a list of these."


def _label(node: Any) -> Any:
    node = node.item() if hasattr(node, "item") else node
    return node if type(node) is int else str(node)


def _is_pair(edge: Any) -> bool:
    return isinstance(edge, list | tuple) and len(edge) == 2


def _one(value: Any, what: str) -> Any:
    if hasattr(value, "is_directed"):
        edges = [list(map(_label, edge)) for edge in value.edges()]
        return {"edges": edges, "directed": value.is_directed()}
    if isinstance(value, dict) and {"edges"} <= value.keys() <= {"edges", "directed"}:
        edges, is_directed = value["edges"], value.get("directed", False)
        if isinstance(edges, list) and all(map(_is_pair, edges)) and type(is_directed) is bool:
            return {"edges": [list(map(_label, edge)) for edge in edges], "directed": is_directed}
    if not isinstance(value, str | os.PathLike):
        raise InputError(f"{what} is {shown(value)}. {_REMEDY}")
    if (shape := plain(value).replace("_", "-").replace(" ", "-")) in SHAPES:
        return shape
    if not Path(value).suffix:
        raise InputError(
            f"{what} is '{value}', which is no shape or file. {suggestion(value, SHAPES)}"
        )
    return str(value)


def plain_graph(value: Any, what: str) -> Any:
    """A shape's name, a file's, or a table of `edges` and `directed`; or a list of these."""
    if not isinstance(value, list | tuple):
        return _one(value, what)
    if value and all(map(_is_pair, value)):
        return _one({"edges": list(value)}, what)
    if not (turns := [_one(each, what) for each in value]):
        raise InputError(f"{what} is an empty list. {_REMEDY}")
    return turns if len(turns) > 1 else turns[0]
