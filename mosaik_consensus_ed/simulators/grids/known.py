"""Recognises the grid simulators that the package knows, and makes the adapter for each.

A simulator is recognised by its mosaik models and their attributes, not by its class. So this also
works for a subclass, and for a simulator in another process.

An *adapter* tells the dispatch which net a simulator runs, and which attributes are its meters and
inputs. A simulator is *out of reach* if this version of mosaik hides its metadata.
"""

import inspect
from collections.abc import Iterable
from typing import Any

from mosaik.scenario import Entity

from ...model.errors import InputError, clipped, listing, suggestion
from ..wiring import private
from ..wiring.entities import attributes_of
from .adapter import GivenNet, GridAdapter, checked_entity
from .midas import Midas
from .old_pandapower import OldPandapower
from .pandapower_2 import Pandapower2
from .pypower import PyPower

_AdapterClass = type[Pandapower2 | PyPower | Midas | OldPandapower]
# The first class whose models the simulator has is taken.
_ADAPTER_CLASSES: tuple[_AdapterClass, ...] = (Pandapower2, PyPower, Midas, OldPandapower)
# Each adapter class takes these arguments, and then the parameters that its simulator was started
# with.
_COMMON_ARGUMENTS = ("grid", "net", "encoding")
_REMEDY = (
    "Say where its meters and inputs are with a GridAdapter, as examples/own_grid_simulator.py "
    "does, and pass that in place of the grid."
)


def adapter_of(
    grid: object, net: GivenNet, encoding: str | None = None, **started_with: Any
) -> GridAdapter:
    """Make the adapter for a known grid simulator, or raise InputError if it is not known.

    Args:
        grid: The simulator's `Grid` entity, a list of that entity's children, or one of them.
        net: The net that it runs. It may be None if the simulator is in this process.
        encoding: That of the net's file.
        started_with: Parameters of its `world.start`, for a simulator in another process.
    """
    entities = _as_entities(grid)
    entity = entities[0]
    adapter_class = _fitting_adapter_class(entity)
    if adapter_class is None:
        raise _unknown_simulator_error(entity)
    whole_grid = _grid_entity_of(entities)
    if private.is_local(entity) and private.simulator_attribute(entity, adapter_class.NET) is None:
        raise _unknown_simulator_error(entity)  # it has the models, but not the known net
    _check_start_parameters(adapter_class, entity, started_with)
    try:
        return adapter_class(whole_grid, net, encoding, **started_with)
    except InputError:
        raise
    except (AttributeError, LookupError, TypeError, ValueError) as error:
        raise InputError(
            f"{entity.sid} has the models of {adapter_class.PACKAGE}, but differs from it within "
            f"({type(error).__name__}: {clipped(error, 60)}). {_REMEDY}"
        ) from None


def _as_entities(grid: object) -> list[Entity]:
    """Return what the user has passed as the grid, as a list of one entity or more."""
    if isinstance(grid, list | tuple) and grid:
        return [checked_entity(entity) for entity in grid]
    return [checked_entity(grid)]


def _fitting_adapter_class(entity: Entity) -> _AdapterClass | None:
    """Return the adapter whose models the entity's simulator has, or None if there is none."""
    for adapter_class in _ADAPTER_CLASSES:
        if _has_models_of(adapter_class, entity):
            return adapter_class
    return None


def _has_models_of(adapter_class: _AdapterClass, entity: Entity) -> bool:
    """Return whether the entity's simulator has the models and attributes that an adapter names."""
    expected = adapter_class.MODELS
    actual = _attributes_by_model(entity)
    if private.reaches_simulator_of(entity):
        return all(expected[model] <= actual.get(model, set()) for model in expected)
    # The simulator is out of reach, so only models with an entity can be seen, and a grid need not
    # have an entity of each. At least two of the adapter's models must be seen, or the simulator
    # counts as unknown.
    common_models = expected.keys() & actual.keys()
    if len(common_models) < 2:
        return False
    return all(expected[model] <= actual[model] for model in common_models)


def _attributes_by_model(entity: Entity) -> dict[str, set[str]]:
    """Return the attributes of each model of the entity's simulator.

    If the simulator is out of reach, these are only the outputs of the entity and its children.
    """
    models = private.models_of_simulator(entity)
    if models is not None:
        return models
    family = [entity, *entity.children]
    return {member.type: set(attributes_of(member, is_input=False)) for member in family}


def _grid_entity_of(entities: list[Entity]) -> Entity:
    """Return the one `Grid` entity that these entities are, or are children of."""
    simulators_entities = private.entities_of_simulator(entities[0]).values()
    grids = [entity for entity in simulators_entities if entity.type == "Grid" and entity.children]
    grid_of_member = {member: grid for grid in grids for member in (grid, *grid.children)}
    candidates = {grid_of_member[entity] for entity in entities if entity in grid_of_member}
    # An entity that is made after the grid, such as a ControlledGen, is no child of it.
    if not candidates and len(grids) == 1:
        candidates = set(grids)
    is_one_simulator = all(entity.sid == entities[0].sid for entity in entities)
    if len(candidates) != 1 or not is_one_simulator:
        names = listing(entity.full_id for entity in entities)
        raise InputError(
            f"grid is {names}, which is not of one grid. Give the entity that the grid "
            "simulator's Grid(...) returned."
        )
    return candidates.pop()


def _check_start_parameters(
    adapter_class: _AdapterClass, entity: Entity, names: Iterable[str]
) -> None:
    """Raise InputError if the adapter does not take all of these parameters of `world.start`."""
    arguments = inspect.signature(adapter_class).parameters
    accepted = [name for name in arguments if name not in _COMMON_ARGUMENTS]
    refused = set(names) - set(accepted)
    if refused:
        name = refused.pop()
        raise InputError(
            f"The adapter of {entity.sid} takes no {name}. {suggestion(name, accepted)}"
        )


def _unknown_simulator_error(entity: Entity) -> InputError:
    models = listing(sorted(_attributes_by_model(entity)))
    return InputError(
        f"{entity.sid} is a simulator of {models}, which the dispatch does not know. {_REMEDY}"
    )
