"""Gives the edges of the agents' communication graph, from the setting `graph`.

The setting names a shape such as "ring", or a file with a row for each edge, or it lists the edges
itself. An edge is a *link*: two agents between which messages can go. The agents of an edge are
returned as the numbers or names that the user wrote, and `operation/methods/graphs.py` finds which
agents those are.
"""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import networkx as nx

from ..model.errors import InputError, listing, warn
from ..model.names import plain
from .tables.numbers import either_number
from .tables.rows import NumberedRow, is_comment, read_rows

# A small world (Watts and Strogatz) starts as a ring on which each agent has this many neighbours.
RING_NEIGHBOURS = 4
# Then this share of its links is rewired at random.
REWIRED_SHARE = 0.2

# The titles that the two columns of agents may have.
_ONE_WAY_TITLES = ("sender", "receiver")
_TITLES_THAT_SOUND_ONE_WAY = [("from", "to"), ("source", "target")]
_LETTER_TITLES = ("a", "b")
_KNOWN_TITLES = [
    _ONE_WAY_TITLES,
    *_TITLES_THAT_SOUND_ONE_WAY,
    ("from_bus", "to_bus"),
    _LETTER_TITLES,
]

UncheckedEdge = Any
"""An edge as the user wrote it. It should be a pair of agents' numbers or names."""


class Edges(NamedTuple):
    """The edges of a graph that the user has listed."""

    pairs: list[tuple[UncheckedEdge, str]]
    """Each edge, and where it stands in the input, for messages."""
    is_directed: bool
    """Whether messages go only from an edge's first agent to its second."""


class _Header(NamedTuple):
    """The row of titles in a file of edges."""

    row_index: int
    agent_titles: tuple[str, str]


def edges_of_shape(shape: str, count: int, seed: int) -> list[tuple[int, int]]:
    """The edges of the named shape on `count` agents, which are numbered from 0."""
    if shape == "star":
        return [(0, leaf) for leaf in range(1, count)]
    if shape == "ring":
        graph = nx.cycle_graph(count)
    elif shape == "line":
        graph = nx.path_graph(count)
    elif shape == "small-world" and count > RING_NEIGHBOURS + 1:
        graph = nx.connected_watts_strogatz_graph(count, RING_NEIGHBOURS, REWIRED_SHARE, seed=seed)
    else:  # a small world of so few agents is complete too
        graph = nx.complete_graph(count)
    return list(graph.edges)


def edges_of(graph: str | Mapping[str, Any], encoding: str | None) -> Edges:
    """The edges in a file, or in a table with the keys `edges` and `directed`."""
    if isinstance(graph, str):
        return _read_edges(Path(graph), encoding)
    pairs = [(edge, f"graph, edge {edge}") for edge in graph["edges"]]
    return Edges(pairs, graph["directed"])


def _read_edges(path: Path, encoding: str | None) -> Edges:
    """Reads a file with two agents in each row, and perhaps a row of titles above them."""
    rows = [
        NumberedRow(row_number, _split_at_spaces(cells))
        for row_number, cells in read_rows(path, encoding).numbered()
        if not is_comment(cells)
    ]
    is_directed = False
    if header := _find_header(rows):
        _warn_of_titles(path, rows[header.row_index].cells, header.agent_titles)
        rows = _agent_cells_below(header, rows)
        is_directed = header.agent_titles == _ONE_WAY_TITLES

    pairs = []
    for row_number, cells in rows:
        where = f"{path}, row {row_number}"
        if len(cells) != 2:
            raise InputError(f"{where} is no edge. Give two agents in each row, and nothing else.")
        agents = [_number_or_name(cell) for cell in cells]
        pairs.append((agents, where))
    return Edges(pairs, is_directed)


def _split_at_spaces(cells: list[str]) -> list[str]:
    """Splits a row that has no delimiter, such as `3 7 {}` in an edge list of networkx."""
    if len(cells) != 1:
        return cells
    return re.sub(r"\s*{}$", "", cells[0]).split()


def _find_header(rows: list[NumberedRow]) -> _Header | None:
    """The first row that has a known pair of titles, or None if the file has no header."""
    for row_index, row in enumerate(rows):
        titles = {plain(cell) for cell in row.cells}
        for agent_titles in _KNOWN_TITLES:
            if not set(agent_titles) <= titles:
                continue
            if agent_titles == _LETTER_TITLES and row_index > 0:
                return None  # below the first row, a and b may be the names of agents
            return _Header(row_index, agent_titles)
    return None


def _warn_of_titles(path: Path, titles: list[str], agent_titles: tuple[str, str]) -> None:
    """Warns of a header that promises more than is read: a direction, or further columns."""
    if agent_titles in _TITLES_THAT_SOUND_ONE_WAY:
        warn(f"{path} is read as two-way links. For one-way ones, title it sender,receiver.")
    unused = [title for title in titles if title and plain(title) not in agent_titles]
    if unused:
        warn(f"{path}: the column {listing(unused)} is not used.")


def _agent_cells_below(header: _Header, rows: list[NumberedRow]) -> list[NumberedRow]:
    """The rows below the header, each cut down to the two columns of agents."""
    titles = [plain(cell) for cell in rows[header.row_index].cells]
    positions = [titles.index(title) for title in header.agent_titles]
    edge_rows = []
    for row_number, cells in rows[header.row_index + 1 :]:
        agent_cells = [cells[position] for position in positions if position < len(cells)]
        edge_rows.append(NumberedRow(row_number, agent_cells))
    return edge_rows


def _number_or_name(cell: str) -> int | str:
    value = either_number(cell)
    return int(value) if value.is_integer() else cell
