"""Every way of naming a profile, and the schedule that a study's files make together."""

import contextlib
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...model.arrays import Floats
from ...model.errors import InputError, listing, warn
from ...model.given_table import Source, source_of
from ...model.names import GRIDS_OWN, WEEK
from ...model.wording import as_typed
from ...settings import Scenario
from ..grids.power_system import PowerSystem
from .columns import Column, chosen, p_and_q
from .files import Files
from .lone_series import owners_by_setting, question_scaling
from .named import by_name
from .owners import Names, loads_of
from .refusals import LayoutError
from .scaling import scaled, scaled_p_and_q
from .schedule import Follows, Schedule
from .series import ProfileFile
from .simbench import Profiles, simbench_series
from .unit_series import commitment_in, price_titles, prices_in

_WEEK_FILE = Path(__file__).parent / "data" / "simbench_week.csv"


class _Part(NamedTuple):
    """What one profile gives."""

    source: object
    series: Floats
    follows: dict[str, Follows]
    is_general: bool
    """Whether it is for all that no other profile names."""


def _several_series(file: ProfileFile, columns: list[Column]) -> LayoutError:
    several = len({column.position for column in columns}) > 1
    labels = (repr(c.label if several else c.zone) for c in columns)
    return LayoutError(
        f"{file.path} has several series: {listing(labels)}. Choose one by a title of its own "
        f"with {as_typed('column')}, or name the {'zones' if columns[0].zone else 'columns'} "
        "after loads."
    )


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
        owners = names.owners(file, columns, [] if wanted else file.layout.spare, is_alone)
        if not owners:
            names.check_that_no_id_is_meant(file, columns)
    else:
        owners = names.plants_among(file, columns)
    if owners:
        return _Part(file.path, *by_name(system, file, owners, request), False)
    pair = p_and_q(columns)
    if not pair and len(columns) > 1:
        raise _several_series(file, columns)
    columns = list(pair or columns)
    if owners := owners_by_setting(names, file, columns, request):
        return _Part(file.path, *by_name(system, file, owners, request), False)
    question_scaling(names, file, columns[0], request, is_chosen=wanted is not None)
    if pair:
        return _Part(file.path, *scaled_p_and_q(system, file, *pair, request), True)
    return _Part(file.path, *scaled(system, file, columns, request), True)


def _built_in(
    system: PowerSystem, names: Names, request: Scenario, own: Profiles, files: Files
) -> _Part:
    name = str(request.profiles[0])
    if name == GRIDS_OWN:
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
    return _Part(name, *scaled(system, file, file.layout.columns, request), True)


def _with_column(files: Files, sources: list[Source], column: str | None) -> Source | None:
    """The first that has it. If none does, the first, to say so."""
    if not (column and sources):
        return None
    for source in sources:
        with files.refusing("profile", source):
            file = files.open(source)
        with contextlib.suppress(InputError):
            file.named(column)
            return source
    return sources[0]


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
    names = Names(system)
    wanted = request.column
    profiles = [source_of(name) for name in request.profiles if name not in (WEEK, GRIDS_OWN)]
    others = [source_of(name) for name in (request.prices, request.commitment) if name]
    files = Files(request, profiles + others, lambda title: title in names or title == wanted)
    parts = []
    if len(profiles) < len(request.profiles):
        parts.append(_built_in(system, names, request, own, files))
        wanted = None if request.profiles[0] == WEEK else wanted
    elif not profiles + others:
        files.lead_with(request.own_calendar(request.step_s or 900.0), request.steps or 1, "")
    choosing = _with_column(files, profiles, wanted)
    for source in profiles:
        with files.refusing("profile", source):
            column = wanted if source is choosing else None
            parts.append(_from_file(system, names, files.open(source), column, request))
    of_prices = [source_of(request.prices)] if request.prices else profiles
    with files.refusing("prices", next(iter(of_prices), None)):
        prices = prices_in([files.open(source) for source in of_prices], system)
    commitment = {}
    if request.commitment:
        source = source_of(request.commitment)
        with files.refusing("commitment", source):
            commitment = commitment_in(files.open(source), system, names)
    calendar, steps = files.run
    schedule = Schedule(system, calendar, *_joined(system, parts, steps), prices, commitment)
    schedule.named = {name for part in parts if not part.is_general for name in part.follows}
    return schedule
