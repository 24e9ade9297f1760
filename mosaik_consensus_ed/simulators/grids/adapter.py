"""All that the dispatch knows of a grid simulator, said in the terms of a pandapower net."""

import math
import numbers
import os
from collections.abc import Callable, Mapping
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

POWER = ("p_mw", "q_mvar")
VOLTAGE = ("vm_pu", "va_degree")
# By table: any one of these sets tells a branch's current.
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
WHOLE = "net"
_EXACT_PACKAGES = {
    "mosaik_components",
    "midas_powergrid",
    "mosaik_pandapower",
    "mosaik_consensus_ed",
}
_RESULTS = {
    WHOLE: ("converged",),
    "bus": (*POWER, *VOLTAGE),
    **{table: sum(sets, ()) for table, sets in BRANCH_METERS.items()},
    **dict.fromkeys(DIRECTION, POWER),
}
_FED = {**dict.fromkeys(("bus", "load", "sgen", "storage"), POWER), "gen": ("p_mw",)}


def settings_of(table: str) -> tuple[str, ...]:
    return *SETTINGS.get(table, ()), *LIMITS.get(table, ())


# A float is named first because the test for the abstract class is slow.
_REAL = (float, numbers.Real)


class Port(NamedTuple):
    """An attribute of the simulator, and the cell of the net or of its results that this is."""

    entity: Entity
    attribute: str
    table: str
    row: int
    column: str
    scale: float | Callable[[Any], Any]
    """How many of the attribute make one of the column, or what turns it into that."""

    def __str__(self) -> str:
        return f"{self.attribute} of {self.table} {self.row}"

    @property
    def place(self) -> tuple[str, int]:
        return self.table, self.row

    @property
    def cell(self) -> tuple[str, int, str]:
        return self.table, self.row, self.column

    def converted(self, value: Any) -> Any:
        """What is no number stays as it is, for the reader to name."""
        is_number = isinstance(value, _REAL) or hasattr(value, "item")
        if not is_number:
            return value
        return self.scale(value) if callable(self.scale) else value / self.scale


