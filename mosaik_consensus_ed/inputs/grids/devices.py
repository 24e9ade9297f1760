"""DC lines, converters and FACTS devices, replaced by the plain elements that they act like.

The electrical model knows only branches, shunts, fixed powers and held voltages. So each *device*
is replaced by such elements, its *equivalents*, before the model is taken from a net.

| Table | Device | If controllable | Otherwise |
|---|---|---|---|
| `dcline` | DC line | A gen at each end | The same |
| `svc` | Static var compensator | A gen of 0 MW | A shunt |
| `ssc` | Static synchronous compensator | A gen of 0 MW | An extended ward |
| `tcsc` | Thyristor-controlled series capacitor | An sgen at each end | An impedance |
| `vsc`, `vsc_stacked` | Converter to a DC grid | A gen, if it holds a voltage | An sgen |

A *net* is a grid as pandapower holds it. A device's *id* is its table and index, such as `svc:0`.
Elsewhere in the package, a *device* is a unit that a user's simulator models. That is not meant
here.
"""

import copy
import warnings
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.pf.makeYbus_facts import calc_y_svc_pu

from ...model.errors import InputError, clipped, listing
from .elements import STANDS_FOR
from .tables import DC_LOSS, Net, TableRow, rows_in_service, tidy_copy

CONVERTERS = ("vsc", "vsc_stacked")
_FACTS = ("svc", "ssc", "tcsc")
_DEVICE_TABLES = ("dcline", *_FACTS, *CONVERTERS)
_DC_GRID_TABLES = ("bus_dc", "line_dc", "load_dc", "source_dc", "vsc_bipolar")

FACTS_ITERATIONS = 100
"""The most iterations of a power flow with FACTS devices, where Newton's method may be slow."""


class BusDraw(NamedTuple):
    """Active power that a device draws at a bus."""

    bus: int
    p_mw: float


class DcLoss(NamedTuple):
    """The power that is lost on a DC line, with the buses at its ends."""

    sending_bus: int
    receiving_bus: int
    loss_mw: float


class _DcLineEnd(NamedTuple):
    """One end of a DC line, at the transfer that the net gives the line."""

    side: str
    """`from` or `to`, as in the titles of the line's columns."""
    bus: int
    vm_pu: float
    drawn_mw: float
    """What the line takes from the AC grid here. It is negative where the line delivers."""
    loss_mw: float
    """What is lost on the way to this end."""


@dataclass
class Equivalents:
    """What the model must know of a net's devices, beyond the elements that replace them."""

    device_ids: dict[str, str] = field(default_factory=dict)
    """The id of a device, by the id of the branch that replaces it."""
    unmetered_draws: list[BusDraw] = field(default_factory=list)
    """The draws that pandapower's results leave out of a bus's power."""
    dc_losses: list[DcLoss] = field(default_factory=list)
    lossy_buses: list[int] = field(default_factory=list)
    """The buses whose power, in pandapower's results, leaves out a device's varying losses."""
    regulator_buses: dict[str, int] = field(default_factory=dict)
    """The bus, by id, of each device that holds a voltage and whose losses depend on its Q."""


def has_facts(net: Net) -> bool:
    """Return whether a device is in service that only pandapower's own Newton solver knows."""
    return any(net[table].in_service.any() for table in (*_FACTS, *CONVERTERS))


def device_buses(net: Net) -> list[int]:
    """Return the AC buses of all devices in service. A bus may come more than once."""
    buses = []
    for table in _DEVICE_TABLES:
        devices = net[table][net[table].in_service]
        buses += devices.filter(["bus", "from_bus", "to_bus"]).to_numpy().ravel().tolist()
    return buses


def held_transfers(net: Net) -> list[str]:
    """Return the ids of the devices that hold a flow of active power at a setpoint of their own."""
    ids = []
    if DC_LOSS in net.sgen:
        # Both sgens that replace a DC line have the line's id for their name.
        ids += list(dict.fromkeys(net.sgen.name[net.sgen[DC_LOSS].notna()]))
    tables = {table: net[table] for table in ("dcline", *CONVERTERS)}
    tables["tcsc"] = _series_devices(net).query("controllable")
    for table, devices in tables.items():
        ids += [f"{table}:{index}" for index in devices.index[devices.in_service]]
    return ids


