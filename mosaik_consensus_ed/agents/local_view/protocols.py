"""The fields of the local view in which the election, the tree and termination keep their state.

An agent's *local view* is all that it knows without a message. The agents elect as the *root* of a
tree the one with the lowest *rank*. Sums go up that tree and *broadcasts* come down it, both in
messages called *letters*. *Termination* finds when the agents are done with a *reading*, the
meters' values from one power flow. It does so in *waves*, each of which sums the outputs that they
propose. A *tick* is a step that waits for all neighbours' last one.

The files `election.py`, `tree.py` and `termination.py` in `protocols/` have the details, and
`writers.py` explains `Own`, `Runtime` and `Shared`.
"""

import numpy as np

from ..records import table
from .writers import Own, Runtime, Shared, Subject

TREE: Subject = {
    "_phase": Own(np.int8),  # what the agent is waiting for; `election.py` names the phases
    # Its place in the tree, from the election.
    "_root": Own(int),  # the rank of the root that it follows
    "_parent": Own(np.int32),  # the link to its parent, or -1 at the root
    "_depth": Own(np.int32),  # its distance from the root, in links
    # The lowering of a high tree by further elections, called sweeps.
    "_sweeps": Own(np.int32),  # how many sweeps have begun
    "_farthest": Own(np.int32),  # the agent's greatest depth in their trees so far
    "_remoteness": Own(np.int32),  # that depth when they were over, or 0 if it is unknown
    "_height": Own(np.int32),  # the rounds that a letter takes to the bottom of its subtree
    # The sums that go up.
    "_awaited": Own(np.int32),  # how many children have yet to send their sums
    "_summed": Own(np.int32),  # how many numbers go up
    "_leaders": Own(np.int32),  # so many of the last numbers keep the largest values, not sums
    "_maxima": Own(int),  # a bit for each other number that is a maximum, not a sum
    "_sums": Own(table(float)),  # the agent's own part, and those that its children have sent
    # The broadcast that comes down.
    "_broadcast": Own(int),  # the reference to its letter
    "_start_tick": Own(np.uint32),  # the tick in which it takes effect
    "_has_letters": Own(bool),  # a letter has come, and is yet to be read
}
"""The agent's place in the elected tree, and what is on its way up or down."""

TERMINATION: Subject = {
    "_stops_itself": Runtime(bool),  # the algorithm's `stops_itself`
    # A new reading wakes the agent.
    "_is_resting": Shared(bool),  # it waits for the next reading
    "_is_content": Shared(bool),  # it would change nothing after the last one
    "_has_given_up": Shared(bool),  # it has asked for the interval to be marked as not settled
    "steps": Shared(int),  # the steps taken for this reading, the present one included
    # For an algorithm that only proposes.
    "_sampled_mw": Own(float),  # the proposal that is in the present wave of sums
    "_is_sampled_by_unit": Own(bool),  # it is the sum of a proposal for each unit
    "_sampled_price": Own(float),  # the price that came with that proposal
    "_is_sampling": Own(bool),  # a wave is under way
}
"""Whether the agent is done with the present reading, and how it finds that out."""
