"""The catalogue of methods, and all that a distributed one needs: its links and its monitor.

A *method* is a rule that finds setpoints. A distributed one has agents, which exchange messages
over *links*. The *monitor* watches all agents from outside, to record and judge their progress.
"""
