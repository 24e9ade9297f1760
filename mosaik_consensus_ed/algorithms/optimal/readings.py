"""How an agent of `optimal` takes a reading as a cycle begins, and sets its units as one ends.

A *reading* is the meters' values from one power flow. A *cycle* leads from one reading to new
setpoints, and a *plan* is a solved dispatch. The agent *latches* the reading, which is to keep it
for the whole cycle. It tells the *coordinator*, the root of the agents' tree, how far the reading
is from what the last plan expected. In a *wave*, all agents' figures are summed up the tree, and
the *census* is the first wave on a new tree. `part` is the agent's own part of a wave's sums, whose
fields are in `messages.py`.

`me` is the agent's memory, and `bus` its *local view*: what it knows of its own bus, units and
branches. The *throughput* is the size of the power that flows in the grid. A neighbour is *silent*
if it is no longer heard, and the agent's *border* is a sum that tells whether its branches lead out
of the group (see `protocols/borders.py`).
"""

import numpy as np

from ...agents.compiled import Record, compiled, inlined
from ...protocols import borders
from . import forecasts, listing, variables
from .layers import equation_at, layer_of, own_point, select
from .state import PRICE, THIS_LAYER

# A voltage within `_HELD_PU` of its planned setpoint counts as on it. One that is further off
# counts as a deviation from the plan of `_UNHELD_SHARE` of the throughput, which is enough to cause
# a new plan.
_HELD_PU = 1e-7
_UNHELD_SHARE = 0.01
# The dearest marginal cost is sought only among outputs that are within this many times the
# throughput of the setpoint.
_REACH = 4


@inlined
def _is_unseen(bus: Record, end: Record) -> bool:
    """Whether a branch is closed, and yet no agent is heard at its far end."""
    return end.closed and not (end.link >= 0 and bus.neighbours[end.link].live)


@compiled
def _has_only_ties(bus: Record) -> bool:
    """Whether none of the agent's temporal rows has a term for the output an interval before."""
    count = 0
    for row in range(len(bus.temporal_rows)):
        count += bus.temporal_rows[row].per_mw_before != 0
    return count == 0


@compiled
def count_in(me: Record, bus: Record, part: Record) -> None:
    """Note the lengths of the local view's tables, and fill in the agent's part of the census."""
    me.segment_count = len(bus.cost_segments)
    me.temporal_row_count = len(bus.temporal_rows)
    me.row_count = me.temporal_row_count + len(bus.system_rows)
    me.unit_bound_count = len(bus.unit_bounds)
    me.has_only_ties = _has_only_ties(bus)
    me.border = borders.tags(bus)
    part.agents = 1.0
    part.ports = 1.0 + len(me.links) + 2 * me.temporal_row_count + len(bus.system_rows)
    part.temporal_rows = me.temporal_row_count
    part.wide_rows = 0 if me.has_only_ties else me.temporal_row_count
    part.slacks = 1.0 if bus.is_slack else 0.0
    part.border = me.border
    part.throughput_mw = (abs(bus.generation_mw) + abs(bus.demand_mw)) / 2
    for branch in range(len(bus.branches)):
        end = bus.branches[branch]
        if end.closed:
            part.ends += 1
            part.log_admittance += np.log(abs(end.far_admittance))
        if _is_unseen(bus, end):
            part.unseen_ends += 1


@compiled
def _rounded(price: float) -> float:
    """The size of a price, rounded up to the next power of √2."""
    return 2 ** (np.ceil(2 * np.log2(abs(price))) / 2)


@compiled
def _tell_prices(bus: Record, part: Record, reach_mw: float) -> None:
    """Tell roughly the bus's present and its dearest marginal cost, for the scale of prices."""
    if bus.max_mw > bus.min_mw:
        lowest = bus.marginal_cost(bus.setpoint_mw - reach_mw)
        highest = bus.marginal_cost(bus.setpoint_mw + reach_mw)
        part.top_price = _rounded(max(-lowest, highest))
        part.output_mw = abs(bus.setpoint_mw)
        part.output_value = part.output_mw * _rounded(bus.marginal_cost(bus.setpoint_mw))
    highest_later = 0.0
    for number in range(len(bus.cost_segments)):
        segment = bus.cost_segments[number]
        for layer in range(1, 1 + len(bus.later_demand)):
            low_mw, high_mw = forecasts.range_mw(bus, segment.unit, layer)
            if min(high_mw, segment.to_mw) > max(low_mw, segment.from_mw):
                linear, _ = forecasts.coefficients(bus, segment.unit, layer)
                slope = linear + forecasts.added_slope(bus, number, layer)
                highest_later = max(highest_later, abs(slope))
    if highest_later > part.top_price:
        part.top_price = _rounded(highest_later)


@inlined
def _mixed(fingerprint: int, value: float) -> int:
    """Hash one more value into a fingerprint."""
    bits = (np.int64(fingerprint) * 1_000_003) ^ np.float64(value).view(np.int64)
    return int(bits ^ (bits >> 29))


