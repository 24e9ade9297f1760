"""The built-in distributed algorithms. Each is an `Algorithm`, written from one agent's view.

Two have an elected coordinator, and together are the method `optimal`:

    optimal/       The least cost, with losses and limits, by an interior-point method
    clearing       A search for one price, where that is the optimum

The *coordinator* is the one agent that decides from the sums of all agents' figures. One algorithm
finds the least cost without it:

    nodal/         Newton's method by belief propagation, with a price for each bus

The others have none either, and reach equal incremental cost, which is one price for all units:

    paper          The rule of Binetti et al.
    admm           Consensus ADMM on the dual
    innovations    Consensus plus innovations
    tracking       Gradient tracking
    push_sum       Gradient tracking for one-way links

`nodal/` and the last four import only public names, as a user's own algorithm does.
"""
