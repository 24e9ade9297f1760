"""Every way of naming a profile, and the schedule that a study's files make together."""

import contextlib
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...model.arrays import Floats
from ...model.errors import InputError, listing, warn
from ...model.names import GRIDS_OWN, WEEK
from ...model.wording import as_typed
from ...settings import Scenario
from ..grids.power_system import PowerSystem
from .columns import Column, chosen, p_and_q
from .files import Files
from .owners import Names, by_name, loads_of
from .schedule import Follows, Schedule
from .series import ProfileFile
from .simbench import Profiles, simbench_series
from .unit_series import commitment_in, price_titles, prices_in

_WEEK_FILE = Path(__file__).parent / "data" / "simbench_week.csv"
# A peak this many times the usual high values is likelier a faulty reading than demand.
SPIKE = 5.0


class _Part(NamedTuple):
    """What one profile gives."""

    source: object
    series: Floats
    follows: dict[str, Follows]
    is_general: bool
    """Whether it is for all that no other profile names."""


def _shares(file: ProfileFile, columns: list[Column]) -> Floats:
    """Each column as a share of its peak."""
    values, peaks = file.read(columns, [c for c in columns if (c.unit or "").endswith("h")])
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


def _scaling(system: PowerSystem, file: ProfileFile, columns: list[Column]) -> _Part:
    """The loads take turns at following the columns."""
    follows = {
        name: Follows(turn % len(columns), load.own_p_mw, load.own_q_mvar)
        for turn, (name, load) in enumerate(loads_of(system).items())
    }
    return _Part(file.path, _shares(file, columns), follows, True)


def _scaling_p_and_q(system: PowerSystem, file: ProfileFile, p: Column, q: Column) -> _Part:
    reactive, (peak,) = file.read([q], [q] * (q.unit or "").endswith("h"))
    loads = loads_of(system)
    if peak and not any(load.own_q_mvar for load in loads.values()):
        warn(
            f"{file.path}: '{q.label}' scales nothing, as the grid's loads have no Q of their own."
        )
    follows = {name: Follows(0, load.own_p_mw, load.own_q_mvar, 1) for name, load in loads.items()}
    series = np.column_stack([_shares(file, [p]), reactive / (peak or 1)])
    return _Part(file.path, series, follows, True)


def _from_file(
    system: PowerSystem, names: Names, file: ProfileFile, wanted: str | None, request: Scenario
) -> _Part:
    is_alone = len(request.profiles) == 1
    prices = [c for title in price_titles(system) for c in chosen(file.layout.columns, title)]
    columns = file.named(wanted) if wanted else [c for c in file.layout.columns if c not in prices]
    if not wanted:
        names.warn_of_texts(file)
    if not columns:
        return _Part(file.path, np.zeros((file.steps, 0)), {}, False)
    # Where each zone has several series, --column may choose among those.
    if wanted is None or len({column.zone for column in columns}) > 1:
        if owners := names.owners(file, columns, [] if wanted else file.layout.spare, is_alone):
            # Among several files, --profile-unit is for those that state none.
            has_own = not is_alone and any(owner.unit for owner in owners.values())
            unit = None if has_own else request.profile_unit
            return _Part(file.path, *by_name(system, file, owners, unit), False)
        names.check_that_none_is_meant(file, columns)
    if request.profile_unit and is_alone:
        warn(
            f"{as_typed('profile_unit')} has no effect, as {file.path} scales every load by its "
            "own peak."
        )
    if pair := p_and_q(columns):
        return _scaling_p_and_q(system, file, *pair)
    if len(columns) > 1:
        several = len({column.position for column in columns}) > 1
        labels = (repr(c.label if several else c.zone) for c in columns)
        raise InputError(
            f"{file.path} has several series: {listing(labels)}. Choose one by a title of its own "
            f"with {as_typed('column')}, or name the {'zones' if columns[0].zone else 'columns'} "
            "after loads."
        )
    return _scaling(system, file, columns)


