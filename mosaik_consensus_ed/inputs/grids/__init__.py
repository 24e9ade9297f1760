"""Grids and cost tables, read from the user's files and turned into the model.

A *net* is a grid as pandapower holds it: a set of tables such as `bus`, `line` and `gen`. A *unit*
is anything whose output the dispatch chooses. The *model* is the plain data of the package `model`,
such as a `Grid` of nodes and branches. The way from a user's input to the model has these steps:

1. `sources` loads a net by name, from SimBench, or from a pandapower or MATPOWER file.
2. `cost_table` reads the rows that add to what the net says of its units.
3. `circuit` makes the electrical model of the net, and `unit_selection` makes its units.
4. `power_system` holds the net, the model and the units together, and keeps them in step.
5. `preparation` gives a study's net one slack in each island, and `unused` warns of data that
   nothing reads.
"""
