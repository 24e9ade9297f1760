"""Reads and checks single values among the inputs that mosaik hands to a simulator's step.

mosaik nests those inputs by entity, then by attribute, then by *source*: the full id of the entity
that sent the value. A value is whatever its sender chose, so its type is `Any`.
"""

import math
import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..model.arrays import Floats
from ..model.errors import InputError, shown

Sources = dict[str, Any]
"""The values at one attribute of one entity, by source."""
EntityInputs = Mapping[str, Sources]
"""The inputs of one entity, by attribute."""

# No real meter shows a value above this size, in MW, kA or any other of its units. A larger value
# counts as missing.
_BEYOND_ANY_METER = 1e12


def only(sources: Sources) -> Any:
    """The value at an attribute that has just one source."""
    return next(iter(sources.values()))


def only_or_default(entity_inputs: EntityInputs, name: str, default: Any) -> Any:
    """The value at an attribute that has just one source, or the default if none has come."""
    if name in entity_inputs:
        return only(entity_inputs[name])
    return default


def is_real_scalar(value: Any) -> bool:
    """Whether a value is one real number, of Python or of numpy. NaN and infinity count."""
    return np.ndim(value) == 0 and isinstance(np.asarray(value).item(), numbers.Real)


def number(value: Any, source: str, place: object, time: int) -> float:
    """The value that a source gave to an input, or an error if it is no finite number.

    `place` names that input in the error's message.
    """
    is_number = isinstance(value, float) or is_real_scalar(value)
    if not (is_number and math.isfinite(value)):
        raise InputError(
            f"At time {time}, {source} gave {shown(value)} to {place}. Give a number there."
        )
    return float(value)


def meter_array(values: ArrayLike) -> Floats:
    """Meters' values as a new array, with NaN for None and for a value that no meter can show."""
    floats = np.array(values, dtype=float)
    floats[abs(floats) > _BEYOND_ANY_METER] = np.nan
    return floats


def meter_array_if_any(meters: Mapping[str, Any], name: str) -> Floats | None:
    """The values of one kind of meter as a new array, or None if the grid gave none of the kind."""
    if name in meters:
        return meter_array(meters[name])
    return None
