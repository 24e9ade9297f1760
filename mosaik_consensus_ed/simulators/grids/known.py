"""Chooses the adapter for a grid simulator, by its models."""

import inspect
from typing import Any

from mosaik.scenario import Entity

from ...model.errors import InputError, clipped, listing, suggestion
from ..wiring import private
from ..wiring.entities import attributes_of
from .adapter import GridAdapter, checked
from .midas import Midas
from .old_pandapower import OldPandapower
from .pandapower_2 import Pandapower2
from .pypower import PyPower

_KNOWN: tuple[Any, ...] = (Pandapower2, PyPower, Midas, OldPandapower)
_REMEDY = (
    "Say where its meters and inputs are with a GridAdapter, as examples/own_grid_simulator.py "
    "does, and pass that in place of the grid."
)


def _models_of(part: Entity) -> dict[str, set[str]]:
    """The attributes of each model of its simulator, or at least of those that it shows."""
    models = private.models_beside(part)
    if models is None:
        return {e.type: set(attributes_of(e, is_input=False)) for e in (part, *part.children)}
    return models


def _fits(kind: type[GridAdapter], part: Entity) -> bool:
    models = _models_of(part)
    if private.reaches_simulator_of(part):
        return all(names <= models.get(model, set()) for model, names in kind.MODELS.items())
    shown = kind.MODELS.keys() & models.keys()  # a grid need not have an entity of each model
    return len(shown) > 1 and all(kind.MODELS[model] <= models[model] for model in shown)


def _whole_grid(parts: list[Entity]) -> Entity:
    """The `Grid` entity that these are, or are parts of."""
    beside = private.entities_beside(parts[0]).values()
    grids = [entity for entity in beside if entity.type == "Grid" and entity.children]
    owner = {member: grid for grid in grids for member in (grid, *grid.children)}
    found = {owner[part] for part in parts if part in owner}
    if not found and len(grids) == 1:  # such as a ControlledGen, which is made after the grid
        found = set(grids)
    if len(found) != 1 or any(part.sid != parts[0].sid for part in parts):
        names = listing(part.full_id for part in parts)
        raise InputError(
            f"grid is {names}, which is not of one grid. Give the entity that the grid "
            "simulator's Grid(...) returned."
        )
    return found.pop()


def adapter_of(grid: Any, net: Any, encoding: str | None = None, **started: Any) -> GridAdapter:
    """`grid` is the `Grid` entity of a known simulator, a list of its children, or one of them."""
    is_several = isinstance(grid, list | tuple) and grid
    parts = [checked(part) for part in (grid if is_several else [grid])]
    part = parts[0]
    kind = next((kind for kind in _KNOWN if _fits(kind, part)), None)
    whole = _whole_grid(parts) if kind else part
    if kind is None or (private.is_local(part) and private.running(part, kind.NET) is None):
        raise InputError(
            f"{part.sid} is a simulator of {listing(sorted(_models_of(part)))}, which the "
            f"dispatch does not know. {_REMEDY}"
        )
    known = list(inspect.signature(kind).parameters)[3:]
    for name in started.keys() - set(known):
        raise InputError(f"The adapter of {part.sid} takes no {name}. {suggestion(name, known)}")
    try:
        return kind(whole, net, encoding, **started)
    except InputError:
        raise
    except (AttributeError, LookupError, TypeError, ValueError) as error:
        raise InputError(
            f"{part.sid} has the models of {kind.PACKAGE}, but differs from it within "
            f"({type(error).__name__}: {clipped(error, 60)}). {_REMEDY}"
        ) from None
