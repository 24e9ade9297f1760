"""The *plant*: the controlled grid and its units, as the controller knows them now.

`plant.py` is the entry. Setpoints leave through `units.py` and `feed.py`. A grid simulator's
outputs come in through `instruments.py`, are held against the model by a `Feedback`, and become a
reading for the method in `meter.py`.

A *reading* is the meters' values from one power flow, and the *method* is the rule that finds
setpoints from it.
"""
