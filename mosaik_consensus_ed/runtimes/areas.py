"""`optimal` with one agent for each area.

An area's agent runs the method's own steps for each of its buses, its *cells*. What they tell each
other stays inside, and takes no round. Only what crosses a tie line becomes a message. The tree
enters each area once, so an area eliminates its inside before it sends a front.

The first message is the number of links. A later one is, for each cell that has one: the receiver's
name, the sender's, the lengths of a message and a letter, and these two.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..agents.algorithm import Algorithm
from ..agents.bus import MEMBER_OUTPUT
from ..agents.compiled import Rows, entry_point
from ..agents.records import record
from ..algorithms.optimal.agent import Optimal
from ..model.arrays import Flags, Floats, Ints
from ..protocols.election import CLAIM
from ..protocols.synchroniser import NOTHING, START, TICK
from . import turns
from .network import TRAFFIC, WIRE
from .population import Population
from .shelves import Shelf, unpacked

# A cell's link: the far cell's name, the area's link that leads there or -1, and whether it works.
PORT = record(cell=int, far_name=int, link=int, is_closed=bool)
# The area whose neighbours have the most links tends to lie in the middle, so it is elected.
_MOST_LINKS = 2**20


class Areas(Algorithm):
    synchronised = stops_itself = True
    most_rounds = Optimal.most_rounds
    takes_shapes = Optimal.takes_shapes
    _graphs = ()
    _laid_out_for = Optimal._laid_out_for

    @staticmethod
    def step(me: Any, bus: Any, inbox: Any) -> None:
        """`AreaPopulation` gives each `Area` its turns."""


def bundled(arrays: list[np.ndarray]) -> np.ndarray:
    lengths = np.array([len(arrays), *(array.nbytes for array in arrays)])
    return np.frombuffer(b"".join(array.tobytes() for array in (lengths, *arrays)), np.uint8)


def _unbundled(data: bytes) -> list[bytes]:
    lengths = np.frombuffer(data, int, np.frombuffer(data, int, 1)[0], 8)
    ends = 8 * (1 + len(lengths)) + np.cumsum(lengths)
    return [data[end - length : end] for end, length in zip(ends, lengths, strict=True)]


@entry_point
def _pass_inside(cells: Rows, neighbours: Rows, owners: Ints, twins: Ints) -> bool:
    """Before a step of all cells that are at work. Returns whether there was any mail."""
    has_mail = False
    for i in range(len(cells)):
        cells[i]._turn = TICK if cells[i]._is_active and not cells[i]._is_resting else NOTHING
    for port in range(len(neighbours)):
        row = neighbours[port]
        if row._is_inside:
            twin = neighbours[twins[port]]
            twin._message_in, twin._letter_in = (
                row._message_out * row.live,
                row._letter_out * row.live,
            )
            row._message_out = row._letter_out = 0
            has_mail |= twin._message_in != 0 or twin._letter_in != 0
    for port in range(len(neighbours)):
        cells[owners[port]]._has_letters |= neighbours[port]._letter_in != 0
    return has_mail


class Area:
    """It knows only the area's own row and tables, and what arrives."""

    def __init__(self, row: Any, tables: Mapping[str, np.ndarray]) -> None:
        cells, shelves = self._read(row, tables)
        ports = self._ports
        first = np.searchsorted(ports["cell"], np.arange(len(cells) + 1))
        wires, traffic = np.zeros(len(ports), WIRE.dtype), np.zeros(1, TRAFFIC.dtype)
        cells["_is_member"] = True
        self.cells = Population(Optimal, cells, shelves, first, wires, traffic, len(cells), {})
        self._owners, self._ties = ports["cell"].copy(), np.flatnonzero(ports["link"] >= 0)
        ends = list(
            zip(cells["name"][self._owners].tolist(), ports["far_name"].tolist(), strict=True)
        )
        self._port_of = {pair: port for port, pair in enumerate(ends)}
        self._twins = np.array([self._port_of.get(pair[::-1], -1) for pair in ends], int)
        self.cells.neighbours["_is_inside"] = ports["link"] < 0

    def _read(self, row: Any, tables: Mapping[str, np.ndarray]) -> tuple[Rows, dict[str, Shelf]]:
        ports, units, *parcel = _unbundled(tables["_inside"].tobytes())
        self._ports, self._unit_places = np.frombuffer(ports, PORT.dtype), np.frombuffer(units, int)
        self._readings = row["_readings"]
        return unpacked(parcel)

    def _working(self, links: Rows) -> Flags:
        is_up = np.append(links["live"], True)[self._ports["link"]]
        return is_up & self._ports["is_closed"] & self.cells.buses["_is_active"][self._owners]

    def _start(self, links: Rows, reach: float) -> None:
        cells, neighbours = self.cells.buses, self.cells.neighbours
        neighbours["live"], self._active = self._working(links), cells["_is_active"].copy()
        for name in ("_message_in", "_letter_in", "_message_out", "_letter_out"):
            neighbours[name] = 0
        cells["_turn"], cells["_is_resting"] = START * cells["_is_active"], False
        cells["_remoteness"] = max(_MOST_LINKS - reach, 1)
        self.cells.take_turns()

    def _settle(self, arrivals: list[tuple[int, Floats, Floats]]) -> None:
        """Until the cells have nothing more to say to each other."""
        cells, store, neighbours, quiet = self.cells, self.cells.store, self.cells.neighbours, 0
        cells.make_room(sum(2 + len(message) + len(letter) for _, message, letter in arrivals))
        for port, message, letter in arrivals:
            neighbours["_message_in"][port] = store.put(message.tobytes())
            neighbours["_letter_in"][port] = store.put(letter.tobytes())
        while quiet < 2:
            quiet = (
                0 if _pass_inside(cells.buses, neighbours, self._owners, self._twins) else quiet + 1
            )
            cells.take_turns()
            neighbours["_message_in"] = neighbours["_letter_in"] = 0
            quiet *= not (neighbours["_letter_out"] | neighbours["_message_out"])[
                self._twins >= 0
            ].any()

    def _step(self, messages: list[Floats]) -> None:
        """Each claim spreads through the area before the next is read, the best first."""
        arrivals, claims = [], []
        for numbers in messages:
            while len(numbers):
                own, far, count, more = map(int, numbers[:4])
                port, (message, letter, numbers) = (
                    self._port_of[own, far],
                    np.split(numbers[4:], [count, count + more]),
                )
                if more and letter[0] == CLAIM:
                    claims.append((port, letter[:0], letter))
                    letter = letter[:0]
                arrivals.append((port, message, letter))
        self._settle(arrivals)
        for claim in sorted(claims, key=lambda claim: (claim[2][1], claim[2][3])):
            self._settle([claim])

    def _messages(self, count: int) -> list[Floats]:
        store, neighbours = self.cells.store, self.cells.neighbours
        pieces: list[list] = [[np.zeros(0)] for _ in range(count)]
        for port in self._ties.tolist():
            row, (cell, far_name, link, _) = neighbours[port], self._ports[port].item()
            message, letter = store.get(row["_message_out"]), store.get(row["_letter_out"])
            if row["live"] and len(message) + len(letter):
                names = far_name, self.cells.buses["name"][cell]
                pieces[link] += [[*names, len(message), len(letter)], message, letter]
            row["_message_out"] = row["_letter_out"] = 0
        return [np.concatenate(own) for own in pieces]

    def show(self, row: Any, tables: Mapping[str, np.ndarray]) -> None:
        """What its cells have committed or propose."""
        cells, is_on = self.cells.buses, self.cells.buses["_is_active"]
        for name in MEMBER_OUTPUT.dtype.names or ():
            tables["_member_outputs"][name] = np.where(is_on, cells[name], np.nan)
        tables["units"]["setpoint_mw"][self._unit_places] = self.cells.shelves["units"].rows[
            "setpoint_mw"
        ]
        row["setpoint_mw"], price = cells["setpoint_mw"].sum(), cells["price"][is_on]
        row["price"] = price.mean() if len(price) else np.nan
        proposed_mw = np.where(
            np.isnan(cells["_proposed_mw"]), cells["setpoint_mw"], cells["_proposed_mw"]
        )
        row["_is_resting"] = self.cells.all_rest
        row["_proposed_mw"] = np.nan if row["_is_resting"] else proposed_mw.sum()
        row["_is_content"] = cells["_is_content"][is_on].all()
        row["_has_given_up"] = cells["_has_given_up"][is_on].any()

    def take_turn(
        self, row: Any, tables: Mapping[str, np.ndarray], messages: list[Floats]
    ) -> list[Floats]:
        """With what has come over each link, and for each link."""
        links, cells = tables["neighbours"], self.cells
        if self._readings != row["_readings"]:
            cells.load(*self._read(row, tables))
        cells.buses["_tick"] = row["_tick"]
        if row["_turn"] == START:
            return [np.array([links["live"].sum()], float)] * len(links)
        if row["_tick"] == 1:
            self._start(links, sum(message.sum() for message in messages))
        elif (self._working(links) != cells.live).any() or (
            self._active != cells.buses["_is_active"]
        ).any():
            row["_must_restart"] = True  # a line has been switched
            return []
        else:
            self._step(messages)
        self.show(row, tables)
        return self._messages(len(links))


