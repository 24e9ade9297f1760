"""Loss and shift factors: the agents solve Jᵀy = source, each holding its own two rows.

A message from i to j says y_i = offset + gain·y_j. One wave of belief propagation finds the
gains. They are then fixed, which makes the offsets' iteration linear and its fixed point exact,
so that the root can extrapolate it (Anderson mixing).
"""

from ..compiled import Record, Table, compiled, inlined
from ..links import Wires
from .blocks import ZERO, Block, apply, inverse, load, plus, store, times
from .state import FIXED_GAINS, MEMORY, Team

# Ties a node that has lost all its branches to its last factor, in MW per radian.
LEAK = 1e-7
# The share of each update that the cautious iteration takes.
RELAXATION = 0.7


@compiled
def _rows(by_angle: complex, by_magnitude: complex) -> Block:
    return by_angle.real, by_angle.imag, by_magnitude.real, by_magnitude.imag


@compiled
def _slope(current: complex, admittance: complex, turn: complex, grow: complex) -> complex:
    """How the size of a current follows this node's voltage angle and magnitude."""
    along = current.conjugate() * admittance / max(abs(current), 1e-12)
    return complex((along * turn).real, (along * grow).real)


@compiled
def linearise(team: Team, wires: Wires, i: int) -> None:
    """Build this agent's rows from its own voltage and its own branches' currents."""
    agent, bus = team.agents[i], team.buses[i]
    for port in range(wires.first_port[i], wires.first_port[i + 1]):
        store(team.neighbours[port].block, ZERO)
    voltage, team.desks[i].unit_yield = bus.voltage, bus.unit_yield
    turn, grow = 1j * voltage, voltage / abs(voltage)
    own = _rows(0j, 2 * abs(voltage) * bus.shunt.conjugate())
    for index in range(bus.first_end, bus.last_end):
        end = team.ends[index]
        end.excess, end.is_worse_end, end.slope, end.slope_there = -end.limit, False, 0j, 0j
        if not (end.closed and wires.ports[end.port].live):
            continue  # the flow to a silent neighbour is taken as it is
        far_voltage = (end.current - end.own_admittance * voltage) / end.far_admittance
        far_current = end.own_admittance_there * far_voltage + end.far_admittance_there * voltage
        drawn, near = end.current.conjugate(), voltage * end.own_admittance.conjugate()
        by_angle = turn * drawn + near * turn.conjugate()
        own = plus(own, _rows(by_angle, grow * drawn + near * grow.conjugate()), 1.0)
        far = far_voltage * end.far_admittance_there.conjugate()
        block = team.neighbours[end.port].block
        store(block, plus(load(block), _rows(far * turn.conjugate(), far * grow.conjugate()), 1.0))
        end.excess = abs(end.current) - end.limit
        lead = abs(end.current) / end.limit - abs(far_current) / end.limit_there
        end.is_worse_end = lead > 1e-9 or (lead >= -1e-9 and end.id < end.far_id)
        end.slope = _slope(end.current, end.own_admittance, turn, grow)
        end.slope_there = _slope(far_current, end.far_admittance_there, turn, grow)

    # The root's active factor is the reference; a held voltage has no reactive factor.
    angle = 0.0 if agent.root == i else 1.0
    magnitude = 0.0 if bus.holds_voltage else 1.0
    keep = (angle, 0.0, 0.0, magnitude)
    pinned = (1 - angle + angle * LEAK, 0.0, 0.0, 1 - magnitude + magnitude * LEAK)
    store(agent.own_block, plus(times(keep, own), pinned, 1.0))
    for port in range(wires.first_port[i], wires.first_port[i + 1]):
        block = team.neighbours[port].block
        store(block, times(keep, load(block)))


@compiled
def set_sources(team: Team, i: int) -> None:
    """The right-hand side for each constraint, and its excess if it is this agent's."""
    agent, bus, desk = team.agents[i], team.buses[i], team.desks[i]
    desk.source[0] = 1.0 if agent.root == i else LEAK * desk.factor[0]
    for k in range(1, agent.constraints):
        source, desk.excess[k] = 0j, 0.0
        for index in range(bus.first_end, bus.last_end):
            end = team.ends[index]
            if end.id == desk.watched[k]:
                source, desk.excess[k] = -end.slope, end.excess
            elif end.far_id == desk.watched[k]:
                source = -end.slope_there
        desk.source[k] = complex(
            0.0 if agent.root == i else source.real, 0.0 if bus.holds_voltage else source.imag
        )


@compiled
def clear_constraint(team: Team, wires: Wires, i: int, k: int, parity: int) -> None:
    """Start a constraint's factors from what holds on a grid without losses or congestion."""
    desk, start = team.desks[i], 1.0 if k == 0 else 0.0
    desk.factor[k] = desk.latest[k] = desk.last_cycle[k] = start
    desk.yield_part[k] = 0.0
    for port in range(wires.first_port[i], wires.first_port[i + 1]):
        team.offsets[parity, k, port] = start
        if k == 0:
            store(team.gains[parity, port], ZERO)


