"""mosaik-pypower. Its own reader gives a PYPOWER case of one phase, which becomes a net here."""

import importlib
import math
import os
from collections.abc import Mapping
from functools import partial
from typing import Any, ClassVar

import numpy as np
import pandapower as pp
from mosaik.scenario import Entity
from pandapower.pypower import idx_brch, idx_bus

from ...inputs.grids.tables import Net
from ...model.errors import InputError
from ..wiring import private
from ..wiring.entities import children_of
from .adapter import GridAdapter, out_of_reach

_READER = "mosaik_components.mosaik_pypower.model"
_TABLES = {"RefBus": "bus", "PQBus": "bus", "Branch": "line", "Transformer": "trafo"}
_PHASES = 3
_PER_MW = 1e6
# pandapower allocates by the largest index.
_LARGEST_INDEX = 10**6
Entities = Mapping[str, Mapping[str, Any]]


def _name(eid: str) -> str:
    return eid.partition("-")[2]


def _indices(names: list[str]) -> list[int]:
    """A bus that is named by a number has that index, so that the two cannot be confused."""
    own = {
        n: int(n) for n in names if n.isdecimal() and str(int(n)) == n and int(n) < _LARGEST_INDEX
    }
    first = max(own.values(), default=-1) + 1
    return [own.get(name, first + at) for at, name in enumerate(names)]


def _tap_pos(ratio: Any) -> Any:
    """The net's taps have steps of 1%, since a table of taps need not be evenly spaced."""
    return np.round(100 * (ratio - 1), 12)


def _tap_pos_at(name: str, taps: Mapping[int, float], turn: float) -> float:
    if turn not in taps:
        raise InputError(f"{name} has no tap_turn {turn:g}. Give one of {sorted(taps)}.")
    return float(_tap_pos(1 / taps[int(turn)]))


def _rows_of(entities: Entities, table: str) -> tuple[list[str], list[int]]:
    """The names, and the rows in the case, in the order of the file."""
    own = [
        (about["idx"], eid) for eid, about in entities.items() if _TABLES[about["etype"]] == table
    ]
    return [_name(eid) for _, eid in sorted(own)], [row for row, _ in sorted(own)]


def net_of(case: Mapping[str, Any], entities: Entities) -> Net:
    net = pp.create_empty_network(sn_mva=_PHASES * case["baseMVA"])
    buses = case["bus"]
    names, _ = _rows_of(entities, "bus")
    index = np.array(_indices(names))
    vn_kv = (math.sqrt(3) * buses[:, idx_bus.BASE_KV]).round(9)
    band = {"min_vm_pu": buses[:, idx_bus.VMIN], "max_vm_pu": buses[:, idx_bus.VMAX]}
    pp.create_buses(net, len(names), vn_kv, index=index, name=names, **band)
    pp.create_ext_grid(net, index[0], name=names[0])
    for about, eid in sorted(((a, eid) for eid, a in entities.items()), key=lambda e: e[0]["idx"]):
        if (table := _TABLES[about["etype"]]) == "bus":
            continue
        branch = case["branch"][about["idx"]]
        static = about["static"]
        ends = branch[[idx_brch.F_BUS, idx_brch.T_BUS]].astype(int)
        r_pu, x_pu, b_pu = branch[[idx_brch.BR_R, idx_brch.BR_X, idx_brch.BR_B]]
        both = {"name": _name(eid), "in_service": bool(branch[idx_brch.BR_STATUS])}
        if table == "line":
            base_ohm = vn_kv[ends[0]] ** 2 / net.sn_mva
            km = static["length"] or 1
            c_nf = 1e9 * b_pu / base_ohm / (2 * math.pi * net.f_hz)
            per_km = r_pu * base_ohm / km, x_pu * base_ohm / km, c_nf / km
            i_ka = static["I_max"] / 1000
            pp.create_line_from_parameters(net, *index[ends], km, *per_km, i_ka, **both)
        else:
            sn_mva = static["S_r"] / _PER_MW
            vkr, vk = 100 * sn_mva / net.sn_mva * np.array([r_pu, math.hypot(r_pu, x_pu)])
            tap = {"tap_side": "hv", "tap_neutral": 0, "tap_step_percent": 1.0}
            rest = {"tap_changer_type": "Ratio", "tap_pos": _tap_pos(branch[idx_brch.TAP]), **both}
            pp.create_transformer_from_parameters(
                net, *index[ends], sn_mva, *vn_kv[ends], vkr, vk, 0, 0, **tap, **rest
            )
    return net