class GridAdapter:
    """Tells `add_dispatch` where a grid simulator has its meters and inputs.

    Args:
        grid: The entity that stands for the whole grid.
        net: The pandapower net that it runs, or its file, name or SimBench code.
        step_size: That of a time-based simulator, in mosaik time steps.
        remembers: Whether an input keeps its last value in a step in which none arrives.
            Otherwise it is 0 then.
    """

    MODELS: ClassVar[Mapping[str, set[str]]] = {}
    """Of a known simulator: some of its models, and attributes of each that tell it from others."""
    has_idle_loads = False
    """Whether it adds a load of 0 MW to every bus."""
    may_get_none = True
    """Whether None at an input counts as no value. Otherwise the simulator would fail on it."""

    def __init__(
        self, grid: Entity, net: Any, *, step_size: int | None = None, remembers: bool = True
    ) -> None:
        self.grid = checked(grid)
        self.net = loaded(net)
        self.step_size = step_size
        self.remembers = remembers
        self.running: Net | None = self.net
        """The net in which changes show. None if the simulator is another process."""
        self.meters: dict[tuple[str, int, str], Port] = {}
        self.inputs: dict[tuple[str, str], Port] = {}
        """By the entity's full id, and the attribute."""

    @staticmethod
    def of(grid: Entity, net: Any = None, **started_with: Any) -> "GridAdapter":
        """The adapter that `add_dispatch` would choose for this grid.

        For a simulator in another process, give its net, and the parameters of its `world.start`.
        """
        from .known import adapter_of

        return adapter_of(grid, net, **started_with)

    def meter(self, entity: Entity, element: str, **columns: Any) -> None:
        """Say which outputs of `entity` are results of an element, such as `"bus:3"`.

        Each keyword is pandapower's name of a result. Its value is an attribute, or a pair of an
        attribute and how many of it make one of pandapower's unit, in pandapower's direction.
        """
        for port in self._ports(entity, element, columns, is_input=False):
            self.meters[port.cell] = port

    def input(self, entity: Entity, element: str, **columns: Any) -> None:
        """Say which inputs of `entity` set an element, in the same way as `meter`.

        A bus's `p_mw` and `q_mvar` add to what it draws. Any other value replaces the net's.
        """
        for port in self._ports(entity, element, columns, is_input=True):
            self.inputs[entity.full_id, port.attribute] = port

    def _ports(self, entity: Any, element: str, columns: dict, is_input: bool) -> list[Port]:
        if not isinstance(entity, Entity) or entity.sid != self.grid.sid:
            raise InputError(f"{entity!r} is no entity of {self.grid.sid}. Give one that is.")
        table, _, row = str(element).partition(":")
        known = (*(_FED if is_input else _RESULTS).get(table, ()), *settings_of(table))
        if not known or not (
            table == WHOLE or (row.isdigit() and int(row) in self.net[table].index)
        ):
            raise InputError(
                f"The net has no element '{element}' for {entity.eid}. Give a table and an index, "
                "such as 'bus:3'."
            )
        ports = []
        kind = "input" if is_input else "output"
        for column, given in columns.items():
            where = f"The {column} of {element}"
            if column not in known:
                raise InputError(f"{where} is no {kind} of a grid. {suggestion(column, known)}")
            attribute, scale = _pair(given, where, may_be_function=column not in POWER)
            if not (takes if is_input else gives)(entity, attribute):
                raise InputError(
                    f"{where}: {entity.eid} has no {kind} '{attribute}'. "
                    f"{suggestion(attribute, attributes_of(entity, is_input))}"
                )
            ports.append(Port(entity, attribute, table, int(row or 0), column, scale))
        return ports

    # What follows is not public. The last ones are for the known simulators to fill in.

    @property
    def shows_settings(self) -> bool:
        """Whether `running` is sure to be the simulator's own, so that no meter need tell them."""
        return bool(self.MODELS) and self.running is not None

    def bus_of(self, port: Port) -> int:
        return port.row if port.table == "bus" else int(self.net[port.table].bus[port.row])

    def into_grid(self, port: Port) -> float:
        """The MW or Mvar that one unit of this input injects."""
        if port.table == "bus":
            return float(port.converted(-1.0))
        scaling = self.net[port.table].scaling[port.row]
        return float(port.converted(DIRECTION[port.table] * scaling))

    def value_in_net(self, port: Port) -> float:
        """What an element's input for a power must get to leave the element as the net has it."""
        return float(self.net[port.table].at[port.row, port.column] / port.converted(1))

    @property
    def shows_results(self) -> bool:
        """Whether each meter is sure to tell just what the result tables of `running` have."""
        return False

    @property
    def has_exact_outputs(self) -> bool:
        """Whether it is a known simulator, and no subclass has changed how its outputs are read."""
        readers = (private.running(self.grid, name) for name in ("get_data", "get_entity_data"))
        packages = {reader.__module__.partition(".")[0] for reader in readers if reader}
        return bool(self.MODELS) and packages <= _EXACT_PACKAGES

    def refresh(self) -> None:
        """Bring `running` up to date."""

    def added_gens(self) -> list[list[int]]:
        """The index and bus of each gen that the user has made since the grid."""
        return []

    def profile_row(self, time: int) -> list[list]:
        """The columns that the simulator sets itself: table, name, rows and values."""
        return []


def _pair(given: Any, where: str, may_be_function: bool) -> tuple[str, Any]:
    match given:
        case str():
            return given, 1
        case (str(), scale) if isinstance(scale, numbers.Real) and 0 < abs(float(scale)) < math.inf:
            return given[0], scale
        case (str(), scale) if callable(scale) and may_be_function:
            return given[0], scale
    raise InputError(
        f"{where} is {shown(given)}. Give an attribute, or a pair such as ('p_kw', 1000)."
    )


def checked(grid: Any) -> Entity:
    if not isinstance(grid, Entity):
        raise InputError(
            f"grid is {shown(grid)}. Give the entity that the grid simulator's Grid(...) returned."
        )
    return grid


def loaded(net: Any, encoding: str | None = None) -> Net:
    if not isinstance(net, pp.pandapowerNet | str | os.PathLike):
        raise InputError(
            f"net is {net!r}. Give a pandapower net, or its file, name or SimBench code."
        )
    return load_net(SIMBENCH + net if is_simbench_code(net) else net, encoding)  # type: ignore[operator]


def is_simbench_code(net: Any) -> bool:
    """As grid simulators take it, without a prefix."""
    return isinstance(net, str) and net.startswith("1-") and net.endswith("sw")


def out_of_reach(grid: Entity) -> str:
    """Why the dispatch cannot look into a grid simulator, as part of a sentence."""
    if private.reaches_simulator_of(grid):
        return "runs in another process"
    return f"runs on mosaik {private.VERSION}"


def net_for(grid: Entity, given: Any, running: Any, encoding: str | None = None) -> Net:
    """What the user has given goes before what a known simulator runs."""
    if given is None and running is None:
        raise InputError(
            f"{grid.sid} {out_of_reach(grid)}, which cannot hand over its net. Pass the "
            "net, or the file, name or SimBench code that it was made from: "
            "add_dispatch(world, grid, net, step_size=...)."
        )
    return running if given is None else loaded(given, encoding)
