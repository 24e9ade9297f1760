"""DC lines, converters and FACTS devices, as the plain elements that they act like."""

import copy
import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandapower as pp
from pandapower.pf.makeYbus_facts import calc_y_svc_pu

from ...model.errors import InputError, clipped, listing
from .elements import STANDS_FOR
from .tables import DC_LOSS, Net, serving, tidy_copy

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


def device_buses(net: Net) -> list[int]:
    tables = (net[name] for name in ("dcline", *_FACTS, *CONVERTERS))
    ends = (rows[rows.in_service].filter(["bus", "from_bus", "to_bus"]) for rows in tables)
    return [bus for buses in ends for bus in buses.to_numpy().ravel().tolist()]


def held_transfers(net: Net) -> list[str]:
    """The devices that set a flow of active power by themselves."""
    tables = {name: net[name] for name in ("dcline", *CONVERTERS)}
    tables["tcsc"] = _series_devices(net).query("controllable")
    held = [f"{name}:{i}" for name, rows in tables.items() for i in rows.index[rows.in_service]]
    replaced = net.sgen.name[net.sgen[DC_LOSS].notna()] if DC_LOSS in net.sgen else []
    return [*dict.fromkeys(replaced), *held]


def _susceptance_s(row: Any) -> float:
    """Of a thyristor-controlled reactor and its capacitor; positive if inductive."""
    angle = np.radians(row.thyristor_firing_angle_degree)
    return float(calc_y_svc_pu(angle, row.x_l_ohm, row.x_cvar_ohm))


def _dc_ends(row: Any) -> list[tuple[str, float, float]]:
    """The sending end and then the other: its name, what it draws, and what is lost on the way."""
    lost_mw = abs(row.p_mw) * row.loss_percent / 100 + row.loss_mw
    first, last = ("from", "to") if row.p_mw > 0 else ("to", "from")
    return [(first, abs(row.p_mw), 0.0), (last, lost_mw - abs(row.p_mw), lost_mw)]


def _replace_dc_lines(net: Net, found: Equivalents) -> None:
    for _, row in net.dcline[net.dcline.in_service].iterrows():
        ends = _dc_ends(row)
        for end, p_mw, _ in ends:
            pp.create_gen(net, row[f"{end}_bus"], -p_mw, row[f"vm_{end}_pu"])
            found.unmetered_mw.append((row[f"{end}_bus"], p_mw))
        found.loss_mw.append((row[f"{ends[0][0]}_bus"], row[f"{ends[1][0]}_bus"], ends[1][2]))
    for row in net.sgen[net.sgen[DC_LOSS] > 0].itertuples() if DC_LOSS in net.sgen else ():
        found.loss_mw.append((row.bus, row.bus, getattr(row, DC_LOSS)))


def with_dc_lines_as_gens(net: Net) -> Net:
    """At each end, an sgen for the transfer, and a gen of 0 MW that has its reactive limits."""
    if not net.dcline.in_service.any():
        return net
    net = tidy_copy(net)
    for index, row in net.dcline[net.dcline.in_service].iterrows():
        for end, p_mw, lost_mw in _dc_ends(row):
            bus, name = row[f"{end}_bus"], f"dcline:{index}:{end}"
            limits = {f"{n}_q_mvar": row[f"{n}_q_{end}_mvar"] for n in ("min", "max")}
            limits |= {"min_p_mw": 0.0, "max_p_mw": 0.0, "controllable": True}
            gen = pp.create_gen(net, bus, 0.0, row[f"vm_{end}_pu"], **limits)
            net.gen.loc[gen, STANDS_FOR] = name
            transfer = pp.create_sgen(net, bus, -p_mw, name=f"dcline:{index}", controllable=False)
            net.sgen.loc[transfer, DC_LOSS] = lost_mw
    net.dcline = net.dcline[~net.dcline.in_service]
    return net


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
            f"({clipped(error)}). Correct its setpoints."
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
