"""A unit's capability curve, read from the net and turned into a convex region of P and Q.

A *capability curve* gives the least and the most reactive power Q at several active powers P.
Between two points it runs in a straight line, or if it is *in steps*, keeps the earlier point's Q.
Beyond its last points it keeps their Q. The *room* at a P is the most Q less the least, and a
*tip* is a first or last point with no room.

The solvers need a convex region. So `capped_by_curve` first narrows the unit's range of P to where
there is room, and `reactive_region` then describes the curve over that range by its sides.

A *net* is a grid as pandapower holds it. A *unit* is anything whose output the dispatch chooses,
and its *element* is its row in the net. The *plain limits* are the element's `min_q_mvar` and
`max_q_mvar`, which hold at every P. A *side* is one straight piece of the curve's upper or lower
edge.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import linprog

from ...model.arrays import Floats
from ...model.errors import InputError, warn
from ...model.units import Unit
from .elements import Element
from .tables import Net

CURVES = "q_capability_curve_table"
"""The net's table that holds the points of all capability curves."""
KEEPS_PLAIN_LIMITS = "keeps_q_limits"
"""Column of a MATPOWER unit: its curve holds beside its plain limits on Q, not in their place."""

# Two values of Q that differ by less than this count as equal, as where a curve's sides meet.
_ROUNDING_MVAR = 1e-9
# A side may bend the wrong way by this share of the curve's largest Q, and still count as convex.
_ROUNDING_SHARE = 1e-9
# A side with no more slope than this is flat, and the plain limits on Q describe it.
_FLAT_MVAR_PER_MW = 1e-9
# Sides are rounded to so many decimals, so that pieces on the same line give the same side.
_SIDE_DECIMALS = 12

Side = tuple[float, float, float]
"""The (a, b, c) of a limit a·P + b·Q ≤ c, where b is 1 for an upper side and -1 for a lower."""


class ReactiveRegion(NamedTuple):
    """The convex region of P and Q that a capability curve allows."""

    min_q_mvar: float
    max_q_mvar: float
    sloping_sides: tuple[Side, ...]


class _Curve(NamedTuple):
    """The points of a capability curve, by rising P."""

    p_mw: Floats
    min_q_mvar: Floats
    max_q_mvar: Floats


class _Range(NamedTuple):
    """A range of active power. It is empty if its minimum is above its maximum."""

    min_mw: float
    max_mw: float


def has_curve(net: Net, element: Element) -> bool:
    """Return whether the net says that an element follows a capability curve."""
    table = net.get(element.table, {})
    flags = table.get("reactive_capability_curve", {})
    return flags.get(element.index) in (True, 1)


def capped_by_curve(unit: Unit, net: Net, element: Element) -> Unit:
    """Return the unit with only those outputs at which its curve leaves it some reactive power."""
    curve = _curve_in_net(unit.label, net, element)
    is_in_steps = _is_in_steps(net, element)
    rooms_mvar = [curve.max_q_mvar - curve.min_q_mvar]
    if _keeps_plain_limits(net, element):
        rooms_mvar.append(curve.max_q_mvar - element.min_q_mvar)
        rooms_mvar.append(element.max_q_mvar - curve.min_q_mvar)
    ranges = [
        _range_with_room(curve.p_mw, room_mvar, is_in_steps)
        for room_mvar in rooms_mvar
        if not np.isnan(room_mvar).any()  # a plain limit may be absent
    ]
    if is_in_steps:
        ranges.append(_Range(unit.min_p_mw, unit.max_p_mw))
    else:
        ranges.append(_range_within_tips(unit, curve))
    min_p_mw = max(allowed.min_mw for allowed in ranges)
    max_p_mw = min(allowed.max_mw for allowed in ranges)
    if min_p_mw > max_p_mw:
        raise InputError(
            f"The capability curve of {unit.label} leaves no reactive power at any output from "
            f"{unit.min_p_mw:g} to {unit.max_p_mw:g} MW. Correct the curve, or the unit's limits."
        )
    return replace(unit, min_p_mw=min_p_mw, max_p_mw=max_p_mw)


def reactive_region(unit: Unit, net: Net, element: Element) -> ReactiveRegion:
    """Return the convex region that a unit's curve allows, over the unit's range of P.

    The unit must be one that `capped_by_curve` has returned.
    """
    curve = _curve_in_net(unit.label, net, element)
    if _is_in_steps(net, element):
        curve = _lines_within_steps(curve)
    curve = _over_range(curve, unit.min_p_mw, unit.max_p_mw)
    if not _is_convex(curve):
        curve = _largest_convex_part(unit.label, curve)

    lower_sides = _sloping_sides(curve.p_mw, curve.min_q_mvar, sign=-1.0)
    upper_sides = _sloping_sides(curve.p_mw, curve.max_q_mvar, sign=1.0)
    min_q_mvar = float(curve.min_q_mvar.min())
    max_q_mvar = float(curve.max_q_mvar.max())
    if _keeps_plain_limits(net, element):
        min_q_mvar = max(min_q_mvar, element.min_q_mvar)
        max_q_mvar = min(max_q_mvar, element.max_q_mvar)
    return ReactiveRegion(min_q_mvar, max_q_mvar, tuple(sorted(lower_sides | upper_sides)))


