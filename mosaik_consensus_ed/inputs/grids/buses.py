"""The look-up of a bus that a user names, by its index or by its name in the grid's file."""

from typing import Any

from ...model.errors import InputError, listing, suggestion
from ...model.names import plain
from .tables import Net


def bus_names(net: Net) -> dict[int, str]:
    """Return each bus's name by its index. A bus with no name has an empty one."""
    return net.bus.name.where(net.bus.name.notna(), "").map(str).to_dict()


def find_bus(bus: Any, net: Net, where: str) -> Any:
    """Return the index of the bus that a user's value stands for.

    Text is a name. A whole number is an index if the net has that index, and otherwise a name.
    A number that is neither, and a value of any other type, come back unchanged for the caller
    to judge. `where` is the place in the input that an error message names.
    """
    is_text = isinstance(bus, str)
    is_unknown_index = type(bus) is int and bus not in net.bus.index
    if not (is_text or is_unknown_index):
        return bus

    names = bus_names(net)
    matches = [index for index, name in names.items() if name == str(bus)]
    if not matches:
        matches = [index for index, name in names.items() if plain(name) == plain(bus)]
    if len(matches) > 1:
        raise InputError(
            f"{where}: the buses {listing(matches)} are all named '{bus}'. Give an index."
        )
    if matches:
        return matches[0]
    if is_text:
        choices = [name for name in names.values() if name]
        remedy = suggestion(bus, choices) if choices else "Give the index of a bus."
        raise InputError(f"{where}: the grid has no bus '{bus}'. {remedy}")
    return bus
