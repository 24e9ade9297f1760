"""Plants and batteries that feed bus 1 of a world, their rows as units, and what they gave."""

import pytest

from tests.helpers.worlds import Tape, feed

SETPOINT = {"setpoint": ("p_set_kw", 1000)}
BATTERY = SETPOINT | {"energy": ("e_kwh", 1000), "capacity_mwh": 0.1, "max_p_mw": 0.2}


def device(world, grid, step_size=900, simulator=None, **params):
    made = (simulator or world.start("Device", step_size=step_size)).Device(**params)
    bus = grid.children_dict["Bus-1"]
    world.connect(made, bus, ("p_kw", "P_gen[MW]"), transform=lambda kw: kw / 1000)
    return made


def plant(world, grid, function, step_size=900):
    return feed(world, grid.children_dict["Bus-1"], "P_gen[MW]", step_size, function)


def imports(world, grid):
    tape = Tape(world, [grid.children_dict["ExternalGrid-0"]], "P[MW]")
    return lambda: pytest.approx(list(tape["P[MW]"]["ExternalGrid-0"]), abs=1e-3)


def column(results, unit, name="p_mw"):
    return list(results.dispatch.query("unit == @unit")[name])
