"""An agent's own data: what it tells of them, and whether the grid has followed its plan."""

import numpy as np

from ...agents.compiled import Record, compiled, inlined
from ...protocols import borders
from . import offers, sources
from .state import PRICE, layer_of, own_point, select

# A voltage this near its setpoint is at it.
_HELD_PU = 1e-7


@compiled
def _rounded(price: float) -> float:
    """Its size, up to the next power of √2."""
    return 2 ** (np.ceil(2 * np.log2(abs(price))) / 2)


@inlined
def _is_unseen(bus: Record, end: Record) -> bool:
    return end.closed and not (end.link >= 0 and bus.neighbours[end.link].live)


@compiled
def count_in(me: Record, bus: Record, part: Record) -> None:
    """With its vote, so that the coordinator knows the scale of things."""
    me.stretches, me.couplings, me.border = (
        len(bus._stretches),
        len(bus._couplings),
        borders.tags(bus),
    )
    me.capabilities = len(bus._capabilities)
    part.agents, part.ports, part.couplings = (
        1.0,
        1.0 + len(me.links) + 2 * me.couplings,
        me.couplings,
    )
    part.slacks, part.border = 1.0 * bus.is_slack, me.border
    part.throughput_mw = (abs(bus.generation_mw) + abs(bus.demand_mw)) / 2
    for at in range(len(bus.branches)):
        if bus.branches[at].closed:
            part.ends += 1
            part.log_admittance += np.log(abs(bus.branches[at].far_admittance))
            part.unseen_ends += _is_unseen(bus, bus.branches[at])


@compiled
def _tell_prices(bus: Record, part: Record, reach_mw: float) -> None:
    """Roughly, and only for outputs that the grid could take."""
    if bus.max_mw > bus.min_mw:
        lowest, highest = (
            bus.marginal_cost(bus.setpoint_mw - reach_mw),
            bus.marginal_cost(bus.setpoint_mw + reach_mw),
        )
        part.top_price, part.output_mw = _rounded(max(-lowest, highest)), abs(bus.setpoint_mw)
        part.output_value = part.output_mw * _rounded(bus.marginal_cost(bus.setpoint_mw))
    highest = 0.0
    for at in range(len(bus._later_units)):
        later = bus._later_units[at]
        highest = max(highest, abs(later.linear) * (later.max_mw > later.min_mw))
    if highest > part.top_price:
        part.top_price = _rounded(highest)


@inlined
def _mixed(fingerprint: float, value: float) -> float:
    bits = (np.int64(fingerprint) * 1_000_003) ^ np.float64(value).view(np.int64)
    return float((bits ^ (bits >> 29)) & (2**52 - 1))


@compiled
def _fingerprint(bus: Record) -> float:
    """Changes with any of the bus's costs, limits or branches."""
    mark = _mixed(1.0 * bus.is_slack + 2.0 * bus.sets_voltage, bus.held_vm_pu)
    for value in (bus.min_mw, bus.max_mw, bus.min_mvar, bus.max_mvar, bus.min_vm_pu, bus.max_vm_pu):
        mark = _mixed(mark, value)
    for at in range(len(bus.units)):
        unit = bus.units[at]
        for value in (unit.min_mw, unit.max_mw, unit.linear, unit.quadratic):
            mark = _mixed(mark, value)
    for at in range(len(bus._stretches)):
        mark = _mixed(_mixed(mark, bus._stretches[at].to_mw), bus._stretches[at].extra)
    for at in range(len(bus._couplings)):
        mark = _mixed(mark, bus._couplings[at].high)
    for at in range(len(bus._capabilities)):
        mark = _mixed(_mixed(mark, bus._capabilities[at].most), bus._capabilities[at].unit)
    # Forecasts change only with the interval, or with the present figures.
    mark = _mixed(mark, 1.0 * bus._interval)
    for at in range(len(bus.branches)):
        end = bus.branches[at]
        for value in (
            1.0 * end.closed,
            end.limit,
            end.far_admittance.real,
            end.far_admittance.imag,
        ):
            mark = _mixed(mark, value)
    return mark


@compiled
def _latch_flows(me: Record, bus: Record, part: Record) -> None:
    me.is_anchor, me.fixed, vm_pu = bus.is_slack, bus.fixed_injection, abs(bus.voltage)
    for at in range(len(bus.branches)):
        end = bus.branches[at]
        if _is_unseen(bus, end):
            # The flow to a silent neighbour is taken as it is, and its voltage as fixed.
            me.is_anchor, stiffness = True, abs(end.far_admittance)
            me.fixed -= bus.voltage * end.current.conjugate()
            me.fixed += 1j * stiffness * np.log(vm_pu if vm_pu else 1.0)
            me.border_mvar_per_pu += stiffness * bus.has_voltages
    if bus.max_mvar == np.inf or bus.is_dc:
        me.fixed = me.fixed.real + 0j
    part.unmeasured, part.news_mw = 1.0 * (vm_pu == 0), abs(me.fixed - me.planned_fixed)
    # A load's power factor may change, which the fixed injection does not show.
    me.mvar_per_mw = bus.unit_yield.imag
    part.news_mw += abs(me.mvar_per_mw - me.planned_mvar_per_mw) * (bus.max_mw - bus.min_mw)
    part.imbalance_mw = abs(bus.generation_mw - me.planned_mw) * (not me.is_forecast)


