"""The spanning tree: its election, and the waves of reports and orders along it."""

from ..compiled import Record, Table, compiled
from ..links import Wires
from . import reports, supply
from .chair import decide
from .state import AWAITING_ORDER, AWAITING_START, Team


@compiled
def elect(team: Team, wires: Wires, i: int) -> bool:
    """Follow the lowest name heard of. Returns whether this agent's subtree is complete."""
    agent, old = team.agents[i], team.agents[i].tick & 1
    complete = True
    for port in range(wires.first_port[i], wires.first_port[i + 1]):
        team.neighbours[port].is_child = False
        if wires.ports[port].live:
            peer = team.agents[wires.ports[port].peer]
            complete &= peer.sent_root[old] == agent.root
            if peer.sent_root[old] < agent.root:
                agent.root, agent.parent = peer.sent_root[old], wires.ports[port].peer
                agent.reported = -1
            if peer.sent_parent[old] == i:
                team.neighbours[port].is_child = True
                complete &= peer.sent_reported[old] == 0
    if complete and agent.reported < 0:
        reports.clear(team.reports[i], 1)
        supply.count_in(team, i)
        return True
    return False


@compiled
def children_have_reported(
    agent: Record, agents: Table, neighbours: Table, ports: Table, first: int, last: int
) -> bool:
    for port in range(first, last):
        if neighbours[port].is_child:  # noqa: SIM102
            if agents[ports[port].peer].sent_reported[agent.tick & 1] != agent.wave:
                return False
    return True


@compiled
def _pass_order_on(team: Team, wires: Wires, i: int) -> int:
    agent = team.agents[i]
    agent.wave += 1
    agent.stage, agent.start_tick = AWAITING_START, team.orders[i].start_tick
    numbers = 0
    for port in range(wires.first_port[i], wires.first_port[i + 1]):
        if team.neighbours[port].is_child:
            numbers += reports.numbers_in_order(team.orders[i])
    return numbers


@compiled
def report_up(team: Team, wires: Wires, i: int) -> int:
    """Add the children's reports to this agent's. Returns how many numbers that sends."""
    agent = team.agents[i]
    for port in range(wires.first_port[i], wires.first_port[i + 1]):
        if team.neighbours[port].is_child:
            reports.add(team.reports[i], team.reports[wires.ports[port].peer], team.orders[i])
    agent.reported = agent.wave
    if agent.parent < 0:
        decide(team, i, agent.tick + 1)
        return _pass_order_on(team, wires, i)
    if agent.wave > 0:  # the census may yet be void, if a lower name turns up
        agent.stage = AWAITING_ORDER
    return reports.numbers_in_report(team.orders[i])


@compiled
def take_order(team: Team, wires: Wires, i: int) -> int:
    team.orders[i] = team.orders[team.agents[i].parent]
    return _pass_order_on(team, wires, i)
