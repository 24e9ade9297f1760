"""The fields of the local view about the agent's links, and the packets that cross them.

A *packet* is what one agent sends to one neighbour in one round. It may carry a *message*, which is
the algorithm's own content, and a *letter*, which is the content of the protocols that elect a tree
of agents and sum along it. Each field for a message or a letter holds a reference into the message
buffer, or 0 for none; see `mail.py`.

An agent takes a *tick* when it has all its neighbours' content for the last one. Ticks count from
the start of an *epoch*, which begins whenever a link comes or goes; see
`protocols/synchroniser.py`. An agent's *local view* is all that it knows without a message.
`writers.py` explains `Setting`, `Own`, `Runtime` and `Shared`.
"""

import numpy as np

from ..records import FieldType, record, table
from .writers import Own, Runtime, Setting, Shared, Subject

PACKET_FIELDS: dict[str, FieldType] = {
    "_serial": np.uint32,  # the sender's count of its rounds, which is higher in a newer packet
    "_epoch": np.uint32,  # the sender's epoch
    "_tick": np.uint32,  # the sender's tick
    "_hears_you": bool,  # the sender hears the receiver
    "_has_earlier": bool,  # the packet repeats the content of the tick before
    "_message": int,
    "_letter": int,
    "_earlier_message": int,  # that earlier content
    "_earlier_letter": int,
}

# What an agent keeps for one link. The protocol that each comment names writes the field.
NEIGHBOUR = record(
    live=bool,  # failure detector: each of the two agents hears the other
    _is_child=bool,  # election: the neighbour has this agent as its parent
    _has_reported=bool,  # tree: that child has sent its first sums for the present root
    _is_heard=bool,  # failure detector: the neighbour has not been silent for too long
    age=np.int32,  # synchroniser: the rounds since its last packet, unless steps are synchronised
    # Synchroniser: the content that has come for this step.
    _message_in=int,
    _letter_in=int,
    # Algorithm and tree: the content that is to go out.
    _message_out=int,
    _letter_out=int,
    # Synchroniser: the content that went out in the tick before.
    _earlier_message_out=int,
    _earlier_letter_out=int,
    _root=int,  # election: the rank of the root that the neighbour follows
    _silence=np.int32,  # failure detector: the rounds since its last packet
    _mean_gap=np.float32,  # failure detector: the usual number of rounds between two packets
    _has_news=bool,  # synchroniser: a packet has arrived in this round
    _is_expected=bool,  # runtime: the link is taken to be live when the agent boots
    _is_inside=bool,  # runtime: the neighbour is a bus of the same area, with the same agent
    is_in=bool,  # runtime: the neighbour is heard in this step
    is_out=bool,  # runtime: the neighbour gets the next message
    _held=int,  # a message that is kept for later steps: its last one for the inbox, or its front
    _held_age=np.int32,  # runtime: how old that message is
    **PACKET_FIELDS,  # synchroniser: the newest packet to have arrived
)

LINKS: Subject = {
    "neighbours": Own(table(NEIGHBOUR)),  # a row for each link
    "out_degree": Runtime(int),  # how many neighbours get the next message
    # Links may be one-way, or follow several graphs in turn.
    "_turns": Setting(table(np.uint8)),  # by graph and link: 1 if it sends, plus 2 if it hears
    "_graph_turn": Runtime(int),  # the steps since the start, which choose the graph
    "_is_quiet": Own(bool),  # the algorithm has asked to send nothing in this step
}
"""Whom the agent can talk to. `_turns` is empty if every link always works both ways."""

SYNCHRONISER: Subject = {
    "_is_synchronised": Runtime(bool),  # the algorithm's `synchronised`
    "_serial": Runtime(np.uint32),  # the rounds in which the agent has sent packets since it booted
    "_epoch": Own(np.uint32),  # it rises whenever a link comes or goes anywhere
    "_tick": Own(np.uint32),  # the ticks that the agent has taken in this epoch
    "_wariness": Own(np.int8),  # for so many more ticks, its packets repeat the tick before
    "_must_restart": Shared(bool),  # the agent is to open a new epoch in its next round
}
"""The agent's own counters, by which it keeps in step with its neighbours."""
