"""Studies: runs for which the package builds the mosaik world itself.

`scenario.py` gathers a study's settings, and `loading.py` reads the files that they name.
`world.py` builds the mosaik world, and `run.py` runs it into a result folder. `compare.py` and
`sweep.py` are for several runs of one study, and `choices.py` has the values that these try.
"""
