"""An agent's two rows of Jᵀy = source, from its own voltage and its own branches' currents."""

from ...agents.compiled import Record, compiled
from ...protocols import tree
from .blocks import ZERO, Block, load, plus, store, times

# Ties a node that has lost all its branches to its last factor, in MW per radian.
LEAK = 1e-7


@compiled
def _rows(by_angle: complex, by_magnitude: complex) -> Block:
    return by_angle.real, by_angle.imag, by_magnitude.real, by_magnitude.imag


@compiled
def _slope(current: complex, admittance: complex, turn: complex, grow: complex) -> complex:
    """How the size of a current follows this node's voltage angle and magnitude."""
    along = current.conjugate() * admittance / max(abs(current), 1e-12)
    return complex((along * turn).real, (along * grow).real)


@compiled
def linearise(me: Record, bus: Record) -> None:
    for link in range(len(me.links)):
        store(me.links[link].block, ZERO)
    voltage, me.unit_yield = bus.voltage, bus.unit_yield
    turn, grow = 1j * voltage, voltage / abs(voltage)
    own = _rows(0j, 2 * abs(voltage) * bus.shunt.conjugate())
    for at in range(len(bus.branches)):
        end, noted = bus.branches[at], me.ends[at]
        noted.excess, noted.is_worse, noted.slope, noted.slope_there = -end.limit, False, 0j, 0j
        noted.is_seen = end.closed and end.link >= 0 and bus.neighbours[end.link].live
        if not noted.is_seen:
            continue  # the flow to a silent neighbour is taken as it is
        far_voltage = (end.current - end.own_admittance * voltage) / end.far_admittance
        far_current = end.own_admittance_there * far_voltage + end.far_admittance_there * voltage
        drawn, near = end.current.conjugate(), voltage * end.own_admittance.conjugate()
        by_angle = turn * drawn + near * turn.conjugate()
        own = plus(own, _rows(by_angle, grow * drawn + near * grow.conjugate()), 1.0)
        far = far_voltage * end.far_admittance_there.conjugate()
        block = me.links[end.link].block
        store(block, plus(load(block), _rows(far * turn.conjugate(), far * grow.conjugate()), 1.0))
        noted.excess = abs(end.current) - end.limit
        lead = abs(end.current) / end.limit - abs(far_current) / end.limit_there
        noted.is_worse = lead > 1e-9 or (lead >= -1e-9 and end.id < end.far_id)
        noted.slope = _slope(end.current, end.own_admittance, turn, grow)
        noted.slope_there = _slope(far_current, end.far_admittance_there, turn, grow)

    # The coordinator's active factor is the reference; a held voltage has no reactive factor.
    angle = 0.0 if tree.is_root(bus) else 1.0
    magnitude = 0.0 if bus.holds_voltage else 1.0
    keep = (angle, 0.0, 0.0, magnitude)
    pinned = (1 - angle + angle * LEAK, 0.0, 0.0, 1 - magnitude + magnitude * LEAK)
    store(me.own_block, plus(times(keep, own), pinned, 1.0))
    for link in range(len(me.links)):
        store(me.links[link].block, times(keep, load(me.links[link].block)))


@compiled
def set_sources(me: Record, bus: Record) -> None:
    """The right-hand side for each constraint, and its excess if it is this agent's."""
    is_root = tree.is_root(bus)
    me.constraints[0].source = 1.0 if is_root else LEAK * me.constraints[0].factor
    for k in range(1, me.constraint_count):
        constraint, source = me.constraints[k], 0j
        constraint.excess = 0.0
        for at in range(len(bus.branches)):
            if bus.branches[at].id == constraint.end:
                source, constraint.excess = -me.ends[at].slope, me.ends[at].excess
            elif bus.branches[at].far_id == constraint.end:
                source = -me.ends[at].slope_there
        constraint.source = complex(
            0.0 if is_root else source.real, 0.0 if bus.holds_voltage else source.imag
        )