def _built_in(
    system: PowerSystem, names: Names, request: Scenario, own: Profiles, files: Files
) -> _Part:
    if (name := request.profiles[0]) == GRIDS_OWN:
        if "load" not in own:
            raise InputError(
                f"{as_typed('profile', GRIDS_OWN)} needs a SimBench grid. Use "
                f"{as_typed('profile', WEEK)} on other grids."
            )
        calendar, series, follows = simbench_series(system, own, request)
        files.lead_with(calendar, len(series), name)
        return _Part(name, series, follows, True)
    request = replace(request, decimal="point", encoding=None, time_label=None, profile_unit=None)
    file = ProfileFile(_WEEK_FILE, request)
    files.lead_with(file.calendar, file.steps, name)
    if request.column:
        return _from_file(system, names, file, request.column, request)._replace(source=name)
    return _scaling(system, file, file.layout.columns)._replace(source=name)


def _with_column(files: list[ProfileFile], column: str | None) -> ProfileFile | None:
    """The first that has it. If none does, the first, to say so."""
    for file in files if column else ():
        with contextlib.suppress(InputError):
            file.named(column or "")
            return file
    return files[0] if column and files else None


def _joined(system: PowerSystem, parts: list[_Part], steps: int) -> tuple[Floats, dict]:
    """A series that names an element goes before one that is for all."""
    series, follows, sources = [np.zeros((steps, 0))], {}, dict[tuple[str, bool], object]()
    for part in sorted(parts, key=lambda part: not part.is_general):
        first = sum(values.shape[1] for values in series)
        for name, rule in part.follows.items():
            if (name, part.is_general) in sources:
                raise InputError(
                    f"{sources[name, part.is_general]} and {part.source} both give the power of "
                    f"{name}. Keep one, or name their series after what they are for."
                )
            sources[name, part.is_general], follows[name] = part.source, rule.moved_by(first)
        series.append(part.series)
    kept = [name for name, e in loads_of(system).items() if name not in follows and e.in_service]
    if kept and (named := [part.source for part in parts if part.follows and not part.is_general]):
        warn(f"{listing(named)} has no column for {listing(kept)}, which keep their own power.")
    return np.hstack(series), follows


def _check(system: PowerSystem, request: Scenario) -> None:
    if request.column is not None and set(request.profiles) <= {GRIDS_OWN}:
        raise InputError(
            f"{as_typed('column')} chooses a column of a profile file. Give "
            f"{as_typed('profile', 'FILE')} too."
        )
    if request.prices and not price_titles(system):
        raise InputError(
            f"No unit takes its price from {request.prices}. Give one a price_column, with "
            f"{as_typed('costs')}."
        )
    if request.prices_time_label and request.prices in (None, *request.profiles):
        raise InputError(
            f"{as_typed('prices_time_label')} is for a price file of its own. Give "
            f"{as_typed('prices', 'FILE')}."
        )
    for name in {WEEK, GRIDS_OWN} & set(request.profiles[1:]):
        raise InputError(
            f"{as_typed('profile', name)} gives the run's intervals. Name it first, and once."
        )


def schedule_for(system: PowerSystem, request: Scenario, own: Profiles) -> Schedule:
    _check(system, request)
    names, wanted = Names(system), request.column
    paths = [Path(name) for name in request.profiles if name not in (WEEK, GRIDS_OWN)]
    others = [Path(name) for name in (request.prices, request.commitment) if name]
    files, parts = Files(request, paths + others, lambda t: t in names or t == wanted), []
    if len(paths) < len(request.profiles):
        parts.append(_built_in(system, names, request, own, files))
        wanted = None if request.profiles[0] == WEEK else wanted
    elif not paths + others:
        files.lead_with(request.own_calendar(request.step_s or 900.0), request.steps or 1, "")
    profiles = [files.open(path) for path in paths]
    choosing = _with_column(profiles, wanted)
    for file in profiles:
        parts.append(_from_file(system, names, file, wanted if file is choosing else None, request))
    prices = prices_in([files.open(Path(request.prices))] if request.prices else profiles, system)
    commitment = {}
    if request.commitment:
        commitment = commitment_in(files.open(Path(request.commitment)), system, names)
    calendar, steps = files.run
    schedule = Schedule(system, calendar, *_joined(system, parts, steps), prices, commitment)
    schedule.named = {name for part in parts if not part.is_general for name in part.follows}
    return schedule
