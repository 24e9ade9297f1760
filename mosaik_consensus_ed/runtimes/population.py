"""The agents that one process runs: their memory, and their turns."""

import copy
import numbers
from collections.abc import Mapping
from types import SimpleNamespace
from typing import Any, cast

import numpy as np

from ..agents.algorithm import Algorithm
from ..agents.bus import INPUTS, NEIGHBOUR, SHARED, Bus
from ..agents.compiled import Rows
from ..agents.records import address_field, length_field
from ..model.arrays import Flags, Floats, Ints
from ..model.errors import InputError
from ..protocols import termination, tree
from ..protocols.election import CLAIM_NUMBERS
from ..protocols.synchroniser import PACKET
from . import rounds, turns, wire
from .blame import blaming
from .plain import PlainAgents
from .shelves import Shelf
from .sites import all_rest
from .store import Store


def _bind(rows: Rows, name: str, shelf: Shelf) -> None:
    rows[address_field(name)] = shelf.rows.ctypes.data + shelf.first[:-1] * shelf.rows.itemsize
    rows[length_field(name)] = np.diff(shelf.first)


class Population:
    def __init__(
        self,
        algorithm: type[Algorithm],
        buses: Rows,
        shelves: Mapping[str, Shelf],
        first_port: Ints,
        wires: Rows,
        traffic: Rows,
        agents: int,
        parameters: Mapping[str, Any],
        slots: int = 0,
    ) -> None:
        """`agents` counts those of other processes too. `slots` are the rounds of a flight."""
        self._algorithm, self.buses, self._first = algorithm, buses, first_port
        self.wires, self.traffic = wires, traffic
        self.neighbours = np.zeros(len(wires), NEIGHBOUR.dtype)
        self.packets, self.late = np.zeros(len(wires), PACKET.dtype), np.zeros(len(wires), int)
        self._in_flight = np.zeros(slots * len(wires), PACKET.dtype)
        self.shelves = {**shelves, "neighbours": Shelf(self.neighbours, first_port)}
        buses["_is_synchronised"] = algorithm.synchronised
        buses["_stops_itself"] = self.owns_letters = algorithm.stops_itself
        self._parameters, self._compiled_parameters = parameters, np.zeros(1)
        if (dtype := turns.parameters_of(algorithm)) is not None:
            self._compiled_parameters = np.array([tuple(parameters.values())], dtype)
        with blaming(algorithm):
            reserve = self._reserve_memory([algorithm.sizes(bus, agents) for bus in self._views()])
        self.store = Store(reserve, buses, self.neighbours, self._in_flight)
        self._plain = None
        if not algorithm.compiled:
            self._plain = PlainAgents(algorithm, self._layout, buses, len(wires))
        self._has_booted, self._agenda = False, np.zeros(3 * len(buses), int)
        self.workspaces: dict[int, np.ndarray] = {}
        self.take(shelves)

    def _views(self, **common: np.ndarray) -> list[Bus]:
        def tables(i: int) -> dict[str, Any]:
            own = {"parameters": SimpleNamespace(**copy.deepcopy(self._parameters))}
            return {name: shelf[i] for name, shelf in self.shelves.items()} | common | own

        return [Bus(row, tables(i)) for i, row in enumerate(self.buses)]

    def _reserve_memory(self, sizes: list[dict[str, int]]) -> int:
        """Returns the most numbers that all agents can write in a round."""
        algorithm, degree = self._algorithm, np.diff(self._first)

        def sized(name: str, default: Ints | int) -> Ints:
            defaults = np.broadcast_to(default, len(sizes))
            return np.array([own.get(name, d) for own, d in zip(sizes, defaults, strict=True)], int)

        self._layout = layout = turns.memory_of(algorithm)
        self.memories = np.zeros(len(self.buses), layout.dtype)
        self.own_shelves = {
            name: Shelf.of_lengths(row, sized(name, degree)) for name, row in layout.tables.items()
        }
        message = sized("message", algorithm.Message.words if algorithm.Message else 0)
        summed = np.maximum(sized("convergecast", 0), termination.SUMS_NUMBERS)
        self.buses["_most_numbers"] = message
        self.shelves["_sums"] = Shelf.of_lengths(np.dtype(float), summed)
        letter = tree.HEAD_NUMBERS + 1 + summed + sized("broadcast", 1)
        return int((2 * letter + (degree + 1) * (message + 2 + CLAIM_NUMBERS)).sum())

    def take(self, shelves: Mapping[str, Shelf]) -> None:
        """Point each agent at its own rows."""
        self.shelves |= shelves
        for name, shelf in self.shelves.items():
            _bind(self.buses, name, shelf)
        for name, shelf in self.own_shelves.items():
            _bind(self.memories, name, shelf)
        common = {"_buffer": self.store.numbers, "_cursor": self.store.cursor}
        for name, array in (*common.items(), ("_parameters", self._compiled_parameters)):
            self.buses[address_field(name)] = array.ctypes.data
            self.buses[length_field(name)] = len(array)
        if self._plain:
            self._plain.look_through(self._views(**common))

    def _give_workspaces(self) -> None:
        buses, cursor, lengths = (
            self.buses,
            self.store.cursor,
            self.buses[length_field("_workspace")],
        )
        for i in np.flatnonzero(buses["_wanted"] > lengths).tolist():
            numbers = np.zeros(buses["_wanted"][i] + 7)
            numbers = numbers[-numbers.ctypes.data % 64 // 8 :][: len(numbers) - 7]  # a cache line
            numbers[: lengths[i]] = self.workspaces.get(i, 0.0)
            cursor["reserve"] += len(numbers) - lengths[i]
            self.workspaces[i], lengths[i] = numbers, len(numbers)
            buses[address_field("_workspace")][i] = numbers.ctypes.data
        cursor["is_asked"] = False

    def make_room(self, count: int = 0) -> None:
        if self.store.cursor["is_asked"][0]:
            self._give_workspaces()
        if self.store.make_room(count):
            self.take({})

    def _forget(self, agents: Flags) -> None:
        fields = [n for n in self._layout.dtype.names or () if not n.startswith("_")]
        for name in fields:
            self.memories[name][agents] = 0
        for shelf in self.own_shelves.values() if self._has_booted else ():
            shelf.rows[np.repeat(agents, np.diff(shelf.first))] = np.zeros((), shelf.rows.dtype)
        self._has_booted = True
        for i in self.workspaces.keys() & set(np.flatnonzero(agents).tolist()):
            self.workspaces[i][:] = 0.0
        if not self._plain:
            return
        for i in np.flatnonzero(agents).tolist():
            own = {name: copy.copy(self.memories[name][i]) for name in fields}
            tables = {name: shelf[i] for name, shelf in self.own_shelves.items()}
            self._plain.memories[i] = SimpleNamespace(**own, **tables)

    def remembered(self, name: str) -> Floats:
        """By agent: this number of its memory. NaN if it has none."""
        if not self._plain:
            return self.memories[name].astype(float)
        values = [getattr(me, name, np.nan) for me in self._plain.memories]
        if not all(isinstance(value, numbers.Real | np.bool_) for value in values):
            raise InputError(f"me.{name} is not one real number, so it cannot be traced.")
        return np.array(values, float)

    def boot(self, is_expected: Flags) -> None:
        """Before any run of rounds."""
        if self._plain:
            self._plain.refresh()
        if (agents := self.buses["_must_boot"] & self.buses["_is_active"]).any():
            self.neighbours["_is_expected"] = is_expected
            self._forget(agents)
            self.take_turns(is_booting=True)

    def _run_kernel(self, carries: bool, is_booting: bool, last_round: int) -> None:
        agents = self.buses, self.memories, self._first, self.neighbours, self.store.numbers
        links = self.wires, self.traffic[0], self.packets, self.late, self._in_flight
        with blaming(self._algorithm):
            rounds.kernel_of(cast(Any, self._algorithm))(
                *agents, *links, self._agenda, carries, is_booting, last_round
            )

    def take_turns(self, is_booting: bool = False) -> None:
        self.make_room()
        if not self._plain:
            self._run_kernel(False, is_booting, 0)
            return
        with blaming(self._algorithm):
            self._plain.take_turns(is_booting)

    def commit_proposals(self) -> None:
        turns.commit_proposals(self.buses)

    def post(self) -> None:
        traffic = self.traffic[0]
        rounds.post(self.buses, self._first, self.wires, traffic, self.packets, self.late)

    def receive(self, arrivals: list[wire.Arrival]) -> None:
        self.make_room(sum(len(part) + 8 for _, packet in arrivals for part in packet.parts) // 8)
        packets = [(*head, *map(self.store.put, parts)) for _, (head, parts) in arrivals]
        ports = np.array([port for port, _ in arrivals], int)
        rounds.receive_all(self.neighbours, ports, np.array(packets, PACKET.dtype))

    def load(self, buses: Rows, shelves: Mapping[str, Shelf]) -> None:
        """From a copy of its agents' rows, which the world has changed."""
        for name in (*INPUTS, *SHARED):
            self.buses[name] = buses[name]
        self.take(shelves)

    @property
    def live(self) -> Flags:
        return self.neighbours["live"]

    @property
    def all_rest(self) -> bool:
        return all_rest(self.buses)

    def run(self, last_round: int) -> None:
        """Rounds on the built-in links, up to that one or until all agents rest."""
        while self.traffic["round"][0] < last_round and not self.all_rest:
            self.make_room()
            if self._algorithm.compiled:
                self._run_kernel(True, False, last_round)
                continue
            self.post()
            traffic = self.traffic[0]
            rounds.carry(
                self.neighbours, self.wires, traffic, self.packets, self.late, self._in_flight
            )
            self.take_turns()
            self.traffic["round"] += 1
