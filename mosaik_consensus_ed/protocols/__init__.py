"""Services that run beside an algorithm, over the same links. Each is from one agent's view.

    liveness       The failure detector, which gives up a silent neighbour
    synchroniser   Keeps the agents in step on links that lose and delay packets
    election       Elects the root of a tree
    tree           Sums up that tree, and broadcasts down it
    letters        What the election and the tree send
    termination    Finds when agents that only propose outputs are done
    borders        Tells a group of agents whether it has the whole of its grid
    elimination    Solves a linear system along the tree, with the dense matrices of `fronts`

A protocol keeps its state in the agent's local view `bus`, which is all that the agent knows
without a message. `agents/local_view/` says what each field is.
"""
