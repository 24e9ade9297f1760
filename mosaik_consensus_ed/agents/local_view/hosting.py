"""The fields of the local view by which a runtime hosts the agent.

The fields give the agent turns and memory, put it in an area, and make it lie. A user's algorithm
needs none of them.

An agent's *local view* is all that it knows without a message. A *runtime* calls the agents and
carries their messages. A *turn* is what one agent does in one round of messages. An *area* is a
part of the grid with one agent for all its buses. A *reading* is the meters' values from one power
flow. `writers.py` explains `Input`, `Own`, `Runtime` and `Shared`.
"""

import numpy as np

from .. import mail
from ..records import record, table
from .writers import Input, Own, Runtime, Shared, Subject

TURNS: Subject = {
    "_is_active": Input(bool),  # the agent runs: it has power and meters, and has not crashed
    "_must_boot": Input(bool),  # it is to start with empty memory; the runtime clears this
    "_turn": Runtime(np.int8),  # what it does in this round; `synchroniser.py` names the kinds
    "_is_idle": Own(bool),  # it needs no turn until something arrives or a broadcast takes effect
}
"""Whether the agent gets a turn in a round, and which kind of turn."""

MEMORY: Subject = {
    "_buffer": Runtime(table(float)),  # the message buffer of all agents in this process
    "_cursor": Runtime(table(mail.CURSOR)),  # one row, which says how full that buffer is
    "_most_numbers": Runtime(np.int32),  # the most that `bus.write` may be asked for
    "_workspace": Runtime(table(float)),  # numbers for the agent's own use
    "_wanted": Own(int),  # the length of workspace that it has asked for
    "_most_sent": Own(int),  # the numbers that it has asked to send in a round, beyond its sizes
}
"""The memory that the agent has beside its algorithm's `State`."""

# What an area passes on from one of its buses. These are fields of that bus's own local view.
MEMBER_OUTPUT = record(price=float, _committed_mvar=float, _committed_vm_pu=float)

AREAS: Subject = {
    "_is_member": Runtime(bool),  # this is a member, which gets its turns from its area's agent
    "_is_area": Runtime(bool),  # this is an area's agent
    "_inside": Input(table(np.uint8)),  # the local views of the area's members, as bytes
    "_readings": Input(int),  # a count of readings, which tells the area when `_inside` is new
    "_member_outputs": Shared(table(MEMBER_OUTPUT)),  # what each member has committed
}
"""For an agent that runs `optimal` for all buses of an area, which are the area's *members*."""

LIES: Subject = {
    "_lie_place": Input(int),  # the place of x in a message, from 1, or 0 for an honest agent
    "_lie_factor": Input(float),  # the factor on x
    "_lie_offset": Input(float),  # what is added to the product
    "_lie_noise": Input(float),  # the standard deviation of a random number that is added too
    "_lie_random": Own((int, 2)),  # the state of that number's generator
}
"""How the agent lies after an event `agent-lie`: for one number x, it sends factor·x + offset.

Any noise is added to that.
"""