@compiled
def _fingerprint(bus: Record) -> int:
    """A number that changes with any of the bus's costs, limits or branches."""
    mark = _mixed(int(bus.is_slack) + 2 * int(bus.sets_voltage), bus.held_vm_pu)
    for value in (bus.min_mw, bus.max_mw, bus.min_mvar, bus.max_mvar, bus.min_vm_pu, bus.max_vm_pu):
        mark = _mixed(mark, value)
    for number in range(len(bus.units)):
        unit = bus.units[number]
        for value in (unit.min_mw, unit.max_mw, unit.linear, unit.quadratic):
            mark = _mixed(mark, value)
    for number in range(len(bus.cost_segments)):
        mark = _mixed(mark, bus.cost_segments[number].to_mw)
        mark = _mixed(mark, bus.cost_segments[number].added_slope)
    for number in range(len(bus.temporal_rows)):
        now = forecasts.level_bound(bus, number, 0)
        for value in (now.low, now.high, now.added, now.retention, now.charge_efficiency):
            mark = _mixed(mark, value)
        mark = _mixed(mark, now.discharge_efficiency)
    for number in range(len(bus.unit_bounds)):
        mark = _mixed(mark, bus.unit_bounds[number].most)
        mark = _mixed(mark, bus.unit_bounds[number].unit)
    for number in range(len(bus.system_rows)):
        mark = _mixed(mark, bus.system_rows[number].most)
    for number in range(len(bus.system_terms)):
        mark = _mixed(mark, bus.system_terms[number].per_mw)
        mark = _mixed(mark, bus.system_terms[number].unit)
        mark = _mixed(mark, bus.system_terms[number].allowance)
    for number in range(len(bus.later_units)):  # the commitment may change them at any time
        mark = _mixed(mark, bus.later_units[number].min_mw)
        mark = _mixed(mark, bus.later_units[number].max_mw)
    # The other forecasts change only with the interval, or with the present figures.
    mark = _mixed(mark, float(bus._interval))
    for number in range(len(bus.branches)):
        end = bus.branches[number]
        mark = _mixed(mark, 1.0 if end.closed else 0.0)
        for value in (end.limit, end.far_admittance.real, end.far_admittance.imag):
            mark = _mixed(mark, value)
    return mark


@compiled
def _latch_flows(me: Record, bus: Record, part: Record) -> None:
    """Latch the bus's fixed injection, where the flow in each branch matters."""
    vm_pu = abs(bus.voltage)
    me.is_anchor = bus.is_slack
    me.fixed = bus.fixed_injection
    for branch in range(len(bus.branches)):
        end = bus.branches[branch]
        if _is_unseen(bus, end):
            # The flow to a silent neighbour is taken as it is, and its voltage as fixed.
            stiffness = abs(end.far_admittance)
            me.is_anchor = True
            me.fixed -= bus.voltage * end.current.conjugate()
            me.fixed += 1j * stiffness * np.log(vm_pu if vm_pu else 1.0)
            if bus.has_voltages:
                me.border_mvar_per_pu += stiffness
    if bus.max_mvar == np.inf or bus.is_dc:  # then its Q does not matter
        me.fixed = me.fixed.real + 0j
    part.unmeasured = 1.0 if vm_pu == 0 else 0.0
    part.news_mw = abs(me.fixed - me.planned_fixed)
    # A load's power factor may change, which the fixed injection does not show.
    me.tied_mvar = 0.0
    for number in range(len(bus.units)):
        unit = bus.units[number]
        me.tied_mvar += unit.gives.imag * (unit.max_mw - unit.min_mw)
    part.news_mw += abs(me.tied_mvar - me.planned_tied_mvar)
    if not me.is_forecast:
        part.imbalance_mw = abs(bus.generation_mw - me.planned_mw)


@compiled
def _latch_total(me: Record, bus: Record, part: Record) -> None:
    """Latch the power that the bus needs, where only the sum over all buses matters."""
    plans_losses = len(bus.loss_row) > 0  # by Kron's formula, so they are no part of the need
    if not me.has_export:
        me.has_export = True
        me.export_mw = bus.setpoint_mw - bus.demand_mw
        if plans_losses:
            me.export_mw -= bus.loss_mw
    if me.broadcasts[0].is_self_reliant:
        need_mw = bus.demand_mw + me.export_mw
    elif plans_losses:
        need_mw = bus.demand_mw
    else:
        need_mw = bus.generation_mw
    me.is_anchor = bus._parent < 0
    me.fixed = complex(-need_mw, 0.0)
    part.drift_mw = (me.fixed - me.planned_fixed).real


