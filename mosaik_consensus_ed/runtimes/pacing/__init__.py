"""*Paced* links, on which nothing is sent twice unless it was lost.

A *packet* is all that an agent has for one neighbour: a head of counters, and up to four *parts*,
which are arrays of numbers. On a quick link, an agent repeats its whole packet in each round. On a
slow one that would fill the queue, and a large packet would keep the link silent for so long that
it counted as dead. So here a packet's parts go once, in *pieces*, and a short *brief* follows that
names them. A brief also answers the far end: it says which brief was heard last, and which pieces
are still lacking.

    frames    Pieces, briefs and whole packets as records, and the queues in which they wait
    sender    The end of a link from which they leave
    receiver  The end at which they arrive
    links     All links of one process, a round at a time
    encoding  The records as bytes

The protocol is compiled, and works on records. They become bytes only where they must leave the
process or pass through a user's channel.
"""
