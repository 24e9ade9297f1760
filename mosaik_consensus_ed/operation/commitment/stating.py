"""States the problem of commitment from the plant as it is, and from one reading of its meters.

Each figure of the problem belongs to one unit, bus or branch, and follows from that one's own data
and meters. So each agent can be handed its own part.

The grid becomes a *linear model*: the DC model if flows are limited, and else one sum for each
island. Each bus's losses count as further demand, at their value in the reading. A *node* is a bus
of the grid model, in which buses that closed switches join count as one.
"""

import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...model.arrays import Flags, Floats, wrapped
from ...model.fleet import Fleet
from ...model.grid import Grid, corrected
from ...model.margins import BAND_MARGIN_PU, OVERLOAD_MARGIN
from ...model.method import Reading
from ...model.reactive import ReactiveRange
from ...problem.commitment import RULE, SLOT, CommitmentProblem, hold_now
from ...settings import Options
from ..plant.commitments import ROUNDING_H
from ..plant.plant import Plant
from ..plant.series import or_else

# More intervals than any plan has.
_FOREVER = 10**6
# However much Q a branch carries, this share of its limit is left for P.
_LEAST_ACTIVE_SHARE = 0.1
# A unit may stop from an output that is this share beyond what its ramp allows, for rounding.
_RAMP_ROUNDING = 1e-4
# A price is urgent from this multiple of a unit's own cost for a MWh, which counts as at least the
# second. A penalty on a limit is far higher, wherever the unit can do much about that limit.
_LEAST_URGENCY = 4.0
_LEAST_PRICE = 1e-3
# Less shed load than this is only a solver's inaccuracy.
_LEAST_SHED_MW = 1e-6


class Review(NamedTuple):
    """What the dispatch of this interval has shown so far."""

    price: Floats
    """By node."""
    is_held: Flags
    """By unit: whether it has been started or stopped for an urgent price, and so stays so."""


def linear_options(options: Options, sees_flows: bool) -> Options:
    """The settings under which a dispatch is one of the linear model, solved to the end."""
    is_dc = sees_flows and (options.line_limits or options.angle_limits)
    return replace(
        options,
        power_flow="dc" if is_dc else "ac",
        lossless=not is_dc,
        line_limits=options.line_limits and is_dc,
        angle_limits=options.angle_limits and is_dc,
        branch_limit="current",
        loss_coefficients=None,
        voltage_limits=False,
        reactive=False,
        coupling="settled",
        rounds=None,
        replan_every=1,
    )


def _linear_grid(grid: Grid, reading: Reading) -> Grid:
    """The DC model of a grid, fitted to a reading's voltages if it has any.

    Each branch gets the phase shift at which it carries its measured P. Its limit is the P that its
    rating leaves beside its measured Q, at its measured voltage.
    """
    grid = corrected(grid, reading.correction)
    susceptance = np.broadcast_to(grid.dc_susceptance, grid.closed.shape)
    has_reactance = np.isfinite(susceptance) & (susceptance != 0)
    susceptance = np.where(has_reactance, susceptance, abs(grid.far_admittance[0]))
    linear = replace(grid, dc_susceptance=susceptance, rates_power=False)
    if reading.voltage is None or reading.current is None:
        return linear
    power = np.nan_to_num(grid.end_powers(reading.voltage, reading.current))
    flow_mw = (power[0].real - power[1].real) / 2
    half_loss_mw = abs(power.real.sum(axis=0)) / 2
    across_rad = wrapped(grid.angles_rad(reading.voltage)[0] - grid.shift_rad)
    is_measured = power.any(axis=0)
    shift_rad = grid.shift_rad + np.where(is_measured, across_rad - flow_mw / susceptance, 0.0)
    vm_pu = abs(reading.voltage[grid.end_node])
    most_mva = grid.limit * np.where(is_measured & (not grid.rates_power), vm_pu, 1.0)
    most_mw = np.sqrt(np.maximum(most_mva**2 - power.imag**2, 0.0)) - half_loss_mw
    most_mw = np.maximum(most_mw, _LEAST_ACTIVE_SHARE * most_mva)
    return replace(linear, shift_rad=shift_rad, rating=most_mw / grid.max_loading)


