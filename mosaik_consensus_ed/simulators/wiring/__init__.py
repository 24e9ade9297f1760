"""Joins the dispatch to a mosaik world, in which it then changes only what its units give.

`one_line.add_dispatch` is the entry point. It chooses a coupling, which is how the dispatch and the
grid take turns, and has these steps carried out:

1. `metering` fits the settings to the meters that the grid simulator has.
2. `joining` starts the dispatch's simulator, and one from `planner` if the coupling needs that.
3. `connector` and `devices` connect the meters and the setpoints.
4. When the run begins, `checks` looks over the user's own connections, the `rewiring` modules put
   the simulators in order, and the `gate` starts to add the setpoints to the grid's inputs.

Only `private` touches mosaik's private attributes.
"""
