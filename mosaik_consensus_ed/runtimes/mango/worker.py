"""A process of the runtime `mango`, which runs some agents. It gets their data, and no other's.

The main process starts this module as a program, and gives it commands as in `pipe.py`. The agents'
*frames*, the bytes of their packets, go straight to the other workers over TCP.

A command comes as `words`, a JSON object, and `blobs`, the bytes of arrays. An agent's *name* is
its number, and its *local view* is all that it knows without a message. An agent *rests* when it
waits for the next *reading*, the meters' values from one power flow. *Port* has two meanings here.
A TCP port is where a worker listens. Any other port is one agent's end of a link, and its *wire*
says how that link loses and delays packets.
"""

import asyncio
import bisect
import contextlib
import logging
import os
import signal
import sys
from collections import defaultdict
from collections.abc import Callable, Mapping

import mango
import numpy as np

from ...agents.bus import WRITTEN_TABLES
from ...model.errors import InputError
from ...model.loading import object_named
from ..agent_tables import views_from_bytes
from ..areas import population_for
from ..network import SUMS, TRAFFIC, WIRE, Pace
from ..transport import IncomingFrame, Transport
from . import pipe
from .codec import REJECTS_ID, AddressedFrame, SigningCodec, mango_id_of
from .pipe import DEAD_PORT, Outgoing, Words

HOST = "127.0.0.1"
# How long a round waits for frames that were sent. One that has not come by then counts as lost, so
# that the run does not hang.
PATIENCE_S = 20.0
# Asks the operating system for any TCP port that is free.
_ANY_PORT = 0
_STDOUT = 1
_STDERR = 2


class Mailbox(mango.Agent):
    """One agent's address in mango. It passes all that arrives on to the worker."""

    def __init__(self, take: Callable[[AddressedFrame | None], None]) -> None:
        super().__init__()
        self._take = take

    def handle_message(self, content: AddressedFrame | None, meta: Mapping[str, object]) -> None:
        self._take(content)


