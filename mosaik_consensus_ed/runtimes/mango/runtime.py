"""The main process's side of the runtime `mango`.

It starts the *workers*, the processes that run the agents. It hands each worker its own agents'
local views, tells it when each round of messages begins, and fetches the agents' outputs. So it
plays the part of the clock and of the meters. No message between agents passes through it.

Each command is the name of a method of `Worker` in `worker.py`.

An agent's *local view* is all that it knows without a message. An agent *rests* when it waits for
the next *reading*, the meters' values from one power flow. A *frame* is the bytes that an agent
sends to a neighbour in one go. *Port* has two meanings here. A TCP port is where a worker listens,
as in `tcp_ports`, `DEAD_PORT` and a command's "ports". A port of the network is one agent's end of
a link, and its *wire* says how that link loses and delays packets.
"""

import contextlib
import itertools
import secrets
import subprocess
import sys
import weakref
from collections.abc import Callable

import numpy as np

from ...agents.bus import BUS, OUTPUTS, SHARED, WRITTEN_TABLES
from ...model.arrays import Floats
from ...model.errors import InputError
from ..agent_tables import views_as_arrays
from ..local_views import LocalViews
from ..network import SUMS, TRAFFIC, Network
from . import pipe
from .pipe import DEAD_PORT, Incoming, Outgoing

# The number of workers, unless there are fewer agents. Each then has a third of the agents' data.
WORKERS = 3
# In place of the TCP port of a worker that has not told it yet.
_UNKNOWN_PORT = -1
# The length of the random key with which the workers sign their frames; see `codec.py`.
_KEY_BYTES = 32

Replies = dict[int, Incoming]
"""The reply of each worker that is alive."""


def _stop(processes: list[subprocess.Popen]) -> None:
    """End the workers' processes."""
    for process in processes:
        process.kill()
        # Leaving a process's context closes its pipes, and waits for it.
        with contextlib.suppress(OSError), process:
            pass


