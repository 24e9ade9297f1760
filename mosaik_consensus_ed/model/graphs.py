"""Checks the setting `graph`, which says who talks to whom, and turns it into plain data.

A *shape* is here a built-in pattern of links between the agents, such as a ring. A user may give
the name of a shape, a file of edges, a list of pairs, a networkx graph, or a list of graphs that
take turns. The result can be written as JSON. `operation/methods/graphs.py` makes the agents' links
from it.

The command line loads this module before it reads its arguments, so it must be quick to import.
"""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any, TypedDict

from .errors import InputError, shown, suggestion
from .names import plain

SHAPES = ("grid", "ring", "star", "line", "complete", "small-world")
_REMEDY = "Give the name of a shape, a networkx graph, a file of edges, or a list of these."


GivenGraph = Any
"""Whatever a user has given as a graph, before it is checked."""


class EdgeList(TypedDict):
    """A graph that is given edge by edge."""

    edges: list[list[int | str]]
    """Pairs of agents, each by its number or its name."""
    directed: bool


PlainGraph = str | EdgeList
"""The name of a shape, the name of a file, or the edges themselves."""


def _agent_label(node: object) -> int | str:
    """Return a node of a user's graph as a whole number, or else as text."""
    if hasattr(node, "item"):  # a numpy scalar
        node = node.item()
    return node if type(node) is int else str(node)


def _edge_list(edges: Iterable[Iterable[object]], is_directed: bool) -> EdgeList:
    labelled = [[_agent_label(node) for node in edge] for edge in edges]
    return EdgeList(edges=labelled, directed=is_directed)


def _is_pair(edge: object) -> bool:
    return isinstance(edge, list | tuple) and len(edge) == 2


def _is_edge_list(value: object) -> bool:
    """Whether a value is a dict with a list of pairs as `edges`, and at most `directed` besides."""
    if not isinstance(value, dict):
        return False
    if "edges" not in value or not value.keys() <= {"edges", "directed"}:
        return False
    edges = value["edges"]
    has_pairs = isinstance(edges, list) and all(map(_is_pair, edges))
    return has_pairs and type(value.get("directed", False)) is bool


def _single_graph(value: GivenGraph, what: str) -> PlainGraph:
    """Check one graph, and return it as plain data."""
    if hasattr(value, "is_directed"):  # a networkx graph
        return _edge_list(value.edges(), value.is_directed())
    if _is_edge_list(value):
        return _edge_list(value["edges"], value.get("directed", False))
    if not isinstance(value, str | os.PathLike):
        raise InputError(f"{what} is {shown(value)}. {_REMEDY}")

    shape = plain(value).replace("_", "-").replace(" ", "-")
    if shape in SHAPES:
        return shape
    if not Path(value).suffix:
        raise InputError(
            f"{what} is '{value}', which is no shape or file. {suggestion(value, SHAPES)}"
        )
    return str(value)


def plain_graph(value: GivenGraph, what: str) -> PlainGraph | list[PlainGraph]:
    """Check a user's value for `graph`, and return one graph or a list of those that take turns.

    `what` names the setting in an error.
    """
    if not isinstance(value, list | tuple):
        return _single_graph(value, what)
    if not value:
        raise InputError(f"{what} is an empty list. {_REMEDY}")
    if all(map(_is_pair, value)):
        return _single_graph({"edges": list(value)}, what)
    graphs = [_single_graph(graph, what) for graph in value]
    return graphs if len(graphs) > 1 else graphs[0]
