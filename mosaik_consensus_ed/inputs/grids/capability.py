"""A unit's capability curve, as the sides of a convex region of P and Q."""

from dataclasses import replace

import numpy as np
from scipy.optimize import linprog

from ...model.arrays import Floats
from ...model.errors import InputError, warn
from ...model.units import Unit
from .elements import Element
from .tables import Net

CURVES = "q_capability_curve_table"
# On a unit of a MATPOWER file, whose curve holds beside its plain limits, not in their place.
KEEPS_PLAIN_LIMITS = "keeps_q_limits"
# Two values of Q that differ by less than this are one, as where a curve's sides meet.
_ROUNDING_MVAR = 1e-9


def has_curve(net: Net, element: Element) -> bool:
    flags = net.get(element.table, {}).get("reactive_capability_curve", {})
    return flags.get(element.index) in (True, 1)


def _keeps_plain_limits(net: Net, element: Element) -> bool:
    return bool(net[element.table].get(KEEPS_PLAIN_LIMITS, {}).get(element.index) == 1)


def _is_in_steps(net: Net, element: Element) -> bool:
    return net[element.table].loc[element.index].get("curve_style") == "constantYValue"


def _given_points(name: str, net: Net, element: Element) -> Floats:
    """Rows of P, the least Q and the most Q, as the net has them, by rising P."""
    row, table = net[element.table].loc[element.index], net.get(CURVES)
    number = row.id_q_capability_characteristic
    points = np.zeros((0, 3))
    if table is not None:
        own = table[table.id_q_capability_curve.eq(number).fillna(False)]
        points = own[["p_mw", "q_min_mvar", "q_max_mvar"]].to_numpy(float)
    if not (len(points) and np.isfinite(points).all()):
        raise InputError(
            f"{name} has the capability curve {number}, for which the net's {CURVES} has no rows "
            "of numbers. Give them, or set its reactive_capability_curve to False."
        )
    return points[np.argsort(points[:, 0], kind="stable")].T


def _range_with_room_mw(p_mw: Floats, room_mvar: Floats, is_in_steps: bool) -> tuple[float, float]:
    """The least and the most P at which the room for Q is not negative. Without any, inf first."""
    fitting = np.flatnonzero(room_mvar >= -_ROUNDING_MVAR)
    if not len(fitting):
        return np.inf, -np.inf

    def border_mw(inside: int, outside: int) -> float:
        if is_in_steps:
            return float(p_mw[max(inside, outside)])
        return float(np.interp(0.0, room_mvar[[outside, inside]], p_mw[[outside, inside]]))

    first = fitting[0]
    last = fitting[-1]
    low_mw = border_mw(first, first - 1) if first > 0 else -np.inf
    high_mw = border_mw(last, last + 1) if last < len(p_mw) - 1 else np.inf
    return low_mw, high_mw


def _within_tips_mw(unit: Unit, p_mw: Floats, room_mvar: Floats) -> tuple[float, float]:
    """The unit's range, cut off where its curve's sides meet in the first or the last point."""
    has_room = room_mvar > _ROUNDING_MVAR
    is_tip = abs(room_mvar) <= _ROUNDING_MVAR
    low_mw = unit.min_p_mw
    high_mw = unit.max_p_mw
    if len(p_mw) > 1 and is_tip[0] and has_room[1] and low_mw < p_mw[0] <= high_mw:
        low_mw = float(p_mw[0])
    if len(p_mw) > 1 and is_tip[-1] and has_room[-2] and low_mw <= p_mw[-1] < high_mw:
        high_mw = float(p_mw[-1])
    if -np.inf < unit.min_p_mw < low_mw or high_mw < unit.max_p_mw < np.inf:
        # Its own limit may be meant to let it run beyond the tip, with that point's Q.
        warn(
            f"The capability curve of {unit.label} ends in a point, so its output stays between "
            f"{low_mw:g} and {high_mw:g} MW. To let it go further, add a point to the curve."
        )
    return low_mw, high_mw


