"""A study's net and loads in its folder, and from these the net of one interval."""

import zipfile
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd

from ..inputs.grids.elements import DIRECTION, Element, elements_of
from ..inputs.grids.entries import set_entries
from ..inputs.grids.net_text import net_as_text
from ..inputs.grids.power_system import apply_switching
from ..inputs.grids.sources import load_net
from ..inputs.grids.tables import HAS_NO_GRID, Net
from ..model.course import Course
from ..model.errors import InputError, clipped, warn
from .files import changed
from .reader import Folder
from .record import LOADS_FILE, NET_FILE


def save_net(folder: Any, net: Net, course: Course) -> None:
    if net.get(HAS_NO_GRID):
        return
    try:
        np.savez(folder / LOADS_FILE, **course._asdict())
        (folder / NET_FILE).write_text(net_as_text(net), "utf-8")
    except OSError as error:  # no result needs them, so the run goes on
        for name in (LOADS_FILE, NET_FILE):
            (folder / name).unlink(missing_ok=True)
        warn(f"The net cannot be kept in {folder} ({error.strerror}), so results.net will fail.")


def _set_power(net: Net, e: Element, p_mw: float, q_mvar: float) -> None:
    """Into the grid. A slack's follows from the others'."""
    table = net[e.table]
    if e.table in ("ward", "xward"):
        table.loc[e.index, ["ps_mw", "qs_mvar"]] = -p_mw, -q_mvar
    elif e.table not in DIRECTION:  # its power is in several columns
        table.loc[e.index, "scaling"] *= p_mw / e.own_p_mw if e.own_p_mw else 1.0
    elif e.table != "ext_grid":
        table.loc[e.index, ["p_mw", "scaling"]] = e.direction * p_mw, 1.0
        if e.table != "gen":
            table.loc[e.index, "q_mvar"] = e.direction * q_mvar


def _set_loads(net: Net, folder: Folder, step: int) -> None:
    try:
        with np.load(path := folder.path / LOADS_FILE) as arrays:
            course = Course(**{name: arrays[name] for name in Course._fields})
        outputs, elements = course.outputs(step).T.tolist(), elements_of(net)
        own = [elements[name] for name in course.ids.tolist()]
    except (OSError, ValueError, LookupError, EOFError, zipfile.BadZipFile) as error:
        raise changed(path, f"{type(error).__name__}: {clipped(error)}") from None
    for element, output in zip(own, outputs, strict=True):
        if output != [element.own_p_mw, element.own_q_mvar]:
            _set_power(net, element, *output)


def _set_states(net: Net, folder: Folder, step: int) -> None:
    """What events, commitment and controllers had changed by then."""
    rows = folder.table("states")
    rows = rows[rows.time.isin(folder.steps.time[: step + 1])]
    for row in rows.drop_duplicates(["element", "column"], keep="last").itertuples():
        if row.column in ("in_service", "slack"):
            switched: Any = {"in_service": {}, "slack": {}}
            apply_switching(net, switched | {row.column: {row.element: bool(row.value)}})
        else:
            table, index = row.element.split(":")
            set_entries(net, [(table, int(index), row.column, row.value)])


def _set_units(net: Net, rows: pd.DataFrame, sets_voltages: bool) -> None:
    elements = elements_of(net)
    for row in rows.itertuples():
        q_mvar: Any = row.q_mvar
        if (e := elements.get(row.unit)) is None:
            pp.create_sgen(net, row.bus, row.p_mw, np.nan_to_num(q_mvar), name=row.unit)
        elif e.in_service or row.p_mw:
            net[e.table].loc[e.index, "in_service"] = True
            _set_power(net, e, row.p_mw, e.own_q_mvar if np.isnan(q_mvar) else q_mvar)
            if sets_voltages and e.table in ("gen", "ext_grid") and np.isfinite(row.vm_pu):
                net[e.table].loc[e.index, "vm_pu"] = row.vm_pu


def net_at(folder: Folder, step: int, units: pd.DataFrame) -> Net:
    """`units` are that interval's rows of dispatch.csv, with each one's bus."""
    if not (path := folder.path / NET_FILE).exists():
        raise InputError(
            f"{folder.path} has no {NET_FILE}. Only a study with a grid keeps its net, since "
            "release 0.3.0, and the runs of a sweep do not. Run it as a study of its own."
        )
    net = load_net(path)
    _set_loads(net, folder, step)
    _set_states(net, folder, step)
    _set_units(net, units, bool(folder.summary["settings"].get("reactive")))
    return net