def _read(path: Any, grid: Entity, sheetnames: Mapping[str, str] | None) -> tuple[Any, Entities]:
    if not isinstance(path, str | os.PathLike):
        raise InputError(
            f"{grid.sid} {out_of_reach(grid)}, which cannot hand over its grid. Pass its "
            "gridfile: add_dispatch(world, grid, gridfile, step_size=...)."
        )
    try:
        reader = importlib.import_module(_READER)
    except ImportError:
        raise InputError(f"To read {path}, install mosaik-pypower in this Python too.") from None
    try:
        return reader.load_case(os.fspath(path), grid.eid.partition("-")[0], sheetnames or {})
    except Exception as error:  # it passes on whatever its parsers raise
        raise InputError(
            f"mosaik-pypower cannot read {path} ({type(error).__name__}: {error}). Give the "
            f"gridfile that {grid.sid} was made from."
        ) from None


class PyPower(GridAdapter):
    MODELS: ClassVar = {"RefBus": {"P", "Vm"}, "PQBus": {"P", "Vm"}, "Branch": {"P_from"}}
    PACKAGE = "mosaik-pypower"
    NET = "_ppcs"
    may_get_none = False

    def __init__(
        self,
        grid: Entity,
        net: Any,
        encoding: str | None,
        step_size: int | None = None,
        pos_loads: bool = True,
        sheetnames: Mapping[str, str] | None = None,
    ) -> None:
        cases = private.running(grid, self.NET)
        sign = 1 if pos_loads else -1
        if cases and net is not None and not isinstance(net, str | os.PathLike):
            raise InputError(
                f"{grid.sid} has a grid of its own kind, so leave out the net. To give it costs or "
                "limits, change the net of GridAdapter.of(grid), and pass that adapter."
            )
        if cases:
            self._case = cases[int(grid.eid.partition("-")[0])]
            every = private.running(grid, "_entities")
            entities: Entities = {child.eid: every[child.eid] for child in grid.children}
            sign = private.running(grid, "pos_loads")
            step_size = private.running(grid, "_step_size") or private.running(grid, "step_size")
        else:
            self._case, entities = _read(net, grid, sheetnames)
        children = children_of(grid)
        if strays := entities.keys() ^ children.keys():
            raise InputError(
                f"{net} and {grid.sid} differ in {min(strays)}. Give the gridfile that it runs."
            )
        super().__init__(grid, net_of(self._case, entities), step_size=step_size, remembers=False)
        self.running = self.net if cases else None
        self._branches = {table: _rows_of(entities, table)[1] for table in ("line", "trafo")}
        for table in ("bus", "line", "trafo"):
            for row, name in self.net[table].name.items():
                eid = f"{grid.eid.partition('-')[0]}-{name}"
                self._describe(children[eid], f"{table}:{row}", entities[eid], sign)

    def _describe(self, entity: Entity, element: str, about: Mapping[str, Any], sign: int) -> None:
        # Only P follows pos_loads.
        powers = {"p_mw": ("P", sign * _PER_MW), "q_mvar": ("Q", _PER_MW)}
        static = about["static"]
        if entity.type == "Transformer":
            turned = partial(_tap_pos_at, entity.full_id, static["taps"])
            self.input(entity, element, tap_pos=("tap_turn", turned))
            for side, end in (("hv", "from"), ("lv", "to")):
                flows = {f"p_{side}_mw": f"P_{end}", f"q_{side}_mvar": f"Q_{end}"}
                self.meter(entity, element, **{c: (a, _PER_MW) for c, a in flows.items()})
        elif entity.type == "Branch":
            # I_real and I_imag are of the end with the higher voltage, which may carry less.
            for end in ("from", "to"):
                flows = {f"p_{end}_mw": f"P_{end}", f"q_{end}_mvar": f"Q_{end}"}
                self.meter(entity, element, **{c: (a, _PER_MW) for c, a in flows.items()})
        else:
            self.meter(entity, element, vm_pu=("Vm", static["Vl"]), va_degree="Va")
        if entity.type == "RefBus":
            self.meter(entity, "ext_grid:0", **powers)
            self.meter(entity, "net", converged=("Vm", math.isfinite))
        elif entity.type == "PQBus":
            self.meter(entity, element, **powers)
            self.input(entity, element, **powers)

    def refresh(self) -> None:
        # Some forks read their case anew when a line is switched.
        case = private.running(self.grid, self.NET)[int(self.grid.eid.partition("-")[0])]
        if case["branch"].shape[0] == self._case["branch"].shape[0]:
            self._case = case
        lines, trafos = (self._case["branch"][rows] for rows in self._branches.values())
        self.net.line["in_service"] = lines[:, idx_brch.BR_STATUS] > 0
        self.net.trafo["in_service"] = trafos[:, idx_brch.BR_STATUS] > 0
        self.net.trafo["tap_pos"] = _tap_pos(trafos[:, idx_brch.TAP])
