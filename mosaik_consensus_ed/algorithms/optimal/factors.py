"""Loss and shift factors: the agents solve Jᵀy = source, each holding its own two rows.

A message from i to j says y_i = offset + gain·y_j. One wave of belief propagation finds the
gains. They are then fixed, which makes the offsets' iteration linear and its fixed point exact,
so that the coordinator can extrapolate it (Anderson mixing).

A message has two numbers for each constraint's offset, and then the gain until that is fixed.
"""

from ...agents.compiled import Record, compiled, inlined
from . import sums
from .blocks import ZERO, apply, inverse, load, plus, store, times
from .state import FIXED_GAINS, MEMORY

# The share of each update that the cautious iteration takes.
RELAXATION = 0.7


def most_numbers(constraints: int) -> int:
    return 2 * constraints + 4


@compiled
def clear(me: Record, k: int) -> None:
    """Start a constraint's factors from what holds on a grid without losses or congestion."""
    constraint, start, links = me.constraints[k], 1.0 if k == 0 else 0.0, len(me.links)
    constraint.factor = constraint.latest = constraint.last_cycle = start
    constraint.yield_part = 0.0
    for link in range(links):
        me.offsets[k * links + link].sent = start
        if k == 0:
            store(me.links[link].gain_out, ZERO)


@inlined
def send(me: Record, bus: Record) -> None:
    links, count, offsets = len(me.links), me.constraint_count, me.offsets
    has_gain = me.passing != FIXED_GAINS
    for link in range(links):
        if bus.neighbours[link].live:
            message = bus.write(link, 2 * count + 4 * has_gain)
            for k in range(count):
                offset = offsets[k * links + link].sent
                message[2 * k], message[2 * k + 1] = offset.real, offset.imag
            if has_gain:
                store(message[2 * count :], load(me.links[link].gain_out))


@inlined
def _heard(bus: Record, link: int, k: int) -> complex:
    message = bus.read(link)
    return complex(message[2 * k], message[2 * k + 1])


@inlined
def _pull(me: Record, bus: Record, k: int) -> complex:
    pull = me.constraints[k].source
    for link in range(len(me.links)):
        if bus.neighbours[link].live:
            pull -= apply(load(me.links[link].block), _heard(bus, link, k))
    return pull


@compiled
def _take_gains(me: Record, bus: Record) -> tuple[float, float, float, float]:
    """Returns this agent's block, with its neighbours eliminated."""
    total = load(me.own_block)
    for link in range(len(me.links)):
        row, is_used = me.links[link], bus.neighbours[link].live and not me.cautious
        store(row.gain_in, load(bus.read(link)[2 * me.constraint_count :]) if is_used else ZERO)
        total = plus(total, times(load(row.block), load(row.gain_in)), 1.0)
    return total


@compiled
def pass_with_gains(me: Record, bus: Record) -> None:
    """One step of belief propagation."""
    total, links = _take_gains(me, bus), len(me.links)
    for k in range(me.constraint_count):
        pull = _pull(me, bus, k)
        for link in range(links):
            if bus.neighbours[link].live:
                row = me.links[link]
                block = load(row.block)
                without = inverse(plus(total, times(block, load(row.gain_in)), -1.0))
                theirs = apply(block, _heard(bus, link, k))
                me.offsets[k * links + link].sent = apply(without, pull + theirs)
                store(row.gain_out, plus(ZERO, times(without, block), -1.0))


@compiled
def fix_gains(me: Record, bus: Record) -> None:
    """Keep the gains that were last sent, from here to the end of the cycle."""
    store(me.own_inverse, inverse(_take_gains(me, bus)))
    me.passing = FIXED_GAINS


@inlined
def pass_offsets(me: Record, bus: Record) -> None:
    """One step with fixed gains."""
    links = len(me.links)
    for k in range(me.constraint_count):
        constraint, own = me.constraints[k], apply(load(me.own_inverse), _pull(me, bus, k))
        constraint.latest = (own * me.unit_yield.conjugate()).real
        constraint.yield_part = constraint.latest - own.real
        for link in range(links):
            if bus.neighbours[link].live:
                row, offset = me.links[link], me.offsets[k * links + link]
                theirs = _heard(bus, link, k) + apply(load(row.gain_in), own)
                value = own - apply(load(row.gain_out), theirs)
                if me.cautious:
                    value += (1 - RELAXATION) * (offset.sent - value)
                offset.earlier, offset.sent = offset.sent, value


@compiled
def extrapolate(me: Record) -> None:
    """Replace the offsets about to be sent by the coordinator's mix of past waves' last ones."""
    sample = me.told[0].sample
    for at in range(me.constraint_count * len(me.links)):
        past, mixed = me.past[at].offsets, 0j
        past[(sample - 1) % MEMORY] = me.offsets[at].sent
        for wave in range(min(sample, MEMORY)):
            mixed += me.mix[wave] * past[wave]
        me.offsets[at].sent = mixed


@compiled
def sample(me: Record, bus: Record) -> None:
    """Adopt the latest factors, and tell how far they and the offsets still move."""
    told, part, links, rise = me.told[0], sums.sample(me, bus), len(me.links), 0.0
    for k in range(me.constraint_count):
        for link in range(links):
            if bus.neighbours[link].live:
                offset, past = me.offsets[k * links + link], me.past[k * links + link].residuals
                past[told.sample % MEMORY] = residual = offset.sent - offset.earlier
                for wave in range(min(told.sample + 1, MEMORY)):
                    part.overlaps[wave] += (residual * past[wave].conjugate()).real
        constraint = me.constraints[k]
        part.change = max(part.change, abs(constraint.latest - constraint.factor))
        constraint.factor = constraint.latest
        part.total_change = max(part.total_change, abs(constraint.factor - constraint.last_cycle))
        rise += me.prices[k] * (constraint.factor - constraint.last_cycle)
    me.price_fall, part.curvature = -rise, -rise * me.step_mw
    part.loss_change = abs(me.constraints[0].factor - me.constraints[0].last_cycle)
    part.stepped_mw, part.demand_moved_mw = abs(me.step_mw), me.demand_moved_mw
    projections = sums.vectors(me, bus)[0]
    for update in range(told.updates):
        projections[update] = me.updates[update] * me.step_mw
