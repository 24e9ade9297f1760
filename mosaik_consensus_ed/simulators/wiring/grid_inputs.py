"""Tells which input of the grid simulator a connection leads to, in the terms of the net.

A *port* ties one attribute of the grid simulator to a table, row and column of the net. The grid's
*adapter* lists the ports.
"""

from ..grids.adapter import GridAdapter, Port
from .connection import Connection


def grid_input_of(connection: Connection, adapter: GridAdapter) -> Port | None:
    """The input of the grid that a connection leads to. None if the adapter knows no such input."""
    return adapter.inputs.get((connection.target.full_id, connection.target_attr))


def active_power_input_of(connection: Connection, adapter: GridAdapter) -> Port | None:
    """The input of the grid that a connection feeds with active power. None if it feeds none."""
    port = grid_input_of(connection, adapter)
    if port and port.column == "p_mw":
        return port
    return None
