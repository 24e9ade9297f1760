"""The agents that one process runs: their memory, their messages and their turns.

Both runtimes are built on a `Population`, and so is the agent of an *area*, a part of the grid
whose buses are agents inside it.

Compiled code finds an agent's rows of a table by an address and a length, which stand in the
agent's own record. So whenever an array is replaced, those must be written again.

An agent's *local view* is all that it knows without a message: its row of `buses`, and its own rows
of the tables. In a *round*, each agent *posts* a *packet* at each of its *ports*, which are its
ends of links, and then has a *turn*. A packet holds the algorithm's message and the tree's
*letter*. A port's *wire* says how the link loses and delays packets. An agent *rests* when it waits
for the next *reading*, the meters' values from one power flow. An agent *commits* an output when it
makes that its units' setpoints.
"""

import copy
import numbers
from collections.abc import Hashable, Mapping
from types import SimpleNamespace
from typing import cast

import numpy as np

from ..agents.algorithm import Algorithm
from ..agents.bus import INPUTS, NEIGHBOUR, SHARED, Bus
from ..agents.compiled import Rows
from ..agents.on_demand import raising_load_errors
from ..agents.records import WORD_BYTES, address_field, length_field
from ..agents.views import for_plain_python
from ..model.arrays import Flags, Floats, Ints
from ..model.errors import InputError
from ..protocols import termination, tree
from ..protocols.letters import CLAIM_NUMBERS
from ..protocols.synchroniser import PACKET
from . import rounds, turns, wire
from .agent_tables import AgentTable, CopiedViews, Tables
from .message_buffer import MessageBuffer
from .plain import PlainAgents
from .turns import Parameters
from .user_errors import explaining_errors

Sizes = dict[str, int]
"""What `Algorithm.sizes` says for one agent."""

_CACHE_LINE_BYTES = 64


def _point_at_rows(records: Rows, name: str, table: AgentTable) -> None:
    """Write into each agent's record where its own rows of the table of this name lie."""
    rows = table.rows
    records[address_field(name)] = rows.ctypes.data + table.first[:-1] * rows.itemsize
    records[length_field(name)] = np.diff(table.first)


def _point_at_whole(records: Rows, name: str, array: np.ndarray) -> None:
    """Write into each agent's record where an array lies that all of them use."""
    records[address_field(name)] = array.ctypes.data
    records[length_field(name)] = len(array)


