"""The rows of a net that give or draw power."""

from dataclasses import dataclass

import numpy as np

from .network import Net, column, serving

# +1 where the table's p_mw flows into the grid.
DIRECTION = {"ext_grid": 1, "gen": 1, "sgen": 1, "storage": -1, "load": -1}
# On a gen that replaces an external grid: the id that it keeps.
STANDS_FOR = "stands_for"


@dataclass(frozen=True)
class Element:
    """A row of the net that injects power. All figures count output into the grid."""

    table: str
    index: int
    bus: int
    name: str
    own_p_mw: float
    own_q_mvar: float
    min_p_mw: float
    max_p_mw: float
    in_service: bool
    controllable: bool

    @property
    def direction(self) -> int:
        return DIRECTION.get(self.table, 1)

    @property
    def is_load(self) -> bool:
        """Whether load profiles and load steps reach it."""
        return self.table == "load"


def elements_of(net: Net) -> dict[str, Element]:
    elements = {}
    for name, direction in DIRECTION.items():
        table, on = net[name], set(serving(net, name).index)
        scale = direction * column(table, "scaling", 1)
        low, high = (
            direction * column(table, f"{end}_p_mw", np.nan) for end in ("min", "max")[::direction]
        )
        rows = zip(
            table.index.tolist(),
            table.bus.tolist(),
            table.name.where(table.name.notna(), "").map(str),
            (scale * column(table, "p_mw", 0)).tolist(),
            (scale * column(table, "q_mvar", 0)).tolist(),
            low.tolist(),
            high.tolist(),
            (column(table, "controllable", name == "gen") > 0) | (name == "ext_grid"),
            table.get(STANDS_FOR, [None] * len(table)),
            strict=True,
        )
        for index, bus, label, p_mw, q_mvar, least, most, free, alias in rows:
            elements[alias if isinstance(alias, str) else f"{name}:{index}"] = Element(
                name, index, bus, label, p_mw, q_mvar, least, most, index in on, bool(free)
            )
    return elements