def check_series_devices(net: Net, powered_buses: set[int]) -> None:
    """Refuse a controlled series capacitor that has a slack on only one of its sides."""
    for tcsc in _series_devices(net).itertuples():
        has_one_dark_side = (tcsc.from_bus in powered_buses) != (tcsc.to_bus in powered_buses)
        if tcsc.controllable and has_one_dark_side:
            raise InputError(
                f"tcsc:{tcsc.Index} is the only way to a part of the grid, so it cannot hold a "
                "transfer of its own. Set its controllable to False."
            )


def with_dc_lines_as_gens(net: Net) -> Net:
    """Return the net with its DC lines replaced, so that their reactive power can be dispatched.

    Each end becomes an sgen for the transfer, and a gen of 0 MW with that end's reactive limits.
    The given net is not changed.
    """
    if not net.dcline.in_service.any():
        return net
    net = tidy_copy(net)
    for index, line in net.dcline[net.dcline.in_service].iterrows():
        for end in _dc_line_ends(line):
            gen = pp.create_gen(
                net,
                end.bus,
                p_mw=0.0,
                vm_pu=end.vm_pu,
                min_q_mvar=line[f"min_q_{end.side}_mvar"],
                max_q_mvar=line[f"max_q_{end.side}_mvar"],
                min_p_mw=0.0,
                max_p_mw=0.0,
                controllable=True,
            )
            net.gen.loc[gen, STANDS_FOR] = f"dcline:{index}:{end.side}"
            sgen = pp.create_sgen(
                net, end.bus, -end.drawn_mw, name=f"dcline:{index}", controllable=False
            )
            net.sgen.loc[sgen, DC_LOSS] = end.loss_mw
    net.dcline = net.dcline[~net.dcline.in_service]
    return net


def replace_devices(net: Net) -> Equivalents:
    """Replace all of the net's devices in place, and return how they differ from the new rows."""
    equivalents = Equivalents()
    if any(len(rows_in_service(net, table)) for table in CONVERTERS):
        _replace_converters(net, equivalents)
    _replace_dc_lines(net, equivalents)
    _replace_shunt_devices(net, equivalents)
    _replace_series_devices(net, equivalents)
    for table in (*_DEVICE_TABLES, *_DC_GRID_TABLES):
        net[table] = net[table].iloc[:0]
    return equivalents


def _dc_line_ends(line: TableRow) -> tuple[_DcLineEnd, _DcLineEnd]:
    """Return the sending end of a DC line, and then its receiving end."""

    def end_at(side: str, drawn_mw: float, loss_mw: float) -> _DcLineEnd:
        return _DcLineEnd(side, line[f"{side}_bus"], line[f"vm_{side}_pu"], drawn_mw, loss_mw)

    sent_mw = abs(line.p_mw)
    lost_mw = sent_mw * line.loss_percent / 100 + line.loss_mw
    sending_side = "from" if line.p_mw > 0 else "to"
    receiving_side = "to" if line.p_mw > 0 else "from"
    return end_at(sending_side, sent_mw, 0.0), end_at(receiving_side, lost_mw - sent_mw, lost_mw)


def _replace_dc_lines(net: Net, equivalents: Equivalents) -> None:
    """Add a gen at each end of each DC line, and note the lines' losses."""
    for _, line in net.dcline[net.dcline.in_service].iterrows():
        sending, receiving = _dc_line_ends(line)
        for end in (sending, receiving):
            pp.create_gen(net, end.bus, -end.drawn_mw, end.vm_pu)
            equivalents.unmetered_draws.append(BusDraw(end.bus, end.drawn_mw))
        equivalents.dc_losses.append(DcLoss(sending.bus, receiving.bus, receiving.loss_mw))
    if DC_LOSS in net.sgen:
        # `with_dc_lines_as_gens` has already replaced these lines. Only the sgen at the receiving
        # end has the loss, so its bus is given for both ends.
        for sgen in net.sgen[net.sgen[DC_LOSS] > 0].itertuples():
            equivalents.dc_losses.append(DcLoss(sgen.bus, sgen.bus, getattr(sgen, DC_LOSS)))


def _susceptance_siemens(device: TableRow) -> float:
    """Return the susceptance of a thyristor-controlled reactor together with its capacitor.

    It is positive if the pair is inductive.
    """
    firing_angle_rad = np.radians(device.thyristor_firing_angle_degree)
    return float(calc_y_svc_pu(firing_angle_rad, device.x_l_ohm, device.x_cvar_ohm))


