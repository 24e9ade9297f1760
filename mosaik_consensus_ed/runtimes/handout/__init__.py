"""Hands each agent its own part of the problem, by writing that into its local view.

An agent's *local view* is all that it knows without a message. `LocalViews` in
`runtimes/local_views.py` calls these files. Each has one kind of data:

    settings     What stays the same for a whole run
    units        The units' ranges, costs and forecasts, and `supply` their supply curves
    grid         Admittances, shunts and held voltages
    constraints  The bounds and the rows of the problem's `Statement`
    meters       What the meters show at a *reading*, which is one power flow

`rows` says which rows of the tables belong to which unit and which end of a branch.

To add a table of constraints, declare it as a field of `BUS` in `agents/local_view/`, and fill it
in `constraints.py`. `runtimes/local_views.py` says how to add an output.
"""
