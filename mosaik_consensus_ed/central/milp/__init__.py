"""`milp`: central commitment and dispatch, as a mixed-integer linear programme for SciPy's HiGHS.

matrices     Gathers variables and rows, and hands them to HiGHS or to Clarabel
plan         The rows of a dispatch over a plan, on a linear model of the grid
starts       The rows that say when a unit may start and stop
solving      Finds a schedule of which units run, and the dispatch for one
"""
