"""Runs a dispatch through time, one interval after another. Nothing here knows mosaik.

`dispatcher.py` is the entry: the simulators call it for each interval and each power flow. `plant`
holds the controlled system, `estimation` what is made of meters that err, `methods` the rules
that find setpoints, and `outcome` each interval's status and figures.
"""
