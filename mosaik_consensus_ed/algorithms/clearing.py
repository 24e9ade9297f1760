"""The method `optimal` where one price is the optimum: the price at which supply meets the need.

It runs where no flow, loss formula or later interval matters. The agents elect a spanning tree,
whose root is the *coordinator*. In each *wave* it broadcasts a *command*, and the sums of all
agents' *answers* come back up.

A command asks for the supply at 16 rising prices, the *probes*. They cut the price axis into 17
*brackets*, of which bracket k ends at probe k. The answers also say where in each bracket any
agent's supply curve first and last *bends*. The coordinator finds the bracket in which supply meets
the need, and spreads the next probes between those two bends. Once no curve bends in that bracket,
supply is linear there, so the price follows exactly and all agents *commit*: they put their outputs
at that price in force.

A group of agents that hears neither all of its grid nor a slack is *self-reliant*. It follows its
own demand, and keeps up its last exchange with the rest.

A *reading* is the meters' values from one power flow. `me` is the agent's memory, and `bus` its
*local view*: what it knows of its own bus, units and branches. A *knot* is a corner of the agent's
supply curve.
"""

import numpy as np

from ..agents import supply
from ..agents.algorithm import Algorithm
from ..agents.compiled import Record, Rows, compiled, inlined
from ..agents.records import record, table
from ..agents.views import overlay
from ..protocols import borders, termination, tree

# The number of prices that one wave tries.
PROBES = 16
_BRACKETS = PROBES + 1

# The kinds of command. Each agent gives itself the first two, so they need no broadcast.
_PROBE_ANYWHERE = 0  # after an election, when nothing is known of the price
_PROBE_NEARBY = 1  # after a new reading, around the last price
_PROBE_EVENLY = 2  # from `low` to `high`
_COMMIT = 3  # commit the outputs at the price that was found
_KEEP = 4  # keep the setpoints in force, and accept the reading
_PAUSE = 5  # wait for a reading, now that all have committed

_COMMAND = record(
    kind=int,
    # Two prices. A commit sets each output `share` of the way from its value at `low` to its value
    # at `high`.
    low=float,
    high=float,
    share=float,
    has_price=bool,  # some unit can move, so that the price means something
    is_self_reliant=bool,
)
_COMMAND_TYPE = _COMMAND.dtype
_COMMAND_NUMBERS = _COMMAND.words

# The first two fields are maxima over all agents, and the others sums.
_ANSWER = record(
    # By bracket: the prices of its bends, or minus infinity in both if it has none.
    last_bend=(float, _BRACKETS),
    negated_first_bend=(float, _BRACKETS),
    supply_mw=(float, PROBES),  # by probe
    min_mw=float,
    max_mw=float,
    given_mw=float,  # what the units really give. With a slack, that is what the grid needs
    own_need_mw=float,  # the demand and the export, which a self-reliant group needs
    setpoint_mw=float,
    astray_mw=float,  # how far the setpoints are from the outputs at the last price
    demand_mw=float,  # each agent adds the size of its own, as it does for the next field
    generation_mw=float,
    slacks=float,  # their number
    border=float,  # 0 if no branch leaves the group; see `protocols/borders.py`
)
_ANSWER_TYPE = _ANSWER.dtype
_ANSWER_NUMBERS = _ANSWER.words
# A bit for each number of an answer that takes the largest value instead of the sum.
_BENDS_ARE_MAXIMA = (1 << 2 * _BRACKETS) - 1

# `_PROBE_ANYWHERE` asks for the price 0, and then the powers of 2 from 1/8 to 2048. The probe with
# this number has the price 1.
_NUMBER_OF_PROBE_AT_ONE = 4
# Nearby probes lie on both sides of the last price. Their distances from it, as shares of it, are
# this unit times odd powers of the growth: from 0.3% to 88%.
_NEARBY_UNIT = 2e-3
_NEARBY_GROWTH = 1.5
# This is added to the size of the last price, so that probes around a price of 0 differ too.
_NEARBY_LEAST_PRICE = 1e-3
# The supply that is sought stays this share of the tolerance inside the units' range. So at either
# end of the range, the price is that of the last unit to move.
_MARGIN_AT_ENDS = 1e-4


@compiled
def _price(command: Record) -> float:
    """The price that a command to commit stands for."""
    return command.low + command.share * (command.high - command.low)


