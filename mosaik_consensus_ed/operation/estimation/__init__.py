"""What the buses make of meters that err, or that give no angles.

`feedback.py` is the entry. It holds each reading against the *copy*: a power flow on what the
controller believes (`grid_copy.py`). `holding.py` keeps each bus's demand steady, and `flows.py`
compares the currents. `learner.py` learns the branches and voltages, from the past readings in
`memory.py`, by `inference.py` and `propagation.py`. `margins.py` and `offsets.py` correct the plans
for what is left.
"""
