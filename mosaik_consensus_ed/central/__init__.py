"""The central dispatch methods, which see the whole grid and have no agents.

    simple.py     `lambda-iteration`, and a user's own function
    optimal.py    `central-optimal` on an AC grid: sequential quadratic programming
    linear.py     `central-optimal` in the DC model or with Kron's losses
    ipopt.py      `ipopt`, with its variables in `variables.py` and its equations in `programme.py`
    opf.py        `opf`: pandapower's optimal power flow
    reference.py  Any of these as the reference that another method is held against

The solvers get a `WholeProblem` from `problem/balance.py`. They know the shapes of its constraints,
and none of the parts that have stated them. `solver.py` has what makes a method of a solver.
"""