def _linear_reading(grid: Grid, reading: Reading, options: Options) -> Reading:
    """What the linear model needs of a reading: each node's demand and losses."""
    need_mw = reading.demand_mw + reading.loss_mw
    return Reading(
        demand_mw=reading.demand_mw,
        generation_mw=need_mw,
        loss_mw=reading.loss_mw,
        is_forecast=True,
        fixed=np.asarray(-need_mw, complex),
        blind=reading.blind,
        across_rad=np.zeros(len(grid.closed)) if options.is_dc else None,
    )


def _running_fleet(plant: Plant, options: Options, lead: int) -> Fleet:
    """The units with the ranges that they have if they are chosen to run, over a whole plan."""
    fleet = copy.copy(plant.fleet)
    low_mw, high_mw = plant.units.limits_if_chosen_mw()
    fleet.set_limits(*plant.units.within_ramps(low_mw, high_mw), unramped_max_mw=high_mw)
    fleet.losses = None
    fleet.reactive = ReactiveRange.none(fleet.node_count)
    if options.horizon > 1:
        fleet.outlook = plant.forecasts.outlook(plant.step, plant.announced.imag, lead)
    return fleet


def _intervals_in(length_h: Floats, hours: float) -> np.ndarray:
    """The least number of intervals that last so long. It is 0 for NaN."""
    count = np.ceil((np.nan_to_num(length_h, neginf=0.0) - ROUNDING_H) / hours)
    return count.clip(0, _FOREVER).astype(int)


def _intervals_within(length_h: Floats, hours: float) -> np.ndarray:
    """The most intervals that last no longer than this. NaN is without end, and below 0 is −1."""
    count = np.floor((np.where(np.isnan(length_h), np.inf, length_h) + ROUNDING_H) / hours)
    return count.clip(-1, _FOREVER).astype(int)


def _rules(plant: Plant, fleet: Fleet, on_h: Floats) -> np.ndarray:
    """A `RULE` for each unit, which has been on or off for so long."""
    figures = fleet.figures
    hours = plant.units.commitments.hours
    rules = np.zeros(len(fleet), RULE)
    rules["is_committable"] = plant.units.commitments.is_committable
    rules["can_be_slack"] = plant.units.can_be_slack
    rules["was_on"] = on_h >= 0
    rules["min_up"] = _intervals_in(figures["min_up_h"], hours).clip(1)
    rules["min_down"] = _intervals_in(figures["min_down_h"], hours).clip(1)
    rules["hot_for"] = _intervals_within(figures["cold_after_h"], hours)
    hot_until = _intervals_within(figures["cold_after_h"] + on_h, hours)
    rules["hot_until"] = np.where(on_h >= 0, -1, hot_until)
    rules["ramp_mw"] = fleet.over_plan("ramp_mw_per_min").max(axis=0) * 60 * hours
    return rules


def _intervals_to_ramp_down(plant: Plant, ramp_mw: Floats) -> Floats:
    """For how many more intervals each unit must run, until its ramp lets it stop."""
    low_mw, high_mw = plant.units.limits_if_chosen_mw()
    last_step_mw = np.maximum(abs(np.clip(0.0, low_mw, high_mw)), ramp_mw)
    beyond_mw = abs(plant.units.ramp_start_mw) - last_step_mw * (1 + _RAMP_ROUNDING)
    with np.errstate(all="ignore"):
        return np.where(beyond_mw > 0, np.ceil(beyond_mw / ramp_mw), 0.0)


def _slots(plant: Plant, fleet: Fleet, on_h: Floats, rules: np.ndarray) -> np.ndarray:
    """A `SLOT` for each interval and unit."""
    hours = plant.units.commitments.hours
    has_range: Flags = ((fleet.min_mw != 0) | (fleet.unramped_max_mw != 0))[None]
    if outlook := fleet.outlook:
        has_range = np.vstack([has_range, (outlook.min_mw != 0) | (outlook.max_mw != 0)])
    interval = np.arange(len(has_range))[:, None]
    must_stay_on = np.maximum(
        _intervals_in(fleet.figures["min_up_h"] - on_h, hours),
        _intervals_to_ramp_down(plant, rules["ramp_mw"]),
    )
    must_stay_off = _intervals_in(fleet.figures["min_down_h"] + on_h, hours)
    may_run = has_range & (rules["was_on"] | (interval >= must_stay_off))
    # An outage goes before a least time on.
    must_run = np.logical_and.accumulate(may_run) & rules["was_on"] & (interval < must_stay_on)

    slots = np.zeros(has_range.shape, SLOT)
    slots["may_run"] = np.where(rules["is_committable"], may_run, has_range | fleet.running)
    slots["must_run"] = np.where(rules["is_committable"], must_run, slots["may_run"])
    slots["fixed_cost"] = fleet.over_plan("fixed_cost")
    slots["start_cost"] = np.nan_to_num(fleet.over_plan("start_cost")) / hours
    cold_start_cost = or_else(fleet.over_plan("cold_start_cost") / hours, slots["start_cost"])
    slots["cold_start_cost"] = np.maximum(cold_start_cost, slots["start_cost"])
    return slots


