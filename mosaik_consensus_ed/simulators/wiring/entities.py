"""What mosaik's public interface tells of an entity."""

from mosaik.scenario import Entity


def takes(entity: Entity, attribute: str) -> bool:
    return attribute in entity.model_mock.input_attrs


def gives(entity: Entity, attribute: str) -> bool:
    return attribute in entity.model_mock.output_attrs


def attributes_of(entity: Entity, is_input: bool) -> list[str]:
    """The names of its inputs or outputs. Empty if it takes any name."""
    names = entity.model_mock.input_attrs if is_input else entity.model_mock.output_attrs
    return sorted(names) if isinstance(names, frozenset | set) else []


def children_of(entity: Entity) -> dict[str, Entity]:
    """Its children by id, which mosaik 3.5 has only as a list."""
    return {child.eid: child for child in entity.children}
