"""The base class of every distributed algorithm, built in or a user's own.

A subclass declares an agent's memory and message, and says what the agent does in one step. A
runtime then calls it for each agent in each round. `docs/algorithms.md` has examples.

In a *round*, each agent sends once to each neighbour. A *step* is one update of an agent, which
takes one round on perfect links. A *reading* is the meters' values from one power flow. The agents
answer each reading with setpoints.
"""

from typing import Any, ClassVar, TypeAlias

from ..problem.shapes import SHAPES_OF_THE_GRID
from .records import Layout

# These objects take their attributes from records, and differ between plain Python and numba. So
# no class describes them.
Memory: TypeAlias = Any
"""One agent's `State`."""
LocalView: TypeAlias = Any
"""All that one agent knows without a message, and all that it can do. See `bus.py`."""
OutgoingMessage: TypeAlias = Any
"""A `Message` that is yet to be filled in."""
Inbox: TypeAlias = Any
"""The neighbours' messages. For an algorithm without a `Message`, it is `bus.neighbours`."""


class Algorithm:
    """A distributed algorithm, written from one agent's view.

    Its functions take no `self`. They get that agent's memory `me` and its local view `bus`, and
    learn of others only by messages. The manual's page on algorithms has an example.
    """

    State: ClassVar[Layout | None] = None
    """A `record` of the agent's memory. In plain Python, `me` takes any other attribute too."""
    Message: ClassVar[Layout | None] = None
    """A `record` that goes to each neighbour. Without one, use `bus.write` and `bus.read`."""
    parameters: ClassVar[dict[str, Any]] = {}
    """The default of each parameter, which the setting `parameters` may replace.

    An agent reads one as `bus.parameters.name`.
    """
    synchronised: ClassVar[bool] = False
    """Whether a step waits for each neighbour's last one, so that loss and delay cost only time."""
    stops_itself: ClassVar[bool] = False
    """Whether the algorithm itself sets the units (`bus.commit`) and stops (`bus.rest`).

    If not, it only calls `bus.propose`, and the runtime finds when the agents are done.
    """
    compiled: ClassVar[bool] = False
    """Whether numba compiles the algorithm. If not, it runs as plain Python."""
    most_rounds: ClassVar[int] = 20_000
    """The most rounds for one reading on perfect links. Slow or lossy links get more.

    If the agents are not done by then, the interval's status is `not-settled`.
    """
    takes_shapes: ClassVar[tuple[str, ...]] = SHAPES_OF_THE_GRID
    """The *shapes*, or kinds, of constraints that the algorithm keeps; see `problem/shapes.py`.

    A setting that needs any other shape is refused.
    """
    follows_branches: ClassVar[bool] = False
    """Whether the algorithm needs a two-way link along each branch of the grid.

    Any other graph is then refused, and an interval in which such a link is down is `degraded`.
    """

    # The rest is for the built-in algorithms, and is no part of the public interface.
    _graphs: ClassVar[tuple[str, ...]] = ("one-way", "changing")
    """The kinds of graph of links that the algorithm works on, beside a fixed two-way one."""
    _needs_slopes: ClassVar[bool] = False
    """Whether the algorithm divides by the quadratic cost coefficients, so that none may be 0."""
    _places: ClassVar[dict[str, int]] = {}
    """For an algorithm without a `Message`: the place of each named number in what it writes.

    The event `agent-lie` can falsify only these numbers.
    """
    _laid_out_for: ClassVar[tuple[str, ...]] = ()
    """The tables of the local view whose rows an agent counts only once for each reading.

    If the number of their rows changes while the agent is at work on a reading, it is restarted.
    """

    @staticmethod
    def sizes(bus: LocalView, agents: int) -> dict[str, int]:
        """Return the length of each table in `State`, and the most numbers that the agent writes.

        The most numbers are under the key "message" for `bus.write`, and under "convergecast" and
        "broadcast" for `protocols/tree.py`. `agents` is for reserving memory: every agent's
        `bus.name` is less than it.
        """
        return {}

    @staticmethod
    def start(me: Memory, bus: LocalView) -> None:
        """Set the agent up.

        It is called with empty memory when the agent begins to run, or restarts after a crash. It
        is called again, with the memory kept, when any link comes or goes. A new interval or a new
        reading does not call it.
        """

    @staticmethod
    def take_reading(me: Memory, bus: LocalView) -> None:
        """Take note of a new reading. It is called once for each, before the first step on it."""

    @staticmethod
    def send(me: Memory, bus: LocalView, out: OutgoingMessage) -> None:
        """Fill in the `Message` for the neighbours. It is called after `start` and each `step`."""

    @staticmethod
    def send_to(me: Memory, bus: LocalView, link: int, out: OutgoingMessage) -> None:
        """Fill in a `Message` for one neighbour. If defined, it takes the place of `send`."""

    @staticmethod
    def step(me: Memory, bus: LocalView, inbox: Inbox) -> None:
        """Take one step of the algorithm.

        `inbox` has each live neighbour's newest `Message`, with its `link` and its `age`.
        """
        raise NotImplementedError


def sends_by_link(algorithm: type[Algorithm]) -> bool:
    """Whether an algorithm gives each neighbour a `Message` of its own."""
    return algorithm.send_to is not Algorithm.send_to
