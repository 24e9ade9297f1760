"""`GridAdapter`: all that the dispatch knows of a grid simulator, in the terms of a pandapower net.

A *port* ties one mosaik attribute of the simulator to one entry of the net or of its results. A
*meter* is a port that the dispatch reads, and an *input* one that it or another simulator writes.
An *element* is named by its table and index, as in "bus:3".

Users describe their own simulator with this class. For each *known* simulator, a subclass in this
folder does that for them. The *running* net is the one that the simulator computes with, which can
be seen only in its own process.
"""

import math
import numbers
import os
from collections.abc import Callable, Mapping
from itertools import chain
from typing import Any, ClassVar, NamedTuple

import pandapower as pp
from mosaik.scenario import Entity

from ...inputs.grids.elements import DIRECTION
from ...inputs.grids.entries import LIMITS, SETTINGS
from ...inputs.grids.sources import SIMBENCH, load_net
from ...inputs.grids.tables import Net
from ...model.errors import InputError, shown, suggestion
from ..wiring import private
from ..wiring.entities import attributes_of, gives, takes

GivenNet = Any
"""What a user passes as a net: a pandapower net, or its file, name or SimBench code, or None."""
Scale = float | Callable[[Any], Any]
"""How many of an attribute's unit make one of pandapower's, or a function that converts a value."""
PortDescription = str | tuple[str, Scale]
"""An attribute's name, with its scale unless that is 1."""

POWER = ("p_mw", "q_mvar")
VOLTAGE = ("vm_pu", "va_degree")
# By table: any one of these sets of results tells a branch's current.
BRANCH_METERS = {
    "line": (
        ("i_ka",),
        ("i_from_ka", "i_to_ka"),
        ("p_from_mw", "q_from_mvar", "p_to_mw", "q_to_mvar"),
        ("loading_percent",),
    ),
    "trafo": (
        ("i_hv_ka", "i_lv_ka"),
        ("p_hv_mw", "q_hv_mvar", "p_lv_mw", "q_lv_mvar"),
        ("loading_percent",),
    ),
}
# The element that stands for the grid as a whole. It has no index.
WHOLE = "net"

# By table: the results that a meter may tell.
_RESULT_COLUMNS = {
    WHOLE: ("converged",),
    "bus": POWER + VOLTAGE,
    "line": tuple(chain.from_iterable(BRANCH_METERS["line"])),
    "trafo": tuple(chain.from_iterable(BRANCH_METERS["trafo"])),
    **dict.fromkeys(DIRECTION, POWER),
}
# By table: the powers that an input may set.
_INPUT_POWER_COLUMNS = {
    "bus": POWER,
    "load": POWER,
    "sgen": POWER,
    "storage": POWER,
    "gen": ("p_mw",),
}
# The packages whose simulators give a power flow's results as they are, with no error added.
_EXACT_PACKAGES = {
    "mosaik_components",
    "midas_powergrid",
    "mosaik_pandapower",
    "mosaik_consensus_ed",
}
# A float is named first because the test for the abstract class is slow.
_REAL_TYPES = (float, numbers.Real)


def settings_of(table: str) -> tuple[str, ...]:
    """Return the columns of a table that are settings or limits, such as a tap or a rating."""
    return SETTINGS.get(table, ()) + LIMITS.get(table, ())


class Port(NamedTuple):
    """An attribute of the simulator, and the entry of the net or of its results that it holds."""

    entity: Entity
    attribute: str
    table: str
    row: int
    """The element's index in its table."""
    column: str
    scale: Scale

    def __str__(self) -> str:
        return f"{self.attribute} of {self.table} {self.row}"

    @property
    def place(self) -> tuple[str, int]:
        """The element that the port belongs to, as its table and index."""
        return self.table, self.row

    @property
    def entry_key(self) -> tuple[str, int, str]:
        """Where the port's entry is in the net: its table, index and column."""
        return self.table, self.row, self.column

    def converted(self, value: Any) -> Any:
        """Convert a value of the attribute to pandapower's unit and direction.

        A value that is not a number stays as it is, so that its reader can name it in an error.
        """
        is_number = isinstance(value, _REAL_TYPES) or hasattr(value, "item")
        if not is_number:
            return value
        if callable(self.scale):
            return self.scale(value)
        return value / self.scale


