"""What one agent of `nodal-consensus` does in each step. `__init__.py` has the equations.

An agent *begins* when it has a price and has read its meters in a power flow. Until then it only
passes on a first price, and leaves its units as they are. From then on it keeps all
that it has found, through new readings and through faults elsewhere.

`me` is the agent's memory, and `bus` its *local view*: what it knows of its own bus, units and
branches.
"""

import cmath
import math

from mosaik_consensus_ed import Algorithm

from . import belief, links, scales
from .algebra import fill, helper
from .state import (
    ANGLE,
    LOG_VOLTAGE,
    MESSAGE,
    PRICE,
    REACTIVE_PRICE,
    SIZE,
    STATE,
    LocalView,
    Memory,
    Row,
)


@helper
def _is_metered(bus: LocalView) -> bool:
    """Whether the reading is a power flow of the grid as it is switched now."""
    return not bus.is_forecast and bus.voltage != 0


@helper
def _offer_first_price(me: Memory, price: float, weight: float) -> None:
    """Take a price to begin from, unless the agent has one of a greater weight."""
    if weight > me.price_weight or not me.has_price:
        me.has_price = True
        me.price_weight = weight
        me.point[PRICE] = price


@helper
def _offer_own_price(me: Memory, bus: LocalView) -> None:
    """Offer the marginal cost of the setpoint as the first price, if a unit can move.

    Its weight is what the output costs at that price. So neither a free plant nor load that could
    be shed sets the first price.
    """
    marginal_cost = bus.marginal_cost(bus.setpoint_mw)
    if me.has_begun or math.isnan(marginal_cost):
        return
    output_mw = max(abs(bus.setpoint_mw), me.top_mw if bus.is_slack else 0.0)
    _offer_first_price(me, marginal_cost, abs(marginal_cost) * output_mw)
    bus.local_price = me.point[PRICE]


@helper
def _hear_first_prices(me: Memory, inbox: Row) -> None:
    """Take the neighbours' weightiest price, so that all begin from the same one."""
    for index in range(len(inbox)):
        message = inbox[index]
        if message.has_price:
            price = min(max(message.price, -me.top_price), me.top_price)  # it may hold a penalty
            _offer_first_price(me, price, message.price_weight)


@helper
def _begin(me: Memory, bus: LocalView) -> None:
    """Take the point from the meters, and the units' outputs from their setpoints."""
    me.has_begun = True
    bus.residual_mw = math.inf
    me.point[ANGLE] = cmath.phase(bus.voltage)
    me.point[LOG_VOLTAGE] = math.log(abs(bus.voltage))
    me.point[REACTIVE_PRICE] = 0.0
    for number in range(len(me.units)):
        is_real = number < len(bus.units)
        me.units[number].p_mw = bus.units[number].setpoint_mw if is_real else 0.0
        me.units[number].mean_slope = 0.0
    for link in range(len(me.links)):
        me.links[link].is_joined = False
    for number in range(len(me.limits)):
        me.limits[number].multiplier = 0.0


@helper
def _wait(me: Memory, bus: LocalView) -> None:
    """Propose to keep the setpoints. If no power flow has been read, that is to ask for one."""
    for number in range(len(bus.units)):
        bus.propose_unit(number, bus.units[number].setpoint_mw)
    kept_mw = min(max(bus.setpoint_mw, bus.min_mw), bus.max_mw)
    bus.planned_need_mw = math.nan if _is_metered(bus) else kept_mw
    bus.residual_mw = 0.0
    bus.local_price = me.point[PRICE] if me.has_price else math.nan


@helper
def _review_links(me: Memory, bus: LocalView, inbox: Row) -> bool:
    """Join each link that can be joined, and leave any that cannot.

    Returns whether the agent has entered a new frame, its own or a neighbour's.
    """
    for link in range(len(me.links)):
        if not (bus.neighbours[link].live and links.has_closed_branch(bus, link)):
            me.links[link].is_joined = False
    frame = me.frame
    for index in range(len(inbox)):
        message = inbox[index]
        side = me.links[message.link]
        if not links.has_closed_branch(bus, message.link):
            continue
        frame = max(frame, message.frame)
        if not message.has_begun:
            side.is_joined = False
        elif not side.is_joined and _is_metered(bus):
            links.join(me, bus, message.link)
            frame = max(frame, me.frame + 1)
    if frame == me.frame:
        return False
    links.enter_frame(me, bus, frame)
    return True