@compiled
def pass_with_gains(team: Team, wires: Wires, i: int, old: int) -> None:
    """One tick of belief propagation."""
    agent, desk, new = team.agents[i], team.desks[i], 1 - old
    first, last = wires.first_port[i], wires.first_port[i + 1]
    total = load(agent.own_block)
    for port in range(first, last):
        gain_in = load(team.gains[old, wires.ports[port].twin]) if wires.ports[port].live else ZERO
        store(team.neighbours[port].gain_in, gain_in)
        total = plus(total, times(load(team.neighbours[port].block), gain_in), 1.0)
    for k in range(agent.constraints):
        pull = _pull(team.neighbours, wires.ports, team.offsets[old, k], first, last)
        pull += desk.source[k]
        for port in range(first, last):
            if wires.ports[port].live:
                neighbour = team.neighbours[port]
                block = load(neighbour.block)
                without = inverse(plus(total, times(block, load(neighbour.gain_in)), -1.0))
                theirs = apply(block, team.offsets[old, k, wires.ports[port].twin])
                team.offsets[new, k, port] = apply(without, pull + theirs)
                store(team.gains[new, port], plus(ZERO, times(without, block), -1.0))


@inlined
def _pull(neighbours: Table, ports: Table, offsets: Table, first: int, last: int) -> complex:
    pull = 0j
    for port in range(first, last):
        if ports[port].live:
            pull -= apply(load(neighbours[port].block), offsets[ports[port].twin])
    return pull


@compiled
def fix_gains(team: Team, wires: Wires, i: int, old: int) -> None:
    """Keep the gains that were last sent, from here to the end of the cycle."""
    agent = team.agents[i]
    total = load(agent.own_block)
    for port in range(wires.first_port[i], wires.first_port[i + 1]):
        neighbour, used = team.neighbours[port], wires.ports[port].live and not agent.cautious
        gain_in = load(team.gains[old, wires.ports[port].twin]) if used else ZERO
        store(neighbour.gain_in, gain_in)
        store(neighbour.gain_out, load(team.gains[old, port]) if used else ZERO)
        store(team.gains[1 - old, port], load(neighbour.gain_out))
        total = plus(total, times(load(neighbour.block), gain_in), 1.0)
    store(agent.own_inverse, inverse(total))
    agent.passing = FIXED_GAINS


@inlined
def pass_offsets(
    agent: Record,
    desk: Record,
    neighbours: Table,
    ports: Table,
    offsets: Table,
    first: int,
    last: int,
) -> None:
    """One tick with fixed gains."""
    old = agent.tick & 1
    for k in range(agent.constraints):
        pull = desk.source[k] + _pull(neighbours, ports, offsets[old, k], first, last)
        own = apply(load(agent.own_inverse), pull)
        desk.latest[k] = (own * desk.unit_yield.conjugate()).real
        desk.yield_part[k] = desk.latest[k] - own.real
        for port in range(first, last):
            if ports[port].live:
                neighbour = neighbours[port]
                theirs = offsets[old, k, ports[port].twin] + apply(load(neighbour.gain_in), own)
                offset = own - apply(load(neighbour.gain_out), theirs)
                if agent.cautious:
                    offset += (1 - RELAXATION) * (offsets[old, k, port] - offset)
                offsets[1 - old, k, port] = offset


@compiled
def extrapolate(team: Team, wires: Wires, i: int, new: int) -> None:
    """Replace the offsets about to be sent by the root's mix of those that ended past waves."""
    order = team.orders[i]
    slot, count = (order.sample - 1) % MEMORY, min(order.sample, MEMORY)
    for k in range(team.agents[i].constraints):
        for port in range(wires.first_port[i], wires.first_port[i + 1]):
            team.past_offsets[slot, k, port] = team.offsets[new, k, port]
            mixed = 0j
            for past in range(count):
                mixed += order.mix[past] * team.past_offsets[past, k, port]
            team.offsets[new, k, port] = mixed


@compiled
def sample(team: Team, wires: Wires, i: int, new: int) -> None:
    """Adopt the latest factors, and report how far they and the offsets still move."""
    order, desk, report = team.orders[i], team.desks[i], team.reports[i]
    slot, count = order.sample % MEMORY, min(order.sample + 1, MEMORY)
    price_change = 0.0
    for k in range(team.agents[i].constraints):
        for port in range(wires.first_port[i], wires.first_port[i + 1]):
            if wires.ports[port].live:
                residual = team.offsets[new, k, port] - team.offsets[1 - new, k, port]
                team.past_residuals[slot, k, port] = residual
                for past in range(count):
                    earlier = team.past_residuals[past, k, port]
                    report.overlaps[past] += (residual * earlier.conjugate()).real
        report.change = max(report.change, abs(desk.latest[k] - desk.factor[k]))
        desk.factor[k] = desk.latest[k]
        report.total_change = max(report.total_change, abs(desk.factor[k] - desk.last_cycle[k]))
        price_change += order.prices[k] * (desk.factor[k] - desk.last_cycle[k])
    desk.price_fall = -price_change
    report.bend, report.loss_change = (
        -price_change * desk.step_mw,
        abs(desk.factor[0] - desk.last_cycle[0]),
    )
    report.stepped_mw, report.demand_moved_mw = abs(desk.step_mw), desk.demand_moved_mw
    for bend in range(order.bends):
        report.projections[bend] = desk.bend[bend] * desk.step_mw
