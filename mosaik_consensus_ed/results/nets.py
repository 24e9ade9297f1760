"""Keeps a study's net in its result folder, and makes the net of any one interval from that.

This is what `Results.net` rests on. The folder has the net as it was at the start. Onto it go that
interval's loads from `loads.npz`, all that had been switched or set by then from `states.csv`, and
the units' setpoints from `dispatch.csv`.

An *element* is a row of the net that gives or draws power.

A *study* is a run whose mosaik world this package builds itself. A *course* is the powers that it
prescribes for loads and fixed generation, interval by interval.
"""

import zipfile
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd

from ..inputs.grids.elements import DIRECTION, Element, elements_of
from ..inputs.grids.entries import set_entries
from ..inputs.grids.net_text import net_as_text
from ..inputs.grids.sources import load_net
from ..inputs.grids.switching import Switching, apply_switching
from ..inputs.grids.tables import HAS_NO_GRID, Net
from ..model.course import PrescribedPowers
from ..model.errors import InputError, clipped, warn
from .files import changed
from .reader import ResultFolder
from .record import LOADS_FILE, NET_FILE


def save_net(folder: Path, net: Net, course: PrescribedPowers) -> None:
    """Write a study's net and the course of its loads, unless the study has no grid."""
    if net.get(HAS_NO_GRID):
        return
    try:
        np.savez(folder / LOADS_FILE, **course._asdict())
        (folder / NET_FILE).write_text(net_as_text(net), "utf-8")
    except OSError as error:  # no result needs these files, so the run goes on
        for name in (LOADS_FILE, NET_FILE):
            (folder / name).unlink(missing_ok=True)
        warn(f"The net cannot be kept in {folder} ({error.strerror}), so results.net will fail.")


def net_at(folder: ResultFolder, step: int, units: pd.DataFrame) -> Net:
    """Return the pandapower net of the interval with the number `step`.

    `units` are that interval's rows of dispatch.csv, with a column for each unit's bus.
    """
    path = folder.path / NET_FILE
    if not path.exists():
        raise InputError(
            f"{folder.path} has no {NET_FILE}. Only a study with a grid keeps its net, since "
            "release 0.3.0, and the runs of a sweep do not. Run it as a study of its own."
        )
    net = load_net(path)
    _set_loads(net, folder, step)
    _set_states(net, folder, step)
    _set_units(net, units, sets_voltages=bool(folder.summary["settings"].get("reactive")))
    return net


def _set_loads(net: Net, folder: ResultFolder, step: int) -> None:
    """Give the loads, and the generation that is not dispatched, their powers of one interval."""
    path = folder.path / LOADS_FILE
    try:
        with np.load(path) as arrays:
            course = PrescribedPowers(**{name: arrays[name] for name in PrescribedPowers._fields})
        outputs = course.outputs(step).T.tolist()
        elements_by_id = elements_of(net)
        elements = [elements_by_id[element_id] for element_id in course.ids.tolist()]
    except (OSError, ValueError, LookupError, EOFError, zipfile.BadZipFile) as error:
        raise changed(path, f"{type(error).__name__}: {clipped(error)}") from None
    for element, (p_mw, q_mvar) in zip(elements, outputs, strict=True):
        if p_mw != element.own_p_mw or q_mvar != element.own_q_mvar:
            _set_power(net, element, p_mw, q_mvar)


def _set_states(net: Net, folder: ResultFolder, step: int) -> None:
    """Apply what events, commitment and controllers had changed up to and in one interval."""
    changes = folder.table("states")
    times_so_far = folder.steps.time[: step + 1]
    changes_so_far = changes[changes.time.isin(times_so_far)]
    latest_changes = changes_so_far.drop_duplicates(["element", "column"], keep="last")
    for change in latest_changes.itertuples():
        if change.column == "in_service":
            in_service = {change.element: bool(change.value)}
            apply_switching(net, Switching(in_service=in_service, slack={}))
        elif change.column == "bus":  # of a gen that was added to be a slack
            bus = {change.element: int(change.value)}
            apply_switching(net, Switching(bus=bus, in_service={}, slack={}))
        elif change.column == "slack":
            is_slack = {change.element: bool(change.value)}
            apply_switching(net, Switching(in_service={}, slack=is_slack))
        else:
            table, index = change.element.split(":")
            set_entries(net, [(table, int(index), change.column, change.value)])


def _set_units(net: Net, rows: pd.DataFrame, sets_voltages: bool) -> None:
    """Give each unit its setpoints from its row of dispatch.csv."""
    elements_by_id = elements_of(net)
    for row in rows.itertuples():
        element = elements_by_id.get(row.unit)
        if element is None:  # a unit that only the cost table has, or shed load
            pp.create_sgen(net, row.bus, row.p_mw, np.nan_to_num(row.q_mvar), name=row.unit)
            continue
        if not element.in_service and row.p_mw == 0:
            continue
        net[element.table].loc[element.index, "in_service"] = True
        q_mvar = element.own_q_mvar if np.isnan(row.q_mvar) else row.q_mvar
        _set_power(net, element, row.p_mw, q_mvar)
        if sets_voltages and element.table in ("gen", "ext_grid") and np.isfinite(row.vm_pu):
            net[element.table].loc[element.index, "vm_pu"] = row.vm_pu


def _set_power(net: Net, element: Element, p_mw: float, q_mvar: float) -> None:
    """Set the power that an element gives into the grid, in the columns that its table has.

    An external grid's powers and a gen's reactive power are left for the power flow to find.
    """
    table = net[element.table]
    if element.table == "ext_grid":
        return
    if element.table in ("ward", "xward"):
        table.loc[element.index, ["ps_mw", "qs_mvar"]] = (-p_mw, -q_mvar)
    elif element.table in DIRECTION:
        table.loc[element.index, ["p_mw", "scaling"]] = (element.direction * p_mw, 1.0)
        if element.table != "gen":
            table.loc[element.index, "q_mvar"] = element.direction * q_mvar
    else:
        # A motor or an asymmetric element has its power in several columns, so it is scaled.
        factor = p_mw / element.own_p_mw if element.own_p_mw else 1.0
        table.loc[element.index, "scaling"] *= factor
