"""A series that names no element, and so scales every load."""

import itertools
import re
from collections.abc import Iterator

import numpy as np

from ...model.arrays import Floats
from ...model.errors import InputError, warn
from ...model.names import plain
from ...model.wording import as_typed
from ...settings import Scenario
from ..grids.power_system import PowerSystem
from .columns import Column
from .evidence import in_title, texts_beside
from .measures import Kind, measure_named
from .mentions import mentions_in
from .owners import Names, loads_of
from .powers import Basis, Reading, only_rises, readings_of
from .schedule import Follows
from .series import ProfileFile

# A peak this many times the usual high values is likelier a faulty reading than demand.
SPIKE = 5.0
# Shares that peak this near to 1 give the same loads, whether or not they are scaled by the peak.
_NEAR_ONE = 0.01
_MOST_WORDS = 20

_NO_DEMAND = re.compile(
    r"(?<![a-z])(?:wind(?:farm|park|power)?|solar|pv|photovolt\w+|hydro|generation|production"
    r"|erzeugung|einspeisung|injecti\w+|export|prices?|lmp|preis|temperature?)(?![a-z])"
)
_DEMAND = re.compile(
    r"demand|load|consum|consom|usage|verbrauch|verbruik|f[oö]rbru|bezug|afname|import|carga|carico"
    r"|(?<![a-z])(?:gesamt|netz)?last(?:gang|profil)?(?![a-z])|zapotrzeb|kulutus|nachfrage|bedarf"
    r"|потреблен|нагрузк|需要|负荷"
)
# Words that say nothing of whose power a series is.
_NEUTRAL = re.compile(
    r"values?|valeur|valor|wert|volume|power|puissance|leistung|energy|energie|active|wirkleistung"
    r"|p|q|total|actual|mean|avg|average|read|profile?|factor|scale|scaling|share|column|per|half"
    r"|hour|in"
)


def _says_whose(title: str) -> bool:
    """Whether it has a word beyond its unit, and beyond those that any series might have."""
    for mention in mentions_in(title, is_title=True):
        title = title.replace(mention.word, " ")
    words = re.findall(r"[^\W\d_]+", plain(title))
    return not all(map(_NEUTRAL.fullmatch, words))


def _speaks_of_supply(text: str) -> bool:
    return bool(_NO_DEMAND.search(plain(text)) and not _DEMAND.search(plain(text)))


def _names_in_file(file: ProfileFile, column: Column) -> list[str]:
    """What the series may be named by: its title, a column that never changes, or a note."""
    layout = file.layout
    unchanging = [min(cells) for _, cells in texts_beside(layout, column) if len(cells) == 1]
    notes = [cell for row in layout.remarks for cell in row if not cell.isdigit()]
    bare_title = re.sub(r"\s*[(\[].*", "", column.title)
    names = (bare_title, column.name, column.subject, layout.only_zone, *unchanging, *notes)
    return list(filter(None, names))


def _phrases_of(title: str) -> Iterator[str]:
    """Its runs of words, but for those that any series' title might have."""
    words = re.findall(r"[^\W_]+", title)[:_MOST_WORDS]
    for first, end in itertools.combinations(range(len(words) + 1), 2):
        phrase = " ".join(words[first:end])
        if _says_whose(phrase) and not _DEMAND.fullmatch(plain(phrase)):
            yield phrase


def question_scaling(names: Names, file: ProfileFile, column: Column, is_chosen: bool) -> None:
    """Warns if the series may be meant for one element. `is_chosen` says that `column` names it."""
    for name in (*_names_in_file(file, column), *_phrases_of(column.title)):
        place = None if is_chosen else names.one_of_several_places(name)
        if name in names or (place and name in (column.name, file.layout.only_zone)):
            title = name if name in names else place
            alone = ", and leave out the other series" if is_chosen else ""
            warn(
                f"{file.path} names '{name}', but scales every load. To give that element's "
                f"power, title the column with its name and unit, as in '{title} [MW]'{alone}."
            )
            return
    what = f"{file.path}: '{column.label}' names nothing in the grid, so it scales every load"
    is_price = re.search("/ ?[km]wh", plain(column.title)) and not column.measure
    if _speaks_of_supply(column.label) or is_price:
        warn(
            f"{what}, though it seems to be no demand. Title it with an element's id or name, or "
            "else 'demand'."
        )
    elif is_chosen or _DEMAND.search(plain(column.label)):
        return
    elif _says_whose(column.title) or any(map(_speaks_of_supply, _names_in_file(file, column))):
        warn(
            f"{what}. {names.nearest(column.subject)}Title it with an element's id or name, or if "
            f"it is the whole demand, choose it with {as_typed('column')}."
        )


