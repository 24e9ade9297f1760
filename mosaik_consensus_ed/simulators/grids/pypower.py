"""The adapter for the grid simulator mosaik-pypower.

That simulator runs no pandapower net, but a PYPOWER *case*, which `pypower_net.py` translates. The
adapter takes the case from the running simulator. If that is another process, it reads the grid's
file with mosaik-pypower's own reader. One simulator may run several grids, and each entity's id
begins with its grid's number.

An *adapter* tells the dispatch which net a grid simulator runs, which of its outputs to read as
*meters*, and what its inputs set.
"""

import importlib
import math
import os
from collections.abc import Mapping
from functools import partial
from typing import ClassVar

from mosaik.scenario import Entity
from pandapower.pypower import idx_brch

from ...model.errors import InputError
from ..wiring import private
from ..wiring.entities import children_of
from .adapter import GivenNet, GridAdapter, PortDescription, out_of_reach
from .pypower_net import (
    W_PER_MW,
    Case,
    Descriptions,
    EntityDescription,
    case_rows_of,
    net_of,
    tap_pos_of,
)

_READER_MODULE = "mosaik_components.mosaik_pypower.model"
# The powers at both ends of a branch, by pandapower's name for each.
_LINE_METERS: dict[str, PortDescription] = {
    "p_from_mw": ("P_from", W_PER_MW),
    "q_from_mvar": ("Q_from", W_PER_MW),
    "p_to_mw": ("P_to", W_PER_MW),
    "q_to_mvar": ("Q_to", W_PER_MW),
}
_TRAFO_METERS: dict[str, PortDescription] = {
    "p_hv_mw": ("P_from", W_PER_MW),
    "q_hv_mvar": ("Q_from", W_PER_MW),
    "p_lv_mw": ("P_to", W_PER_MW),
    "q_lv_mvar": ("Q_to", W_PER_MW),
}


