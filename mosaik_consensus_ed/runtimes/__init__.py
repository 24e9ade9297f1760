"""The runtimes, which call the agents and carry their messages.

A *runtime* runs *rounds*. In a round, each agent sends a *packet* to each neighbour, and then has a
*turn*, in which it may take a step of its algorithm. A packet holds the algorithm's *message* and
the tree protocol's *letter*. A link between two agents has a *port* at each of them. An agent's
*local view* is all that it knows without a message. An *area* is a part of the grid that has one
agent for all its buses.

What the agents know:

    local_views     Fills each agent's local view, with the help of `handout/`
    agent_tables    The tables of the local views
    network         Who can reach whom, and which packets are lost or late

Who calls the agents:

    batched         The default runtime, with all agents in this process
    mango/          The runtime with agents in several processes
    population      The memory and the turns of the agents in one process
    turns           One agent's turn
    rounds          The compiled loop over rounds, and `lockstep` its shortcut on perfect links
    plain           The turns of an algorithm that is not compiled

How messages travel:

    message_buffer  Where their content lies
    traffic         How they are counted
    wire            A packet as bytes
    transport       From the agents' packets to bytes, and back
    channel         The hook for a user's network simulator
    indirect        Rounds on the links of `pacing/`, and through a channel
    pacing/         Links with a bandwidth or a latency

One agent for each area:

    areas           The algorithm `Areas`, and the population that runs it
    area_agent      One area's agent, which runs `optimal` for each of its buses
    area_views      Fills the areas' local views, and `area_inside` packs what their buses know

A user's own algorithm:

    user_errors     Says where it has failed
    fingerprint     Tells whether its compiled code may be taken from the cache
    numba_guards    All that this folder needs of numba's internals
"""