@helper
def _take_messages(me: Memory, bus: LocalView, inbox: Row, is_new_frame: bool) -> bool:
    """Find each link's form m. Returns whether the flow along any link is held."""
    me.need_mw = 0.0
    me.residual_mw = 0.0
    holds_a_flow = False
    for link in range(len(me.links)):
        if me.links[link].is_joined:
            continue
        links.hold(me, bus, link)
        if links.has_closed_branch(bus, link):
            holds_a_flow = True
            if bus.neighbours[link].live and _is_metered(bus):  # it is about to be joined
                me.residual_mw = math.inf
    for index in range(len(inbox)):
        message = inbox[index]
        if not me.links[message.link].is_joined:
            continue
        if message.frame == me.frame and not is_new_frame:
            links.eliminate(me, bus, message)
        else:
            links.anchor(me, bus, message.link)
            me.residual_mw = math.inf
    return holds_a_flow


@helper
def _propose(me: Memory, bus: LocalView) -> None:
    """Propose the units' answers, and tell the price, the planned need and the residual."""
    # What no unit can give is left to the slack. The meters then show a shortfall or a surplus.
    need_mw = me.need_mw - me.units[len(bus.units)].answer_mw
    for number in range(len(bus.units)):
        unit = me.units[number]
        bus.propose_unit(number, unit.answer_mw)
        need_mw += (1 - unit.gives.real) * unit.answer_mw
    bus.planned_need_mw = need_mw
    bus.residual_mw = me.residual_mw
    bus.local_price = me.point[PRICE]


@helper
def _is_lost(me: Memory) -> bool:
    """Whether the search has run out of numbers, as a neighbour's lie can make it."""
    total = me.need_mw
    for place in range(SIZE):
        total += me.point[place] + me.gradient[place]
    return not math.isfinite(total)


class NodalConsensus(Algorithm):
    """One agent of Newton's method by belief propagation."""

    State = STATE
    Message = MESSAGE
    synchronised = True
    compiled = True
    follows_branches = True
    most_rounds = 50_000
    takes_shapes = ("current-bound", "power-bound", "angle-bound", "voltage-bound")

    @staticmethod
    def sizes(bus: LocalView, agents: int) -> dict[str, int]:
        """Reserve the rows that `STATE` describes."""
        return {"units": len(bus.units) + 1, "limits": len(bus.neighbours) + 2}

    @staticmethod
    def start(me: Memory, bus: LocalView) -> None:
        """Find the first scales and price. An agent that has them already changes nothing."""
        scales.take_own(me, bus)
        _offer_own_price(me, bus)

    @staticmethod
    def take_reading(me: Memory, bus: LocalView) -> None:
        """Take up a new demand, new costs or a new voltage setpoint."""
        me.steps = 0
        scales.take_own(me, bus)
        _offer_own_price(me, bus)
        if me.has_begun and bus.holds_voltage and not bus.is_dc:
            me.point[LOG_VOLTAGE] = math.log(bus.held_vm_pu)
            me.point[REACTIVE_PRICE] = 0.0

    @staticmethod
    def send_to(me: Memory, bus: LocalView, link: int, out: Row) -> None:
        """Send the scales and the price, and once the agent has begun, its point and equation 4."""
        out.top_mw = me.top_mw
        out.top_price = me.top_price
        out.usual_price = me.usual_price
        out.has_price = me.has_price
        out.price_weight = me.price_weight
        out.price = me.point[PRICE]
        out.frame = me.frame
        out.has_begun = me.has_begun
        if not me.has_begun:
            return
        out.angle_rad = me.point[ANGLE]
        out.log_voltage = me.point[LOG_VOLTAGE]
        out.reactive_price = me.point[REACTIVE_PRICE]
        out.holds_voltage = belief.holds_voltage(bus)
        out.multiplier = me.limits[link].multiplier
        out.multiplier_change = me.limits[link].last_change
        belief.write_form(me, link, out)

    @staticmethod
    def step(me: Memory, bus: LocalView, inbox: Row) -> None:
        """Take equations 1 to 3, 5 and 6 once, and propose the units' outputs."""
        for index in range(len(inbox)):
            scales.take_heard(me, inbox[index])
        if not me.has_begun:
            _hear_first_prices(me, inbox)
            _wait(me, bus)
            if me.has_price and _is_metered(bus):
                _begin(me, bus)
            return
        me.steps += 1
        scales.follow_plan(me)
        is_new_frame = _review_links(me, bus, inbox)
        holds_a_flow = _take_messages(me, bus, inbox, is_new_frame)
        belief.gather(me, bus)
        belief.find_step(me, bus, bus.is_slack or holds_a_flow)
        belief.move(me)
        if _is_lost(me):
            me.has_begun = False
            me.has_price = False
            fill(me.point, 0.0)
            _offer_own_price(me, bus)
            _wait(me, bus)
            bus.residual_mw = math.inf
        else:
            _propose(me, bus)
