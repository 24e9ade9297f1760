"""*Paced* links, on which nothing is sent twice unless it was lost.

On a quick link, an agent repeats its whole packet in each round. On a slow one that would fill the
queue, and a large packet would keep the link silent for so long that it counted as dead. So here a
packet's parts go once, in *pieces*, and a short *brief* follows that names them.

The protocol is compiled, and works on records. `encoding` makes bytes of them where they must
leave the process or pass through a user's channel.
"""
