"""Scales every load by a series that names no element.

Such a series gives only the shape of the demand. It is divided by its peak in the whole file, so
that at this peak each load has its *own power*, the one that the net gives it. Only shares that the
setting `profile_unit` declares are used as they stand.

An *element* is a row of one of the pandapower net's tables. A load's *rule* says which series its
power follows, and by what factor. "Unit" here means a unit of measure, which the code calls a
*measure*. A *counter* is a meter's running total of energy.
"""

from typing import NamedTuple

import numpy as np

from ...model.arrays import Floats
from ...model.errors import InputError, warn
from ...model.wording import as_typed
from ...settings import Scenario
from ..grids.power_system import PowerSystem
from .columns import Column
from .counter_signs import may_be_counter
from .evidence import evidence_in_title
from .interpretation import Basis, Interpretation
from .measures import Kind, measure_named
from .owners import profile_loads
from .powers import interpretations_of
from .rules import PowerRule, Powers
from .series import SeriesFile

# A peak gets a warning if it is more than this many times the run's usual high values. It is then
# likelier a faulty value than demand.
_LEAST_SPIKE_RATIO = 5.0
# The usual high value is this quantile of the series within the run.
_QUANTILE_OF_USUAL_HIGHS = 0.99
# Shares that peak this near to 1 give about the same loads whether or not they are divided by the
# peak, so they get no warning.
_NEAR_ONE = 0.01


class _Shape(NamedTuple):
    """A series that has been read, in MW or as shares of 1, and is yet to be scaled."""

    column: Column
    interpretation: Interpretation
    values: Floats
    """Its mean in each interval of the run."""
    peak: float
    """Its peak in the whole file."""


def scaling_powers(
    system: PowerSystem, file: SeriesFile, columns: list[Column], scenario: Scenario
) -> Powers:
    """Has each load's P and Q follow one series. Several series are dealt to the loads in turn."""
    shapes = _read_shapes(file, columns, scenario)
    factors = [_active_factors(file, shape) for shape in shapes]
    if len(shapes) == 1:
        _question_spike(file, shapes[0])
    rules = {
        load_id: PowerRule(turn % len(columns), load.own_p_mw, load.own_q_mvar)
        for turn, (load_id, load) in enumerate(profile_loads(system).items())
    }
    return Powers(np.column_stack(factors), rules)


def scaling_powers_of_p_and_q(
    system: PowerSystem, file: SeriesFile, p_column: Column, q_column: Column, scenario: Scenario
) -> Powers:
    """Has every load's P follow one series, and every load's Q another."""
    p_shape, q_shape = _read_shapes(file, [p_column, q_column], scenario)
    loads = profile_loads(system)
    if q_shape.peak and not any(load.own_q_mvar for load in loads.values()):
        warn(
            f"{file.path}: '{q_column.label}' scales nothing, as the grid's loads have no Q of "
            "their own."
        )
    p_factors = _active_factors(file, p_shape)
    _question_spike(file, p_shape)
    if not q_shape.peak:
        q_shape = q_shape._replace(peak=1.0)  # a Q that is 0 throughout stays so
    q_factors = _factors(file, q_shape)
    rules = {
        load_id: PowerRule(p_column=0, p_mw=load.own_p_mw, q_mvar=load.own_q_mvar, q_column=1)
        for load_id, load in loads.items()
    }
    return Powers(np.column_stack([p_factors, q_factors]), rules)


def _read_shapes(file: SeriesFile, columns: list[Column], scenario: Scenario) -> list[_Shape]:
    """Reads the series. Their unit matters only as far as it makes them energies or shares."""
    from_titles = {column: evidence_in_title(column.label) for column in columns}
    interpretations = interpretations_of(file, from_titles, scenario, size_matters=False)
    _warn_if_setting_has_no_effect(file, columns[0], scenario)
    measures = [interpretation.measure for interpretation in interpretations.values()]
    means, peaks = file.read(columns, measures)
    return [
        _Shape(column, interpretations[column], means[:, index], peaks[index])
        for index, column in enumerate(columns)
    ]


def _warn_if_setting_has_no_effect(file: SeriesFile, column: Column, scenario: Scenario) -> None:
    """Warns of a `profile_unit` such as kW for a study's only profile, whose size cancels out."""
    from_setting = measure_named(scenario.profile_unit or "")
    is_power = from_setting is not None and from_setting.kind is Kind.POWER
    # For a rising series it has an effect after all: it says that the series is no counter.
    if is_power and len(scenario.profiles) == 1 and not may_be_counter(file, column, None):
        warn(
            f"{as_typed('profile_unit')} has no effect, as {file.path} scales every load by its "
            "own peak."
        )


def _active_factors(file: SeriesFile, shape: _Shape) -> Floats:
    """The factor on the loads' own P in each interval. The series must have a positive peak."""
    if not shape.peak > 0:
        written_peak = shape.peak / shape.interpretation.measure.factor
        raise InputError(
            f"{file.path}, column '{shape.column.label}' peaks at {written_peak:g}, so it "
            "cannot scale the loads. Give demand as positive numbers."
        )
    return _factors(file, shape)


def _factors(file: SeriesFile, shape: _Shape) -> Floats:
    """A series divided by its peak. Only shares that `profile_unit` declares stay as they are."""
    measure = shape.interpretation.measure
    is_share = measure.kind is Kind.SHARE
    if is_share and shape.interpretation.basis is Basis.SETTING:
        return shape.values
    if is_share and abs(shape.peak - 1) > _NEAR_ONE:
        setting_value = "pu" if measure.factor == 1 else "percent"
        warn(
            f"{file.path}: '{shape.column.label}' is in {measure.word}, but is scaled so that its "
            f"peak, {shape.peak:.1%}, is the grid's own load. To take its shares as they stand, "
            f"say {as_typed('profile_unit', setting_value)}."
        )
    return shape.values / shape.peak


def _question_spike(file: SeriesFile, shape: _Shape) -> None:
    """Warns of a peak so far above the run's values that all loads would stay small."""
    factor = shape.interpretation.measure.factor
    written_peak = shape.peak / factor
    usual_high = np.quantile(shape.values / factor, _QUANTILE_OF_USUAL_HIGHS)
    if written_peak > _LEAST_SPIKE_RATIO * usual_high:
        warn(
            f"{file.path}, column '{shape.column.label}' peaks at {written_peak:g}, so loads in "
            f"this window stay near {usual_high / written_peak:.2%} of the grid's own. Is that "
            "peak real?"
        )
