"""What mosaik's public interface tells of any entity: its inputs, outputs and children."""

from mosaik.scenario import Entity


def takes(entity: Entity, attribute: str) -> bool:
    """Whether the entity has an input of this name."""
    return attribute in entity.model_mock.input_attrs


def gives(entity: Entity, attribute: str) -> bool:
    """Whether the entity has an output of this name."""
    return attribute in entity.model_mock.output_attrs


def attributes_of(entity: Entity, is_input: bool) -> list[str]:
    """The sorted names of an entity's inputs or outputs. Empty if its model allows any name."""
    names = entity.model_mock.input_attrs if is_input else entity.model_mock.output_attrs
    if isinstance(names, frozenset | set):
        return sorted(names)
    return []


def children_of(entity: Entity) -> dict[str, Entity]:
    """An entity's children by their ids. mosaik 3.5 has them only as a list."""
    return {child.eid: child for child in entity.children}