@inlined
def _count_misfits(me: Record, bus: Record, has_changed: bool) -> float:
    """Count the changes since the census: in the lengths of the agent's tables, or its border."""
    count = 0.0
    if me.segment_count != len(bus.cost_segments) or me.temporal_row_count != len(
        bus.temporal_rows
    ):
        count += 1
    if me.unit_bound_count != len(bus.unit_bounds) or me.has_only_ties != _has_only_ties(bus):
        count += 1
    # A branch to a silent neighbour opens or closes without a new election.
    if has_changed and me.border != borders.tags(bus):
        count += 1
    return count


@inlined
def _planned_vm_pu(me: Record, bus: Record) -> float:
    return min(max(own_point(me, bus).vm_pu, bus.min_vm_pu), bus.max_vm_pu)


@inlined
def _compare_with_plan(me: Record, bus: Record, part: Record) -> None:
    """Tell what the last plan lacked, and how far the bus's Q and voltage are from it."""
    select(me, 0)
    layer = layer_of(me, bus)
    part.elastic_mw = abs(layer.elastic_mw)
    if me.is_forecast or not bus.has_voltages:
        return
    if bus.max_mvar < np.inf and not bus.holds_voltage:
        part.astray_mw += abs(bus.generation_mvar - layer.planned_mvar)
    if bus.sets_voltage and abs(abs(bus.voltage) - _planned_vm_pu(me, bus)) > _HELD_PU:
        part.astray_mw += _UNHELD_SHARE * me.broadcasts[0].throughput_mw


@compiled
def latch(me: Record, bus: Record, part: Record, has_plan: bool) -> None:
    """Take the newest reading for this cycle, and tell how it stands to the last plan, if any."""
    me.is_forecast = bus.is_forecast
    me.fingerprint = _fingerprint(bus)
    me.border_mvar_per_pu = 0.0
    if bus._flows_matter:
        _latch_flows(me, bus, part)
    else:
        _latch_total(me, bus, part)
    _tell_prices(bus, part, _REACH * me.broadcasts[0].throughput_mw)
    has_changed = me.fingerprint != me.planned_fingerprint
    part.changes = 1.0 if has_changed else 0.0
    part.reshaped = _count_misfits(me, bus, has_changed)
    part.demand_mw = abs(bus.demand_mw)
    part.generation_mw = abs(bus.generation_mw)
    part.astray_mw = abs(bus.setpoint_mw - me.planned_mw)
    part.missing_mw = bus.generation_mw - bus.setpoint_mw
    part.room_up_mw = bus.max_mw - bus.setpoint_mw
    part.room_down_mw = bus.setpoint_mw - bus.min_mw
    part.demand_news_mw = abs(bus.demand_mw - me.demand_mw)
    me.demand_mw = bus.demand_mw
    if has_plan:
        _compare_with_plan(me, bus, part)


@inlined
def _is_split_by_cost(me: Record, bus: Record) -> bool:
    """Whether the units' costs alone say how the plan shares the bus's output among them."""
    for unit in range(1, len(bus.units)):
        if bus.units[unit].gives != bus.units[0].gives:
            return False
    return not (me.row_count or me.unit_bound_count)


@compiled
def commit(me: Record, bus: Record) -> None:
    """Set the units and the price to the plan's first interval, and note the reading behind it."""
    select(me, 0)
    variables.snap(me, bus)
    p_mw, q_mvar, elastic_mw = variables.totals(me, bus)
    layer = layer_of(me, bus)
    layer.planned_mvar = q_mvar
    layer.elastic_mw = elastic_mw
    bus.commit(p_mw)
    if not _is_split_by_cost(me, bus):
        for unit in range(len(bus.units)):
            bus.units[unit].setpoint_mw = listing.setpoint_mw(me, bus, unit)
    bus.commit_reactive(q_mvar, _planned_vm_pu(me, bus))
    bus.price = own_point(me, bus).unknowns[PRICE] * me.broadcasts[0].typical_price
    for row in range(len(bus.system_rows)):
        multiplier = equation_at(me, bus, me.temporal_row_count + row).multipliers[THIS_LAYER]
        bus.shadow_prices[row] = -multiplier * me.broadcasts[0].typical_price
    bus._proposed_mw = np.nan
    me.planned_mw = bus.setpoint_mw
    me.planned_fixed = me.fixed
    me.planned_fingerprint = me.fingerprint
    me.planned_tied_mvar = me.tied_mvar
    if not me.broadcasts[0].is_self_reliant:
        me.export_mw = bus.setpoint_mw - me.demand_mw - me.loss_mw


@compiled
def take_share(me: Record, bus: Record) -> None:
    """Move the units by the broadcast share of the way to their limits, with no plan."""
    share = me.broadcasts[0].share
    room_mw = bus.max_mw - bus.setpoint_mw if share > 0 else bus.setpoint_mw - bus.min_mw
    bus.commit(bus.setpoint_mw + share * room_mw)
    bus._proposed_mw = np.nan
    me.planned_fingerprint = me.fingerprint