def _peak_to_scale_by(file: ProfileFile, column: Column, reading: Reading, peak: float) -> float:
    """Only shares that the user says are such multiply the loads as they stand."""
    if reading.measure.kind is not Kind.SHARE:
        return peak
    if reading.basis is Basis.GIVEN:
        return 1.0
    if abs(peak - 1) > _NEAR_ONE:
        choice = "pu" if reading.measure.factor == 1 else "percent"
        warn(
            f"{file.path}: '{column.label}' is in {reading.measure.word}, but is scaled so that "
            f"its peak, {peak:.1%}, is the grid's own load. To take its shares as they stand, say "
            f"{as_typed('profile_unit', choice)}."
        )
    return peak


def _read(
    file: ProfileFile, columns: list[Column], request: Scenario
) -> tuple[Floats, Floats, list[Reading]]:
    titled = {column: in_title(column.label) for column in columns}
    readings = readings_of(file, titled, request, is_sized=False)
    given = measure_named(request.profile_unit or "")
    is_for_this_file = len(request.profiles) == 1
    if given and given.kind is Kind.POWER and is_for_this_file and not only_rises(file, columns[0]):
        warn(
            f"{as_typed('profile_unit')} has no effect, as {file.path} scales every load by its "
            "own peak."
        )
    values, peaks = file.read(columns, [reading.measure for reading in readings.values()])
    return values, peaks, list(readings.values())


def _shares(file: ProfileFile, column: Column, values: Floats, peak: float, own: Reading) -> Floats:
    """Of the grid's own load, from a series of active power."""
    if not peak > 0:
        raise InputError(
            f"{file.path}, column '{column.label}' peaks at {peak / own.measure.factor:g}, so it "
            "cannot scale the loads. Give demand as positive numbers."
        )
    return values / _peak_to_scale_by(file, column, own, peak)


def _question_spike(file: ProfileFile, column: Column, values: Floats, peak: float) -> None:
    usual = np.quantile(values, 0.99)
    if peak > SPIKE * usual:
        warn(
            f"{file.path}, column '{column.label}' peaks at {peak:g}, so loads in this window stay "
            f"near {usual / peak:.2%} of the grid's own. Is that peak real?"
        )


def scaled(
    system: PowerSystem, file: ProfileFile, columns: list[Column], request: Scenario
) -> tuple[Floats, dict[str, Follows]]:
    """The loads take turns at following the columns."""
    values, peaks, readings = _read(file, columns, request)
    shares = [
        _shares(file, column, values[:, at], peaks[at], readings[at])
        for at, column in enumerate(columns)
    ]
    if len(columns) == 1:
        factor = readings[0].measure.factor
        _question_spike(file, columns[0], values[:, 0] / factor, peaks[0] / factor)
    follows = {
        name: Follows(turn % len(columns), load.own_p_mw, load.own_q_mvar)
        for turn, (name, load) in enumerate(loads_of(system).items())
    }
    return np.column_stack(shares), follows


def scaled_p_and_q(
    system: PowerSystem, file: ProfileFile, p: Column, q: Column, request: Scenario
) -> tuple[Floats, dict[str, Follows]]:
    """One series scales every load's P, and the other every load's Q."""
    values, (p_peak, q_peak), (p_reading, q_reading) = _read(file, [p, q], request)
    loads = loads_of(system)
    if q_peak and not any(load.own_q_mvar for load in loads.values()):
        warn(
            f"{file.path}: '{q.label}' scales nothing, as the grid's loads have no Q of their own."
        )
    active = _shares(file, p, values[:, 0], p_peak, p_reading)
    factor = p_reading.measure.factor
    _question_spike(file, p, values[:, 0] / factor, p_peak / factor)
    reactive = values[:, 1] / _peak_to_scale_by(file, q, q_reading, q_peak or 1.0)
    follows = {name: Follows(0, load.own_p_mw, load.own_q_mvar, 1) for name, load in loads.items()}
    return np.column_stack([active, reactive]), follows