class AreaPopulation(Population):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.buses["_is_area"] = True
        self.areas: dict[int, Area] = {}

    def _tables(self, agent: int) -> dict[str, np.ndarray]:
        return {name: shelf[agent] for name, shelf in self.shelves.items()}

    def _forget(self, agents: Flags) -> None:
        for i in np.flatnonzero(agents).tolist():
            self.areas[i] = area = Area(self.buses[i], self._tables(i))
            area.cells.buses["price"] = area.cells.buses["_proposed_mw"] = np.nan

    def take_turns(self, is_booting: bool = False) -> None:
        turns.all_before(self.buses, is_booting)
        for i in np.flatnonzero(self.buses["_turn"]).tolist():
            tables = self._tables(i)
            links = tables["neighbours"]
            messages = [
                self.store.get(reference) for reference in links["_message_in"] * links["live"]
            ]
            answers = self.areas[i].take_turn(self.buses[i], tables, messages)
            self.make_room(sum(1 + len(answer) for answer in answers))
            for link, answer in enumerate(answers):
                links["_message_out"][link] = self.store.put(answer.tobytes())

    def commit_proposals(self) -> None:
        for i in np.flatnonzero(self.buses["_is_active"] & ~self.buses["_is_resting"]).tolist():
            self.areas[i].cells.commit_proposals()
            self.areas[i].show(self.buses[i], self._tables(i))


def population_for(algorithm: type[Algorithm]) -> type[Population]:
    return AreaPopulation if issubclass(algorithm, Areas) else Population
