"""The mosaik simulators, and the function that wires them into a world.

`dispatch.py` is the dispatch's own simulator. The files beside it translate between mosaik's inputs
and outputs and the arrays of the controller in `operation`. `wiring` joins the dispatch to a world,
`couplings` has the ways in which it and the grid take turns, `grids` has an adapter for each grid
simulator, and `truth` has all code that may see the grid's values without noise or wrong data.
"""