def _replace_shunt_devices(net: Net, equivalents: Equivalents) -> None:
    """Add the elements that act like the net's static var and synchronous compensators."""
    for svc in rows_in_service(net, "svc").itertuples():
        if svc.controllable:
            pp.create_gen(net, svc.bus, p_mw=0.0, vm_pu=svc.set_vm_pu)
        else:
            drawn_mvar = _susceptance_siemens(svc) * net.bus.vn_kv[svc.bus] ** 2
            pp.create_shunt(net, svc.bus, drawn_mvar)
    for ssc in rows_in_service(net, "ssc").itertuples():
        if ssc.controllable:
            pp.create_gen(net, ssc.bus, p_mw=0.0, vm_pu=ssc.set_vm_pu)
            equivalents.lossy_buses.append(ssc.bus)
            equivalents.regulator_buses[f"ssc:{ssc.Index}"] = ssc.bus
        else:
            # With no power of its own, an extended ward is a voltage behind an impedance.
            ward = pp.create_xward(
                net,
                ssc.bus,
                ps_mw=0,
                qs_mvar=0,
                pz_mw=0,
                qz_mvar=0,
                r_ohm=ssc.r_ohm,
                x_ohm=ssc.x_ohm,
                vm_pu=ssc.vm_internal_pu,
            )
            equivalents.device_ids[f"xward:{ward}"] = f"ssc:{ssc.Index}"


def _series_devices(net: Net) -> pd.DataFrame:
    """Return the series capacitors that are in service, with both of their buses in service."""
    served_at_from_bus = rows_in_service(net, "tcsc", "from_bus").index
    served_at_to_bus = rows_in_service(net, "tcsc", "to_bus").index
    return net.tcsc.loc[served_at_from_bus.intersection(served_at_to_bus)]


def _replace_series_devices(net: Net, equivalents: Equivalents) -> None:
    """Add the elements that act like the net's thyristor-controlled series capacitors."""
    for tcsc in _series_devices(net).itertuples():
        if tcsc.controllable:
            at_to_bus = BusDraw(tcsc.to_bus, tcsc.set_p_to_mw)
            at_from_bus = BusDraw(tcsc.from_bus, -tcsc.set_p_to_mw)
            for draw in (at_to_bus, at_from_bus):
                pp.create_sgen(net, draw.bus, -draw.p_mw)
                equivalents.unmetered_draws.append(draw)
        else:
            x_pu = 1 / (_susceptance_siemens(tcsc) * net.bus.vn_kv[tcsc.from_bus] ** 2)
            impedance = pp.create_impedance(
                net, tcsc.from_bus, tcsc.to_bus, rft_pu=0.0, xft_pu=x_pu, sn_mva=1.0
            )
            equivalents.device_ids[f"impedance:{impedance}"] = f"tcsc:{tcsc.Index}"


def _replace_converters(net: Net, equivalents: Equivalents) -> None:
    """Add a gen or an sgen for each converter, at the power that it has in a power flow."""
    solved = _solved_with_converters(net)
    for table in CONVERTERS:
        for converter in rows_in_service(net, table).itertuples():
            result = solved[f"res_{table}"].loc[converter.Index, ["p_mw", "q_mvar"]]
            drawn_mw, drawn_mvar = result.fillna(0.0)
            if converter.controllable and converter.control_mode_ac == "vm_pu":
                pp.create_gen(net, converter.bus, -drawn_mw, converter.control_value_ac)
                equivalents.regulator_buses[f"{table}:{converter.Index}"] = converter.bus
            else:
                pp.create_sgen(net, converter.bus, -drawn_mw, -drawn_mvar)


def _solved_with_converters(net: Net) -> Net:
    """Return a copy of the net after a power flow, as nothing else tells its converters' powers."""
    control_modes = {
        f"{table}:{converter.Index}": converter.control_mode_ac
        for table in CONVERTERS
        for converter in rows_in_service(net, table).itertuples()
    }
    slacks = [converter_id for converter_id, mode in control_modes.items() if mode == "slack"]
    if slacks:
        raise InputError(
            f"{listing(slacks)} is the slack of its island, and has no cost or setpoint that "
            "could be dispatched. Replace it with an ext_grid."
        )
    solved = copy.deepcopy(net)
    try:
        with warnings.catch_warnings(action="ignore"):
            pp.runpp(solved, lightsim2grid=False, max_iteration=FACTS_ITERATIONS)
    except Exception as error:  # pandapower's checks raise many kinds
        raise InputError(
            f"The transfer of {listing(control_modes)} is unknown, as the net's own power flow "
            f"fails ({clipped(error)}). Correct its setpoints."
        ) from None
    return solved