def _strained_nodes(plant: Plant, options: Options, reading: Reading) -> Flags:
    """By node: whether it breaks a limit that is to be kept, or may shed load for its voltage."""
    grid = plant.grid
    is_strained = np.zeros(grid.node_count, dtype=bool)
    if options.line_limits and reading.end_load is not None:
        is_strained |= (
            grid.count_at_nodes(reading.end_load > grid.limit * (1 + OVERLOAD_MARGIN)) > 0
        )
    if options.voltage_limits and reading.voltage is not None:
        vm_pu = abs(reading.voltage)
        is_strained |= np.maximum(grid.min_vm_pu - vm_pu, vm_pu - grid.max_vm_pu) > BAND_MARGIN_PU
        shed_mw = plant.fleet.by_node(plant.units.p_mw * plant.units.shedding.is_shedding)
        is_strained |= shed_mw > OVERLOAD_MARGIN * abs(reading.demand_mw) + _LEAST_SHED_MW
    return is_strained & grid.energised


def _urgency(
    fleet: Fleet, rules: np.ndarray, now: np.ndarray, is_on: Flags, price: Floats
) -> Floats:
    """By unit: how strongly its node's price calls for a change that its slot `now` allows."""
    full_mw = np.where(fleet.max_mw > 0, fleet.max_mw, fleet.min_mw)
    with np.errstate(all="ignore"):
        own_price = now["fixed_cost"] / abs(full_mw) + abs(fleet.linear + fleet.quadratic * full_mw)
        for_running = np.sign(full_mw) * price[fleet.node] / np.maximum(own_price, _LEAST_PRICE)
    urgency = np.where(is_on, -for_running, for_running)
    may_change = now["may_run"] & ~now["must_run"] & ~(is_on & rules["can_be_slack"])
    return np.where(may_change & (urgency > _LEAST_URGENCY), urgency, 0.0)


def commitment_problem(
    plant: Plant, options: Options, linear: Options, reading: Reading, review: Review | None
) -> CommitmentProblem:
    """The problem of the plan that begins now, or in a stepped run with the next interval.

    `linear` are the settings of `linear_options`.
    """
    commitments = plant.units.commitments
    lead = 1 if options.stepped else 0
    on_h = commitments.on_h_after(plant.fleet.running) if lead else commitments.on_h
    fleet = _running_fleet(plant, options, lead)
    rules = _rules(plant, fleet, on_h)
    slots = _slots(plant, fleet, on_h, rules)
    is_strained = np.zeros(plant.grid.node_count, dtype=bool)
    if review and options.is_ac:
        is_on = commitments.is_chosen
        for unit in np.flatnonzero(review.is_held & slots["may_run"][0]).tolist():
            hold_now(slots[:, unit], is_on[unit])
        rules["urgency"] = _urgency(fleet, rules, slots[0], is_on, review.price)
        is_strained = _strained_nodes(plant, options, reading)
    interval = plant.step + lead
    grid = _linear_grid(plant.grid, reading) if linear.is_dc else plant.grid
    return CommitmentProblem(
        interval=interval,
        is_due=interval % options.replan_every == 0,
        fleet=fleet,
        last_mw=plant.units.p_mw,
        rules=rules,
        slots=slots,
        schedule=commitments.schedule_from(interval, len(slots)),
        grid=grid,
        reading=_linear_reading(grid, reading, linear),
        is_strained=is_strained,
        options=linear,
    )
