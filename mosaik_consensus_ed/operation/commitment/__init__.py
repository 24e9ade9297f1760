"""The stage before the dispatch, which chooses the units that run.

stating    States the problem of one plan from the plant, on a linear model of the grid
agents     The stage of every distributed method. That of a central one is in `central/milp/`
stage      Asks one of the two, and puts its schedule into the plant
"""
