"""What a part of the problem provides: its setting, columns, constraints, check and figures.

A *part* is one piece of the dispatch problem, such as the line limits or the stores. It adds its
constraints to the *statement*, which the solvers read. A *shape* is a kind of constraint, from
`shapes.py`. The *fleet* is all units whose output is dispatched, as arrays. A *reading* is the
meters' values from one power flow. A *node* is a bus, several buses that closed switches join, or
an inner point of a device.
"""

from collections.abc import Sequence
from typing import ClassVar, NamedTuple, Protocol

import numpy as np

from ..model.arrays import Flags, Floats
from ..model.figures import Figures
from ..model.fleet import CostTerms, Fleet
from ..model.grid import Grid
from ..model.method import Reading
from ..model.record import Record
from ..model.wording import as_typed
from ..settings import Options
from .columns import StepColumn, UnitColumn
from .shapes import Shape
from .statement import Statement


class System(Protocol):
    """What a part may see of the system that is dispatched. Each property is as it stands now."""

    @property
    def grid(self) -> Grid: ...

    @property
    def fleet(self) -> Fleet: ...

    @property
    def setpoints_mw(self) -> Floats:
        """By unit: its setpoint of active power."""

    @property
    def rated_mva(self) -> Floats:
        """By unit: the `sn_mva` of its element in the net."""

    @property
    def buses(self) -> Sequence[int]:
        """The index of each bus of the net."""

    def by_bus(self, per_node: Floats) -> Floats:
        """Give each of `buses` the value of its node, or NaN if it has none."""

    def active_range_mw(self) -> tuple[Floats, Floats]:
        """The least and the most P of each unit, ramps aside."""

    def reactive_range_mvar(self) -> tuple[Floats, Floats]:
        """The least and the most Q of each unit, at the active power that was last sent to it."""


class State(NamedTuple):
    """The grid at one power flow, which the parts check against their limits."""

    reading: Reading
    q_mvar: Floats
    """By unit: its reactive power."""
    tolerance_mw: float
    """The power that counts as none, given the meters' noise."""
    outputs_mw: Floats | None = None
    """By unit: what it gave, if the meters have shown something else than its setpoint."""


class Part:
    """One part of the dispatch problem. A subclass overrides only what it needs.

    The class states the constraints, for any grid and units. An instance belongs to one run, whose
    results it checks and adds its figures to.
    """

    setting: ClassVar[str] = ""
    """The setting that asks for its constraints. Empty if they always hold."""
    shape: ClassVar[Shape | None] = None
    """The shape that a method must support, to keep the constraints that the setting asks for."""
    task: ClassVar[str] = ""
    """What such a method does. It completes the sentence "The method cannot …"."""
    is_in_dc: ClassVar[bool] = True
    """Whether the DC model has the quantities that it constrains."""
    breach_status: ClassVar[str] = ""
    """The status of an interval that breaks its constraints."""
    unit_columns: ClassVar[tuple[UnitColumn, ...]] = ()
    """Its columns of the cost table."""
    step_columns: ClassVar[tuple[StepColumn, ...]] = ()
    """Those of its columns of steps.csv that `results/record.py` does not list itself."""

    @classmethod
    def is_asked_for(cls, options: Options) -> bool:
        """Whether the settings ask for its constraints."""
        return bool(cls.setting and getattr(options, cls.setting))

    @classmethod
    def typed_setting(cls) -> str:
        """The setting as a user types it, for a message."""
        return as_typed(cls.setting, True)

    @classmethod
    def add_to_costs(cls, costs: CostTerms, figures: Figures, options: Options) -> CostTerms:
        """The units' costs with what this part adds to them. Every method gets those.

        `figures` are the units' numbers by column, for one interval or with a row for each of
        several.
        """
        return costs

    @classmethod
    def kinked_at_zero(cls, figures: Figures, options: Options) -> Flags | bool:
        """By unit: whether this part may ever give its cost a `rise_at_zero`."""
        return False

    @classmethod
    def constrain(cls, statement: Statement, options: Options) -> None:
        """Add its constraints to the statement, as far as the settings ask for them."""

    def __init__(self, system: System, options: Options) -> None:
        """Raises `InputError` if the input does not allow what the settings ask."""
        self.system = system
        self.options = options
        self.is_kept = self.is_asked_for(options)
        """Whether a result that breaks its constraints gets `breach_status`."""

    def breaches(self, state: State) -> list[str]:
        """The ids of the elements that are past their limit, the worst first.

        A limit that belongs to no single element is named in words, such as "the emissions". Those
        words have no colon, which tells them from an id.
        """
        return []

    def add_figures(self, record: Record, state: State) -> None:
        """Fill in its columns of an interval's record, whether its constraints are kept or not."""

    def with_unplanned_room(self, planned: Record, real: Record) -> list[str]:
        """The elements that a plan held at their limit, and that the real grid left short of it."""
        return []


def worst_first(excess: Floats, is_past: Flags) -> list[int]:
    """The indices at which `is_past` is true, with the largest excess first."""
    places = is_past.nonzero()[0]
    if not len(places):
        return []
    return places[np.argsort(-excess[places])].tolist()