class MangoRuntime:
    """Runs the agents in several processes, each of which has a range of their names."""

    def __init__(self, algorithm_name: str, views: LocalViews, network: Network) -> None:
        """`algorithm_name` is what a worker loads, as MODULE:CLASS or FILE.py:CLASS."""
        self._algorithm_name = algorithm_name
        self._views = views
        self._network = network
        agent_count = len(views.buses)
        worker_count = min(WORKERS, agent_count)
        self._first_agent = np.linspace(0, agent_count, worker_count + 1).astype(int).tolist()
        """Worker i has the agents from `_first_agent[i]` up to `_first_agent[i + 1]`."""
        self._agents_of = [range(*ends) for ends in itertools.pairwise(self._first_agent)]
        self._processes: list[subprocess.Popen] = []
        """By worker. They start with the first call of `run`."""
        self.close = weakref.finalize(self, _stop, self._processes)
        """Call this to end the workers. That also happens if the runtime is dropped."""
        self.tcp_ports = [_UNKNOWN_PORT] * worker_count
        self.live = np.ones(len(network.wires), dtype=bool)
        """By port of the network: whether its agent takes the link to work."""
        self.dead = np.zeros(agent_count, dtype=bool)
        """By agent: whether its process has ended."""

    def run(self, rounds: int) -> None:
        """Start the agents that must start, and run so many rounds or until all agents rest."""
        if not self._processes:
            self._start_workers()
        words = {"ports": self.tcp_ports, "seed": self._network.counted("seed")}
        replies = self._ask_each("load", lambda worker: Outgoing(words, self._data_of(worker)))
        for _ in range(rounds):
            if all(reply.words["all_rest"] for reply in replies.values()):
                break
            replies = self._run_round()
        self._fetch_outputs()

    def remembered(self, name: str) -> Floats:
        """By agent: the number of this name in its memory, or NaN if it has none."""
        values = np.full(len(self.dead), np.nan)
        for worker, reply in self._ask_all("remember", name=name).items():
            values[self._agents_of[worker]] = np.frombuffer(reply.blobs[0])
        return values

    def commit_proposals(self) -> None:
        """Have each agent that is still at work commit what it proposes, as its rounds are over."""
        self._ask_all("commit")
        self._fetch_outputs()

    def _ask_all(self, command: str, **words: object) -> Replies:
        """Give all workers the same command, and wait for their replies."""
        return self._ask_each(command, lambda _: Outgoing(words))

    def _ask_each(self, command: str, arguments_for: Callable[[int], Outgoing]) -> Replies:
        """Give each worker that is alive a command with its own arguments, and wait for all.

        Raises `InputError` if a worker reports one.
        """
        workers = [worker for worker, port in enumerate(self.tcp_ports) if port != DEAD_PORT]
        for worker in workers:
            words, arrays = arguments_for(worker)
            stream = self._processes[worker].stdin
            assert stream is not None
            with contextlib.suppress(OSError):  # its reply will be missing
                pipe.write(stream, Outgoing(words | {"do": command}, arrays))
        replies = {}
        for worker in workers:
            stream = self._processes[worker].stdout
            assert stream is not None
            try:
                replies[worker] = pipe.read(stream)
            except (EOFError, OSError):
                self._note_death(worker)
        for reply in replies.values():
            if "error" in reply.words:
                raise InputError(reply.words["error"])
        return replies

    def _note_death(self, worker: int) -> None:
        """Count the agents of a worker whose process has ended as crashed."""
        self.tcp_ports[worker] = DEAD_PORT
        self.dead[self._agents_of[worker]] = True
        self._views.buses["_is_active"] &= ~self.dead

    def _ports_of(self, worker: int) -> slice:
        """Find the ports of the network that belong to a worker's agents."""
        agents = self._agents_of[worker]
        first_port = self._network.first_port
        return slice(first_port[agents.start], first_port[agents.stop])

    def _data_of(self, worker: int) -> list[np.ndarray]:
        """Copy out a worker's wires, which of those are expected to work, and its local views."""
        views = self._views
        ports = self._ports_of(worker)
        view_arrays = views_as_arrays(views.buses, views.tables, np.array(self._agents_of[worker]))
        return [self._network.wires[ports], views.is_expected[ports], *view_arrays]

    def _start_workers(self) -> None:
        """Start the processes, give each its agents, and learn the TCP port that each has got."""
        command_line = [sys.executable, "-m", f"{__package__}.worker"]
        for _ in self._agents_of:
            process = subprocess.Popen(command_line, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
            self._processes.append(process)
        common_words = {
            "algorithm": self._algorithm_name,
            "starts": self._first_agent,
            "key": secrets.token_hex(_KEY_BYTES),
            "path": list(map(str, sys.path)),
            "parameters": self._views.parameters,
            "pace": self._network.pace,
        }

        def arguments_for(worker: int) -> Outgoing:
            """Add the worker's own agents, whose ports of the network it counts from 0."""
            agents = self._agents_of[worker]
            first_port = self._network.first_port[agents.start : agents.stop + 1]
            own_words = {
                "names": [agents.start, agents.stop],
                "first_port": (first_port - first_port[0]).tolist(),
            }
            return Outgoing(common_words | own_words, self._data_of(worker))

        for worker, reply in self._ask_each("start", arguments_for).items():
            self.tcp_ports[worker] = reply.words["port"]
        if self.dead.any():
            raise RuntimeError("a process of agents ended as it started")

    def _run_round(self) -> Replies:
        """Have all workers send, tell each how many frames to wait for, and give the turns."""
        send_replies = self._ask_all("send", round=self._network.counted("round"))

        def arguments_for(receiver: int) -> Outgoing:
            frame_counts = [0] * len(self._agents_of)
            for sender, reply in send_replies.items():
                frame_counts[sender] = reply.words["sent"][receiver]
            return Outgoing({"sent": frame_counts, "ports": self.tcp_ports})

        self._network.traffic["round"] += 1
        return self._ask_each("turn", arguments_for)

    def _fetch_outputs(self) -> None:
        """Copy what the agents have written into the local views here, and add their traffic."""
        for worker, reply in self._ask_all("tell").items():
            bus_bytes, live_bytes, traffic_bytes, *table_blobs = reply.blobs
            self._take_views(worker, bus_bytes, table_blobs)
            self.live[self._ports_of(worker)] = np.frombuffer(live_bytes, bool)
            self._add_traffic(np.frombuffer(traffic_bytes, TRAFFIC.dtype))

    def _take_views(self, worker: int, bus_bytes: bytes, table_blobs: list[bytes]) -> None:
        """Take the fields and the tables that a worker's agents may have changed."""
        agents = np.array(self._agents_of[worker])
        buses = np.frombuffer(bus_bytes, BUS.dtype)
        for name in (*OUTPUTS, *SHARED, "_must_boot"):
            self._views.buses[name][agents] = buses[name]
        for name, row_bytes in zip(WRITTEN_TABLES, table_blobs, strict=True):
            table = self._views.tables[name]
            table.rows[table.indices_of(agents)] = np.frombuffer(row_bytes, table.rows.dtype)

    def _add_traffic(self, counted: np.ndarray) -> None:
        """Add one worker's record of `TRAFFIC` to that of the whole network."""
        traffic = self._network.traffic
        for name in SUMS:
            traffic[name] += counted[name]
        traffic["largest_bytes"] = max(traffic["largest_bytes"], counted["largest_bytes"])