def _aligned_zeros(count: int) -> Floats:
    """Make an array of zeros that begins where a cache line does.

    `protocols/elimination/` reads its blocks fastest from such an array.
    """
    padded = np.zeros(count + _CACHE_LINE_BYTES // WORD_BYTES - 1)
    skipped = (-padded.ctypes.data % _CACHE_LINE_BYTES) // WORD_BYTES
    return padded[skipped : skipped + count]


def _size_by_agent(sizes: list[Sizes], name: str, default: Ints | int) -> Ints:
    """Read one entry of each agent's sizes, with the default where the algorithm gives none."""
    defaults = np.broadcast_to(default, len(sizes))
    pairs = zip(sizes, defaults, strict=True)
    return np.array([agent_sizes.get(name, fallback) for agent_sizes, fallback in pairs], int)


class Population:
    """Holds the memory and the messages of some agents, and gives them their turns.

    On the built-in links, `run` does whole rounds. Where something else carries the packets, a
    round is `post`, `receive` and `take_turns`. Call `boot` before either.
    """

    def __init__(
        self,
        algorithm: type[Algorithm],
        buses: Rows,
        tables: Tables,
        first_port: Ints,
        wires: Rows,
        traffic: Rows,
        agent_count: int,
        parameters: Parameters,
        flight_rounds: int = 0,
    ) -> None:
        """`buses` and `tables` are the agents' local views.

        `first_port`, `wires` and `traffic` are as in `Network`. `agent_count` includes the agents
        of other processes. `flight_rounds` is the most rounds that a packet takes in `run`, and may
        be 0 if `run` is not called.
        """
        self._algorithm = algorithm
        self.buses = buses
        self._first_port = first_port
        self.wires = wires
        self.traffic = traffic
        self._make_ports(flight_rounds)
        self.tables = {**tables, "neighbours": AgentTable(self.neighbours, first_port)}
        buses["_is_synchronised"] = algorithm.synchronised
        buses["_stops_itself"] = algorithm.stops_itself
        self.owns_letters = algorithm.stops_itself
        """Whether the tree's letters count as the algorithm's own traffic, or as a protocol's."""
        self._parameters = parameters
        self._compiled_parameters = turns.compiled_parameters(algorithm, parameters)
        with explaining_errors(algorithm):
            sizes = [algorithm.sizes(bus, agent_count) for bus in self._python_views({})]
            self._make_memory(sizes)
            self._numbers_per_round = self._limit_messages(sizes)
        self.buffer = MessageBuffer(
            self._numbers_per_round, buses, self.neighbours, self._in_flight
        )
        self._plain: PlainAgents | None = None
        """What gives the agents their turns if the algorithm is not compiled."""
        if not algorithm.compiled:
            self._plain = PlainAgents(algorithm, self._memory_layout, buses, len(wires))
        self._agenda = rounds.new_agenda(len(buses))
        self._point_at_tables()

    # The agents' memory.

    def _make_ports(self, flight_rounds: int) -> None:
        """Make the arrays that have an entry for each port."""
        port_count = len(self.wires)
        self.neighbours = np.zeros(port_count, NEIGHBOUR.dtype)
        """What each port's agent knows of that neighbour, and their mail."""
        self.packets = np.zeros(port_count, PACKET.dtype)
        """The packet that was last posted at each port."""
        self.late = np.zeros(port_count, int)
        """By how many rounds each of these packets is late, or `LOST`."""
        self._in_flight = np.zeros(flight_rounds * port_count, PACKET.dtype)

    def _make_memory(self, sizes: list[Sizes]) -> None:
        """Make each agent's `State`. A table that `sizes` leaves out has a row for each link."""
        link_counts = np.diff(self._first_port)
        self._memory_layout = turns.memory_layout(self._algorithm)
        self.memories = np.zeros(len(self.buses), self._memory_layout.dtype)
        self.memory_tables = {
            name: AgentTable.of_lengths(row_type, _size_by_agent(sizes, name, link_counts))
            for name, row_type in self._memory_layout.tables.items()
        }
        self.workspaces: dict[int, Floats] = {}
        """By agent: the further numbers that it has asked for while it ran."""
        self._is_memory_new = True

    def _limit_messages(self, sizes: list[Sizes]) -> int:
        """Fix how long each agent's messages and sums may be.

        Returns the most numbers that all agents together can write in a round.
        """
        message_layout = self._algorithm.Message
        declared_numbers = message_layout.words if message_layout else 0
        message_numbers = _size_by_agent(sizes, "message", declared_numbers)
        self.buses["_most_numbers"] = message_numbers
        sum_numbers = np.maximum(_size_by_agent(sizes, "convergecast", 0), termination.SUMS_NUMBERS)
        self.tables["_sums"] = AgentTable.of_lengths(np.dtype(float), sum_numbers)

        # The buffer keeps one number of its own before each message and letter. A *claim* is the
        # letter that an agent sends to each neighbour in an election.
        broadcast_numbers = _size_by_agent(sizes, "broadcast", 1)
        letter_numbers = 1 + tree.HEAD_NUMBERS + sum_numbers + broadcast_numbers
        numbers_per_link = (1 + message_numbers) + (1 + CLAIM_NUMBERS)
        # An agent may write a letter up and one down, and to each link as well as to all.
        link_counts = np.diff(self._first_port)
        return int((2 * letter_numbers + (link_counts + 1) * numbers_per_link).sum())

    def _python_views(self, common_tables: Mapping[str, np.ndarray]) -> list[Bus]:
        """Make each agent's local view as plain Python sees it, with its own copy of parameters."""
        # Every step reads these rows, so they must be fast.
        tables = self.tables | {
            "neighbours": AgentTable(for_plain_python(self.neighbours), self._first_port)
        }
        common_tables = {name: for_plain_python(rows) for name, rows in common_tables.items()}
        views = []
        for agent, row in enumerate(for_plain_python(self.buses)):
            own_tables = {name: table[agent] for name, table in tables.items()}
            parameters = SimpleNamespace(**copy.deepcopy(self._parameters))
            views.append(Bus(row, {**own_tables, **common_tables, "parameters": parameters}))
        return views

    def use_tables(self, tables: Tables) -> None:
        """Have the agents read these tables from now on, in place of those of the same names."""
        self.tables |= tables
        self._point_at_tables()

    def _point_at_tables(self) -> None:
        """Tell each agent where its rows of every table lie now, and where the messages do."""
        for name, table in self.tables.items():
            _point_at_rows(self.buses, name, table)
        for name, table in self.memory_tables.items():
            _point_at_rows(self.memories, name, table)
        common_tables = {"_buffer": self.buffer.numbers, "_cursor": self.buffer.cursor}
        for name, array in common_tables.items():
            _point_at_whole(self.buses, name, array)
        _point_at_whole(self.buses, "_parameters", self._compiled_parameters)
        if self._plain:
            self._plain.use_views(self._python_views(common_tables))

    def load(self, views: CopiedViews) -> None:
        """Take over the inputs and the tables from a newer copy of the agents' local views."""
        for name in (*INPUTS, *SHARED):
            self.buses[name] = views.buses[name]
        self.use_tables(views.tables)

    def make_room(self, count: int = 0) -> None:
        """Provide the memory for one more round, and for `count` more numbers of messages."""
        if self.buffer.cursor["is_asked"][0]:
            self._enlarge_workspaces()
        has_moved = self.buffer.make_room(count)
        if has_moved:
            self._point_at_tables()

    def _enlarge_workspaces(self) -> None:
        """Give each agent the workspace that it has asked for, and the room to send in."""
        cursor = self.buffer.cursor
        wanted = self.buses["_wanted"]
        addresses = self.buses[address_field("_workspace")]
        lengths = self.buses[length_field("_workspace")]
        for agent in np.flatnonzero(wanted > lengths).tolist():
            workspace = _aligned_zeros(wanted[agent])
            if agent in self.workspaces:
                workspace[: lengths[agent]] = self.workspaces[agent]
            self.workspaces[agent] = workspace
            addresses[agent] = workspace.ctypes.data
            lengths[agent] = len(workspace)
        cursor["reserve"] = self._numbers_per_round + self.buses["_most_sent"].sum()
        cursor["is_asked"] = False

    def _clear_memory(self, agents: Flags) -> None:
        """Set all that these agents remember to zero."""
        fields = turns.declared_fields(self._memory_layout)
        for name in fields:
            self.memories[name][agents] = 0
        if not self._is_memory_new:
            for table in self.memory_tables.values():
                is_cleared = np.repeat(agents, np.diff(table.first))
                table.rows[is_cleared] = np.zeros((), table.rows.dtype)
        self._is_memory_new = False
        for agent in np.flatnonzero(agents).tolist():
            if agent in self.workspaces:
                self.workspaces[agent][:] = 0.0
            if self._plain:
                values = {name: copy.copy(self.memories[name][agent]) for name in fields}
                tables = {name: table[agent] for name, table in self.memory_tables.items()}
                self._plain.memories[agent] = SimpleNamespace(**values, **tables)

    def remembered(self, name: str) -> Floats:
        """By agent: the number of this name in its memory, or NaN if it has none."""
        if not self._plain:
            return self.memories[name].astype(float)
        values = [getattr(me, name, np.nan) for me in self._plain.memories]
        if not all(isinstance(value, numbers.Real | np.bool_) for value in values):
            raise InputError(f"me.{name} is not one real number, so it cannot be traced.")
        return np.array(values, float)

    # The agents' rounds.

    @property
    def live(self) -> Flags:
        """By port: whether its agent takes the link to work."""
        return self.neighbours["live"]

    @property
    def all_rest(self) -> bool:
        """Whether every agent that runs is waiting for the next reading."""
        return turns.all_rest(self.buses)

    def boot(self, is_expected: Flags) -> None:
        """Prepare for more rounds, and start each agent that is new or has been rebooted.

        `is_expected` says by port whether a starting agent waits to hear from that neighbour.
        """
        if self._plain:
            self._plain.refresh()
        is_starting = self.buses["_must_boot"] & self.buses["_is_active"]
        if is_starting.any():
            self.neighbours["_is_expected"] = is_expected
            self._clear_memory(is_starting)
            self.take_turns(is_booting=True)

    def run(self, last_round: int) -> None:
        """Run rounds on the built-in links, up to `last_round` or until all agents rest."""
        while self.traffic["round"][0] < last_round and not self.all_rest:
            self.make_room()
            if self._algorithm.compiled:
                self._run_kernel(carries=True, is_booting=False, last_round=last_round)
            else:
                self.post()
                self._carry()
                self.take_turns()
                self.traffic["round"] += 1

    def post(self) -> None:
        """Write this round's packet for each port into `packets`, and its fate into `late`."""
        traffic = self.traffic[0]
        rounds.post(self.buses, self._first_port, self.wires, traffic, self.packets, self.late)

    def _carry(self) -> None:
        """Put the posted packets in flight, and deliver those that arrive in this round."""
        traffic = self.traffic[0]
        rounds.carry(self.neighbours, self.wires, traffic, self.packets, self.late, self._in_flight)

    def receive(self, arrivals: list[wire.Arrival]) -> None:
        """Deliver packets that have come as bytes."""
        # The buffer keeps one number of its own before each message and letter of a packet.
        part_bytes = sum(len(part) + WORD_BYTES for _, packet in arrivals for part in packet.parts)
        self.make_room(part_bytes // WORD_BYTES)
        packets = [(*head, *map(self.buffer.put, parts)) for _, (head, parts) in arrivals]
        ports = np.array([port for port, _ in arrivals], int)
        rounds.receive_all(self.neighbours, ports, np.array(packets, PACKET.dtype))

    def take_turns(self, is_booting: bool = False) -> None:
        """Give each agent one turn, or with `is_booting` only those that must start."""
        self.make_room()
        if self._plain:
            with explaining_errors(self._algorithm):
                self._plain.take_turns(is_booting)
        else:
            self._run_kernel(carries=False, is_booting=is_booting, last_round=0)

    def _run_kernel(self, carries: bool, is_booting: bool, last_round: int) -> None:
        """Call the algorithm's compiled loop over rounds, which `rounds._run` describes."""
        with explaining_errors(self._algorithm), raising_load_errors():
            kernel = rounds.kernel_of(cast(Hashable, self._algorithm))
            kernel(
                self.buses,
                self.memories,
                self._first_port,
                self.neighbours,
                self.buffer.numbers,
                self.wires,
                self.traffic[0],
                self.packets,
                self.late,
                self._in_flight,
                self._agenda,
                carries,
                is_booting,
                last_round,
            )

    def commit_proposals(self) -> None:
        """Have each agent that is still at work commit what it proposes, as its rounds are over."""
        turns.commit_proposals(self.buses)