@compiled
def _probe(command: Record, number: int) -> float:
    """The price of one of the probes that a command asks for."""
    if command.kind == _PROBE_ANYWHERE:
        return 2.0 ** (number - _NUMBER_OF_PROBE_AT_ONE) if number else 0.0
    if command.kind == _PROBE_NEARBY:
        last_price = _price(command)
        position = 2 * number + 1 - PROBES  # odd, and negative for the probes below that price
        signed_share = np.sign(position) * _NEARBY_UNIT * _NEARBY_GROWTH ** abs(position)
        return last_price + signed_share * (abs(last_price) + _NEARBY_LEAST_PRICE)
    share = number / (PROBES - 1)
    price = (1 - share) * command.low + share * command.high
    return min(max(price, command.low), command.high)


@compiled
def _output_mw(bus: Record, command: Record) -> float:
    """The output of the agent's units that a command to commit stands for."""
    low_mw = bus.output_mw(command.low)
    high_mw = bus.output_mw(command.high)
    return (1 - command.share) * low_mw + command.share * high_mw


@compiled
def _take_reading(me: Record, bus: Record) -> None:
    """Note the newest reading, which the agent goes on using until the price is found."""
    if not me.has_export:
        me.has_export = True
        me.export_mw = bus.setpoint_mw - bus.demand_mw
    me.demand_mw = bus.demand_mw
    me.given_mw = bus.generation_mw
    me.is_paused = False


@inlined
def _describe_supply(bus: Record, command: Record, answer: Record) -> None:
    """Enter the agent's supply at each probe, and the bends of its curve in each bracket."""
    knot = 0
    for bracket in range(_BRACKETS):
        answer.last_bend[bracket] = -np.inf
        answer.negated_first_bend[bracket] = -np.inf
        end_price = _probe(command, bracket) if bracket < PROBES else np.inf
        while knot < len(bus._knots) and bus._knots[knot].price <= end_price:
            bend = bus._knots[knot].price
            knot += 1
            if bend < end_price:  # a knot right at a probe bends the curve in no bracket
                answer.last_bend[bracket] = bend
                answer.negated_first_bend[bracket] = max(answer.negated_first_bend[bracket], -bend)
        if bracket < PROBES:
            answer.supply_mw[bracket] = bus.output_mw(end_price)


@compiled
def _answer(me: Record, bus: Record) -> None:
    """Contribute the agent's answer to the present command."""
    command = me.commands[0]
    numbers = tree.contribute(bus, _ANSWER_NUMBERS, _BENDS_ARE_MAXIMA, 0)
    answer = overlay(numbers, 0, _ANSWER_TYPE)
    _describe_supply(bus, command, answer)
    answer.min_mw = bus.min_mw
    answer.max_mw = bus.max_mw
    answer.given_mw = me.given_mw
    answer.own_need_mw = me.demand_mw + me.export_mw
    answer.setpoint_mw = bus.setpoint_mw
    if command.kind == _PROBE_NEARBY:
        answer.astray_mw = supply.move_mw(bus, _output_mw(bus, command))
    else:
        answer.astray_mw = np.inf
    answer.demand_mw = abs(me.demand_mw)
    answer.generation_mw = abs(me.given_mw)
    answer.slacks = 1.0 if bus.is_slack else 0.0
    answer.border = borders.tags(bus)


@inlined
def _narrow_search(me: Record, command: Record, total: Record, sought_mw: float) -> int:
    """Return the bracket in which the supply reaches `sought_mw`, and remember its two ends."""
    if command.kind != _PROBE_EVENLY:  # this is the search's first wave
        me.low = -np.inf
        me.low_mw = total.min_mw
        me.high = np.inf
        me.high_mw = total.max_mw
    bracket = 0
    while bracket < PROBES and total.supply_mw[bracket] < sought_mw:
        me.low = _probe(command, bracket)
        me.low_mw = total.supply_mw[bracket]
        bracket += 1
    if bracket < PROBES:
        me.high = _probe(command, bracket)
        me.high_mw = total.supply_mw[bracket]
    return bracket


@inlined
def _command_commit(me: Record, command: Record, total: Record, need_mw: float) -> None:
    """Make the command one to commit, now that supply is linear between the search's two ends."""
    command.kind = _COMMIT
    command.has_price = total.min_mw < total.max_mw
    command.low = me.low if np.isfinite(me.low) else me.high
    command.high = me.high if np.isfinite(me.high) else me.low
    rise_mw = me.high_mw - me.low_mw
    if rise_mw > 0:
        command.share = min(max((need_mw - me.low_mw) / rise_mw, 0.0), 1.0)
    else:
        command.share = 0.0


