"""A series that names no element, and so scales every load."""

import numpy as np

from ...model.arrays import Floats
from ...model.errors import InputError, warn
from ...model.wording import as_typed
from ...settings import Scenario
from ..grids.power_system import PowerSystem
from .columns import Column
from .evidence import in_title
from .measures import Kind, measure_named
from .owners import loads_of
from .powers import Basis, Interpretation, interpretations_of, may_be_counter
from .schedule import Follows
from .series import ProfileFile

# A peak this many times the usual high values is likelier a faulty reading than demand.
SPIKE = 5.0
# Shares that peak this near to 1 give the same loads, whether or not they are scaled by the peak.
_NEAR_ONE = 0.01


def _peak_to_scale_by(
    file: ProfileFile, column: Column, interpretation: Interpretation, peak: float
) -> float:
    """Only shares that the user says are such multiply the loads as they stand."""
    measure = interpretation.measure
    if measure.kind is not Kind.SHARE:
        return peak
    if interpretation.basis is Basis.GIVEN:
        return 1.0
    if abs(peak - 1) > _NEAR_ONE:
        choice = "pu" if measure.factor == 1 else "percent"
        warn(
            f"{file.path}: '{column.label}' is in {measure.word}, but is scaled so that "
            f"its peak, {peak:.1%}, is the grid's own load. To take its shares as they stand, say "
            f"{as_typed('profile_unit', choice)}."
        )
    return peak


def _read(
    file: ProfileFile, columns: list[Column], request: Scenario
) -> tuple[Floats, Floats, list[Interpretation]]:
    titled = {column: in_title(column.label) for column in columns}
    interpretations = interpretations_of(file, titled, request, is_sized=False)
    given = measure_named(request.profile_unit or "")
    is_for_this_file = len(request.profiles) == 1
    is_power = given is not None and given.kind is Kind.POWER
    # It does settle the question whether a rising series is a counter.
    if is_power and is_for_this_file and not may_be_counter(file, columns[0], None):
        warn(
            f"{as_typed('profile_unit')} has no effect, as {file.path} scales every load by its "
            "own peak."
        )
    values, peaks = file.read(
        columns, [interpretation.measure for interpretation in interpretations.values()]
    )
    return values, peaks, list(interpretations.values())


def _shares(
    file: ProfileFile, column: Column, values: Floats, peak: float, own: Interpretation
) -> Floats:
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
    values, peaks, interpretations = _read(file, columns, request)
    shares = [
        _shares(file, column, values[:, at], peaks[at], interpretations[at])
        for at, column in enumerate(columns)
    ]
    if len(columns) == 1:
        factor = interpretations[0].measure.factor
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
    values, (p_peak, q_peak), (p_interpretation, q_interpretation) = _read(file, [p, q], request)
    loads = loads_of(system)
    if q_peak and not any(load.own_q_mvar for load in loads.values()):
        warn(
            f"{file.path}: '{q.label}' scales nothing, as the grid's loads have no Q of their own."
        )
    active = _shares(file, p, values[:, 0], p_peak, p_interpretation)
    factor = p_interpretation.measure.factor
    _question_spike(file, p, values[:, 0] / factor, p_peak / factor)
    reactive = values[:, 1] / _peak_to_scale_by(file, q, q_interpretation, q_peak or 1.0)
    follows = {name: Follows(0, load.own_p_mw, load.own_q_mvar, 1) for name, load in loads.items()}
    return np.column_stack([active, reactive]), follows
