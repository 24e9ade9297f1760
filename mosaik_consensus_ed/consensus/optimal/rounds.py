"""The rounds of all agents.

The algorithm is written in *ticks*, in each of which an agent reads one frame from each live
neighbour and writes one. An agent ticks only when it has those frames, and repeats its last two
until then. So lost and late messages cost rounds but change no result. When a neighbour falls
silent or returns, the agent opens a new *epoch*, which spreads and restarts the algorithm.
"""

from ..compiled import compiled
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
def _tick(team: Team, wires: Wires) -> None:
    """Each agent that is ready takes its next step."""
    agents, neighbours, ports = team.agents, team.neighbours, wires.ports
    for i in range(len(agents)):
        agent = agents[i]
        if not agent.ready:
            continue
        first, last = wires.first_port[i], wires.first_port[i + 1]
        old = agent.tick & 1
        new, numbers = 1 - old, 0

        if agent.stage == SAMPLING and agent.passing != FIXED_GAINS:
            factors.fix_gains(team, wires, i, old)
        if agent.passing == FIXED_GAINS:
            factors.pass_offsets(agent, team.desks[i], neighbours, ports, team.offsets, first, last)
        elif agent.passing == WITH_GAINS:
            factors.pass_with_gains(team, wires, i, old)
            numbers += 4 * (last - first)

        if agent.stage == SAMPLING:
            factors.sample(team, wires, i, new)
            supply.answer(team, i)
            agent.stage = GATHERING
        elif agent.stage == ELECTING:
            numbers += 2 * (last - first)
            if tree.elect(team, wires, i):
                numbers += tree.report_up(team, wires, i)
        elif agent.stage == WOKEN:
            team.orders[i].kind = BEGIN
            agent.stage, agent.start_tick = AWAITING_START, agent.tick
        waiting = agent.stage == AWAITING_ORDER or (agent.stage == ELECTING and agent.parent >= 0)
        if waiting and agents[agent.parent].sent_wave[old] > agent.wave:
            numbers += tree.take_order(team, wires, i)
        if agent.stage == AWAITING_START and agent.tick + 1 >= agent.start_tick:
            cycle.obey(team, wires, i, new)
        if agent.stage == GATHERING and tree.children_have_reported(
            agent, agents, neighbours, ports, first, last
        ):
            numbers += tree.report_up(team, wires, i)

        if agent.passing != SILENT:
            numbers += 2 * agent.constraints * (last - first)
        agent.sent_root[new], agent.sent_parent[new] = agent.root, agent.parent
        agent.sent_wave[new], agent.sent_reported[new] = agent.wave, agent.reported
        agent.sent_numbers[new] = numbers
        agent.tick += 1


@compiled
def run(team: Team, wires: Wires, start: int, most: int) -> tuple[int, int, bool]:
    """Run until all agents await a reading. Returns rounds, numbers sent and whether they do."""
    numbers = 0
    for now in range(start, start + most):
        carry(wires, now)
        _listen(team, wires, now)
        for i in range(len(team.agents)):
            if wires.active[i]:
                numbers += HEADER_NUMBERS * (wires.first_port[i + 1] - wires.first_port[i])
                numbers += team.agents[i].sent_numbers[0] + team.agents[i].sent_numbers[1]
        _tick(team, wires)
        paused = True
        for i in range(len(team.agents)):
            agent = team.agents[i]
            if agent.next_epoch != agent.epoch:
                cycle.join_epoch(team, wires, i, agent.next_epoch)
            paused &= agent.stage == PAUSED or not wires.active[i]
        if paused and not team.stepped and beliefs_are_true(wires):
            return now + 1 - start, numbers, True
    return most, numbers, False
