"""Runs a dispatch through time, one interval after another. Nothing here knows mosaik.

`dispatcher.py` is the entry: the simulators call it for each interval and each power flow. `plant`
holds the controlled system, `estimation` the estimate of its state from noisy meters, `methods` the
rules that find setpoints, and `outcome` each interval's status and figures.
"""
