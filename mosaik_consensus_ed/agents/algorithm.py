"""The base of every distributed algorithm."""

from typing import Any, ClassVar

from ..problem.shapes import SHAPES_OF_THE_GRID
from .records import Layout


class Algorithm:
    """A distributed algorithm, written from one agent's view.

    `start`, `send` and `step` take no `self`. They get that agent's memory `me` and its local view
    `bus`, and learn of others only by messages. The manual's page on algorithms has an example.
    """

    State: ClassVar[Layout | None] = None
    """A `record` of the agent's memory. In plain Python, `me` takes any other attribute too."""
    Message: ClassVar[Layout | None] = None
    """A `record` for all neighbours alike. Without one, use `bus.write` and `bus.read`."""
    parameters: ClassVar[dict[str, Any]] = {}
    """Their defaults. An agent reads `bus.parameters.name`, which the setting may replace."""
    synchronised: ClassVar[bool] = False
    """Whether a step waits for each neighbour's last one, so that loss and delay cost only time."""
    stops_itself: ClassVar[bool] = False
    """Whether it calls `bus.commit` and `bus.rest`. If not, it calls `bus.propose`."""
    compiled: ClassVar[bool] = False
    """Whether numba runs it."""
    most_rounds: ClassVar[int] = 20_000
    """For one reading on perfect links. After these, the interval is `not-settled`."""
    takes_shapes: ClassVar[tuple[str, ...]] = SHAPES_OF_THE_GRID
    """The shapes of constraints that it keeps. A setting that asks for any other is refused."""
    _graphs: ClassVar[tuple[str, ...]] = ("one-way", "changing")
    """The kinds of graph that it works on, beside a two-way one that stays."""
    _needs_slopes: ClassVar[bool] = False
    """Whether it divides by the quadratic cost coefficients."""
    _places: ClassVar[dict[str, int]] = {}
    """Without a `Message`: where a figure lies in what it writes to all."""
    _laid_out_for: ClassVar[tuple[str, ...]] = ()
    """Tables of the local view whose rows it counts once, and relies on until it rests."""

    @staticmethod
    def sizes(bus: Any, agents: int) -> dict[str, int]:
        """The length of tables in `State`, and the most numbers in what the agent writes.

        Those are under "message" (`bus.write`), "convergecast" and "broadcast" (`tree`).
        `agents` is the number of names that an agent can have, for reserving memory.
        """
        return {}

    @staticmethod
    def start(me: Any, bus: Any) -> None:
        """Called with empty memory, and again with the memory kept when any link comes or goes."""

    @staticmethod
    def send(me: Any, bus: Any, out: Any) -> None:
        """Fill in the `Message`. Called after `start` and after each `step`."""

    @staticmethod
    def step(me: Any, bus: Any, inbox: Any) -> None:
        """`inbox` has each live neighbour's newest `Message`, with its `link` and `age`."""
        raise NotImplementedError