class GridAdapter:
    """Tells `add_dispatch` where a grid simulator has its meters and inputs.

    Args:
        grid: The entity that stands for the whole grid.
        net: The pandapower net that it runs, or its file, name or SimBench code.
        step_size: That of a time-based simulator, in mosaik time steps.
        remembers: Whether an input keeps its last value in a step in which none arrives.
            Otherwise it is 0 then.
    """

    # The adapter of a known simulator sets `MODELS`, `PACKAGE` and `NET`, which `known.py` reads.
    MODELS: ClassVar[Mapping[str, set[str]]] = {}
    """Some of the simulator's models, with attributes of each that tell it from others."""
    PACKAGE: ClassVar[str]
    """The name of the simulator's package, for messages."""
    NET: ClassVar[str]
    """The attribute of the simulator's Python object through which its grid is reached."""
    has_idle_loads = False
    """Whether the simulator adds a load of 0 MW to every bus."""
    may_get_none = True
    """Whether None at an input counts as no value. Otherwise the simulator would fail on it."""

    def __init__(
        self, grid: Entity, net: GivenNet, *, step_size: int | None = None, remembers: bool = True
    ) -> None:
        self.grid = checked_entity(grid)
        self.net = _loaded_net(net)
        self.step_size = step_size
        self.remembers = remembers
        self.running: Net | None = self.net
        """The net in which changes show. None if the simulator is another process."""
        self.meters: dict[tuple[str, int, str], Port] = {}
        """The meters, by the table, index and column that each tells."""
        self.inputs: dict[tuple[str, str], Port] = {}
        """The inputs, by their entity's full id and their attribute."""

    @staticmethod
    def of(grid: Entity, net: GivenNet = None, **started_with: Any) -> "GridAdapter":
        """Return the adapter that `add_dispatch` would choose for this grid.

        For a simulator in another process, give its net, and the parameters of its `world.start`.
        """
        from .known import adapter_of  # which imports this module

        return adapter_of(grid, net, **started_with)

    def meter(self, entity: Entity, element: str, **columns: PortDescription) -> None:
        """Say which outputs of `entity` are results of an element, such as `"bus:3"`.

        Each keyword is pandapower's name of a result. Its value is an attribute, or a pair of an
        attribute and how many of it make one of pandapower's unit, in pandapower's direction.
        """
        for port in self._ports(entity, element, columns, is_input=False):
            self.meters[port.entry_key] = port

    def input(self, entity: Entity, element: str, **columns: PortDescription) -> None:
        """Say which inputs of `entity` set an element, with keywords like those of `meter`.

        A bus's `p_mw` and `q_mvar` add to what it draws. Any other value replaces the net's.
        """
        for port in self._ports(entity, element, columns, is_input=True):
            self.inputs[entity.full_id, port.attribute] = port

    def _ports(
        self, entity: Entity, element: str, columns: Mapping[str, PortDescription], is_input: bool
    ) -> list[Port]:
        """Check the arguments of `meter` or `input`, and make a port for each column."""
        if not isinstance(entity, Entity) or entity.sid != self.grid.sid:
            raise InputError(f"{entity!r} is no entity of {self.grid.sid}. Give one that is.")
        table, _, row = str(element).partition(":")
        possible_columns = _possible_columns(table, is_input)
        if not possible_columns or not self._has_element(table, row):
            raise InputError(
                f"The net has no element '{element}' for {entity.eid}. Give a table and an index, "
                "such as 'bus:3'."
            )

        kind = "input" if is_input else "output"
        has_attribute = takes if is_input else gives
        ports = []
        for column, description in columns.items():
            subject = f"The {column} of {element}"
            if column not in possible_columns:
                raise InputError(
                    f"{subject} is no {kind} of a grid. {suggestion(column, possible_columns)}"
                )
            attribute, scale = _attribute_and_scale(
                description, subject, may_be_function=column not in POWER
            )
            if not has_attribute(entity, attribute):
                raise InputError(
                    f"{subject}: {entity.eid} has no {kind} '{attribute}'. "
                    f"{suggestion(attribute, attributes_of(entity, is_input))}"
                )
            ports.append(Port(entity, attribute, table, int(row or 0), column, scale))
        return ports

    def _has_element(self, table: str, row: str) -> bool:
        if table == WHOLE:
            return True
        return row.isdigit() and int(row) in self.net[table].index

    # What follows is for the package `wiring`, and is not public.

    @property
    def shows_settings(self) -> bool:
        """Whether `running` is surely the simulator's own net, so that settings need no meters."""
        is_known_simulator = bool(self.MODELS)
        return is_known_simulator and self.running is not None

    @property
    def has_exact_outputs(self) -> bool:
        """Whether the simulator is a known one, and no subclass has changed its outputs.

        A subclass cannot be seen in another process, so a known simulator there counts as exact.
        """
        is_known_simulator = bool(self.MODELS)
        methods = output_methods(self.grid)
        packages = {method.__module__.partition(".")[0] for method in methods if method}
        return is_known_simulator and packages <= _EXACT_PACKAGES

    def bus_of(self, port: Port) -> int:
        """Return the index of the bus that a port's element is, or is connected to."""
        if port.table == "bus":
            return port.row
        return int(self.net[port.table].bus[port.row])

    def into_grid(self, port: Port) -> float:
        """Return the MW or Mvar that a value of 1 at this input injects into the grid."""
        if port.table == "bus":  # a bus counts what it draws
            return float(port.converted(-1.0))
        scaling = self.net[port.table].scaling[port.row]
        return float(port.converted(DIRECTION[port.table] * scaling))

    def value_in_net(self, port: Port) -> float:
        """Return the value for an element's input that leaves its power as the net has it."""
        return float(self.net[port.table].at[port.row, port.column] / port.converted(1))

    # The adapters of known simulators override these where they can do more.

    @property
    def shows_results(self) -> bool:
        """Whether each meter is sure to tell just what the result tables of `running` have."""
        return False

    def refresh(self) -> None:
        """Bring `running` up to date, if it is only a translation of the simulator's own grid."""

    def added_gens(self) -> list[list[int]]:
        """List the gens that the user has made after the grid, each as [index, bus]."""
        return []

    def profile_row(self, time: int) -> list[list]:
        """List the columns that the simulator itself sets at this time, from its own profiles.

        Each is [table, column, rows, values]: plain lists, since they may cross a socket.
        """
        return []