@compiled
def _decide(me: Record, bus: Record) -> None:
    """At the coordinator, turn the last command into the next, by the sums of all answers."""
    command = me.commands[0]
    total = overlay(tree.totals(bus), 0, _ANSWER_TYPE)
    command.is_self_reliant = total.border != 0 and total.slacks == 0
    need_mw = total.own_need_mw if command.is_self_reliant else total.given_mw
    need_mw = min(max(need_mw, total.min_mw), total.max_mw)
    tolerance_mw = termination.tolerance_mw(bus, total.demand_mw, total.generation_mw)
    if total.astray_mw + abs(need_mw - total.setpoint_mw) <= tolerance_mw / 2:
        command.kind = _KEEP
        return

    margin_mw = _MARGIN_AT_ENDS * tolerance_mw
    sought_mw = min(max(need_mw, total.min_mw + margin_mw), total.max_mw - margin_mw)
    bracket = _narrow_search(me, command, total, sought_mw)
    first_bend = -total.negated_first_bend[bracket]
    last_bend = total.last_bend[bracket]
    # The two outer brackets of a later wave reach beyond what an earlier wave left open. Their
    # bends lie out there, and do not count.
    bends_count = command.kind != _PROBE_EVENLY or 0 < bracket < PROBES
    if first_bend <= last_bend and bends_count:
        command.kind = _PROBE_EVENLY
        command.low = first_bend
        command.high = last_bend
    else:
        _command_commit(me, command, total, need_mw)


@inlined
def _broadcast_command(me: Record, bus: Record) -> None:
    """At the coordinator, send its command to all agents."""
    command_numbers = me.commands.view(np.float64)
    numbers = tree.broadcast(bus, _COMMAND_NUMBERS, 0)
    for place in range(_COMMAND_NUMBERS):
        numbers[place] = command_numbers[place]


@compiled
def _obey(me: Record, bus: Record) -> None:
    """Carry out the command that has just taken effect."""
    me.commands[0] = overlay(tree.received(bus), 0, _COMMAND_TYPE)
    command = me.commands[0]
    if command.kind == _PROBE_EVENLY:
        _answer(me, bus)
        return
    if command.kind == _COMMIT:
        bus.commit(_output_mw(bus, command))
        bus.price = _price(command) if command.has_price else np.nan
    if not command.is_self_reliant:
        me.export_mw = bus.setpoint_mw - me.demand_mw
    if command.kind == _COMMIT and bus.is_stepped:
        # A wave with no sums, so that all have committed before any reads a meter.
        tree.contribute(bus, 0, 0, 0)
    else:
        me.is_paused = True
        bus.rest(command.kind == _KEEP)


class Clearing(Algorithm):
    """One agent of the search for the clearing price, with the terms of this module's docstring."""

    State = record(
        commands=table(_COMMAND),  # one row, with the present command
        is_paused=bool,  # the agent waits for a reading
        has_export=bool,  # the next field has been set
        export_mw=float,  # what it gave beyond its demand, when its group was last not self-reliant
        # The reading that the search is for.
        demand_mw=float,
        given_mw=float,
        # At the coordinator: the prices that the result lies between, and the supply at each.
        low=float,
        low_mw=float,
        high=float,
        high_mw=float,
    )
    synchronised = True
    stops_itself = True
    compiled = True
    most_rounds = 400_000
    _graphs = ()

    @staticmethod
    def sizes(bus: Record, agents: int) -> dict[str, int]:
        """Reserve room for one command and one answer."""
        return {"commands": 1, "convergecast": _ANSWER_NUMBERS, "broadcast": _COMMAND_NUMBERS}

    @staticmethod
    def start(me: Record, bus: Record) -> None:
        """Begin a search from nothing. The election will ask for the first answer."""
        me.commands[0].kind = _PROBE_ANYWHERE
        _take_reading(me, bus)

    @staticmethod
    def step(me: Record, bus: Record, inbox: Rows) -> None:
        """Act on a command, an election or a new reading, and pass the answers up the tree."""
        command = me.commands[0]
        news = tree.listen(bus)
        if news == tree.RECEIVED:
            _obey(me, bus)
        elif news == tree.ELECTION:
            _answer(me, bus)
        elif me.is_paused:  # only a new reading gives a paused agent a step
            command.kind = _PROBE_NEARBY
            _take_reading(me, bus)
            _answer(me, bus)
        if tree.convergecast(bus):
            if command.kind == _COMMIT:
                command.kind = _PAUSE
            else:
                _decide(me, bus)
            _broadcast_command(me, bus)
