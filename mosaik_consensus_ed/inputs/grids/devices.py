"""DC lines, converters and FACTS devices, as the plain elements that they act like."""

import copy
import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandapower as pp
from pandapower.pf.makeYbus_facts import calc_y_svc_pu

from ...model.errors import InputError, listing
from .tables import Net, serving

CONVERTERS = ("vsc", "vsc_stacked")
_DC_TABLES = ("bus_dc", "line_dc", "load_dc", "source_dc", "vsc_bipolar")
_FACTS = ("svc", "ssc", "tcsc")
# With these devices, pandapower's Newton method may converge slowly.
FACTS_ITERATIONS = 100


@dataclass
class Equivalents:
    """How the devices differ from the elements that stand for them."""

    names: dict[str, str] = field(default_factory=dict)
    """The device's id, by that of the branch that stands for it."""
    unmetered_mw: list[tuple[int, float]] = field(default_factory=list)
    """By bus: a draw that pandapower leaves out of the bus's power."""
    loss_mw: list[tuple[int, int, float]] = field(default_factory=list)
    """By sending and receiving bus: what is lost on the way."""
    lossy_buses: list[int] = field(default_factory=list)
    """Where it leaves out losses that vary."""
    regulators: dict[str, int] = field(default_factory=dict)
    """The bus of each device that holds a voltage, and has losses that depend on its share of Q."""


def has_facts(net: Net) -> bool:
    """Whether it has devices that only pandapower's Newton solver knows."""
    return any(net[table].in_service.any() for table in (*_FACTS, *CONVERTERS))


def held_transfers(net: Net) -> list[str]:
    """The devices that set a flow of active power by themselves."""
    tables = {name: net[name] for name in ("dcline", *CONVERTERS)}
    tables["tcsc"] = _series_devices(net).query("controllable")
    return [f"{name}:{i}" for name, rows in tables.items() for i in rows.index[rows.in_service]]


def _susceptance_s(row: Any) -> float:
    """Of a thyristor-controlled reactor and its capacitor; positive if inductive."""
    angle = np.radians(row.thyristor_firing_angle_degree)
    return float(calc_y_svc_pu(angle, row.x_l_ohm, row.x_cvar_ohm))


def _replace_dc_lines(net: Net, found: Equivalents) -> None:
    for row in net.dcline[net.dcline.in_service].itertuples():
        ends = [(row.from_bus, row.vm_from_pu), (row.to_bus, row.vm_to_pu)]
        ends = ends if row.p_mw > 0 else ends[::-1]
        lost_mw = abs(row.p_mw) * row.loss_percent / 100 + row.loss_mw
        for (bus, vm_pu), p_mw in zip(ends, (abs(row.p_mw), lost_mw - abs(row.p_mw)), strict=True):
            pp.create_gen(net, bus, -p_mw, vm_pu)
            found.unmetered_mw.append((bus, p_mw))
        found.loss_mw.append((ends[0][0], ends[1][0], lost_mw))


def _replace_shunt_devices(net: Net, found: Equivalents) -> None:
    for row in serving(net, "svc").itertuples():
        if row.controllable:
            pp.create_gen(net, row.bus, 0.0, row.set_vm_pu)
        else:
            pp.create_shunt(net, row.bus, _susceptance_s(row) * net.bus.vn_kv[row.bus] ** 2)
    for row in serving(net, "ssc").itertuples():
        if row.controllable:
            pp.create_gen(net, row.bus, 0.0, row.set_vm_pu)
            found.lossy_buses.append(row.bus)
            found.regulators[f"ssc:{row.Index}"] = row.bus
        else:
            ward = pp.create_xward(
                net, row.bus, 0, 0, 0, 0, row.r_ohm, row.x_ohm, row.vm_internal_pu
            )
            found.names[f"xward:{ward}"] = f"ssc:{row.Index}"


def _series_devices(net: Net) -> Any:
    both = serving(net, "tcsc", "from_bus").index.intersection(serving(net, "tcsc", "to_bus").index)
    return net.tcsc.loc[both]


def check_series_devices(net: Net, powered_buses: set[int]) -> None:
    for row in _series_devices(net).itertuples():
        if row.controllable and (row.from_bus in powered_buses) != (row.to_bus in powered_buses):
            raise InputError(
                f"tcsc:{row.Index} is the only way to a part of the grid, so it cannot hold a "
                "transfer of its own. Set its controllable to False."
            )


def _replace_series_devices(net: Net, found: Equivalents) -> None:
    for row in _series_devices(net).itertuples():
        if row.controllable:
            for bus, p_mw in ((row.to_bus, row.set_p_to_mw), (row.from_bus, -row.set_p_to_mw)):
                pp.create_sgen(net, bus, -p_mw)
                found.unmetered_mw.append((bus, p_mw))
        else:
            x_pu = 1 / (_susceptance_s(row) * net.bus.vn_kv[row.from_bus] ** 2)
            index = pp.create_impedance(net, row.from_bus, row.to_bus, 0.0, x_pu, sn_mva=1.0)
            found.names[f"impedance:{index}"] = f"tcsc:{row.Index}"


def _replace_converters(net: Net, solved: Net, found: Equivalents) -> None:
    for table in CONVERTERS:
        for row in serving(net, table).itertuples():
            p_mw, q_mvar = solved[f"res_{table}"].loc[row.Index, ["p_mw", "q_mvar"]].fillna(0.0)
            if row.controllable and row.control_mode_ac == "vm_pu":
                pp.create_gen(net, row.bus, -p_mw, row.control_value_ac)
                found.regulators[f"{table}:{row.Index}"] = row.bus
            else:
                pp.create_sgen(net, row.bus, -p_mw, -q_mvar)


def _with_converters_solved(net: Net) -> Net:
    """Only a power flow tells what the converters give."""
    rows = {f"{t}:{row.Index}": row for t in CONVERTERS for row in serving(net, t).itertuples()}
    if forming := [name for name, row in rows.items() if row.control_mode_ac == "slack"]:
        raise InputError(
            f"{listing(forming)} is the slack of its island, and has no cost or setpoint that "
            "could be dispatched. Replace it with an ext_grid."
        )
    solved = copy.deepcopy(net)
    try:
        with warnings.catch_warnings(action="ignore"):
            pp.runpp(solved, lightsim2grid=False, max_iteration=FACTS_ITERATIONS)
    except Exception as error:  # its checks raise many kinds
        raise InputError(
            f"The transfer of {listing(rows)} is unknown, as the net's own power flow fails "
            f"({error}). Correct its setpoints."
        ) from None
    return solved


def replace_devices(net: Net) -> Equivalents:
    """Changes the net."""
    found = Equivalents()
    if any(len(serving(net, table)) for table in CONVERTERS):
        _replace_converters(net, _with_converters_solved(net), found)
    _replace_dc_lines(net, found)
    _replace_shunt_devices(net, found)
    _replace_series_devices(net, found)
    for table in ("dcline", *_FACTS, *CONVERTERS, *_DC_TABLES):
        net[table] = net[table].iloc[:0]
    return found
