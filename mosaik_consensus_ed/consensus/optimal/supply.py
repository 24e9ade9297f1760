"""A node's supply curve, and its answers to the root's price queries."""

import numpy as np

from ...model.arrays import Floats, Ints
from ...model.units import Fleet
from ..compiled import Record, compiled, entry_point
from .state import NOMINEES, Team


def supply_curves(fleet: Fleet) -> tuple[Floats, Ints]:
    """Rows of (marginal cost, MW) for each node's units together, and each node's first row."""
    offers = fleet.priced_offers
    free = np.flatnonzero(offers.width_mw > 0)
    free = free[np.argsort(fleet.node[offers.unit[free]], kind="stable")]
    node = fleet.node[offers.unit[free]]
    first_offer = np.searchsorted(node, np.arange(fleet.node_count + 1))
    first, last = offers.first_price[free], offers.last_price[free]
    prices, owners = np.concatenate([first, last]), np.concatenate([node, node])
    order = np.lexsort((prices, owners))
    knots = np.column_stack([prices[order], fleet.by_node(fleet.min_mw)[owners[order]]])
    _add_offers(knots, first_offer, first, last, offers.width_mw[free])
    return knots, 2 * first_offer


@entry_point
def _add_offers(knots: Floats, starts: Ints, first: Floats, last: Floats, width_mw: Floats) -> None:
    for node in range(len(starts) - 1):
        for knot in range(2 * starts[node], 2 * starts[node + 1]):
            for offer in range(starts[node], starts[node + 1]):
                share = (knots[knot, 0] - first[offer]) / (last[offer] - first[offer])
                knots[knot, 1] += width_mw[offer] * min(1.0, max(0.0, share))


@compiled
def size_mw(bus: Record, order: Record) -> float:
    return max(min(bus.range_mw, order.throughput_mw), 1e-9)


@compiled
def respond(
    knots: Floats, bus: Record, centre_mw: float, rho: float, price: float
) -> tuple[float, float, float]:
    """Solve marginal cost(p) + ρ·(p − centre) = price.

    Returns p, its slope by price, and how far the price can move before that slope changes.
    """
    if bus.first_knot == bus.last_knot:
        return bus.setpoint_mw, 0.0, np.inf
    below, below_mw = -np.inf, knots[bus.first_knot, 1]
    for knot in range(bus.first_knot, bus.last_knot):
        above_mw = knots[knot, 1]
        above = knots[knot, 0] + rho * (above_mw - centre_mw)
        if price < above:
            if knot == bus.first_knot:
                return above_mw, 0.0, above - price
            slope = (above_mw - below_mw) / (above - below)
            return below_mw + slope * (price - below), slope, min(price - below, above - price)
        below, below_mw = above, above_mw
    return below_mw, 0.0, price - below


@compiled
def _marginal_cost(knots: Floats, bus: Record, p_mw: float) -> float:
    for knot in range(bus.first_knot + 1, bus.last_knot):
        width_mw = knots[knot, 1] - knots[knot - 1, 1]
        if p_mw <= knots[knot, 1] and width_mw > 0:
            share = (p_mw - knots[knot - 1, 1]) / width_mw
            return knots[knot - 1, 0] + share * (knots[knot, 0] - knots[knot - 1, 0])
    return np.inf


@compiled
def count_in(team: Team, i: int) -> None:
    """This node's part of the census."""
    bus, report = team.buses[i], team.reports[i]
    report.slacks = bus.is_slack
    report.throughput_mw = (abs(bus.generation_mw) + abs(bus.demand_mw)) / 2
    if bus.first_knot < bus.last_knot:
        # Rounded outwards, so that no cost coefficient is sent.
        report.lowest_price = _rounded(team.knots[bus.first_knot, 0], -1.0)
        report.highest_price = _rounded(team.knots[bus.last_knot - 1, 0], 1.0)
        report.range_mw = team.knots[bus.last_knot - 1, 1] - team.knots[bus.first_knot, 1]
        report.range_value = report.range_mw * (report.lowest_price + report.highest_price) / 2
        present = min(_marginal_cost(team.knots, bus, bus.setpoint_mw), report.highest_price)
        report.output_mw = abs(bus.setpoint_mw)
        report.output_value = report.output_mw * _rounded(abs(present), 1.0)
    for index in range(bus.first_end, bus.last_end):
        end = team.ends[index]
        if end.closed:
            # A branch's two tags cancel, so the sum is zero only if no branch leaves the team.
            tag = 1 + (min(end.id, end.far_id) + 1) ** 2 * 2654435761 % 1_000_000_007
            report.border += tag if end.id < end.far_id else -tag


