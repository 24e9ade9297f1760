"""Solves a symmetric system that has the grid's pattern, by elimination along the tree.

Each agent has four unknowns. One end of each link *owns* it, and adds its branches' terms. An
agent's front has the unknowns that its subtree has terms for. It eliminates those that no agent
outside has any for, and passes the rest up. The solution comes back down the same way.

`plan` is the agent's `PLAN`, and `links` its `LINK` for each neighbour.
"""

from ..agents import mail
from ..agents.compiled import Record, Rows, compiled, inlined, viewing
from ..agents.records import record
from ..model.arrays import Floats
from . import fronts

# `size` counts the front's blocks, of which the first `eliminated` end here.
PLAN = record(
    most=int, size=int, eliminated=int, place=int, mapped=int, solution=int, front=int, end=int
)
# `place` is that of the neighbour's unknowns, if the link is owned. The rest is for a child.
LINK = record(name=int, degree=int, place=int, first=int, count=int)
# A name's tally starts from its links that others own and this, and falls by one with each.
_WHOLE = 0.5


@viewing
def _message(bus: Record, link: int, count: int) -> Floats:
    bus.neighbours[link]._message_out = reference = mail.reserve(bus, count)
    return mail.content(bus, reference)


@compiled
def greet(bus: Record) -> None:
    message = bus.write_to_all(2)
    message[0], message[1] = bus.name, len(bus.neighbours)


@compiled
def take_greetings(links: Rows, bus: Record) -> None:
    for link in range(len(links)):
        message = bus.read(link)
        if len(message):
            links[link].name, links[link].degree = int(message[0]), int(message[1])


@compiled
def prepare(plan: Record, bus: Record, ports: int) -> None:
    """A step before `begin_plan`. `ports` counts the agents and their links in the subtree."""
    plan.most = ports
    mail.ask_for_workspace(bus, 4 * ports + 1)


@compiled
def _note(plan: Record, bus: Record, name: float, tally: float) -> int:
    """The workspace begins with the names, their tallies, their new places, and children's maps."""
    names, tallies, place = bus._workspace, bus._workspace[plan.most :], 0
    while place < plan.size and names[place] != name:
        place += 1
    if place == plan.size:
        names[place], tallies[place], plan.size = name, 0.0, plan.size + 1
    tallies[place] += tally
    return place


@compiled
def begin_plan(plan: Record, links: Rows, bus: Record) -> None:
    plan.size, plan.mapped, tally = 0, 3 * plan.most, _WHOLE
    for link in range(len(links)):
        row, neighbour = links[link], bus.neighbours[link]
        row.place, row.count = -1, 0
        # The end with more links waits for the other's terms, which keeps the fronts small.
        is_lesser = (len(links), bus.name) < (row.degree, row.name)
        if neighbour.live and (link == bus._parent or (is_lesser and not neighbour._is_child)):
            row.place = _note(plan, bus, row.name, -1.0)
        elif neighbour.live:
            tally += 1
    plan.place = _note(plan, bus, bus.name, tally)


@compiled
def take_plans(plan: Record, links: Rows, bus: Record) -> None:
    for link in range(len(links)):
        message = bus.read(link)
        if bus.neighbours[link]._is_child and len(message):
            links[link].first, links[link].count = plan.mapped, len(message) // 2
            for at in range(0, len(message), 2):
                bus._workspace[plan.mapped] = _note(plan, bus, message[at], message[at + 1])
                plan.mapped += 1


@compiled
def end_plan(plan: Record, links: Rows, bus: Record) -> None:
    """When all children have sent theirs. The workspace is the agent's own from `plan.end` on."""
    numbers, size = bus._workspace, plan.size
    tallies, places = numbers[plan.most :], numbers[2 * plan.most :]
    plan.eliminated = 0
    for at in range(size):
        if tallies[at] == _WHOLE:
            places[at], plan.eliminated = plan.eliminated, plan.eliminated + 1
    if bus._parent >= 0:
        message, passed = _message(bus, bus._parent, 2 * (size - plan.eliminated)), 0
        for at in range(size):
            if tallies[at] != _WHOLE:
                message[2 * passed], message[2 * passed + 1] = numbers[at], tallies[at]
                places[at], passed = plan.eliminated + passed, passed + 1
    for at in range(3 * plan.most, plan.mapped):
        numbers[at] = places[int(numbers[at])]
    plan.place = int(places[plan.place])
    for link in range(len(links)):
        if links[link].place >= 0:
            links[link].place = int(places[links[link].place])
    plan.solution = plan.mapped + 16 * plan.eliminated
    plan.front = plan.solution + 8 * size
    # All that goes down to the children in one step must fit in the workspace too.
    plan.end = plan.front + max(fronts.numbers_of(size), 9 * (plan.mapped - 3 * plan.most))


@viewing
def front(plan: Record, bus: Record) -> Floats:
    return bus._workspace[plan.front : plan.front + fronts.numbers_of(plan.size)]


@viewing
def solution(plan: Record, bus: Record, place: int) -> Floats:
    """An agent's four unknowns for the first right-hand side, and then for the second."""
    return bus._workspace[plan.solution + 8 * place : plan.solution + 8 * place + 8]


@viewing
def _places(row: Record, bus: Record) -> Floats:
    return bus._workspace[row.first : row.first + row.count]


@inlined
def take_fronts(plan: Record, links: Rows, bus: Record) -> None:
    for link in range(len(links)):
        message = bus.read(link)
        if links[link].count and len(message):
            fronts.extend_add(front(plan, bus), plan.size, message, _places(links[link], bus))


@compiled
def pass_up(plan: Record, bus: Record) -> int:
    """When all children have sent their fronts. Returns the number of negative pivots."""
    whole, negatives = front(plan, bus), 0
    for block in range(plan.eliminated):
        turns = bus._workspace[plan.mapped + 16 * block :]
        negatives += fronts.eliminate(whole, plan.size, block, turns)
    if bus._parent >= 0:
        rest = whole[fronts.row_start(plan.size, plan.eliminated, 0) :]
        fronts.copy(rest, _message(bus, bus._parent, len(rest)))
    return negatives


@inlined
def has_solution(bus: Record) -> bool:
    return bus._parent >= 0 and bus.neighbours[bus._parent]._message_in != 0


@compiled
def pass_down(plan: Record, links: Rows, bus: Record, note: float) -> float:
    """At the root, or where the parent has sent its part. Returns the root's `note`."""
    known = bus._workspace[plan.solution : plan.front]
    if bus._parent >= 0:
        note = bus.read(bus._parent)[0]
        fronts.copy(bus.read(bus._parent)[1:], known[8 * plan.eliminated :])
    for block in range(plan.eliminated - 1, -1, -1):
        turns = bus._workspace[plan.mapped + 16 * block :]
        fronts.substitute(front(plan, bus), plan.size, block, turns, known)
    for link in range(len(links)):
        if links[link].count:
            message, places = (
                _message(bus, link, 1 + 8 * links[link].count),
                _places(links[link], bus),
            )
            message[0] = note
            for at in range(8 * len(places)):
                message[1 + at] = known[8 * int(places[at // 8]) + at % 8]
    return note
