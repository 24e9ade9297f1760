"""One unit as its agent knows it: its true cost, where it may run, and what it delivers.

A *sample* is an output at which the unit is tried. What it *delivers* is its output less the losses
that it causes by Kron's formula. `bus` is the agent's *local view*: all that it knows without a
message.
"""

import numpy as np

from ...agents.algorithm import LocalView
from ...model.arrays import Flags, Floats

# Newton's method inverts what the unit delivers. That is almost linear, so these steps suffice.
_NEWTON_STEPS = 4
# A unit with more valve points in its range than this is tried at only so many, evenly spread.
_MOST_VALVE_POINTS = 2048
# The fields of `bus.units` that say what a unit costs and where it may run.
_FIGURES = (
    "min_mw",
    "max_mw",
    "linear",
    "quadratic",
    "valve_amplitude",
    "valve_frequency",
    "valve_origin_mw",
)


class OwnUnit:
    """The agent's one unit, as the local view had it at the last reading."""

    def __init__(self, bus: LocalView) -> None:
        self._unit = bus.units[0].copy()
        self._segments = bus.cost_segments.copy()
        self._zones = bus.prohibited_zones.copy()
        self.min_mw = float(self._unit["min_mw"])
        self.max_mw = float(self._unit["max_mw"])
        self.losses = np.polynomial.Polynomial([0.0])
        """The losses that the unit causes, by its output."""

    def is_like(self, other: "OwnUnit") -> bool:
        """Whether both have the same costs and limits."""
        has_same_figures = all(self._unit[name] == other._unit[name] for name in _FIGURES)
        return has_same_figures and np.array_equal(self._segments, other._segments)

    def cost(self, p_mw: Floats) -> Floats:
        """The cost per hour at these outputs, but for the fixed cost."""
        unit = self._unit
        cost = (unit["linear"] + unit["quadratic"] * p_mw) * p_mw
        rises = np.diff(self._segments["added_slope"])
        for kink_mw, rise in zip(self._segments["from_mw"][1:], rises, strict=True):
            cost = cost + rise * np.maximum(p_mw - kink_mw, 0.0)
        phase_rad = unit["valve_frequency"] * (unit["valve_origin_mw"] - p_mw)
        return cost + abs(unit["valve_amplitude"] * np.sin(phase_rad))

    def delivered_mw(self, p_mw: Floats) -> Floats:
        return p_mw - self.losses(p_mw)

    def output_for(self, delivered_mw: Floats, near_mw: Floats) -> Floats:
        """The outputs at which it delivers these powers, found from outputs near to them."""
        p_mw = near_mw
        incremental_losses = self.losses.deriv()
        for _ in range(_NEWTON_STEPS):
            p_mw = p_mw + (delivered_mw - self.delivered_mw(p_mw)) / (1 - incremental_losses(p_mw))
        return p_mw

    def is_allowed(self, p_mw: Floats) -> Flags:
        """Whether each output is within the limits, and in no prohibited zone."""
        is_allowed = (self.min_mw <= p_mw) & (p_mw <= self.max_mw)
        for zone in self._zones:
            is_allowed &= (p_mw <= zone["from_mw"]) | (zone["to_mw"] <= p_mw)
        return is_allowed

    def _valve_points_mw(self, low_mw: float, high_mw: float) -> Floats:
        """The outputs in this range at which the ripple is 0."""
        unit = self._unit
        if not (unit["valve_amplitude"] and unit["valve_frequency"]):
            return np.zeros(0)
        period_mw = np.pi / unit["valve_frequency"]
        first = np.ceil((low_mw - unit["valve_origin_mw"]) / period_mw)
        last = np.floor((high_mw - unit["valve_origin_mw"]) / period_mw)
        stride = np.ceil(max(last - first, 1) / _MOST_VALVE_POINTS)
        return unit["valve_origin_mw"] + period_mw * np.arange(first, last + 1, stride)

    def samples_mw(self, tried_mw: Floats) -> Floats:
        """The allowed ones of these outputs, and each corner of the cost or the range among them.

        If none is allowed, as when a ramp keeps the unit inside a zone, they are its two limits.
        """
        tried_mw = tried_mw.clip(self.min_mw, self.max_mw)
        low_mw = tried_mw.min()
        high_mw = tried_mw.max()
        corners_mw = np.concatenate(
            [
                self._valve_points_mw(low_mw, high_mw),
                self._segments["from_mw"][1:],
                self._zones["from_mw"],
                self._zones["to_mw"],
            ]
        )
        samples_mw = np.union1d(
            tried_mw, corners_mw[(low_mw < corners_mw) & (corners_mw < high_mw)]
        )
        is_allowed = self.is_allowed(samples_mw)
        if not is_allowed.any():
            return np.unique([self.min_mw, self.max_mw])
        return samples_mw[is_allowed]