@compiled
def _latch_total(me: Record, bus: Record, part: Record) -> None:
    """Without voltages, only the sum of what is given counts."""
    planned_mw = bus.loss_mw * (len(bus.loss_row) > 0)  # the plan has these losses itself
    if not me.has_export:
        me.has_export, me.export_mw = True, bus.setpoint_mw - bus.demand_mw - planned_mw
    need_mw = bus.demand_mw if len(bus.loss_row) else bus.generation_mw
    if me.broadcasts[0].is_self_reliant:
        need_mw = bus.demand_mw + me.export_mw
    me.is_anchor, me.fixed = bus._parent < 0, complex(-need_mw, 0.0)
    part.drift_mw = (me.fixed - me.planned_fixed).real


@compiled
def latch(me: Record, bus: Record, part: Record, has_plan: bool) -> None:
    """Take the newest reading for this cycle, and tell how it stands to the last plan."""
    me.is_forecast, me.fingerprint, me.border_mvar_per_pu = bus.is_forecast, _fingerprint(bus), 0.0
    if bus._has_mesh:
        _latch_flows(me, bus, part)
    else:
        _latch_total(me, bus, part)
    _tell_prices(bus, part, 4 * me.broadcasts[0].throughput_mw)
    part.demand_mw, part.generation_mw = abs(bus.demand_mw), abs(bus.generation_mw)
    part.astray_mw = abs(bus.setpoint_mw - me.planned_mw)
    part.changes = 1.0 * (me.fingerprint != me.planned_fingerprint)
    part.reshaped = 1.0 * (
        me.stretches != len(bus._stretches) or me.couplings != len(bus._couplings)
    )
    part.reshaped += me.capabilities != len(bus._capabilities)
    if part.changes:  # a branch to a silent neighbour opens or closes without a new election
        part.reshaped += me.border != borders.tags(bus)
    part.demand_news_mw, me.demand_mw = abs(bus.demand_mw - me.demand_mw), bus.demand_mw
    part.missing_mw = bus.generation_mw - bus.setpoint_mw
    part.room_up_mw, part.room_down_mw = bus.max_mw - bus.setpoint_mw, bus.setpoint_mw - bus.min_mw
    if not has_plan:
        return
    select(me, 0)
    part.stand_in_mw = abs(layer_of(me, bus).stand_in_mw)
    if me.is_forecast or not bus.has_voltages:
        return
    if bus.max_mvar < np.inf and not bus.holds_voltage:
        part.astray_mw += abs(bus.generation_mvar - layer_of(me, bus).planned_mvar)
    if bus.sets_voltage and abs(abs(bus.voltage) - _planned_vm_pu(me, bus)) > _HELD_PU:
        part.astray_mw += 0.01 * me.broadcasts[0].throughput_mw


@inlined
def _planned_vm_pu(me: Record, bus: Record) -> float:
    return min(max(own_point(me, bus).vm_pu, bus.min_vm_pu), bus.max_vm_pu)


@compiled
def commit(me: Record, bus: Record) -> None:
    select(me, 0)
    sources.snap(me, bus)
    layer = layer_of(me, bus)
    p_mw, layer.planned_mvar, layer.stand_in_mw = sources.given(me, bus)
    bus.commit(p_mw)
    if me.couplings or me.capabilities:  # then the units do not share by their costs alone
        for unit in range(len(bus.units)):
            bus.units[unit].setpoint_mw = offers.unit_output_mw(me, bus, unit)
    bus.commit_reactive(layer.planned_mvar, _planned_vm_pu(me, bus))
    bus.price = own_point(me, bus).unknowns[PRICE] * me.broadcasts[0].typical_price
    me.planned_mw, bus._proposed_mw = bus.setpoint_mw, np.nan
    me.planned_fixed, me.planned_fingerprint = me.fixed, me.fingerprint
    me.planned_mvar_per_mw = me.mvar_per_mw
    if not me.broadcasts[0].is_self_reliant:
        me.export_mw = bus.setpoint_mw - me.demand_mw - me.loss_mw


@compiled
def take_share(me: Record, bus: Record) -> None:
    share, p_mw = me.broadcasts[0].share, bus.setpoint_mw
    bus.commit(p_mw + share * (bus.max_mw - p_mw if share > 0 else p_mw - bus.min_mw))
    me.planned_fingerprint, bus._proposed_mw = me.fingerprint, np.nan
