"""The rounds of all agents.

The algorithm is written in *ticks*, in each of which an agent reads one frame from each live
neighbour and writes one. An agent ticks only when it has those frames, and repeats its last two
until then. So lost and late messages cost rounds but change no result. When a neighbour falls
silent or returns, the agent opens a new *epoch*, which spreads and restarts the algorithm.
"""

from ..compiled import compiled, entry_point
from ..links import Wires, belief_changes, beliefs_are_true, carry
from . import cycle, factors, supply, tree
from .state import (
    AWAITING_ORDER,
    AWAITING_START,
    BEGIN,
    ELECTING,
    FIXED_GAINS,
    GATHERING,
    PAUSED,
    SAMPLING,
    SILENT,
    WITH_GAINS,
    WOKEN,
    Team,
)

HEADER_NUMBERS = 2
# What a run of rounds has stopped for.
DECISION, READING, TIME = range(3)


@compiled
def _listen(team: Team, wires: Wires, now: int) -> None:
    """Each agent reads its messages' headers, and finds whether it can tick or must restart."""
    stamps, slots = team.stamps, len(team.stamps)
    slot = now % slots
    for i in range(len(team.agents)):
        stamps[slot, i, 0], stamps[slot, i, 1] = team.agents[i].epoch, team.agents[i].tick
    for i in range(len(team.agents)):
        agent = team.agents[i]
        epoch, ready = agent.epoch, wires.active[i] and agent.stage != PAUSED
        if wires.active[i]:
            for index in range(wires.first_port[i], wires.first_port[i + 1]):
                port, neighbour = wires.ports[index], team.neighbours[index]
                if belief_changes(port, now):
                    epoch = now + 1
                if port.heard_at == now:
                    sent = slot if port.newest == now else port.newest % slots
                    neighbour.epoch = stamps[sent, port.peer, 0]
                    neighbour.tick = stamps[sent, port.peer, 1]
                if port.live:
                    epoch = max(epoch, neighbour.epoch)
                    ready &= neighbour.epoch == agent.epoch and neighbour.tick >= agent.tick
                    # Frames are read where the sender keeps them. One that is gone counts as lost.
                    ready &= stamps[slot, port.peer, 0] == agent.epoch
                    ready &= stamps[slot, port.peer, 1] <= agent.tick + 1
        agent.next_epoch, agent.ready = epoch, ready and epoch == agent.epoch


@compiled
def _tick(team: Team, wires: Wires) -> tuple[int, int, bool]:
    """Each agent that is ready takes its next step.

    Returns the numbers sent in this round, how many agents have paused, and whether a root is due.
    """
    sent, paused, due = 0, 0, False
    agents, neighbours, ports = team.agents, team.neighbours, wires.ports
    for i in range(len(agents)):
        agent = agents[i]
        first, last = wires.first_port[i], wires.first_port[i + 1]
        if wires.active[i]:
            sent += HEADER_NUMBERS * (last - first) + agent.sent_numbers[0] + agent.sent_numbers[1]
        if not agent.ready:
            continue
        old = agent.tick & 1
        new, numbers, complete = 1 - old, 0, False

        if agent.stage == SAMPLING and agent.passing != FIXED_GAINS:
            factors.fix_gains(team, wires, i, old)
        if agent.passing == FIXED_GAINS:
            factors.pass_offsets(agent, team.desks[i], neighbours, ports, team.offsets, first, last)
        elif agent.passing == WITH_GAINS:
            factors.pass_with_gains(team, wires, i, old)
            numbers += 4 * (last - first)

        if agent.stage == SAMPLING:
            factors.sample(team, wires, i, new)
            supply.answer(team.knots, team.buses[i], team.desks[i], team.orders[i], team.reports[i])
            agent.stage = GATHERING
        elif agent.stage == ELECTING:
            numbers += 2 * (last - first)
            complete = tree.elect(team, wires, i)
        elif agent.stage == WOKEN:
            team.orders[i].kind = BEGIN
            agent.stage, agent.start_tick = AWAITING_START, agent.tick
        waiting = agent.stage == AWAITING_ORDER or (agent.stage == ELECTING and agent.parent >= 0)
        if waiting and agents[agent.parent].sent_wave[old] > agent.wave:
            numbers += tree.take_order(agent, team.orders, i)
        if agent.stage == AWAITING_START and agent.tick + 1 >= agent.start_tick:
            cycle.obey(team, wires, i, new)
        if agent.stage == GATHERING:
            complete = tree.children_have_reported(agent, agents, neighbours, ports, first, last)
        if complete:
            numbers += tree.report_up(
                agent, team.orders[i], team.reports, neighbours, ports, i, first, last
            )

        if agent.passing != SILENT:
            numbers += 2 * agent.constraints * (last - first)
        agent.sent_root[new], agent.sent_parent[new] = agent.root, agent.parent
        agent.sent_wave[new], agent.sent_reported[new] = agent.wave, agent.reported
        agent.sent_numbers[new] = numbers
        agent.tick += 1
        paused += agent.stage == PAUSED
        due |= agent.must_decide
    return sent, paused, due


@compiled
def _are_in_step(team: Team, wires: Wires) -> bool:
    """Whether every message will arrive at once and make its receiver ready, until one pauses."""
    if wires.loss > 0 or len(wires.in_flight) > 1:
        return False
    for i in range(len(team.agents)):
        if team.agents[i].ready != wires.active[i]:
            return False
        if wires.active[i]:
            for index in range(wires.first_port[i], wires.first_port[i + 1]):
                port = wires.ports[index]
                if port.live and team.agents[port.peer].tick != team.agents[i].tick:
                    return False
    return beliefs_are_true(wires)


@entry_point
def run(team: Team, wires: Wires, start: int, most: int) -> tuple[int, int, int]:
    """Run until something is needed from outside. Returns rounds, numbers sent, and what."""
    numbers, in_step = 0, False
    for now in range(start, start + most):
        # While all are in step, reading headers would change nothing but the time last heard.
        if not in_step:
            carry(wires, now)
            _listen(team, wires, now)
            in_step = _are_in_step(team, wires)
        sent, paused, due = _tick(team, wires)
        numbers += sent
        if in_step:
            if not (paused or due or now + 1 == start + most):
                continue
            carry(wires, now)
        in_step, waiting = False, not team.stepped
        for i in range(len(team.agents)):
            agent = team.agents[i]
            if agent.next_epoch != agent.epoch:
                cycle.join_epoch(team, wires, i, agent.next_epoch)
            waiting &= agent.stage == PAUSED or not wires.active[i]
        if due or (waiting and beliefs_are_true(wires)):
            return now + 1 - start, numbers, DECISION if due else READING
    return most, numbers, TIME