def _possible_columns(table: str, is_input: bool) -> tuple[str, ...]:
    """Return the columns of a table that an input may set, or else that a meter may tell."""
    columns_by_table = _INPUT_POWER_COLUMNS if is_input else _RESULT_COLUMNS
    return columns_by_table.get(table, ()) + settings_of(table)


def _attribute_and_scale(
    description: PortDescription, subject: str, may_be_function: bool
) -> tuple[str, Scale]:
    """Check a user's description of a port, and return its two parts.

    `subject` names the port in the error.
    """
    match description:
        case str():
            return description, 1
        case (str() as attribute, scale):
            if _is_factor(scale) or (may_be_function and callable(scale)):
                return attribute, scale
    raise InputError(
        f"{subject} is {shown(description)}. Give an attribute, or a pair such as ('p_kw', 1000)."
    )


def _is_factor(scale: object) -> bool:
    return isinstance(scale, numbers.Real) and 0 < abs(float(scale)) < math.inf


def output_methods(grid: Entity) -> list[Callable[..., object] | None]:
    """List the simulator's methods that give its outputs. One that cannot be reached is None."""
    return [
        private.simulator_attribute(grid, "get_data"),
        private.simulator_attribute(grid, "get_entity_data"),
    ]


def checked_entity(grid: object) -> Entity:
    """Return what the user has passed as the grid, or raise InputError if that is no entity."""
    if not isinstance(grid, Entity):
        raise InputError(
            f"grid is {shown(grid)}. Give the entity that the grid simulator's Grid(...) returned."
        )
    return grid


def _loaded_net(net: GivenNet, encoding: str | None = None) -> Net:
    """Return the pandapower net that the user has passed or named."""
    if not isinstance(net, pp.pandapowerNet | str | os.PathLike):
        raise InputError(
            f"net is {net!r}. Give a pandapower net, or its file, name or SimBench code."
        )
    if is_simbench_code(net):
        return load_net(f"{SIMBENCH}{net}", encoding)
    return load_net(net, encoding)


def is_simbench_code(net: GivenNet) -> bool:
    """Return whether this is a SimBench code as grid simulators take it, with no prefix."""
    return isinstance(net, str) and net.startswith("1-") and net.endswith("sw")


def out_of_reach(grid: Entity) -> str:
    """Say why the dispatch cannot look into a grid simulator, in words that follow its name."""
    if private.reaches_simulator_of(grid):
        return "runs in another process"
    return f"runs on mosaik {private.VERSION}"


def given_or_running_net(
    grid: Entity, given_net: GivenNet, running_net: Net | None, encoding: str | None = None
) -> Net:
    """Return the net that the user has given, or else the one that a known simulator runs."""
    if given_net is not None:
        return _loaded_net(given_net, encoding)
    if running_net is None:
        raise InputError(
            f"{grid.sid} {out_of_reach(grid)}, which cannot hand over its net. Pass the "
            "net, or the file, name or SimBench code that it was made from: "
            "add_dispatch(world, grid, net, step_size=...)."
        )
    return running_net
