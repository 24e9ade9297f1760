"""An agent's plan from one interval to the next, and its stores' directions within a plan."""

from ...agents.compiled import Record, compiled
from ...protocols import fronts
from . import directions, offers
from .directions import DIRECTION, HIGH, LOW, MARGIN, ROW_NUMBERS, WASTE, drawn
from .state import PRICE, equation_at, layer_of, own_point, select, source_at


@compiled
def scratch_numbers(me: Record, bus: Record) -> int:
    """What `steer` needs after the layers."""
    return bus._horizon * ROW_NUMBERS * (me.ties > 0)


@compiled
def _repeat_layer(me: Record, bus: Record, layer: int) -> None:
    plan = me.plan[0]
    select(me, layer - 1)
    before = bus._workspace[plan.at + plan.end : plan.at + plan.stride]
    select(me, layer)
    fronts.copy(before, bus._workspace[plan.at + plan.end :])


@compiled
def move_on(me: Record, bus: Record) -> None:
    """Drop the layers that are past. Each new one starts as the one before it."""
    plan = me.plan[0]
    past = min(bus._interval - me.interval, plan.layers - 1)
    kept, plan.first_slot = plan.layers - past, (plan.first_slot + past) % plan.slots
    plan.layers, me.interval = 1 + len(bus._later), bus._interval
    for layer in range(kept, plan.layers):
        _repeat_layer(me, bus, layer)


@compiled
def prepare(me: Record, bus: Record, keeps_directions: bool) -> None:
    """Give each layer its demand, and the next one's prices of the ties."""
    for layer in range(me.plan[0].layers):
        select(me, layer)
        fixed = me.fixed
        if layer:
            later = bus._later[layer - 1]
            more_mw = later.demand_mw - me.demand_mw
            fixed -= complex(more_mw if more_mw == more_mw else 0.0, later.more_mvar)
        layer_of(me, bus).fixed = fixed
    for tie in range(me.ties):
        price = 0.0
        for layer in range(me.plan[0].layers - 1, -1, -1):
            select(me, layer)
            equation = equation_at(me, bus, tie)
            equation.prices[1], price = price, equation.prices[0]
            equation.direction *= keeps_directions


@compiled
def wastes(me: Record, bus: Record, k: int) -> bool:
    """Whether the selected layer has this tie's store go both ways."""
    tie = bus._ties[k]
    if not tie.is_store:
        return False
    lost, net_mw = 0.0, 0.0
    for at in range(me.stretches):
        if bus._stretches[at].unit == tie.unit:
            p_mw = source_at(me, bus, at).output - source_at(me, bus, at).origin
            lost, net_mw = lost + drawn(tie, p_mw), net_mw + p_mw
    return lost - drawn(tie, net_mw) > WASTE * (tie.high - tie.low)


@compiled
def _steer_store(me: Record, bus: Record, k: int) -> None:
    plan, told, tie, is_wasteful = me.plan[0], me.told[0], bus._ties[k], False
    start = plan.mapped + plan.slots * plan.stride
    rows = bus._workspace[start : start + plan.layers * ROW_NUMBERS]
    for layer in range(plan.layers):
        select(me, layer)
        row, is_wasteful = rows[layer * ROW_NUMBERS :], is_wasteful or wastes(me, bus, k)
        row[LOW], row[HIGH], linear = offers.terms_of(bus, tie.unit, layer)
        row[MARGIN] = own_point(me, bus).unknowns[PRICE] * told.typical_price - linear
    is_chosen = is_wasteful and told.is_first_steering
    if is_chosen:
        directions.choose(tie, bus.units[tie.unit].quadratic, rows)
    for layer in range(plan.layers * is_wasteful):
        select(me, layer)
        row, equation = rows[layer * ROW_NUMBERS :], equation_at(me, bus, k)
        # A price beyond all costs is that of a limit which this very store helps to keep.
        if is_chosen and -2 * told.top_price * told.typical_price < row[MARGIN] < 0:
            equation.direction = row[DIRECTION]
        elif wastes(me, bus, k):
            equation.direction = 1.0 if offers.unit_output_mw(me, bus, tie.unit) > 0 else -1.0


@compiled
def steer(me: Record, bus: Record) -> None:
    for k in range(me.ties):
        if bus._ties[k].is_store:
            _steer_store(me, bus, k)