def capped_by_curve(unit: Unit, net: Net, element: Element) -> Unit:
    """The unit with only those outputs at which its curve leaves it some reactive power."""
    p_mw, least, most = _given_points(unit.label, net, element)
    is_in_steps = _is_in_steps(net, element)
    rooms_mvar = [most - least]
    if _keeps_plain_limits(net, element):
        rooms_mvar += [most - element.min_q_mvar, element.max_q_mvar - least]
    ranges_mw = [
        _range_with_room_mw(p_mw, room_mvar, is_in_steps)
        for room_mvar in rooms_mvar
        if not np.isnan(room_mvar).any()
    ]
    if is_in_steps:
        ranges_mw.append((unit.min_p_mw, unit.max_p_mw))
    else:
        ranges_mw.append(_within_tips_mw(unit, p_mw, most - least))
    low_mw = max(low_mw for low_mw, _ in ranges_mw)
    high_mw = min(high_mw for _, high_mw in ranges_mw)
    if low_mw > high_mw:
        raise InputError(
            f"The capability curve of {unit.label} leaves no reactive power at any output from "
            f"{unit.min_p_mw:g} to {unit.max_p_mw:g} MW. Correct the curve, or the unit's limits."
        )
    return replace(unit, min_p_mw=low_mw, max_p_mw=high_mw)


def _points(name: str, net: Net, element: Element, low_mw: float, high_mw: float) -> Floats:
    """Rows of P, the least Q and the most Q, over the unit's range."""
    p_mw, least, most = _given_points(name, net, element)
    if _is_in_steps(net, element):
        # A step whose sides have crossed only ends the range, and must not narrow its neighbour.
        fitting = np.flatnonzero(least <= most + _ROUNDING_MVAR)
        steps = np.clip(np.arange(len(p_mw)), fitting[0], fitting[-1])
        least = least[steps]
        most = most[steps]
        # Each corner is within the steps beside it.
        least = np.maximum(least, np.append(least[0], least[:-1]))
        most = np.minimum(most, np.append(most[0], most[:-1]))
    ends_mw = np.where(np.isfinite([low_mw, high_mw]), [low_mw, high_mw], p_mw[[0, -1]])
    at_mw = np.unique(np.clip(np.append(p_mw, ends_mw), low_mw, high_mw))
    least = np.interp(at_mw, p_mw, least)
    most = np.interp(at_mw, p_mw, most)
    return np.array([at_mw, np.where(abs(most - least) <= _ROUNDING_MVAR, most, least), most])


def _convex_part(name: str, p_mw: Floats, least: Floats, most: Floats) -> tuple[Floats, Floats]:
    """The largest within these limits that has its corners at the same outputs."""
    count = len(p_mw)
    bends = np.diff(np.diff(np.eye(count), axis=0) / np.diff(p_mw)[:, None], axis=0)
    slack = 1e-9 * abs(np.append(least, most)).max() * abs(bends).sum(axis=1)
    if (least <= most).all() and (bends @ most <= slack).all() and (bends @ least >= -slack).all():
        return least, most
    width = np.convolve(np.diff(p_mw), [1, 1]) if count > 1 else np.ones(1)
    rows = np.block([[-bends, 0 * bends], [0 * bends, bends], [np.eye(count), -np.eye(count)]])
    limits = [(low, None) for low in least] + [(None, high) for high in most]
    found = linprog(np.append(width, -width), rows, np.zeros(len(rows)), bounds=limits)
    if not found.success:
        raise InputError(
            f"The capability curve of {name} leaves no convex region over its range of active "
            "power. Correct the curve, or narrow its min_p_mw and max_p_mw."
        )
    warn(f"The capability curve of {name} is not convex, so only a convex part of it is used.")
    return found.x[:count], found.x[count:]


def curve_of(
    name: str, net: Net, element: Element, low_mw: float, high_mw: float
) -> tuple[float, float, tuple[tuple[float, float, float], ...]]:
    """Its least and most Q, and its sloping sides as `Unit.capability` has them.

    The range of P is one that `capped_by_curve` has left.
    """
    p_mw, *given = _points(name, net, element, low_mw, high_mw)
    least, most = _convex_part(name, p_mw, *given)
    sides = {
        (round(-sign * slope, 12), sign, round(sign * (q_mvar[at] - slope * p_mw[at]), 12))
        for sign, q_mvar in ((-1.0, least), (1.0, most))
        for at, slope in enumerate((np.diff(q_mvar) / np.diff(p_mw)).tolist())
        if abs(slope) > 1e-9
    }
    low_mvar, high_mvar = float(least.min()), float(most.max())
    if _keeps_plain_limits(net, element):
        low_mvar, high_mvar = max(low_mvar, element.min_q_mvar), min(high_mvar, element.max_q_mvar)
    return low_mvar, high_mvar, tuple(sorted(sides))
