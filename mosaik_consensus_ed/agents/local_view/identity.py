"""The fields of the local view that say who the agent is, and how the run is set up.

An agent's *local view* is all that it knows without a message. A *reading* is the meters' values
from one power flow. `writers.py` explains `Setting`, `Own` and `Runtime`.
"""

from ..records import table
from .writers import Own, Runtime, Setting, Subject

IDENTITY: Subject = {
    "name": Setting(int),  # a number of the agent's own, from 0
    "seed": Setting(int),  # for its random numbers; it follows from the run's seed
    "_random": Own((int, 2)),  # the state of `bus.random`, which is 0 until the first draw
}
"""What tells one agent from another."""

RUN_SETTINGS: Subject = {
    "tolerance": Setting(float),  # the imbalance that counts as none, as a share of the total power
    "gain": Setting(float),  # the setting of that name, or NaN if it is not set
    "has_voltages": Setting(bool),  # the agent sits at a bus of an AC grid, and meters its voltage
    "is_dc": Setting(bool),  # the grid follows the DC model
    "_flows_matter": Setting(bool),  # the least cost depends on the flow in each branch
    "is_stepped": Setting(bool),  # an interval has a set number of rounds, and one reading
    "_fixed_steps": Setting(int),  # the setting `rounds`, or 0 if it is not set
    "horizon": Setting(int),  # the most intervals that are dispatched together, looking ahead
    "_replan_every": Setting(int),  # the setting of that name
    "_parameters": Runtime(table(float)),  # where a compiled agent's `bus.parameters` lie
}
"""The settings of the run, which are the same for all agents."""
