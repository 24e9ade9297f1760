"""The central dispatch methods, which see the whole grid and have no agents.

    simple.py     `lambda-iteration`, and a user's own function
    optimal.py    `central-optimal` on an AC grid: sequential quadratic programming
    linear.py     `central-optimal` in the DC model or with Kron's losses
    ipopt.py      `ipopt`, with its variables in `variables.py` and its equations in `programme.py`
    milp/         `milp`, and the commitment of every central method
    opf.py        `opf`: pandapower's optimal power flow
    reference.py  The central answer that another method's cost is compared with

The solvers get a `WholeProblem` from `problem/balance.py`. They know only the kinds of its
constraints, which are the *shapes* of `problem/shapes.py`, and not which part of the problem has
stated them. `solver.py` turns a solver into a dispatch method.
"""
