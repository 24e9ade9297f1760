"""The spanning tree: its election, and the waves of reports and orders along it."""

from ..compiled import Record, Table, compiled, inlined
from ..links import Wires
from . import reports, supply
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


@inlined
def children_have_reported(
    agent: Record, agents: Table, neighbours: Table, ports: Table, first: int, last: int
) -> bool:
    for port in range(first, last):
        if neighbours[port].is_child:  # noqa: SIM102
            if agents[ports[port].peer].sent_reported[agent.tick & 1] != agent.wave:
                return False
    return True


@compiled
def report_up(
    agent: Record,
    order: Record,
    reports_by_agent: Table,
    neighbours: Table,
    ports: Table,
    i: int,
    first: int,
    last: int,
) -> int:
    """Add the children's reports to this agent's. Returns how many numbers that sends."""
    for port in range(first, last):
        if neighbours[port].is_child:
            reports.add(reports_by_agent[i], reports_by_agent[ports[port].peer], order)
    agent.reported = agent.wave
    if agent.parent < 0:
        # The root's decision is made between this round and the next.
        agent.wave += 1
        agent.stage, agent.must_decide, agent.start_tick = AWAITING_START, True, agent.tick + 2
        return 0
    if agent.wave > 0:  # the census may yet be void, if a lower name turns up
        agent.stage = AWAITING_ORDER
    return reports.numbers_in_report(order)


@compiled
def take_order(agent: Record, orders: Table, i: int) -> int:
    """Returns how many numbers the parent sent for it."""
    orders[i] = orders[agent.parent]
    agent.wave += 1
    agent.stage, agent.start_tick = AWAITING_START, orders[i].start_tick
    return reports.numbers_in_order(orders[i])
