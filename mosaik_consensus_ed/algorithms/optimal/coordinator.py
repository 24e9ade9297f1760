"""What the elected agent decides when a wave's sums reach it. It sees sums and extremes only."""

from ...agents.compiled import Record, compiled
from ...model.limits import OVERLOAD_PENALTY
from ...protocols import termination, tree
from . import active_set, broadcasts, curvature, gap, mixing, pricing, sums
from .state import BEGIN, CENSUS, COMMIT, CONFIRM, FACTORS, GAINS, KEEP, PAUSE, PRICES

# A wave that passes factors lasts at least this many steps.
SHORTEST_WAVE = 12
# The gains are found anew after a cycle whose factors took more waves than this.
QUICK_SAMPLES = 6
# The imbalance that a slack may take into its setpoint, as a multiple of the tolerance.
TRIM = 5.0


@compiled
def _take_office(me: Record, bus: Record) -> None:
    told, own, total = me.told[0], me.coordinator[0], sums.census(bus)
    low, high, mean = -1.0, 1.0, 0.0
    if total.range_mw > 0:
        low, high = -total.negated_lowest_price, total.highest_price
        mean = total.range_value / total.range_mw
    own.top_price = top = max(abs(low), abs(high), 1e-3)
    present = total.output_value / max(total.output_mw, 1e-12)
    own.typical_price = present if present > 1e-6 * top else max(abs(mean), 1e-3 * top)
    own.proximal_weight = curvature.FIRST_WEIGHT * own.typical_price
    own.trust_radius, own.updates_learnt = curvature.FIRST_RADIUS, 0
    own.waves, own.first_slope = 0, 0.0
    own.is_impaired = total.border != 0 or total.unseen_ends > 0
    told.throughput_mw, told.overload_price = max(total.throughput_mw, 1e-3), OVERLOAD_PENALTY * top
    told.self_reliant = total.border != 0 and total.slacks == 0
    own.scaling = told.throughput_mw / own.typical_price
    if bus.has_voltages:
        # Until there are loss factors, only share out the change in demand.
        told.proximal_weight, me.prices[0] = curvature.BLIND_WEIGHT * top, present
    else:
        me.prices[0], me.direction[0] = low, high - low
        pricing.spread_probes(told, 0.0, 1.0, (mean - low) / (high - low))
    told.kind = BEGIN


@compiled
def _needs_no_cycle(me: Record, bus: Record) -> bool:
    """Whether a forecast brings no news, or the last prices show a reading to be good."""
    own, total = me.coordinator[0], sums.check(bus)
    own.tolerance_mw = termination.tolerance_mw(bus, total.demand_mw, total.generation_mw)
    own.is_balanced = (
        abs(total.imbalance_mw - total.slack_mw) <= own.tolerance_mw / 2
        and abs(total.slack_mw) <= TRIM * own.tolerance_mw
    )
    own.cost_scale = max(total.variable_cost_per_h, 1e-3 * total.generation_mw * own.typical_price)
    own.has_asked_again = False
    if me.is_forecast:
        return total.news_mw == 0
    is_same = total.news_mw <= own.tolerance_mw
    return own.is_balanced and is_same and gap.is_small(total, own.cost_scale, bus.tolerance)


@compiled
def _end_cycle(me: Record, bus: Record, total: Record, is_exact: bool) -> None:
    """With the prices found: keep the setpoints, or move. `is_exact` if `total` is for these."""
    told, own = me.told[0], me.coordinator[0]
    radius_mw = own.trust_radius * told.throughput_mw
    # A change in demand has to be met in full.
    told.share = 1.0 if me.is_forecast else min(1.0, radius_mw / (total.moved_mw + 1e-12))
    if me.is_forecast or told.failed:
        return
    keeps_limits = total.overloads == 0 or told.constraints == len(me.constraints)
    is_good = (
        own.is_balanced and keeps_limits and gap.is_small(total, own.cost_scale, bus.tolerance)
    )
    is_still = total.departure_mw <= own.tolerance_mw / 2
    # Without a proximal term one step is exact, and it makes tied units share alike.
    is_good &= told.proximal_weight > 0 or (is_exact and is_still)
    if is_good or (is_exact and is_still and (own.is_impaired or pricing.is_scarce(me))):
        told.kind = KEEP
        told.share = 1.0 * own.is_balanced
    elif (own.is_balanced or is_still) and not (is_exact or own.has_asked_again):
        told.kind, own.has_asked_again = PRICES, True


@compiled
def _go_on(me: Record, bus: Record) -> None:
    told = me.told[0]
    if told.kind == GAINS:
        if not active_set.choose(me, bus):
            told.kind, told.sample = FACTORS, 0
        told.proximal_weight = me.coordinator[0].proximal_weight
        return
    total = sums.answer(me, bus)
    told.throughput_mw = max(told.throughput_mw, total.throughput_mw)
    if told.kind == FACTORS:
        if not mixing.factors_are_good(me, sums.sample(me, bus)):
            return
        told.keeps_gains = told.sample <= QUICK_SAMPLES and not bus.line_limits
        if curvature.learn(me, bus):
            return
    is_exact = pricing.search(me, bus)
    if told.kind == COMMIT:
        _end_cycle(me, bus, total, is_exact)


@compiled
def decide(me: Record, bus: Record) -> None:
    told = me.told[0]
    told.learns = False
    if told.kind == CENSUS:
        _take_office(me, bus)
    elif told.kind == COMMIT:
        told.kind = PAUSE
    elif me.is_opening and _needs_no_cycle(me, bus):
        told.kind = CONFIRM
    else:
        _go_on(me, bus)
    passes_factors = told.kind == FACTORS or told.kind == GAINS
    broadcasts.send(me, bus, (SHORTEST_WAVE - tree.height(bus)) * passes_factors)
