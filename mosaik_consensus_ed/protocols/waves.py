"""Waves along an elected tree, for built-in algorithms in plain Python whose messages vary in size.

In a *wave*, the root of the tree asks its children a question. Each asks its own children in turn,
merges their answers with its own part, and answers its parent. Questions and answers are a few
arrays of numbers, and travel as ordinary messages.

An agent is a subclass of `WaveAgent`. Each kind of wave is one of its methods, written as a
generator, so that it reads from top to bottom:

    def count(self):
        answers = yield self.ask_all("count")
        return (1 + sum(number for (number,) in answers),)

The root runs `lead`, in which `yield from self.count()` is one whole wave. If a link comes or goes,
the agents elect anew, and the new root begins `lead` again.

`bus` is the agent's *local view*: all that it knows without a message. An agent *rests* when it
waits for the next reading of the meters.
"""

import math
from collections.abc import Generator, Sequence
from typing import Any, ClassVar, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ..agents import mail
from ..agents.algorithm import Algorithm, Inbox, LocalView, Memory
from ..model.arrays import Floats
from . import tree
from .election import IDLE, VOTED

Arrays: TypeAlias = Sequence[Any]
"""What one message says: numbers or arrays of them. All arrive as arrays of floats."""


class Question(NamedTuple):
    """What an agent yields to ask its children. It is sent their answers, in the same order."""

    wave: str
    by_child: Sequence[Arrays | None]
    """The arguments of each child's method. A child with None is not asked, and answers None."""


class Rest(NamedTuple):
    """What the root yields to have all agents rest. It goes on when they have been woken."""

    is_content: bool


Wave: TypeAlias = Generator[Any, Any, Any]

# In a message's first number, this stands for an answer. A question has its wave's place there.
_ANSWER = -1


def _packed(kind: int, arrays: Sequence[ArrayLike]) -> list[Floats]:
    """The pieces of a message: a head with the shapes of the arrays, and then their numbers."""
    head = [kind, len(arrays)]
    pieces = []
    for array in map(np.asarray, arrays):
        head += [array.ndim, *array.shape]
        pieces.append(array.ravel())
    return [np.array(head, float), *pieces]


def _unpacked(numbers: Floats) -> tuple[int, list[Floats]]:
    """A message's kind, and a copy of its arrays."""
    shapes = []
    start = 2
    for _ in range(int(numbers[1])):
        end = start + 1 + int(numbers[start])
        shapes.append(list(map(int, numbers[start + 1 : end].tolist())))
        start = end
    arrays = []
    for shape in shapes:
        end = start + math.prod(shape)
        arrays.append(numbers[start:end].reshape(shape).copy())
        start = end
    return int(numbers[0]), arrays


class WaveAgent:
    """One agent's memory and its part in each wave. It lasts until the agent crashes."""

    waves: ClassVar[tuple[str, ...]]
    """The names of the methods that are waves."""
    bus: LocalView

    def lead(self) -> Wave:
        """What the root does, without end."""
        raise NotImplementedError

    def ask_all(self, wave: str, *arguments: ArrayLike) -> Question:
        """The question that gives every child the same arguments."""
        return Question(wave, [arguments] * len(self.children))

    def added_up(self, wave: str, arguments: Arrays, own: Sequence[Any]) -> Wave:
        """Pass a wave on to all children, and return the sums of their answers and `own`."""
        answers = yield self.ask_all(wave, *arguments)
        return [sum(parts) for parts in zip(own, *answers, strict=True)]

    # The rest carries the waves.

    def restart(self) -> None:
        """Drop the wave that is under way, as there is a new election."""
        self.children: list[int] = []
        """The links to the agent's children, known from its first wave on."""
        self._wave: Wave | None = None
        self._answers: list[Arrays | None] = []
        self._awaited: set[int] = set()
        """The links of the children that have yet to answer."""
        self._outbox: dict[int, list[Floats]] = {}
        self._is_paused = False
        """Whether this is the root, and it has rested in the middle of `lead`."""

    def step(self, bus: LocalView) -> None:
        """Act on what has arrived, and send what follows from it."""
        self.bus = bus
        if self._is_paused:
            self._is_paused = False
            self._go_on(None)
        elif (bus._has_letters or bus._phase not in (VOTED, IDLE)) and self._follow_tree():
            return
        for link in bus.neighbours["_message_in"].nonzero()[0].tolist():
            self._take_message(link)
        if self._outbox:
            self._send()
        bus._is_idle = bus._phase >= VOTED and not self._outbox

    def _follow_tree(self) -> bool:
        """Take part in the election, and in any order to rest. Returns whether it now rests."""
        bus = self.bus
        news = tree.listen(bus)
        if news == tree.RECEIVED:
            bus.rest(bool(tree.received(bus)[0]))
            self._is_paused = tree.is_root(bus)
            return True
        if news == tree.ELECTION:
            tree.contribute(bus, 0, 0, 0)
        if tree.convergecast(bus):
            self._begin(self.lead())
        return False

    def _begin(self, wave: Wave) -> None:
        self.children = np.flatnonzero(self.bus.neighbours["_is_child"]).tolist()
        self._wave = wave
        self._go_on(None)

    def _take_message(self, link: int) -> None:
        """Begin the wave that the parent asks for, or note a child's answer."""
        kind, arrays = _unpacked(self.bus.read(link))
        if kind != _ANSWER:
            self._begin(getattr(self, self.waves[kind])(*arrays))
            return
        self._answers[self.children.index(link)] = arrays
        self._awaited.remove(link)
        if not self._awaited:
            self._go_on(self._answers)

    def _go_on(self, answers: list[Arrays | None] | None) -> None:
        """Run the wave's method until it must wait for children, or has its answer."""
        assert self._wave is not None
        while not self._awaited:
            try:
                order = self._wave.send(answers)
            except StopIteration as end:
                self._outbox[int(self.bus._parent)] = _packed(_ANSWER, end.value or ())
                return
            if isinstance(order, Rest):
                tree.broadcast(self.bus, 1, 0)[0] = order.is_content
                return
            self._ask(order)
            answers = self._answers

    def _ask(self, question: Question) -> None:
        self._answers = [None] * len(self.children)
        for link, arguments in zip(self.children, question.by_child, strict=True):
            if arguments is not None:
                self._outbox[link] = _packed(self.waves.index(question.wave), arguments)
                self._awaited.add(link)

    def _send(self) -> None:
        """Write the messages, or if they need more room than before, ask for that and wait."""
        bus = self.bus
        counts = {link: sum(map(len, pieces)) for link, pieces in self._outbox.items()}
        room = sum(counts.values()) + len(counts)
        if room > bus._most_sent:
            mail.ask_to_send(bus, 2 * room)  # so that a little more needs no further wait
            return
        for link, pieces in self._outbox.items():
            reference = mail.reserve(bus, counts[link])
            bus.neighbours[link]["_message_out"] = reference
            np.concatenate(pieces, out=mail.content(bus, reference))
        self._outbox = {}


class WaveAlgorithm(Algorithm):
    """The `Algorithm` around a `WaveAgent`. A subclass's `start` calls `start_agent`."""

    synchronised = True
    stops_itself = True
    most_rounds = 10_000_000  # the root's own limits on its waves end a run long before
    _graphs = ()

    @staticmethod
    def step(me: Memory, bus: LocalView, inbox: Inbox) -> None:
        me.agent.step(bus)


def start_agent(me: Memory, kind: type[WaveAgent]) -> None:
    """Make the agent if the memory is empty, and have it wait for the election."""
    if not hasattr(me, "agent"):
        me.agent = kind()
    me.agent.restart()