def _keeps_plain_limits(net: Net, element: Element) -> bool:
    return bool(net[element.table].get(KEEPS_PLAIN_LIMITS, {}).get(element.index) == 1)


def _is_in_steps(net: Net, element: Element) -> bool:
    return net[element.table].loc[element.index].get("curve_style") == "constantYValue"


def _curve_in_net(label: str, net: Net, element: Element) -> _Curve:
    """Read the points of an element's curve from the net. `label` names its unit in messages."""
    curve_id = net[element.table].loc[element.index].id_q_capability_characteristic
    all_points = net.get(CURVES)
    points = np.zeros((0, 3))
    if all_points is not None:
        is_on_curve = all_points.id_q_capability_curve.eq(curve_id).fillna(False)
        points = all_points[is_on_curve][["p_mw", "q_min_mvar", "q_max_mvar"]].to_numpy(float)
    if not (len(points) and np.isfinite(points).all()):
        raise InputError(
            f"{label} has the capability curve {curve_id}, for which the net's {CURVES} has no "
            "rows of numbers. Give them, or set its reactive_capability_curve to False."
        )
    by_rising_p = points[np.argsort(points[:, 0], kind="stable")]
    return _Curve(*by_rising_p.T)


def _range_with_room(p_mw: Floats, room_mvar: Floats, is_in_steps: bool) -> _Range:
    """Return the range from the least to the most P at which the room for Q is not negative."""
    points_with_room = np.flatnonzero(room_mvar >= -_ROUNDING_MVAR)
    if not len(points_with_room):
        return _Range(min_mw=np.inf, max_mw=-np.inf)

    def border_mw(inside: int, outside: int) -> float:
        """Return the P at which the room ends, between a point with room and one without."""
        if is_in_steps:
            return float(p_mw[max(inside, outside)])
        return float(np.interp(0.0, room_mvar[[outside, inside]], p_mw[[outside, inside]]))

    first = points_with_room[0]
    last = points_with_room[-1]
    return _Range(
        min_mw=border_mw(first, first - 1) if first > 0 else -np.inf,
        max_mw=border_mw(last, last + 1) if last < len(p_mw) - 1 else np.inf,
    )


def _range_within_tips(unit: Unit, curve: _Curve) -> _Range:
    """Return the unit's range of P, cut off where its curve ends in a tip."""
    p_mw = curve.p_mw
    room_mvar = curve.max_q_mvar - curve.min_q_mvar
    has_room = room_mvar > _ROUNDING_MVAR
    sides_meet = abs(room_mvar) <= _ROUNDING_MVAR
    begins_with_tip = len(p_mw) > 1 and sides_meet[0] and has_room[1]
    ends_with_tip = len(p_mw) > 1 and sides_meet[-1] and has_room[-2]

    min_mw = unit.min_p_mw
    max_mw = unit.max_p_mw
    if begins_with_tip and min_mw < p_mw[0] <= max_mw:
        min_mw = float(p_mw[0])
    if ends_with_tip and min_mw <= p_mw[-1] < max_mw:
        max_mw = float(p_mw[-1])
    if -np.inf < unit.min_p_mw < min_mw or max_mw < unit.max_p_mw < np.inf:
        # The unit's finite limit may be meant to let it run beyond the tip, with the tip's Q.
        warn(
            f"The capability curve of {unit.label} ends in a point, so its output stays between "
            f"{min_mw:g} and {max_mw:g} MW. To let it go further, add a point to the curve."
        )
    return _Range(min_mw, max_mw)


def _lines_within_steps(curve: _Curve) -> _Curve:
    """Turn a curve in steps into one of straight lines that stays within those steps."""
    # A first or last step with its least Q above its most only marks where the range of P ends.
    # It takes the values of the nearest step with room, so that it does not narrow that one.
    steps_with_room = np.flatnonzero(curve.min_q_mvar <= curve.max_q_mvar + _ROUNDING_MVAR)
    steps = np.clip(np.arange(len(curve.p_mw)), steps_with_room[0], steps_with_room[-1])
    min_q_mvar = curve.min_q_mvar[steps]
    max_q_mvar = curve.max_q_mvar[steps]
    # Each corner must be within both its own step and the one before.
    previous_min_mvar = np.append(min_q_mvar[0], min_q_mvar[:-1])
    previous_max_mvar = np.append(max_q_mvar[0], max_q_mvar[:-1])
    return _Curve(
        p_mw=curve.p_mw,
        min_q_mvar=np.maximum(min_q_mvar, previous_min_mvar),
        max_q_mvar=np.minimum(max_q_mvar, previous_max_mvar),
    )