class PyPower(GridAdapter):
    """Makes a net of a mosaik-pypower grid, and names the meters and inputs of each entity.

    For a simulator in another process, `net` is the grid's file, and the last three arguments say
    how that simulator was started. With `pos_loads`, the active power that a bus draws is positive.
    """

    MODELS: ClassVar = {"RefBus": {"P", "Vm"}, "PQBus": {"P", "Vm"}, "Branch": {"P_from"}}
    PACKAGE = "mosaik-pypower"
    NET = "_ppcs"
    may_get_none = False

    def __init__(
        self,
        grid: Entity,
        net: GivenNet,
        encoding: str | None,
        step_size: int | None = None,
        pos_loads: bool = True,
        sheetnames: Mapping[str, str] | None = None,
    ) -> None:
        is_in_this_process = bool(private.simulator_attribute(grid, self.NET))
        if is_in_this_process:
            if net is not None and not isinstance(net, str | os.PathLike):
                raise InputError(
                    f"{grid.sid} has a grid of its own kind, so leave out the net. To give it "
                    "costs or limits, change the net of GridAdapter.of(grid), and pass that "
                    "adapter."
                )
            self._case = self._running_case(grid)
            descriptions = _running_descriptions(grid)
            # The simulator keeps `pos_loads` as 1 or -1.
            self._load_sign = private.simulator_attribute(grid, "pos_loads")
            step_size = private.simulator_attribute(
                grid, "_step_size"
            ) or private.simulator_attribute(grid, "step_size")
        else:
            self._case, descriptions = _read_grid_file(net, grid, sheetnames)
            self._load_sign = 1 if pos_loads else -1

        children = children_of(grid)
        if unmatched_ids := descriptions.keys() ^ children.keys():
            raise InputError(
                f"{net} and {grid.sid} differ in {min(unmatched_ids)}. Give the gridfile that it "
                "runs."
            )
        translated_net = net_of(self._case, descriptions)
        super().__init__(grid, translated_net, step_size=step_size, remembers=False)
        self.running = self.net if is_in_this_process else None
        self._line_rows = case_rows_of(descriptions, "line")
        self._trafo_rows = case_rows_of(descriptions, "trafo")

        for table in ("bus", "line", "trafo"):
            for row, name in self.net[table].name.items():
                eid = f"{_grid_number(grid)}-{name}"
                self._describe(children[eid], f"{table}:{row}", descriptions[eid])

    def _running_case(self, grid: Entity) -> Case:
        """Return the grid's case as a simulator in this process has it now."""
        cases = private.simulator_attribute(grid, self.NET)
        return cases[int(_grid_number(grid))]

    def _describe(self, entity: Entity, element: str, description: EntityDescription) -> None:
        """Name the meters and inputs of the entity that stands for this element of the net."""
        static = description["static"]
        if entity.type == "Transformer":
            to_tap_pos = partial(_tap_pos_at_turn, entity.full_id, static["taps"])
            self.input(entity, element, tap_pos=("tap_turn", to_tap_pos))
            self.meter(entity, element, **_TRAFO_METERS)
        elif entity.type == "Branch":
            # I_real and I_imag are of the end with the higher voltage, whose current may be the
            # smaller one.
            self.meter(entity, element, **_LINE_METERS)
        else:
            self._describe_bus(entity, element, nominal_volts=static["Vl"])

    def _describe_bus(self, entity: Entity, element: str, nominal_volts: float) -> None:
        """Name a bus's voltage and power. The slack's power is that of the external grid."""
        self.meter(entity, element, vm_pu=("Vm", nominal_volts), va_degree="Va")
        powers: dict[str, PortDescription] = {
            "p_mw": ("P", self._load_sign * W_PER_MW),
            "q_mvar": ("Q", W_PER_MW),  # only P follows pos_loads
        }
        if entity.type == "RefBus":
            self.meter(entity, "ext_grid:0", **powers)
            self.meter(entity, "net", converged=("Vm", math.isfinite))
        elif entity.type == "PQBus":
            self.meter(entity, element, **powers)
            self.input(entity, element, **powers)

    def refresh(self) -> None:
        """Copy the branches' states and the taps from the simulator's case into the net."""
        # Some forks of mosaik-pypower read their case anew when a line is switched. The new case is
        # taken if it has as many branches as the old one.
        latest_case = self._running_case(self.grid)
        if len(latest_case["branch"]) == len(self._case["branch"]):
            self._case = latest_case
        lines = self._case["branch"][self._line_rows]
        trafos = self._case["branch"][self._trafo_rows]
        self.net.line["in_service"] = lines[:, idx_brch.BR_STATUS] > 0
        self.net.trafo["in_service"] = trafos[:, idx_brch.BR_STATUS] > 0
        self.net.trafo["tap_pos"] = tap_pos_of(trafos[:, idx_brch.TAP])


def _grid_number(grid: Entity) -> str:
    """Return the number with which the ids of this grid and its entities begin."""
    return grid.eid.partition("-")[0]


def _running_descriptions(grid: Entity) -> Descriptions:
    """Return what a simulator in this process keeps of the entities of this one grid."""
    of_all_grids = private.simulator_attribute(grid, "_entities")
    return {child.eid: of_all_grids[child.eid] for child in grid.children}


def _read_grid_file(
    path: object, grid: Entity, sheetnames: Mapping[str, str] | None
) -> tuple[Case, Descriptions]:
    """Read the file of a simulator in another process, with mosaik-pypower's own reader."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(
            f"{grid.sid} {out_of_reach(grid)}, which cannot hand over its grid. Pass its "
            "gridfile: add_dispatch(world, grid, gridfile, step_size=...)."
        )
    try:
        reader = importlib.import_module(_READER_MODULE)
    except ImportError:
        raise InputError(f"To read {path}, install mosaik-pypower in this Python too.") from None
    try:
        return reader.load_case(os.fspath(path), _grid_number(grid), sheetnames or {})
    except Exception as error:  # it passes on whatever its parsers raise
        raise InputError(
            f"mosaik-pypower cannot read {path} ({type(error).__name__}: {error}). Give the "
            f"gridfile that {grid.sid} was made from."
        ) from None


def _tap_pos_at_turn(trafo_id: str, factor_by_turn: Mapping[int, float], turn: float) -> float:
    """Convert a transformer's input `tap_turn` to the position of its tap in the net."""
    if turn not in factor_by_turn:
        raise InputError(
            f"{trafo_id} has no tap_turn {turn:g}. Give one of {sorted(factor_by_turn)}."
        )
    return float(tap_pos_of(1 / factor_by_turn[int(turn)]))