class Worker:
    """Carries out the main process's commands, of which each public method is one.

    The first is `start`. For a run of rounds, `load` follows, then `send` and `turn` in each round,
    and at last `tell`.
    """

    async def start(self, words: Words, blobs: list[bytes]) -> Outgoing:
        """Make the agents, and listen for frames. Replies with the TCP `port`.

        `names` are the bounds of this worker's range of agents, and `starts` those of all workers.
        The blobs are as for `load`.
        """
        sys.path[:] = words["path"]  # so that a user's algorithm is found here too
        self._first_agent = words["starts"]
        self._names = range(*words["names"])
        self._make_agents(words, blobs)
        self._frames_by_round: dict[int, list[IncomingFrame]] = defaultdict(list)
        """The frames that have come, by the round in which they are due."""
        self._worker_count = len(self._first_agent) - 1
        self._awaited = [0] * self._worker_count
        """By worker: its frames that are still to come. Frames that come early make it negative."""
        self._has_arrived = asyncio.Event()
        tcp_port = await self._listen(bytes.fromhex(words["key"]))
        return Outgoing({"port": tcp_port})

    def _make_agents(self, words: Words, blobs: list[bytes]) -> None:
        """Make the population, and find the names at the two ends of each of its ports."""
        wire_bytes, _, *view_blobs = blobs
        self._buses, tables = views_from_bytes(view_blobs)
        self._wires = np.frombuffer(wire_bytes, WIRE.dtype).copy()
        self._traffic = np.zeros(1, TRAFFIC.dtype)
        first_port = np.array(words["first_port"])
        algorithm = object_named(words["algorithm"], "method")
        self._population = population_for(algorithm)(
            algorithm,
            self._buses,
            tables,
            first_port,
            self._wires,
            self._traffic,
            agent_count=self._first_agent[-1],
            parameters=words["parameters"],
        )
        self._transport = Transport(self._population, Pace(*words["pace"]), may_be_slow=False)
        owners = np.repeat(self._names, np.diff(first_port)).tolist()
        self._names_at_port = list(zip(owners, self._wires["peer"].tolist(), strict=True))
        self._port_of = {names: port for port, names in enumerate(self._names_at_port)}

    async def _listen(self, key: bytes) -> int:
        """Give each agent a mailbox in one of mango's containers, and return its TCP port."""
        codec = SigningCodec(key, self._names)
        self._container = mango.create_tcp_container((HOST, _ANY_PORT), codec)
        self._mailboxes = {
            name: self._container.register(Mailbox(self._take), mango_id_of(name))
            for name in self._names
        }
        self._container.register(Mailbox(self._take), REJECTS_ID)
        await self._container.start()
        _, tcp_port = self._container.addr
        return tcp_port

    def _worker_of(self, name: int) -> int:
        return bisect.bisect(self._first_agent, name) - 1

    def _take(self, frame: AddressedFrame | None) -> None:
        """Keep a frame until it is due. One that is unreadable or from no neighbour is dropped."""
        if frame is None or (frame.receiver, frame.sender) not in self._port_of:
            self._traffic["dropped"] += 1
            return
        port = self._port_of[frame.receiver, frame.sender]
        self._frames_by_round[frame.due_round].append((port, frame.data))
        self._awaited[self._worker_of(frame.sender)] -= 1
        self._has_arrived.set()

    async def load(self, words: Words, blobs: list[bytes]) -> Outgoing:
        """Take new local views, and start the agents that must start. Replies whether `all_rest`.

        `ports` are the TCP ports of all workers. The blobs are the agents' wires, which of those
        are expected to work, and the local views.
        """
        wire_bytes, expected_bytes, *view_blobs = blobs
        self._tcp_ports = words["ports"]
        self._traffic["seed"] = words["seed"]
        self._wires[:] = np.frombuffer(wire_bytes, WIRE.dtype)
        self._population.load(views_from_bytes(view_blobs))
        self._population.boot(np.frombuffer(expected_bytes, bool))
        return Outgoing({"all_rest": self._population.all_rest})

    async def send(self, words: Words, blobs: list[bytes]) -> Outgoing:
        """Send the frames of this `round`. Replies how many were `sent` to each worker."""
        now = words["round"]
        self._traffic["round"] = now
        frame_counts = [0] * self._worker_count
        for due_round, port, data in self._transport.outgoing(now):
            sender, receiver = self._names_at_port[port]
            worker = self._worker_of(receiver)
            tcp_port = self._tcp_ports[worker]
            if tcp_port == DEAD_PORT:
                continue
            frame = AddressedFrame(sender, receiver, due_round, data)
            address = mango.addr((HOST, tcp_port), mango_id_of(receiver))
            has_left = await self._mailboxes[sender].send_message(frame, address)
            if has_left:
                frame_counts[worker] += 1
        return Outgoing({"sent": frame_counts})

    async def turn(self, words: Words, blobs: list[bytes]) -> Outgoing:
        """Wait for the frames that each worker has `sent` here, and give each agent its turn.

        Replies whether `all_rest`.
        """
        self._tcp_ports = words["ports"]
        await self._wait_for_frames(words["sent"])
        now = int(self._traffic["round"][0])
        self._transport.incoming(now, self._frames_by_round.pop(now, []))
        self._population.take_turns()
        return Outgoing({"all_rest": self._population.all_rest})

    async def _wait_for_frames(self, frame_counts: list[int]) -> None:
        """Wait until so many frames have come from each worker in this round, or for too long."""
        for worker, count in enumerate(frame_counts):
            self._awaited[worker] += count
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(PATIENCE_S):
                while max(self._awaited) > 0:
                    self._has_arrived.clear()
                    await self._has_arrived.wait()
        self._awaited = [0] * self._worker_count

    async def remember(self, words: Words, blobs: list[bytes]) -> Outgoing:
        """Reply with the number of this `name` in each agent's memory."""
        return Outgoing({}, [self._population.remembered(words["name"])])

    async def commit(self, words: Words, blobs: list[bytes]) -> Outgoing:
        """Have each agent that is still at work commit what it proposes."""
        self._population.commit_proposals()
        return Outgoing({})

    async def tell(self, words: Words, blobs: list[bytes]) -> Outgoing:
        """Reply with the agents' rows, their live ports, the new traffic and the written tables."""
        traffic = self._traffic.copy()
        for name in (*SUMS, "largest_bytes"):
            self._traffic[name] = 0
        written = [self._population.tables[name].rows for name in WRITTEN_TABLES]
        return Outgoing({}, [self._buses, self._population.live, traffic, *written])


async def _serve() -> None:
    """Carry out commands until the main process closes its pipes, and then end this process."""
    # The algorithm's own prints must not get into the replies, so they go to the standard error.
    replies = os.fdopen(os.dup(_STDOUT), "wb")
    os.dup2(_STDERR, _STDOUT)
    worker = Worker()
    with contextlib.suppress(EOFError, BrokenPipeError):
        while True:
            # A thread waits for the command, so that frames can arrive meanwhile.
            words, blobs = await asyncio.to_thread(pipe.read, sys.stdin.buffer)
            carry_out = getattr(worker, words["do"])
            try:
                reply = await carry_out(words, blobs)
            except InputError as error:
                reply = Outgoing({"error": str(error)})
            pipe.write(replies, reply)
    os._exit(0)


if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the run that has started this process ends it
    logging.disable()  # or mango would log each frame for a worker that has died
    asyncio.run(_serve())