def _over_range(curve: _Curve, min_p_mw: float, max_p_mw: float) -> _Curve:
    """Return the curve's points within a range of P, and a point at each finite end of it."""
    limits_mw = [min_p_mw, max_p_mw]
    ends_mw = np.where(np.isfinite(limits_mw), limits_mw, curve.p_mw[[0, -1]])
    p_mw = np.unique(np.clip(np.append(curve.p_mw, ends_mw), min_p_mw, max_p_mw))
    min_q_mvar = np.interp(p_mw, curve.p_mw, curve.min_q_mvar)
    max_q_mvar = np.interp(p_mw, curve.p_mw, curve.max_q_mvar)
    sides_meet = abs(max_q_mvar - min_q_mvar) <= _ROUNDING_MVAR
    return _Curve(p_mw, np.where(sides_meet, max_q_mvar, min_q_mvar), max_q_mvar)


def _bend_matrix(p_mw: Floats) -> Floats:
    """Return the matrix that turns a side's Q at these P into its rise in slope at each corner."""
    slopes = np.diff(np.eye(len(p_mw)), axis=0) / np.diff(p_mw)[:, None]
    return np.diff(slopes, axis=0)


def _is_convex(curve: _Curve) -> bool:
    """Return whether the sides never cross, the upper only bends down, and the lower only up."""
    bends = _bend_matrix(curve.p_mw)
    largest_mvar = abs(np.append(curve.min_q_mvar, curve.max_q_mvar)).max()
    tolerance = _ROUNDING_SHARE * largest_mvar * abs(bends).sum(axis=1)
    return bool(
        (curve.min_q_mvar <= curve.max_q_mvar).all()
        and (bends @ curve.max_q_mvar <= tolerance).all()
        and (bends @ curve.min_q_mvar >= -tolerance).all()
    )


def _largest_convex_part(label: str, curve: _Curve) -> _Curve:
    """Return the convex curve of the largest area within a curve, with corners at the same P.

    That is a linear programme. Its variables are the least Q at each point, and then the most.
    """
    count = len(curve.p_mw)
    # By the trapezoidal rule, each point's room counts with the width of the spans beside it.
    weight_mw = np.convolve(np.diff(curve.p_mw), [1, 1]) if count > 1 else np.ones(1)
    negative_area = np.append(weight_mw, -weight_mw)

    bends = _bend_matrix(curve.p_mw)
    zeros = np.zeros_like(bends)
    at_most_zero = np.block(
        [
            [-bends, zeros],  # the lower side only bends up
            [zeros, bends],  # the upper side only bends down
            [np.eye(count), -np.eye(count)],  # the sides do not cross
        ]
    )
    lower_side_bounds = [(q_mvar, None) for q_mvar in curve.min_q_mvar]
    upper_side_bounds = [(None, q_mvar) for q_mvar in curve.max_q_mvar]
    solution = linprog(
        negative_area,
        A_ub=at_most_zero,
        b_ub=np.zeros(len(at_most_zero)),
        bounds=[*lower_side_bounds, *upper_side_bounds],
    )
    if not solution.success:
        raise InputError(
            f"The capability curve of {label} leaves no convex region over its range of active "
            "power. Correct the curve, or narrow its min_p_mw and max_p_mw."
        )
    warn(f"The capability curve of {label} is not convex, so only a convex part of it is used.")
    return _Curve(curve.p_mw, min_q_mvar=solution.x[:count], max_q_mvar=solution.x[count:])


def _sloping_sides(p_mw: Floats, q_mvar: Floats, sign: float) -> set[Side]:
    """Return the limits along an upper (`sign` 1) or lower (-1) edge, except for flat ones."""
    sides = set()
    slopes = (np.diff(q_mvar) / np.diff(p_mw)).tolist()
    for point, slope in enumerate(slopes):
        if abs(slope) > _FLAT_MVAR_PER_MW:
            q_at_zero_mvar = q_mvar[point] - slope * p_mw[point]
            p_coefficient = round(-sign * slope, _SIDE_DECIMALS)
            bound_mvar = round(sign * q_at_zero_mvar, _SIDE_DECIMALS)
            sides.add((p_coefficient, sign, bound_mvar))
    return sides
