"""Every way of naming a profile."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from ...model.arrays import Floats
from ...model.errors import InputError, listing, warn
from ..grids.power_system import PowerSystem
from ..names import GRIDS_OWN, WEEK
from .columns import Column, chosen, p_and_q
from .owners import Names, by_name, loads_of
from .prices import read_prices
from .request import Request
from .schedule import Follows, Schedule
from .series import ProfileFile
from .simbench import Profiles, simbench_schedule

_WEEK_FILE = Path(__file__).parent / "data" / "simbench_week.csv"
# A peak this many times the usual high values is likelier a faulty reading than demand.
SPIKE = 5.0


def _constant(system: PowerSystem, request: Request) -> Schedule:
    calendar = request.own_calendar(request.step_s or 900.0)
    return Schedule(system, calendar, np.zeros((request.steps or 1, 0)), {})


def _shares(file: ProfileFile, columns: list[Column]) -> Floats:
    """Each column as a share of its peak."""
    values, peaks = file.read(columns)
    for column, peak, usual in zip(columns, peaks, np.quantile(values, 0.99, axis=0), strict=True):
        what = f"{file.path}, column '{column.label}' peaks at {peak:g}"
        if not peak > 0:
            raise InputError(
                f"{what}, so it cannot scale the loads. Give demand as positive numbers."
            )
        if len(columns) == 1 and peak > SPIKE * usual:
            warn(
                f"{what}, so loads in this window stay near {usual / peak:.2%} of the grid's own. "
                "Is that peak real?"
            )
    return values / peaks


def _scaling(system: PowerSystem, file: ProfileFile, columns: list[Column]) -> Schedule:
    """The loads take turns at following the columns."""
    follows = {
        name: Follows(turn % len(columns), load.own_p_mw, load.own_q_mvar)
        for turn, (name, load) in enumerate(loads_of(system).items())
    }
    return Schedule(system, file.calendar, _shares(file, columns), follows)


def _scaling_p_and_q(system: PowerSystem, file: ProfileFile, p: Column, q: Column) -> Schedule:
    reactive, (peak,) = file.read([q])
    loads = loads_of(system)
    if peak and not any(load.own_q_mvar for load in loads.values()):
        warn(
            f"{file.path}: '{q.label}' scales nothing, as the grid's loads have no Q of their own."
        )
    follows = {name: Follows(0, load.own_p_mw, load.own_q_mvar, 1) for name, load in loads.items()}
    series = np.column_stack([_shares(file, [p]), reactive / (peak or 1)])
    return Schedule(system, file.calendar, series, follows)


def _price_titles(system: PowerSystem) -> list[str]:
    return list(dict.fromkeys(unit.price_column for unit in system.units if unit.price_column))


def add_prices(
    schedule: Schedule, system: PowerSystem, source: str | None, request: Request
) -> None:
    """`source` is the file of prices, or else the profile."""
    if not (titles := _price_titles(system)):
        return
    if source in (None, WEEK, GRIDS_OWN):
        raise InputError(f"No file has the price_column '{titles[0]}'. Give --prices FILE.")
    prices = read_prices(Path(str(source)), titles, request, schedule.calendar, schedule.steps)
    priced = {u.id: titles.index(u.price_column) for u in system.units if u.price_column}
    schedule.add_prices(prices, priced)


def _from_file(
    system: PowerSystem, path: Path, wanted: str | None, unit: str | None, request: Request
) -> Schedule:
    names = Names(system, path)
    file = ProfileFile(path, request, lambda title: title in names or title == wanted)
    prices = [c for title in _price_titles(system) for c in chosen(file.layout.columns, title)]
    columns = file.named(wanted) if wanted else [c for c in file.layout.columns if c not in prices]
    if not columns:
        return Schedule(system, file.calendar, np.zeros((file.steps, 0)), {})
    # Where each zone has several series, --column may choose among those.
    if wanted is None or len({column.zone for column in columns}) > 1:
        if owners := names.owners(columns, file.layout.spare if wanted is None else []):
            return by_name(system, file, owners, unit)
        names.check_that_none_is_meant(columns, file.layout.only_zone)
    if pair := p_and_q(columns):
        return _scaling_p_and_q(system, file, *pair)
    if len(columns) > 1:
        several = len({column.position for column in columns}) > 1
        labels = (repr(c.label if several else c.zone) for c in columns)
        raise InputError(
            f"{file.path} has several series: {listing(labels)}. Choose one by a title of its own "
            f"with --column, or name the {'zones' if columns[0].zone else 'columns'} after loads."
        )
    return _scaling(system, file, columns)


def schedule_for(
    system: PowerSystem,
    profile: str | None,
    column: str | None,
    unit: str | None,
    request: Request,
    own: Profiles,
    prices: str | None = None,
) -> Schedule:
    if column is not None and profile in (None, GRIDS_OWN):
        raise InputError("--column chooses a column of a profile file. Give --profile FILE too.")
    if prices and not _price_titles(system):
        raise InputError(
            f"No unit takes its price from {prices}. Give one a price_column, with --costs."
        )
    if profile is None and prices:
        file = ProfileFile(Path(prices), request)
        return Schedule(system, file.calendar, np.zeros((file.steps, 0)), {})
    if profile is None:
        return _constant(system, request)
    if profile == GRIDS_OWN:
        if "load" not in own:
            raise InputError(
                f"--profile {GRIDS_OWN} needs a SimBench grid. Use --profile {WEEK} on other grids."
            )
        return simbench_schedule(system, own, request)
    if profile == WEEK:
        request = replace(request, decimal="point", encoding=None, time_label=None)
        if column:
            return _from_file(system, _WEEK_FILE, column, None, request)
        file = ProfileFile(_WEEK_FILE, request)
        return _scaling(system, file, file.layout.columns)
    return _from_file(system, Path(profile), column, unit, request)
