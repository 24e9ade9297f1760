"""What a distributed algorithm is written against: one agent's memory, local view and messages.

An algorithm's author needs three files:

    algorithm      The class to derive from
    records        How to declare an agent's memory and its messages
    bus            What an agent can do. `local_view/` declares what it knows, subject by subject

Four serve the methods of `bus`:

    supply         What a bus's units give at a price
    proposals      How what it proposes becomes setpoints
    draws          Its random numbers
    mail           Where the numbers of a message lie

The rest lets numba compile agents:

    compiled       The decorators
    views          A record and its tables as one object
    blocks         4×4 blocks of numbers in vector registers
    linking        A quicker way to compile
    internals      What happens if numba has changed a private part that these four use

An agent's *local view* is all that it knows without a message.
"""
