"""The layout of *letters*, which are what the election and the tree send to a neighbour.

A letter is an array of numbers. It travels in a packet beside the algorithm's own message. Its
first number says which kind it is, and each name here that ends in `_AT` is a place in it.

The agents elect as the tree's root the one with the lowest *rank*; see `election.py`. A *packet* is
all that an agent sends to one neighbour in one round, and a *tick* is a step that waits for all
neighbours' last one; see `synchroniser.py`.
"""

KIND_AT = 0

# "I follow this root." It goes to all live neighbours during an election.
CLAIM = 0
CLAIM_ROOT_AT = 1  # the root's rank
CLAIM_IS_CHILD_AT = 2  # 1 if the sender has the receiver as its parent, and else 0
CLAIM_DEPTH_AT = 3  # the sender's distance from the root
CLAIM_NUMBERS = 4

# A subtree's first sums, which also tell the parent that all of it follows this root.
FIRST_SUMS = 1
FIRST_SUMS_ROOT_AT = 1  # the root's rank
FIRST_SUMS_HEIGHT_AT = 2  # the subtree's height
FIRST_SUMS_CONTENT_AT = 3

# A subtree's later sums.
SUMS = 2
SUMS_CONTENT_AT = 1

# The root's numbers for all agents. Each agent passes the letter on to its children.
BROADCAST = 3
BROADCAST_TICK_AT = 1  # the tick in which it takes effect
BROADCAST_CONTENT_AT = 2