@compiled
def _rounded(price: float, outwards: float) -> float:
    """The next power of √2, or its negative, in the given direction."""
    if price == 0:
        return 0.0
    exponent = 2 * np.log2(abs(price))
    exponent = np.ceil(exponent) if price * outwards > 0 else np.floor(exponent)
    return np.sign(price) * 2 ** (exponent / 2)


@compiled
def offer_nominee(report: Record, end_id: int, excess: float) -> None:
    """Keep the few branch ends that are furthest over their limits."""
    for place in range(NOMINEES):
        if excess > report.nominee_excess[place]:
            report.nominee[place], end_id = end_id, report.nominee[place]
            report.nominee_excess[place], excess = excess, report.nominee_excess[place]


@compiled
def nominate(team: Team, i: int) -> None:
    """Report own overloaded branch ends that have no price yet, and the room on those that do."""
    bus, desk, report = team.buses[i], team.desks[i], team.reports[i]
    for index in range(bus.first_end, bus.last_end):
        end, watched = team.ends[index], False
        for k in range(1, team.agents[i].constraints):
            if desk.watched[k] == end.id:
                report.gradient[k], watched = end.excess / end.limit, True
        if end.is_worse_end and not watched:
            offer_nominee(report, end.id, end.excess / end.limit)


@compiled
def _factor(desk: Record, order: Record, column: int) -> float:
    return (
        desk.factor[column]
        if column < order.constraints
        else -desk.bend[column - order.constraints]
    )


@compiled
def learn(desk: Record, order: Record) -> None:
    """A new bend: the fall in this node's price over the last step that the old ones missed."""
    missed = desk.price_fall
    for bend in range(order.bends):
        desk.bend[bend] *= order.fade
        missed -= desk.bend[bend] * order.projections[bend]
    desk.bend[order.slot] = order.weight * missed


@compiled
def answer(knots: Floats, bus: Record, desk: Record, order: Record, report: Record) -> None:
    """This node's part of each constraint's shortfall, at the prices that the root asks about."""
    columns, rho = order.constraints + order.bends, order.stiffness / size_mw(bus, order)
    base, along, reach, needed = 0.0, 0.0, 1e-12, 0.0
    for k in range(columns):
        factor = _factor(desk, order, k)
        # What would be short if this node gave nothing.
        short_mw = factor * desk.given_mw
        if k < order.constraints:
            short_mw = desk.excess[k] + factor * desk.balanced_mw
        report.gradient[k] = short_mw
        base += factor * order.prices[k]
        along += factor * order.direction[k]
        needed += short_mw * order.direction[k]
        reach = max(reach, abs(factor))
    for probe in range(order.probes):
        p_mw = respond(knots, bus, desk.centre_mw, rho, base + order.steps[probe] * along)[0]
        report.slopes[probe] = needed - along * p_mw
    p_mw, slope, room = respond(knots, bus, desk.centre_mw, rho, base + order.favourite * along)
    report.margin, report.moved_mw = room / reach, abs(p_mw - desk.centre_mw)
    report.throughput_mw = (abs(desk.balanced_mw) + abs(desk.demand_mw)) / 2
    report.stride = desk.step_mw**2 / size_mw(bus, order) if bus.range_mw > 0 else 0.0
    for k in range(columns):
        factor = _factor(desk, order, k)
        report.gradient[k] -= factor * p_mw
        for other in range(k + 1):
            report.hessian[k * (k + 1) // 2 + other] = slope * factor * _factor(desk, order, other)


@compiled
def commit(knots: Floats, bus: Record, desk: Record, order: Record) -> None:
    """Turn the agreed prices into this node's setpoint."""
    bus_price = yield_price = price = 0.0
    for k in range(order.constraints + order.bends):
        price += _factor(desk, order, k) * order.prices[k]
        if k < order.constraints:
            bus_price = price
            yield_price += desk.yield_part[k] * order.prices[k]
    if order.failed or not np.isfinite(price):
        return
    rho = order.stiffness / size_mw(bus, order)
    p_mw = respond(knots, bus, desk.centre_mw, rho, price)[0]
    desk.bus_price, desk.yield_price, desk.price = bus_price, yield_price, price
    if rho > 0 and bus.first_knot < bus.last_knot:
        p_mw = desk.centre_mw + order.share * (p_mw - desk.centre_mw)
        desk.price = _marginal_cost(knots, bus, p_mw)
    if not order.self_reliant:
        desk.export_mw = p_mw - desk.demand_mw
    desk.commits += 1
