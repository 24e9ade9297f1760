"""Estimates the grid's state from meters that are noisy, or that give no angles.

`feedback.py` is the entry. It compares each *reading*, the meters' values from one power flow, with
the *copy*: a power flow on what the controller believes (`grid_copy.py`). `holding.py` keeps each
bus's demand steady, and `flows.py` compares the currents. `learner.py` learns the branches and
voltages, from the past readings in `memory.py`, by `inference.py` and `propagation.py`.
`margins.py` and `offsets.py` correct the plans for the error that is left in the copy.
"""
